"""What the user asked of a GLM, in the form in which a tariff stores it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from fastcred.core.arguments import (
    check_choice,
    check_integer,
    check_key_names,
    check_number,
    check_single,
    column_names,
    interaction_of,
)
from fastcred.core.errors import InputError, quote_all, suggest
from fastcred.core.machine import memory
from fastcred.core.options import Base, Unseen

from .family import Family

MOST_COLUMNS = 50_000  # with room for bundles, in 16 bits
COPIES = 6  # of the information matrix, while it is summed and inverted
OWN_COLUMNS = ("weight", "mean", "z", "relativity")


class Term(NamedTuple):
    """A column per combination of the factors, times the product of the numeric columns.

    Combinations with a base level have no coefficient, unless its factor is `free`.
    """

    factors: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    free: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return ":".join(self.factors + self.numeric) or "intercept"

    def holds(self, other: "Term") -> bool:
        return {*other.factors, *other.numeric} <= {*self.factors, *self.numeric}


@dataclass(frozen=True, kw_only=True)
class Spec:
    """The terms and family of a GLM. `factors` include the banded columns."""

    loss: str | None
    ratio: str | None
    weight: str | None
    factors: list[str]
    numeric: list[str]
    bands: dict[str, Any]
    interactions: list[list[str]]
    family: str
    power: float
    link: str | float
    offset: str | None
    base: str | dict[str, Any]
    credibility: str | None
    unseen: Unseen

    @staticmethod
    def checked(*, factors: Any, numeric: Any, bands: Any, interactions: Any, base: Any, **rest: Any) -> "Spec":
        family = Family.checked(rest.pop("family"), rest.pop("power"), rest.pop("link"))
        check_single(offset=rest["offset"], credibility=rest["credibility"])
        check_choice("unseen", rest["unseen"], Unseen)
        if not isinstance(bands, Mapping | None):
            raise InputError(f"bands maps columns to cut points, as in {{'age': [25, 60]}}, not {bands!r:.60}.")
        bands = {name: _checked_cuts(name, cuts) for name, cuts in (bands or {}).items()}
        factors, numeric = list(column_names("factors", factors)), list(column_names("numeric", numeric))
        factors += [name for name in column_names("bands", list(bands)) if name not in factors]
        credibility = column_names("credibility", rest["credibility"])
        for name in (names := [*factors, *numeric, *credibility]):
            if names.count(name) > 1 or name == "intercept":
                raise InputError(f"Two terms would be called {name!r}. Name each column once, or rename it.")
        check_key_names(credibility, OWN_COLUMNS)
        if credibility and (family.link != "log" or family.name == "binomial"):
            raise InputError("A credibility term multiplies a rate: it needs the log link, and no binomial family.")
        if not isinstance(interactions, str | list | tuple | None):
            raise InputError(f"interactions takes a list such as ['a:b'], not {interactions!r:.60}.")
        names, wanted = factors + numeric, [interactions] if isinstance(interactions, str) else interactions or ()
        pairs = [[names[place] for place in interaction_of(names, one)] for one in wanted]
        if isinstance(base, Mapping):
            for name in (name for name in base if name not in factors):
                raise InputError(f"base has {name!r}, which is not one of the factors. {suggest(name, factors)}")
        else:
            check_choice("base", base, Base)
        terms = {"factors": factors, "numeric": numeric, "bands": bands, "interactions": pairs}
        base = dict(base) if isinstance(base, Mapping) else base
        return Spec(**terms, base=base, family=family.name, power=family.power, link=family.link, **rest)

    @staticmethod
    def stored(settings: Mapping[str, Any]) -> "Spec":
        return Spec(**{one.name: settings[one.name] for one in fields(Spec)})

    @property
    def law(self) -> Family:
        return Family(self.family, self.power, self.link)

    @property
    def terms(self) -> list[Term]:
        """The intercept, the single columns, and the interactions with all that they contain, by size."""
        groups: dict[tuple[str, ...], None] = dict.fromkeys([(), *((name,) for name in self.factors + self.numeric)])
        for size in range(2, max(map(len, self.interactions), default=0) + 1):
            groups |= dict.fromkeys(part for names in self.interactions for part in combinations(names, size))
        return [
            Term(*(tuple(name for name in names if name in kind) for kind in (self.factors, self.numeric)))
            for names in groups
        ]

    @property
    def numbers(self) -> list[str]:
        """The columns that must hold numbers."""
        return [*self.numeric, *self.bands, *column_names("offset", self.offset)]


def _checked_cuts(name: str, cuts: Any) -> Any:
    if not isinstance(cuts, list | tuple | range | np.ndarray):
        check_integer(f"bands, for {name!r}, is a list of cut points or", cuts, 2, 1000)
        return int(cuts)
    for cut in cuts:
        check_number(f"Each cut point of {name!r}", cut, "a finite number")
    if (np.diff(cuts) <= 0).any():
        raise InputError(f"The cut points of {name!r} must rise, unlike {quote_all(cuts)}.")
    return [float(cut) for cut in cuts]


def band_labels(cuts: Sequence[float]) -> list[str]:
    ends = ["-inf", *(repr(float(cut)).removesuffix(".0") for cut in cuts), "inf"]
    return [f"{'[' if index else '('}{ends[index]}, {ends[index + 1]})" for index in range(len(cuts) + 1)]


def check_size(sizes: Mapping[str, int]) -> None:
    """Refuse a model with too many coefficients, given the number of each term by name."""
    columns = sum(sizes.values())
    if columns > 1000 and (columns > MOST_COLUMNS or 8 * COPIES * columns**2 > memory() / 2):
        largest = max(sizes, key=sizes.__getitem__)
        raise InputError(
            f"The model has {columns:,} or more coefficients, {sizes[largest]:,} of them for {largest!r}. Its "
            f"information matrix would need {8 * COPIES * columns**2 / 1e9:,.0f} GB, over half the memory. "
            f"Name {largest!r} as credibility or numeric, group its levels, or leave it out."
        )
