"""Which columns of a book mean what, and the arrays that they become."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fastcred.core.arguments import check_choice, check_single, column_names, required_columns
from fastcred.core.errors import InputError
from fastcred.core.options import Grain
from fastcred_kernels.arrays import Codes, Floats


@dataclass(frozen=True)
class BookColumns:
    """The role of each column of a book."""

    risk: tuple[str, ...]
    by: tuple[str, ...]
    loss: str | None
    ratio: str | None
    weight: str | None
    period: str | None
    grain: Grain | None
    regressors: tuple[str, ...]

    @staticmethod
    def checked(
        *,
        risk: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        loss: str | None = None,
        ratio: str | None = None,
        weight: str | None = None,
        period: str | None = None,
        grain: Grain | None = None,
        regressors: str | Sequence[str] | None = None,
    ) -> "BookColumns":
        check_single(loss=loss, ratio=ratio, weight=weight, period=period)
        risk, by = required_columns("risk", risk, "that identify a risk"), column_names("by", by)
        if (loss is None) == (ratio is None):
            raise InputError("Give exactly one of loss (the total) and ratio (the total per unit of weight).")
        if grain is not None:
            check_choice("grain", grain, Grain)
            if period is None:
                raise InputError("grain groups the dates of a period column. Name that column with period.")
        return BookColumns(risk, by, loss, ratio, weight, period, grain, column_names("regressors", regressors))

    @property
    def keys(self) -> tuple[str, ...]:
        return self.by + self.risk

    @property
    def amount(self) -> str:
        return str(self.ratio if self.loss is None else self.loss)


class RiskAttribute(NamedTuple):
    """A column with a figure of the risk, as opposed to its experience."""

    column: str
    role: str


class Observations(NamedTuple):
    """A batch as arrays. Empty and rejected rows have weight 0. `risks` counts the codes given out so far."""

    codes: Codes
    risks: int
    ratio: Floats
    weight: Floats
    periods: Codes | None
    regressors: Floats
    attribute: Floats | None = None
