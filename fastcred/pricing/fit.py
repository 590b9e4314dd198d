"""The result of a pricing model."""

from dataclasses import dataclass

import polars as pl
import pyarrow as pa

from ..errors import InputError, warn
from ..ingest.lookup import check_unseen, find_rows, read_whole
from ..ingest.sources import Data
from ..results.display import render
from ..results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A premium for every risk, and the structure parameters behind them."""

    _kind = "pricing"

    @property
    def premiums(self) -> pa.Table:
        """A row per risk, sorted by its keys: weight, mean, z, complement, premium and mse."""
        return self._tables["premiums"]

    @property
    def structure(self) -> pa.Table:
        """A row per portfolio: its parameters, and a status."""
        return self._tables["structure"]

    def predict(self, rows: Data, *, into: str = "premium") -> pa.Table:
        """The rows, in their order, with each one's premium per unit of weight in the column `into`.

        An unseen risk gets its portfolio's collective. A row with a missing key, or whose portfolio is
        unknown or was not fitted, gets null, under one warning.
        """
        by, keys = self.settings["by"], [*self.settings["by"], *self.settings["risk"]]
        frame = read_whole(rows, keys)
        if into in frame.columns:
            raise InputError(f"The rows already have a column {into!r}. Name the new one with into='...'.")
        known, portfolios = (
            pl.DataFrame(self.premiums.select([*keys, "premium"])),
            pl.DataFrame(self.structure),
        )
        found = find_rows(known, frame, keys)
        check_unseen(known, pl.DataFrame([frame[name] for name in keys]).filter(found.is_null()), frame.height)
        premium = known["premium"].gather(found)
        if premium.null_count():
            collective = portfolios["collective"].gather(find_rows(portfolios, frame, by))
            premium = premium.fill_null(collective)
            for name in keys:
                labels = frame[name].fill_nan(None) if frame[name].dtype.is_float() else frame[name]
                premium = premium.set(labels.cast(pl.String).fill_null("") == "", None)
        if premium.null_count():
            warn(
                f"{premium.null_count():,} of {len(premium):,} rows get no premium, the first being row "
                f"{premium.is_null().arg_true()[0] + 1:,}: a key is missing, or the portfolio has no fit."
            )
        table = rows if isinstance(rows, pa.Table) else frame.to_arrow()
        return table.append_column(into, premium.to_arrow())

    def __repr__(self) -> str:
        portfolios = self.structure.num_rows
        title = f"{self.settings['model']}: {self.premiums.num_rows:,} risks"
        title += f" in {portfolios:,} portfolios" if portfolios > 1 else ""
        return f"{title}\n{self.rows}\n\n{render(self.structure)}\n\n{render(self.premiums)}"
