"""How a tariff does on rows that it was not fitted to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.arguments import check_choice, check_integer, column_names
from fastcred.core.errors import InputError, warn
from fastcred.core.options import Options, PremiumUnit, local_options
from fastcred.ingest.keys.lookup import find_rows
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.columns import BookColumns
from fastcred.results.display import printable, render
from fastcred.results.result import Result, StoredTable
from fastcred.tariff.family import FIT, NEGATIVE_BINOMIAL, Family
from fastcred.tariff.rating.product import has_other_unit
from fastcred.tariff.rating.scoring import Scorer
from fastcred.tariff.rating.terms import BAND, CURVE, LEVEL, SLOPE, Rating, Role, columns_of, with_keys, without_keys
from fastcred_kernels import glm as kernels
from fastcred_kernels.arrays import Floats, group_indices, read_only

from .doubts import validation_doubts
from .lift import Ranking, spread_of_changes, with_ratios
from .rated_rows import RatedRows

EVEN_WEIGHTS = 0.05  # below this spread of their logarithms, the weights cannot tell a rate from an amount


@dataclass(frozen=True, eq=False, repr=False)
class TariffValidation(Result):
    """A tariff's predictions against what happened. `actual`, `expected` and `against` are totals in every table."""

    _kind, _main = "tariff-validation", "summary"

    summary = StoredTable("Weight, actual and expected loss, deviance and Gini, and the same of what it is against.")
    lift = StoredTable("The actual and expected loss in bands of equal weight, from the lowest rates to the highest.")
    actual_expected = StoredTable("The actual and expected loss by column and level.")

    @property
    def double_lift(self) -> pa.Table | None:
        """With `against`: the losses in bands of equal weight, by the tariff's rate over the other."""
        return self._tables.get("double_lift")

    @property
    def changes(self) -> pa.Table | None:
        """With `against`: the share of the weight whose premium would change by so much."""
        return self._tables.get("changes")

    def __repr__(self) -> str:
        title = f"validation of a tariff\n{self.rows}"
        if unit := self.settings["against_per"]:
            meaning = "per unit of weight" if unit == "weight" else "of the whole row"
            title += f"\n{self.settings['against']!r} is taken as the premium {meaning}"
        for doubt in validation_doubts(pl.DataFrame(self.summary), self.settings):
            title += f"\n{printable(doubt)}"
        return "\n\n".join([title, render(self.summary), render(self.lift, 20)])


def check_validation(columns: object, bands: object, against_per: object) -> None:
    column_names("columns", columns)  # type: ignore[arg-type]
    check_integer("bands", bands, 2, 1000)
    if against_per is not None:
        check_choice("against_per", against_per, PremiumUnit)


def validate(
    tariff: Result,
    data: Data,
    against: Result | str | None,
    against_per: PremiumUnit | None,
    columns: str | Sequence[str] | None,
    bands: int,
    amounts: Mapping[str, str | None],
    options: Options | None,
) -> TariffValidation:
    check_validation(columns, bands, against_per)
    own, scorer = tariff.settings, Scorer(tariff.settings, tariff._tables)
    weight = amounts["weight"] or own["weight"]
    amount = amounts if amounts["loss"] or amounts["ratio"] else own
    book = BookColumns.checked(risk="all", loss=amount["loss"], ratio=amount["ratio"], weight=weight)
    keys = scorer.rating.keys
    terms = [name for name in columns_of(own, (LEVEL, BAND, CURVE, SLOPE)) if name not in keys.columns]
    shown, options = (
        list(dict.fromkeys([*terms, *column_names("columns", columns)])),
        local_options(options, "A validation"),
    )
    if isinstance(against, Result):
        _check_same_unit(against.settings, per_weight=bool(book.weight or book.ratio))
    other = Scorer(against.settings, against._tables) if isinstance(against, Result) else against
    rows = RatedRows(data, book, scorer, other, shown, options)
    if rows.counts.used == 0:
        raise InputError("No row has weight and a rate, so there is nothing to validate. Check the weight column.")
    unit = against_per or _unit_of(against, rows.figures) if isinstance(against, str) else None
    if unit == "row":
        rows.figures["against"] = rows.figures["against"] / rows.figures["weight"]
    if against is not None:
        _warn_of_other_units(_amounts(rows.figures))
    groups = group_indices(rows.figures["portfolio"].astype(np.int64))
    families = _families(tariff, keys)
    parts = [
        _ranked(families[place], {name: one[at] for name, one in rows.figures.items()}, bands)
        for place, at in groups.items()
    ]
    frames = {name: [one[name] for one in parts] for name in parts[0]}
    frames["actual_expected"] = list(_by_level(rows, scorer, shown, groups))
    keys = keys[list(groups)] if keys.width else keys
    tables = {name: with_keys(keys, list(map(with_ratios, pieces))).to_arrow() for name, pieces in frames.items()}
    settings = {name: own.get(name) for name in ("family", "power", "theta")} | {"by": keys.columns, "columns": shown}
    settings |= {"loss": book.loss, "ratio": book.ratio, "weight": weight, "bands": bands, "options": asdict(options)}
    settings |= {"against": "a tariff" if isinstance(against, Result) else against, "against_per": unit}
    if scorer.unseen_rows.priced_as_new:
        settings["priced_as_new"] = {
            "rows": scorer.unseen_rows.priced_as_new,
            "columns": scorer.unseen_rows.columns_priced_as_new(),
        }
    return TariffValidation(
        {**tables, "rejected": rows.rejected}, rows.counts, settings, rows.scan.inputs(), rows.scan.skipped
    )


