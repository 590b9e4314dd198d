"""What the user asked of a GLM, in the form in which a tariff stores it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from fastcred.core.arguments import (
    check_choice,
    check_integer,
    check_named_once,
    check_number,
    check_single,
    column_names,
    interaction_of,
)
from fastcred.core.errors import InputError, quote_all, suggest
from fastcred.core.machine import memory
from fastcred.core.names import giving_way
from fastcred.core.options import Base, Direction, StdErrors, Unseen
from fastcred_kernels.arrays import Floats, Ints

from .family import FIT, NEGATIVE_BINOMIAL, POWERS, Family
from .penalty import penalty_settings

MOST_COLUMNS = 50_000  # with room for bundles, in 16 bits
COPIES = 6  # of the information matrix, while it is summed and inverted
LEAST_FREEDOM, MOST_FREEDOM = 3, 100  # of a spline


class Term(NamedTuple):
    """A column per combination of the factors, times the product of the numeric columns.

    Combinations with a base level have no coefficient, unless its factor is `free`. A `spline` stands alone, and has a
    column per basis function.
    """

    factors: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    free: tuple[str, ...] = ()
    spline: tuple[str, ...] = ()
    name_without_columns: str = "intercept"

    @property
    def columns(self) -> tuple[str, ...]:
        return self.factors + self.numeric + self.spline

    @property
    def name(self) -> str:
        return ":".join(self.columns) or self.name_without_columns

    def holds(self, other: "Term") -> bool:
        return set(other.columns) <= set(self.columns)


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
    power: float | str
    link: str | float
    offset: str | None
    base: str | dict[str, Any]
    credibility: str | None
    unseen: Unseen
    splines: dict[str, Any] = field(default_factory=dict)
    monotone: dict[str, Direction] = field(default_factory=dict)
    order: dict[str, list[Any]] = field(default_factory=dict)
    penalty: dict[str, Any] | None = None
    theta: float | None = None
    std_errors: StdErrors = "model"
    cluster_by: str | None = None
    by: list[str] = field(default_factory=list)

    @staticmethod
    def checked(**given: Any) -> "Spec":
        """The arguments of `glm`, checked. Those that a Spec has a default for may be left out."""
        fitted = isinstance(given["power"], str) and given["power"] == FIT
        power = POWERS["tweedie"] if fitted else given["power"]
        family = Family.checked(given["family"], power, given["link"], given.get("theta"))
        check_single(**{name: given.get(name) for name in ("offset", "credibility", "cluster_by")})
        check_choice("unseen", given["unseen"], Unseen)
        check_choice("std_errors", errors := given.get("std_errors", "model"), StdErrors)
        own: dict[str, Any] = {"power": FIT if fitted else family.power, "link": family.link, "theta": family.theta}
        own |= {"std_errors": "robust" if given.get("cluster_by") else errors}
        own |= {"penalty": penalty_settings(given.get("penalty")), **_checked_terms(given)}
        spec = Spec(**given | own)
        spec._check_names()
        spec._check_orders()
        return spec

    def _check_names(self) -> None:
        credibility = column_names("credibility", self.credibility)
        for name in (names := [*self.factors, *self.numeric, *self.splines, *credibility]):
            if names.count(name) > 1:
                raise InputError(f"Two terms would be called {name!r}. Name each column once, or rename it.")
            if name in self.by:
                raise InputError(f"{name!r} is in by, so it is constant in each portfolio. Leave it out of the terms.")
        check_named_once(self.by)
        if credibility and (self.link != "log" or self.family == "binomial"):
            raise InputError("A credibility term multiplies a rate: it needs the log link, and no binomial family.")
        if credibility and self.family == NEGATIVE_BINOMIAL:
            raise InputError(
                "A credibility term and the negative binomial would both stand for the differences between risks. "
                "Set family to 'poisson' or 'quasi-poisson', or leave credibility out."
            )
        for name in (name for name in self.groupings if name in self.bands):
            raise InputError(f"{name!r} is banded, so it cannot also make folds or clusters. Name a copy of it.")
        if isinstance(self.base, dict):
            known = [*self.factors, *self.splines]
            for name in (name for name in self.base if name not in known):
                raise InputError(f"base has {name!r}, which is not one of the factors. {suggest(name, known)}")
            for name in (name for name in self.base if name in self.splines):
                check_number(f"The base of the spline of {name!r}", self.base[name], "a number")
        else:
            check_choice("base", self.base, Base)

    def _check_orders(self) -> None:
        ordered = [*self.factors, *self.splines]
        for name in (name for name in self.fused if name not in ordered):
            raise InputError(f"fuse has {name!r}, which is no factor, band or spline. {suggest(name, ordered)}")
        plain = [name for name in self.factors if name not in self.bands]
        for name, levels in self.order.items():
            if name not in plain:
                raise InputError(f"order has {name!r}, which is not one of the factors. {suggest(name, plain)}")
            if len(set(map(str, levels))) < len(levels):
                raise InputError(f"order names a level of {name!r} twice. Name each once.")
        for names in self.interactions:
            for name in (name for name in names if name in self.monotone):
                raise InputError(
                    f"{name!r} cannot be kept monotone, as the interaction {':'.join(names)!r} could undo that. "
                    "Leave out the interaction or the constraint."
                )

    @staticmethod
    def stored(settings: Mapping[str, Any]) -> "Spec":
        return Spec(**{one.name: settings[one.name] for one in fields(Spec) if one.name in settings})

    @property
    def law(self) -> Family:
        return Family.stored(vars(self))

    @property
    def terms(self) -> list[Term]:
        """The intercept, the single columns, the interactions with all that they contain by size, and the splines."""
        groups: dict[tuple[str, ...], None] = dict.fromkeys((name,) for name in self.factors + self.numeric)
        for size in range(2, max(map(len, self.interactions), default=0) + 1):
            groups |= dict.fromkeys(part for names in self.interactions for part in combinations(names, size))
        # The other terms derive from the intercept, so that one without its columns equals that again.
        intercept = Term(name_without_columns=giving_way("intercept", [*self.factors, *self.numeric, *self.splines]))
        terms = [intercept]
        for names in groups:
            factors = tuple(name for name in names if name in self.factors)
            numeric = tuple(name for name in names if name in self.numeric)
            terms.append(intercept._replace(factors=factors, numeric=numeric))
        return terms + [intercept._replace(spline=(name,)) for name in self.splines]

    @property
    def numbers(self) -> list[str]:
        """The columns that must hold numbers."""
        return [*self.numeric, *self.bands, *self.splines, *column_names("offset", self.offset)]

    @property
    def fused(self) -> list[str]:
        return list(self.penalty["fuse"]) if self.penalty else []

    @property
    def is_cross_validated(self) -> bool:
        return self.penalty is not None and isinstance(self.penalty["strength"], str | list)

    @property
    def groupings(self) -> list[str]:
        """The columns that group the rows, and have no coefficient for that: they may have millions of levels."""
        folds = self.penalty["fold_by"] if self.penalty and self.is_cross_validated else None
        return [*self.by, *filter(None, (self.credibility, folds, self.cluster_by))]


def _mapping(argument: str, given: Any, what: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument} maps columns to {what}, not {given!r:.60}.")
    return dict(zip(column_names(argument, list(given or ())), (given or {}).values(), strict=True))


def _checked_terms(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that name terms, as lists and dicts. A column that is only banded or monotone becomes a factor."""
    bands = _mapping("bands", given["bands"], "cut points, as in {'age': [25, 60]}")
    splines = _mapping("splines", given.get("splines"), "degrees of freedom or knots, as in {'age': 6}")
    monotone = _mapping("monotone", given.get("monotone"), "directions, as in {'bonus': 'increasing'}")
    order = _mapping("order", given.get("order"), "their levels in order, as in {'size': ['S', 'M', 'L']}")
    for name, direction in monotone.items():
        check_choice(f"monotone, for {name!r},", direction, Direction)
    for name in (name for name, levels in order.items() if not isinstance(levels, list | tuple)):
        raise InputError(f"order takes a list of the levels of {name!r}, not {order[name]!r:.60}.")
    factors, numeric = (list(column_names(name, given[name])) for name in ("factors", "numeric"))
    factors += [name for name in bands if name not in factors]
    factors += [name for name in monotone if name not in (*factors, *numeric, *splines)]
    if not isinstance(interactions := given["interactions"], str | list | tuple | None):
        raise InputError(f"interactions takes a list such as ['a:b'], not {interactions!r:.60}.")
    names, wanted = [*factors, *numeric, *splines], [interactions] if isinstance(interactions, str) else interactions
    pairs = [[names[place] for place in interaction_of(names, one)] for one in wanted or ()]
    for name in (name for pair in pairs for name in pair if name in splines):
        raise InputError(f"The spline of {name!r} cannot be in an interaction. Name it in bands or numeric instead.")
    return {
        "factors": factors,
        "numeric": numeric,
        "bands": {name: _points("bands", name, one, "cut point", 2, 1000) for name, one in bands.items()},
        "splines": {
            name: _points("splines", name, one, "knot", LEAST_FREEDOM, MOST_FREEDOM) for name, one in splines.items()
        },
        "monotone": monotone,
        "order": {name: list(levels) for name, levels in order.items()},
        "interactions": pairs,
        "base": dict(given["base"]) if isinstance(given["base"], Mapping) else given["base"],
        "by": list(column_names("by", given.get("by"))),
    }


def _points(argument: str, name: str, given: Any, point: str, least: int, most: int) -> int | list[float]:
    """Rising points of a column, or the count that is to place them."""
    if not isinstance(given, list | tuple | range | np.ndarray):
        check_integer(f"{argument}, for {name!r}, is a list of {point}s or", given, least, most)
        return int(given)
    for one in given:
        check_number(f"Each {point} of {name!r}", one, "a finite number")
    if (np.diff(given) <= 0).any():
        raise InputError(f"The {point}s of {name!r} must rise, unlike {quote_all(given)}.")
    return [float(one) for one in given]


def least_in_band(cut: float) -> float:
    """The least value of the band that starts at a cut point. A 32-bit float holds 0.7 as 0.69999999, which counts."""
    if not abs(cut) < 1 << 23:  # beyond this, such floats have no fractions
        return cut
    return min(cut, float(single)) if float(str(single := np.float32(cut))) == cut else cut


def band_numbers(cuts: Iterable[float], values: Floats) -> Ints:
    """The band of each value, from 0 for that below the first cut point."""
    return np.searchsorted([least_in_band(cut) for cut in cuts], values, "right")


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
