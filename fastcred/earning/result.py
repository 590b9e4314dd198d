"""The result of `experience`."""

from dataclasses import dataclass

import polars as pl
import pyarrow as pa

from fastcred.results.display import cell, render
from fastcred.results.result import Result, StoredTable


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
        return "\n".join(lines) + f"\n\n{render(self.periods, 24)}"
