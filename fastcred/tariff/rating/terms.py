"""A tariff's rates as a sum of terms, each a small table. Scoring, products, rating tables and SQL all work on this."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.labels import as_text
from fastcred.core.names import giving_way, without_prefix
from fastcred.tariff.spec import Spec, band_labels
from fastcred_kernels.arrays import Floats

LEVEL, BAND, CURVE, SLOPE, OFFSET, CREDIBILITY = KINDS = ("level", "band", "curve", "slope", "offset", "credibility")
LABELLED, BANDED, MULTIPLYING = (LEVEL, CREDIBILITY), (BAND, CURVE), (SLOPE, OFFSET)
POWERS = ("linear", "quadratic", "cubic")
NEW_FORMAT = {"format_version": 2}  # in the settings of a tariff that a reader of format 1 would rate wrongly
_BAND = re.compile(r"\s*[\[(]\s*([^,\s]+)\s*,\s*([^,\s]+)\s*\)\s*")


class Role(NamedTuple):
    """How a term uses a column of the data."""

    column: str
    kind: str


Shape = tuple[Role, ...]  # the roles that choose a row of a term's table come first


def band_ends(label: str) -> tuple[float, float]:
    """The two ends of a band such as [25, 60). Anything else is a ValueError."""
    if not (found := _BAND.fullmatch(label)) or not float(found[1]) < float(found[2]):
        raise ValueError(label)
    return float(found[1]), float(found[2])


def band_label(start: float, stop: float) -> str:
    return band_labels([one for one in (start, stop) if np.isfinite(one)])[int(np.isfinite(start))]


@dataclass(frozen=True, eq=False)
class RatingTerm:
    """`table` has level_0, level_1 and so on for the roles in `keys`, then `coefficient` and `fitted`.

    A row adds its coefficient, times the multiplying columns, to the predictor. A curve has the POWERS too: the factors
    of the distance from the start of the band.
    """

    shape: Shape
    table: pl.DataFrame

    @property
    def name(self) -> str:
        return ":".join(role.column for role in self.shape) or "intercept"

    @property
    def keys(self) -> list[Role]:
        return [role for role in self.shape if role.kind not in MULTIPLYING]

    @property
    def multipliers(self) -> list[str]:
        return [role.column for role in self.shape if role.kind in MULTIPLYING]

    def only(self, kind: str) -> bool:
        return [role.kind for role in self.shape] == [kind]

    def levels(self, place: int) -> pl.Series:
        return self.table[f"level_{place}"]

    @cached_property
    def ends(self) -> dict[int, Floats]:
        """For each banded key, by its place: the starts and the stops of the rows' bands."""
        places = [place for place, role in enumerate(self.keys) if role.kind in BANDED]
        return {place: np.array([band_ends(one) for one in self.levels(place)]).T for place in places}

    def cuts(self, place: int) -> Floats:
        own = np.unique(self.ends[place])
        return own[np.isfinite(own)]

    def curve(self, rows: np.ndarray, values: Floats) -> Floats:
        """What a curve has risen, in these rows of its table, from the start of the band to the values."""
        start = self.ends[0][0][rows]
        distance = np.where(np.isfinite(start), values - start, values * 0)
        linear, quadratic, cubic = self.table.select(POWERS).to_numpy()[rows].T
        return np.asarray(distance * (linear + distance * (quadratic + distance * cubic)))

    def widened(self, lowest: float, highest: float) -> "RatingTerm":
        """The same term, flat from its outer bands to these ends. The bands that are added are not `fitted`.

        Bands without a relativity of 1 are loadings on everything else, and so stay as they are.
        """
        if not (self.only(CURVE) or (self.only(BAND) and (self.table["coefficient"] == 0).any())):
            return self
        start, stop = self.ends[0][0, 0], self.ends[0][1, -1]

        def flat_band(row: int, edge: float, label: str) -> pl.DataFrame:
            band = self.table[row].with_columns(level_0=pl.lit(label), fitted=False)
            if self.only(BAND):
                return band
            rise = self.curve(np.array([row]), np.array([edge]))[0]
            return band.with_columns(pl.col("coefficient") + rise, **dict.fromkeys(POWERS, 0.0))

        pieces = [self.table]
        if lowest < start:
            pieces.insert(0, flat_band(0, start, band_label(lowest, start)))
        if highest > stop:
            pieces.append(flat_band(self.table.height - 1, stop, band_label(stop, highest)))
        return self if len(pieces) == 1 else replace(self, table=pl.concat(pieces))

    def shortened(self) -> "RatingTerm":
        """The same term, with neighbouring bands of one coefficient as one band."""
        if not self.only(BAND):
            return self
        (starts, stops), own = self.ends[0], self.table["coefficient"].to_numpy()
        firsts = np.flatnonzero(np.append(True, (own[1:] != own[:-1]) | (starts[1:] != stops[:-1])))
        labels = map(band_label, starts[firsts], stops[np.append(firsts[1:], len(own)) - 1])
        return replace(self, table=self.table[firsts].with_columns(level_0=pl.Series(labels)))


def level_names(labels: Sequence[pl.Series]) -> pl.Series:
    """The levels of a term's rows as text, such as 3:diesel."""
    text = [pl.lit(as_text(one)) for one in labels]
    return pl.select(pl.concat_str(text, separator=":") if text else pl.lit(None, pl.String)).to_series()


def constant(shape: Shape, coefficient: float) -> RatingTerm:
    return RatingTerm(shape, pl.DataFrame({"coefficient": [float(coefficient)], "fitted": [True]}))


