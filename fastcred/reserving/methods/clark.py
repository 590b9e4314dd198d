"""Clark's growth curves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.core.arguments import check_choice, check_number
from fastcred.core.errors import InputError
from fastcred.core.options import GrowthCurve
from fastcred.reserving.triangles.layout import MOST_PERIODS
from fastcred.reserving.triangles.running import Detail, FigureNames
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Floats
from fastcred_kernels.reserving import clark as kernels
from fastcred_kernels.reserving import tails
from fastcred_kernels.reserving.triangles import Projection

from .chain_ladder import ERRORS
from .factors import PATTERN
from .method import CURVE_YEARS, Method


@dataclass(frozen=True, kw_only=True)
class Clark(Method):
    """Losses emerge along a curve of two parameters, fitted by maximum likelihood, as in Clark (2003).

    Parameters
    ----------
    curve
        The loglogistic has the longer tail.
    max_age
        The age in months at which development stops. Without it the whole tail counts.
    cape_cod
        One loss ratio on the volumes, in place of a level for each origin.
    """

    _name = "clark"
    _multiplicative = True  # but for its Cape Cod form
    curve: GrowthCurve = "loglogistic"
    max_age: float | None = None
    cape_cod: bool = False

    def __post_init__(self) -> None:
        check_choice("curve", self.curve, GrowthCurve)
        if self.max_age is not None:
            check_number(
                "max_age", self.max_age, f"an age in months, up to {MOST_PERIODS:,}", lambda x: 0 < x <= MOST_PERIODS
            )
        if self.cape_cod not in (False, True):
            raise InputError(f"cape_cod must be True or False, not {self.cape_cod!r:.60}.")

    def _figures(self) -> FigureNames:
        fit = ("tail_factor", "omega", "theta", "dispersion", "degrees_of_freedom", "loss_ratio")
        return FigureNames((*fit, *ERRORS), ERRORS, PATTERN)

    def _remedy_for_no_tail(self) -> None:
        return None

    def _has_tail_curve(self) -> bool:
        return self.max_age is None  # otherwise every age up to that one is projected

    def _tail_curves(self, runoff: Runoff, out: Projection) -> tails.TailCurves:
        calendar = runoff.calendar
        omega = out.by_triangle[:, kernels.OMEGA].copy()
        last_log_age, _ = _mean_age(calendar.age_months(runoff.triangles.ages - 1), calendar.grain)
        with np.errstate(all="ignore"):
            intercept = -omega * np.log(out.by_triangle[:, kernels.THETA])
        return tails.TailCurves(
            curve={"loglogistic": tails.LOGLOGISTIC, "weibull": tails.WEIBULL}[self.curve],
            periods=calendar.periods_in(CURVE_YEARS),
            intercept=intercept,
            slope=omega,
            first_age=np.exp(last_log_age),
            step=float(calendar.development),
        )

    def _project(self, runoff: Runoff, detail: Detail) -> Projection:
        if self.cape_cod and not runoff.volumes:
            raise InputError("clark with cape_cod needs volume: a premium or exposure for each origin.")
        calendar, ages = runoff.calendar, runoff.triangles.ages
        end: Any
        width, end = ages + 1, (kernels.NEVER, 1.0)
        if self.max_age is not None:
            if self.max_age < calendar.age_months(ages.max() - 1):
                raise InputError(
                    f"max_age is {self.max_age:g} months, and the data reach {calendar.age_months(ages.max() - 1)}. "
                    "Give at least that, in months."
                )
            steps = -((calendar.age_months(np.zeros(1, np.int64))[0] - self.max_age) // calendar.development)
            width, end = np.maximum(ages, int(steps) + 1), _mean_age(np.array(self.max_age), calendar.grain)
        by_age = _mean_age(calendar.age_months(np.arange(width.max())), calendar.grain)
        growth = kernels.Growth(*by_age, float(end[0]), float(end[1]), self.curve == "weibull", bool(self.cape_cod))
        return self._run(kernels.clark, (growth, kernels.scratch), runoff, width, detail, 4)


def _mean_age(months: np.ndarray, grain: int) -> tuple[Floats, Floats]:
    """At these ages of an origin: the logarithm of its losses' mean age, and the share of it that has elapsed."""
    return np.log(np.maximum(months - grain / 2, months / 2)), np.minimum(months / grain, 1.0)
