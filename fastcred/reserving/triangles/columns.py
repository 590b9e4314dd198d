"""The role of each column of the claims, and what the user said of the calendar."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from fastcred.core.arguments import check_choice, check_integer, check_single, column_names
from fastcred.core.errors import InputError
from fastcred.core.names import giving_way
from fastcred.core.options import Ages, Grain
from fastcred.ingest.cleaning.periods import PeriodLabel


@dataclass(frozen=True, kw_only=True)
class TriangleColumns:
    origin: str
    development: str | None
    valuation: str | None
    value: str
    cumulative: bool
    by: Sequence[str]
    grain: Grain | None
    development_grain: Grain | None
    year_end: int | None
    as_of: PeriodLabel | None
    ages: Ages | None
    incurred: str | None = None
    case: str | None = None
    count: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "by", list(column_names("by", self.by)))
        check_single(origin=self.origin, development=self.development, valuation=self.valuation, value=self.value)
        check_single(incurred=self.incurred, case=self.case, count=self.count)
        if self.incurred is not None and self.case is not None:
            raise InputError("Give incurred (paid plus case reserves) or case (the case reserves), not both.")
        if self.origin is None or self.value is None:
            raise InputError("origin and value must each name a column.")
        if self.development is None and self.valuation is None:  # as for a wide triangle, which names neither
            object.__setattr__(self, "development", "development")
        if self.development is not None and self.valuation is not None:
            raise InputError("Give exactly one of development (an age) and valuation (a calendar period or date).")
        if not isinstance(self.cumulative, bool):
            raise InputError(
                f"cumulative must be True (running totals) or False (increments), not {self.cumulative!r}."
            )
        for name, choices in (("grain", Grain), ("development_grain", Grain), ("ages", Ages)):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.ages is not None and self.development is None:
            raise InputError("ages says how a development column counts. With valuation, leave it out.")
        if self.year_end is not None:
            check_integer("year_end, the last month of the year,", self.year_end, 1, 12)

    @staticmethod
    def of(settings: Mapping[str, Any]) -> "TriangleColumns":
        """From the arguments of a call, or the settings of a run."""
        given: dict[str, Any] = {field.name: settings.get(field.name) for field in fields(TriangleColumns)}
        return TriangleColumns(**given)

    @property
    def further(self) -> dict[str, str]:
        """The columns of amounts beside `value`, by their role."""
        return {role: name for role in ("incurred", "case", "count") if (name := getattr(self, role)) is not None}

    @property
    def time(self) -> str:
        return str(self.development if self.valuation is None else self.valuation)

    @property
    def keys(self) -> list[str]:
        """The user's columns that label the rows of the tables."""
        return [*self.by, self.origin, self.time]

    @property
    def age_name(self) -> str:
        return self.development or giving_way("development", self.keys)

    @property
    def period_name(self) -> str:
        return self.valuation or giving_way("valuation", self.keys)

    @property
    def other_names(self) -> dict[str, str]:
        """A table of assumptions has no valuations, so it may call its ages 'development' even if the data's are."""
        if self.valuation == "development":
            return {self.age_name: "development"}
        return {}