def shapes_of(settings: Mapping[str, Any]) -> list[Shape]:
    """The terms of a stored tariff. They are listed, or else follow from the model that was fitted."""
    if "terms" in settings:
        return [tuple(Role(*role) for role in shape) for shape in settings["terms"]]
    spec = Spec.stored(settings)
    kinds = {
        **dict.fromkeys(spec.bands, BAND),
        **dict.fromkeys(spec.numeric, SLOPE),
        **dict.fromkeys(spec.splines, CURVE),
    }
    shapes = [tuple(Role(name, kinds.get(name, LEVEL)) for name in term.columns) for term in spec.terms]
    return shapes + [
        (Role(name, kind),) for name, kind in ((spec.offset, OFFSET), (spec.credibility, CREDIBILITY)) if name
    ]


def columns_of(settings: Mapping[str, Any], kinds: Sequence[str] = KINDS) -> list[str]:
    """The columns that a stored tariff's rates depend on, in any of these roles. Those of `by` count as levels."""
    own = [role.column for shape in shapes_of(settings) for role in shape if role.kind in kinds]
    return list(dict.fromkeys([*(settings.get("by", ()) if LEVEL in kinds else ()), *own]))


@dataclass(frozen=True, eq=False)
class Rating:
    """The terms of each portfolio, the intercept first. `keys` has their labels, and no column without `by`.

    `ordered` has each ordered factor with its labels from the lowest, or with none if it is ordered by value.
    """

    keys: pl.DataFrame
    portfolios: list[list[RatingTerm]]
    ordered: Mapping[str, list[str]] = field(default_factory=dict)

    @staticmethod
    def stored(settings: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> "Rating":
        shapes = shapes_of(settings)
        if "terms" not in settings:
            terms = list(_fitted_terms(shapes, tables))
            return Rating(pl.DataFrame(), [terms], _ordered_factors(settings, terms))
        keys = pl.DataFrame(tables["portfolios"]) if settings["by"] else pl.DataFrame()
        portfolios: list[list[RatingTerm]] = [[] for _ in range(max(keys.height, 1))]
        for index, shape in enumerate(shapes):
            pieces = pl.DataFrame(tables[f"term_{index}"]).partition_by("portfolio", as_dict=True, include_key=False)
            for (place,), table in pieces.items():
                portfolios[place].append(RatingTerm(shape, table))
        return Rating(keys, portfolios, _ordered_factors(settings, portfolios[0]))

    def to_store(self) -> tuple[dict[str, Any], dict[str, pa.Table]]:
        """The settings and tables from which `stored` makes this rating again."""
        pieces: dict[Shape, list[pl.DataFrame]] = {}
        for place, terms in enumerate(self.portfolios):
            for term in terms:
                pieces.setdefault(term.shape, []).append(term.table.with_columns(portfolio=pl.lit(place)))
        tables = {f"term_{index}": pl.concat(own, how="vertical_relaxed") for index, own in enumerate(pieces.values())}
        tables |= {"portfolios": self.keys} if self.keys.width else {}
        settings = {"by": self.keys.columns, "terms": [list(map(list, shape)) for shape in pieces], **NEW_FORMAT}
        if self.ordered:
            settings["ordered"] = dict(self.ordered)
        return settings, {name: table.to_arrow() for name, table in tables.items()}


def _ordered_factors(settings: Mapping[str, Any], terms: Sequence[RatingTerm]) -> dict[str, list[str]]:
    """A product or a rating table records its ordered factors. Those of a fit follow from its model."""
    if "made_from" in settings:
        return dict(settings.get("ordered", {}))
    spec = Spec.stored(settings)
    ordered = {}
    for term in terms:
        if not term.only(LEVEL):
            continue
        if term.name in spec.order:
            ordered[term.name] = as_text(pl.Series(spec.order[term.name], strict=False)).drop_nulls().to_list()
        elif term.name in spec.monotone or term.name in spec.fused:
            dtype = term.levels(0).dtype
            ordered[term.name] = dtype.categories.to_list() if isinstance(dtype, pl.Enum) else []
    return ordered


def _fitted_terms(shapes: Sequence[Shape], tables: Mapping[str, pa.Table]) -> Iterator[RatingTerm]:
    for index, shape in enumerate(shapes):
        if shape and shape[0].kind == OFFSET:
            yield constant(shape, 1)
        elif shape and shape[0].kind == CREDIBILITY:
            levels, *_, relativity = pl.DataFrame(tables["credibility"]).get_columns()
            table = pl.DataFrame({"level_0": levels, "coefficient": relativity.log(), "fitted": True})
            yield RatingTerm(shape, table)
        else:
            yield RatingTerm(shape, pl.DataFrame(tables[f"term_{index}"]))


def rating_tables(tables: Mapping[str, pa.Table]) -> dict[str, pa.Table]:
    """Those of a tariff's tables that its rates depend on."""
    return {name: tables[name] for name in tables if name.startswith("term_") or name in ("credibility", "portfolios")}


def with_keys(keys: pl.DataFrame, frames: Sequence[pl.DataFrame | None]) -> pl.DataFrame:
    """The portfolios' tables end to end, each after its portfolio's labels. None is a portfolio without rows.

    A column of the tables that has the name of a key gives way to it.
    """
    whole = pl.concat([frame for frame in frames if frame is not None], how="diagonal_relaxed")
    if not keys.width:
        return whole
    places = np.arange(len(frames)).repeat([0 if frame is None else frame.height for frame in frames])
    return keys[places].hstack([column.alias(giving_way(column.name, keys.columns)) for column in whole])


def without_keys(table: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """The columns after a table's keys, under the names that they had before `with_keys`."""
    columns = table.get_columns()[len(by) :]
    return pl.DataFrame([column.alias(without_prefix(column.name)) for column in columns])
