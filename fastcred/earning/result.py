"""The result of `experience`."""

from dataclasses import dataclass

import polars as pl
import pyarrow as pa

from fastcred.core.names import without_prefix
from fastcred.results.display import cell, render
from fastcred.results.result import Result, StoredTable

from .excess import excess_sentence


@dataclass(frozen=True, eq=False, repr=False)
class Experience(Result):
    """Exposure, earned premium and losses by risk and period. Any model takes it as its data."""

    _kind, _main = "experience", "table"

    periods = StoredTable("A row per period, with the totals of `table`, the claim frequency and the loss ratio.")
    unmatched = StoredTable("The claims that have no term, each with its reason.")
    overlaps = StoredTable("The terms that start while another of their risk is in force.")
    balance = StoredTable("One row, in which claims_in = loss + excess + unmatched, and written = earned + unearned.")

    @property
    def table(self) -> pa.Table:
        """A row per risk, kept columns and period: exposure, earned_premium, claims, loss and excess."""
        return self._tables["experience"]

    def __repr__(self) -> str:
        own = {name: cell(value) for name, value in pl.DataFrame(self.balance).row(0, named=True).items()}
        as_of, settings = self.settings["as_of"], self.settings
        lines = [
            f"experience by {settings['grain']}{f' as of {as_of}' if as_of else ''}: {self.table.num_rows:,} rows",
            str(self.rows),
            "claims in {claims_in} = loss {loss} + excess {excess} + unmatched {unmatched}".format_map(own),
            *["written {written} = earned {earned} + unearned {unearned}".format_map(own)] * bool(settings["premium"]),
            *["development adds {development}".format_map(own)] * bool(settings["develop"]),
            *["trend adds {trend}".format_map(own)] * (settings["trend"] is not None),
        ]
        loss, excess = (float(self.periods[name].to_numpy().sum()) for name in ("loss", "excess"))
        if excess > 0:
            lines.append(excess_sentence(loss, excess, settings["cap"]))
        keys = [*settings["risk"], *settings["keep"]]
        for name in self.table.column_names[len(keys) :]:
            usual_name = without_prefix(name)
            if name != usual_name:
                lines.append(f"{usual_name!r} is a column of the policies, so the table's own is {name!r}")
        return "\n".join(lines) + f"\n\n{render(self.periods, 24)}"