def _check_same_unit(against: Mapping[str, Any], per_weight: bool) -> None:
    if has_other_unit(against, per_weight):
        units = ("row", "unit of weight")
        warn(
            f"The rates that are validated are per {units[per_weight]}, and those of against per "
            f"{units[not per_weight]}, so the comparison holds only if every weight is 1. Fit both with the same "
            "weight, or add each row's premium under the other tariff as a column, and name that in against."
        )


def _unit_of(name: str, figures: Mapping[str, Floats]) -> PremiumUnit:
    """Whether a column holds rates or whole premiums. The latter grow with the weight, less so with a fixed fee."""
    positive = figures["rate"] > 0
    x, y = np.log(figures["weight"][positive]), np.log((figures["against"] / figures["rate"].clip(1e-300))[positive])
    if len(x) == 0 or ((even := x.std() < EVEN_WEIGHTS) and abs(x.mean()) < EVEN_WEIGHTS):
        return "weight"
    slope = np.nan if even else ((x - x.mean()) * y).mean() / x.var()
    if abs(slope) < 0.1 or abs(slope - 1) < 0.3:
        return "row" if slope > 0.5 else "weight"
    raise InputError(
        f"The data do not show whether {name!r} holds premiums per unit of weight, or for the whole row. "
        "Set against_per to 'weight' or 'row'."
    )


def _warn_of_other_units(amounts: Mapping[str, Floats]) -> None:
    ours, theirs = (float(amounts[name].sum()) for name in ("expected", "against"))
    if not ours / 10 < theirs < 10 * ours:
        warn(
            f"The tariff expects {ours:,.6g} of these rows, and against has {theirs:,.6g}, so they may be in different "
            "units. Compare counts with counts and money with money, per unit of the same weight."
        )


def _families(tariff: Result, keys: pl.DataFrame) -> list[Family]:
    """Each portfolio's family, with the shape that was estimated for it."""
    summary = pl.DataFrame(tariff._tables["summary"])
    figures = without_keys(summary, keys.columns)
    shapes = [name for name in ("power", "theta") if name in figures]
    own = tariff.settings
    if not shapes and (own["power"] == FIT or (own["family"] == NEGATIVE_BINOMIAL and own.get("theta") is None)):
        warn(
            "A product or a rating table does not keep the shape that was estimated for each portfolio, so the "
            f"deviances are {'those of the power 1.5' if own['power'] == FIT else 'Poisson ones'}. "
            "Do not compare them with those of the fitted tariff."
        )
    places = find_rows(summary, keys, keys.columns)
    return [Family.stored({**own, **{name: figures[name][place] for name in shapes}}) for place in places]


def _amounts(figures: Mapping[str, Floats]) -> dict[str, Floats]:
    names = {"ratio": "actual", "rate": "expected", "against": "against"}
    weight = figures["weight"]
    return {"weight": weight} | {total: figures[name] * weight for name, total in names.items() if name in figures}


def _ranked(family: Family, figures: Mapping[str, Floats], bands: int) -> dict[str, pl.DataFrame]:
    """One portfolio's summary, lift and comparison."""
    amounts, ratio, weight = _amounts(figures), read_only(figures["ratio"]), read_only(figures["weight"])
    totals = {name: float(one.sum()) for name, one in amounts.items()}
    plain = {name: amounts[name] for name in ("weight", "actual")}

    def deviance(rates: Floats) -> float:
        return float(kernels.deviance(family.law, ratio, weight, read_only(rates)))

    ranking, own = Ranking(figures["rate"], plain | {"expected": amounts["expected"]}), deviance(figures["rate"])
    summary: dict[str, Any] = {
        "rows": len(ratio),
        **totals,
        "deviance": own,
        "mean_deviance": own / totals["weight"],
        "null_deviance": deviance(np.full(len(ratio), totals["actual"] / totals["weight"])),
        "gini": ranking.gini(),
        "normalised_gini": ranking.gini() / (Ranking(ratio, plain).gini() or np.nan),
    }
    tables = {"lift": ranking.bands(bands)}
    if (other := figures.get("against")) is not None:
        summary |= {"against_deviance": deviance(other), "against_gini": Ranking(other, plain).gini()}
        summary["change"] = totals["expected"] / totals["against"] - 1
        tables["double_lift"] = Ranking(figures["rate"] / other, amounts).bands(bands)
        tables["changes"] = spread_of_changes(figures["rate"] / other - 1, amounts)
    return {"summary": pl.DataFrame([summary]).fill_nan(None), **tables}


def _cuts_of(rating: Rating, name: str) -> list[float] | None:
    """The tariff's cut points of a column, if it has any and its rates are flat between them."""
    if len(rating.portfolios) > 1:
        return None
    cuts: set[float] = set()
    for term in rating.portfolios[0]:
        if any(role.column == name and role.kind != BAND for role in term.shape):
            return None
        if Role(name, BAND) in term.keys:
            cuts.update(term.shortened().cuts(term.keys.index(Role(name, BAND))).tolist())
    return sorted(cuts) or None


def _by_level(
    rows: RatedRows, scorer: Scorer, names: Sequence[str], groups: Mapping[int, np.ndarray]
) -> Iterator[pl.DataFrame]:
    """Each portfolio's amounts by column and level. A column that the tariff has only in bands keeps those."""
    amounts, labelled = _amounts(rows.figures), columns_of(scorer.settings, (LEVEL,))
    levels = {name: rows.levels(name, _cuts_of(scorer.rating, name), name in labelled) for name in names}
    for own in groups.values():
        frames = [pl.DataFrame(schema={"column": pl.String, "level": pl.String} | dict.fromkeys(amounts, pl.Float64))]
        for name, (labels, places) in levels.items():
            sums = {total: np.bincount(places[own], one[own], len(labels)) for total, one in amounts.items()}
            frames.append(pl.DataFrame({"column": name, "level": labels, **sums}).filter(pl.col("weight") > 0))
        yield pl.concat(frames)
