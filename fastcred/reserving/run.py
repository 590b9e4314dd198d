"""The result of a reserve run."""

from dataclasses import dataclass

import polars as pl

from fastcred.results import doubtful
from fastcred.results.display import render
from fastcred.results.result import Result, StoredTable


def heading(result: Result, triangles: int) -> str:
    settings = result.settings
    grains = f"origins by {settings['grain']}, development by {settings['development_grain']}"
    return f"{triangles:,} triangle{'s' * (triangles != 1)} as of {settings['as_of']}: {grains}\n{result.rows}"


@dataclass(frozen=True, eq=False, repr=False)
class Run(Result):
    """Reserves for every triangle by every method. All tables but `totals` are built when first asked for."""

    _kind = "reserving"

    totals = StoredTable("A row per triangle and method: latest, ultimate, reserve, std_error and status.")
    reserves = StoredTable("A row per triangle, method and origin: latest, ultimate, reserve and std_error.")
    pattern = StoredTable("By age: the factor to the next, or the share of the ultimate that the age adds.")
    structure = StoredTable("A row per triangle and method: its valuation and shape, and the method's parameters.")
    cash_flows = StoredTable("The reserve as payments by calendar period.")
    cells = StoredTable("The completed triangle: each cell as observed or projected, and as fitted.")
    calendar = StoredTable("The index or effect of each calendar period, for the methods that have one.")

    def __repr__(self) -> str:
        totals = self.totals
        triangles = totals.num_rows // len(self.settings["method"])
        shown = [*self.settings["by"], "method", "latest", "ultimate", "reserve", "std_error", "status"]
        parts = [heading(self, triangles), render(totals.select(shown), 13)]
        if totals.num_rows == 1:
            parts.append(render(self.reserves.select([self.settings["origin"], *shown[-5:-1]]), 24))
        tally = pl.Series("status", totals["status"]).value_counts(name="rows").sort("rows", "status", descending=True)
        if totals.num_rows > 13 and tally["status"].to_list() != ["ok"]:
            parts.append(render(tally.to_arrow(), tally.height))
        if pl.Series(totals["status"]).is_in(doubtful.STATUSES).any():
            sums = doubtful.by_method(pl.DataFrame(totals))
            parts.append(f"How much of each total is doubtful:\n{render(sums.to_arrow(), sums.height)}")
        return "\n\n".join(parts)
