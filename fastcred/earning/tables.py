"""The table of experience: the earned cells with their claims, developed and trended."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from fastcred.core.errors import warn
from fastcred.core.options import Options
from fastcred.core.threads import map_in_order, run_in_blocks, thread_count
from fastcred.ingest.keys.encoding import with_types
from fastcred_kernels.arrays import Floats, zeros
from fastcred_kernels.earning import cells as kernels
from fastcred_kernels.earning.cells import Cells

from .calendar import EarningCalendar
from .columns import ExperienceColumns
from .development import Pattern
from .matching import Matched
from .term_finder import CLAIMS_PER_BLOCK

YEAR_DAYS = 365.25
FEWEST_EXPECTED = 20  # claims, for their absence to be no chance


class ExperienceTable:
    """`figures` has a value for every cell. `periods` runs from the first cell's period to the last one's."""

    def __init__(
        self, cells: Cells, risks: pl.DataFrame, groups: pl.DataFrame, calendar: EarningCalendar, options: Options
    ) -> None:
        self._cells, self._calendar, self._options = cells, calendar, options
        self._labels = {
            one.name: (one, codes.view(np.uint32))
            for frame, codes in ((risks, cells.risk), (groups, cells.group))
            for one in frame
        }
        self.periods = range(cells.period.min(), cells.period.max() + 1)
        self._places = np.subtract(cells.period, self.periods.start, out=cells.period)  # from the first of those
        self.figures: dict[str, Any] = {"exposure": cells.exposure, "earned_premium": cells.premium}
        self._claim_cells = np.zeros(0, np.int64)
        self._earned = {name: np.zeros(len(self.periods)) for name in self.figures}
        kernels.add_by_period(cells, *self._earned.values())

    def add_claims(self, claims: Matched, cap: float | None) -> None:
        places = np.empty(len(claims.risks), np.int64)
        own: Any = claims.risks, claims.groups, self._calendar.periods.of_day[claims.days] - self.periods.start, places
        find = partial(kernels.find_cells, self._cells)
        run_in_blocks(lambda a, b: find(*(one[a:b] for one in own)), len(places), CLAIMS_PER_BLOCK, self._options)
        loss = np.minimum(claims.amounts, np.inf if cap is None else cap)
        for name, values in {
            "claims": np.ones(len(loss), np.int64),
            "loss": loss,
            "excess": claims.amounts - loss,
        }.items():
            self.figures[name] = zeros(self._places.shape, values.dtype)
            np.add.at(self.figures[name], places[values != 0], values[values != 0])
        ordered = np.sort(places)
        self._claim_cells = ordered[np.diff(ordered, prepend=-1) > 0]

    def _by_period(self, name: str) -> np.ndarray:
        if name in self._earned:
            return self._earned[name]
        return np.bincount(self._places[self._claim_cells], self.figures[name][self._claim_cells], len(self.periods))

    def total(self, name: str) -> float:
        return float(self._by_period(name).sum())

    def _scale(self, name: str, factors: Floats) -> float:
        """Multiply loss and excess by the factors, and return what that adds."""
        before, self.figures[name] = self.total("loss") + self.total("excess"), factors
        for figure in ("loss", "excess"):
            self.figures[figure][self._claim_cells] *= factors[self._claim_cells]
        return self.total("loss") + self.total("excess") - before

    def develop(self, pattern: Pattern) -> float:
        labels = pl.DataFrame([labels.gather(codes) for labels, codes in map(self._labels.__getitem__, pattern.by)])
        pattern.name_unused_rows(labels)
        return self._scale("development_factor", pattern.factors(labels, self.periods, self._places))

    def trend(self, rate: float, day: int) -> float:
        """Trend from the middle of each period's days that count."""
        first, elapsed, _ = self._calendar.spans(self.periods)
        return self._scale(
            "trend_factor", ((1 + rate) ** ((day - first - (elapsed - 1) / 2) / YEAR_DAYS))[self._places]
        )

    def by_period(self) -> pl.DataFrame:
        sums = {name: self._by_period(name) for name in ("exposure", "earned_premium", "claims", "loss", "excess")}
        with np.errstate(all="ignore"):
            ratios = {
                "frequency": sums["claims"] / sums["exposure"],
                "loss_ratio": (sums["loss"] + sums["excess"]) / sums["earned_premium"],
            }
        known = {
            name: pl.Series(np.where(np.isfinite(one), one, np.nan), nan_to_null=True) for name, one in ratios.items()
        }
        return pl.DataFrame({"period": self._calendar.labels(self.periods), **sums, **known}).cast({"claims": pl.Int64})

    def warn_of_negative_exposure(self) -> None:
        if self._cells.exposure.min() < 0:
            rows = np.flatnonzero(self._cells.exposure < 0)
            keys = " / ".join(f"{labels[int(codes[rows[0]])]!r:.40}" for labels, codes in self._labels.values())
            warn(
                f"{len(rows):,} of {len(self._places):,} rows have a negative exposure, such as {keys} in "
                f"{self._calendar.labels(self.periods)[int(self._places[rows[0]])]}. A row with negative units must "
                "reverse a term with the same risk and kept columns. Check that none is missing."
            )

    def warn_of_periods_without_claims(self) -> None:
        """Warn where the claims start later than the terms, or stop earlier, which makes every rate too low."""
        claims, exposure, labels = (
            self._by_period("claims"),
            self._earned["exposure"],
            self._calendar.labels(self.periods),
        )
        if not len(held := np.flatnonzero(claims)):
            warn("No claim has a term, so every loss is 0. Check the export or filter that made the claims.")
            return
        inside = exposure[held[0] : held[-1] + 1].sum()
        for outside, side, period, remedy in (
            (exposure[: held[0]], "before", held[0], "Leave out the periods that the claims do not cover."),
            (exposure[held[-1] + 1 :], "after", held[-1], "Set as_of to the date of the claims' extract."),
        ):
            if inside > 0 and (expected := claims.sum() * outside.sum() / inside) >= FEWEST_EXPECTED:
                warn(
                    f"There are no claims {side} {labels[int(period)]}, though the exposure there would have about "
                    f"{expected:,.0f}. {remedy}"
                )

    def to_arrow(self, columns: ExperienceColumns, types: Mapping[str, Any]) -> pa.Table:
        labels = [
            *self._labels.values(),
            (self._calendar.labels(self.periods).alias(columns.in_table("period")), self._places.view(np.uint32)),
        ]

        def column(own: tuple[pl.Series, np.ndarray]) -> pa.ChunkedArray:
            values = own[0].to_arrow()
            taken = pa.table({own[0].name: pc.take(values, own[1], boundscheck=False)})
            return with_types(taken, types).column(0)

        keys = map_in_order(column, (one for one in labels), thread_count(self._options))
        figures = {columns.in_table(name): values for name, values in self.figures.items()}
        key_names = [series.name for series, _ in labels]
        return pa.table(dict(zip(key_names, keys, strict=True)) | figures)
