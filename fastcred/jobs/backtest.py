"""Which pricing model would have done best on the last periods."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.arguments import check_integer, column_names
from fastcred.core.errors import InputError, collect_warnings, warn
from fastcred.core.names import giving_way
from fastcred.core.options import Grain, Options, local_options
from fastcred.core.row_counts import RowCounts
from fastcred.core.runner import check_call
from fastcred.ingest.keys.encoding import level_edges
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.columns import BookColumns
from fastcred.pricing.engine.book.prior import PriorSource, checked_prior
from fastcred.pricing.engine.book.summary import summarise
from fastcred.pricing.functions import model_function
from fastcred.results.display import render
from fastcred.results.result import Result, StoredTable
from fastcred.results.status import nullable
from fastcred.storage.lazy import LazyTables
from fastcred_kernels.arrays import Floats

from .backtest_money import Money, MoneyBook
from .calls import arguments_of, checked_arguments
from .earlier_tariff import check_periods_left

Choice: TypeAlias = str | Mapping[str, Any]
DEFAULT = ("buhlmann-straub", "hachemeister", "evolutionary", "limited-fluctuation")
FLAT = "flat"
SCORES = ("squared_error", "deviance", "actual", "expected", "actual_over_expected")
SHARED = ("risk", "loss", "ratio", "weight", "period", "grain", "by", "prior", "variance_power")
SEEN_BY_TARIFF = (
    "The tariff seems to have been fitted to these very rows. It has then seen the periods that are held out, and the "
    "errors of the back-test are too small. Give as prior a tariff that is fitted to the earlier periods alone."
)


@dataclass(frozen=True, eq=False, repr=False)
class PremiumBacktest(Result):
    """Each model's forecast of the periods that were held out."""

    _kind, _main = "premium-backtest", "ranking"

    ranking = StoredTable("A row per model, best first by squared error, scored on the cells that all of them price.")
    scores = StoredTable("A row per portfolio and model.")
    cells = StoredTable("A row per model, risk and period held out: weight, ratio and premium.")

    def __repr__(self) -> str:
        held = ", ".join(map(str, self.settings["held_out"]))
        return f"periods held out: {held}\n{self.rows}\n\n{render(self.ranking, self.ranking.num_rows)}"


class _CellColumns(NamedTuple):
    """The names of the cells' own columns, which differ from those of the keys."""

    period: str
    weight: str
    ratio: str
    premium: str

    @staticmethod
    def beside(keys: Sequence[str]) -> "_CellColumns":
        return _CellColumns(*(giving_way(name, keys) for name in _CellColumns._fields))


class _Candidate:
    """A model with its own arguments, called on cells whose periods are numbered from the first."""

    def __init__(self, choice: Choice, columns: BookColumns, options: Options) -> None:
        if not (isinstance(choice, str) or (isinstance(choice, Mapping) and "name" in choice)):
            raise InputError(
                f"model takes names, or dicts such as {{'name': 'hachemeister', 'degree': 2}}, not {choice!r:.60}."
            )
        own: dict[str, Any] = {"name": choice} if isinstance(choice, str) else dict(choice)
        self.name = own.pop("name")
        self.label = self.name + f"({', '.join(f'{key}={value}' for key, value in own.items())})" * bool(own)
        self._function = model_function(self.name)
        self._known = arguments_of(self._function)
        by_column = isinstance(own.get("manual"), str)
        dated = ["structure"] * (self.name in ("hachemeister", "linear-credibility"))
        for name in own.keys() & {*SHARED, *dated, "at", "regressors", "periods", "loading", *["manual"] * by_column}:
            raise InputError(f"In a back-test, a model cannot have its own {name}. Leave it out of {self.name}.")
        key = next(name for name in ("risk", "levels", "factors") if name in self._known)
        self.keys = column_names(key, own.setdefault(key, list(columns.risk)))
        cells = _CellColumns.beside([*columns.keys, *self.keys])
        shared = {"ratio": cells.ratio, "weight": cells.weight, "period": cells.period, "by": list(columns.by)}
        self._arguments = checked_arguments(self._function, own | shared, f"The model {self.name}") | {
            "options": options
        }
        check_call(self._function, self._arguments)

    def forecast(self, past: pl.DataFrame, future: pl.DataFrame, names: _CellColumns) -> Floats:
        """The premiums of the held-out cells. A premium for just the next period is kept for later ones."""
        arguments = self._arguments | {"ratio": names.ratio, "weight": names.weight, "period": names.period}
        rows = future.drop(names.ratio, names.weight)

        def premiums(fit: Any, rows: pl.DataFrame) -> Floats:
            return np.asarray(fit.predict(rows, into=names.premium)[names.premium].to_numpy())

        if self.name == "evolutionary":
            out = np.full(future.height, np.nan)
            for period in future[names.period].unique().sort():
                in_period = (future[names.period] == period).to_numpy()
                out[in_period] = premiums(self._function(past, **arguments, at=period), rows.filter(in_period))
            return out
        if "at" not in self._known:
            rows = rows.drop(names.period)
        return premiums(self._function(past, **arguments), rows)


def _scores(ratio: Floats, weight: Floats, premium: Floats, owner: np.ndarray, size: int) -> dict[str, Any]:
    """The scores of each owner, per unit of weight. The deviance is null if a ratio or premium is negative."""

    def total(values: Floats | float) -> Floats:
        return np.asarray(np.bincount(owner, weight * values, size), np.float64)

    with np.errstate(all="ignore"):
        logs = np.where(ratio == 0, 0, ratio * np.log(ratio / premium))
        deviance = np.where((ratio < 0) | (premium < 0), np.nan, 2 * (logs - ratio + premium))
        actual, expected = total(ratio), total(premium)
        figures = (
            total((ratio - premium) ** 2) / total(1),
            total(deviance) / total(1),
            actual,
            expected,
            actual / expected,
        )
    known = (nullable(np.where(np.isfinite(one), one, np.nan)) for one in figures)
    return {"cells": np.bincount(owner, minlength=size), **dict(zip(SCORES, known, strict=True))}


def _ranking(scores: Mapping[str, Mapping[str, Any]], statuses: Mapping[str, str]) -> pl.DataFrame:
    known = pl.concat(pl.DataFrame({"model": [label], **own}) for label, own in scores.items())
    frame = pl.DataFrame({"model": list(statuses), "status": list(statuses.values())})
    frame = frame.join(known, "model", "left", maintain_order="left").sort(
        "squared_error", nulls_last=True, maintain_order=True
    )
    measures = {"rank": pl.col("squared_error"), "deviance_rank": pl.col("deviance")}
    measures["balance_rank"] = (pl.col("actual_over_expected") - 1).abs().round(9)
    frame = frame.with_columns(**{name: one.rank("min").cast(pl.Int64) for name, one in measures.items()})
    figures = [
        "squared_error",
        "deviance",
        "deviance_rank",
        "actual_over_expected",
        "balance_rank",
        "actual",
        "expected",
    ]
    return frame.select("rank", "model", *figures, "cells", "status")


def backtest_premiums(
    data: Data,
    *,
    risk: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    model: Choice | Sequence[Choice] | None = None,
    holdout: int = 1,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    options: Options | None = None,
) -> PremiumBacktest:
    """Fit each model without the last periods, and rank them and a flat rate by their forecast of those.

    The other parameters are those of `buhlmann_straub`.

    Parameters
    ----------
    model
        Names, or dicts of a name and that model's own arguments. By default buhlmann-straub, hachemeister,
        evolutionary and limited-fluctuation, and with several risk columns hierarchical too.
    holdout
        The number of periods to hold out.
    prior
        A column of rates, or a tariff that was fitted without those periods.

    Examples
    --------
    >>> book = pl.DataFrame({"fleet": [*"AAABBB"], "year": [1, 2, 3] * 2, "claims": [3, 5, 7, 6, 12, 9]})
    >>> test = fc.backtest_premiums(book, risk="fleet", period="year", loss="claims", model="buhlmann-straub")
    >>> test.ranking["model"].to_pylist()
    ['buhlmann-straub', 'flat']
    """
    options = local_options(options, "A back-test")
    check_integer("holdout", holdout, 1)
    if period is None:
        raise InputError("A back-test holds out the last periods. Name their column with period.")
    given: dict[str, Any] = {"by": by, "loss": loss, "ratio": ratio, "weight": weight, "period": period, "grain": grain}
    columns = BookColumns.checked(risk=risk, **given)
    choices = [*DEFAULT, *["hierarchical"] * (len(columns.risk) > 1)] if model is None else model
    listed: Sequence[Any] = choices if isinstance(choices, list | tuple) else [choices]
    own = [_Candidate(one, columns, options) for one in listed if one not in (FLAT, {"name": FLAT})]
    candidates = {one.label if [other.name for other in own].count(one.name) > 1 else one.name: one for one in own}
    finest = dict.fromkeys([*columns.risk, *(name for one in own for name in one.keys)])
    columns, rated = BookColumns.checked(risk=list(finest), **given), checked_prior(prior, variance_power)

    book = MoneyBook(data, columns, options, rated)
    cells = summarise(book, keep_cells=True).cell_rows()
    rows, rejected = book.close()
    assert cells.periods is not None
    periods = np.unique(cells.periods)
    check_periods_left(len(periods), holdout)
    if was_fitted_to(prior, rows, book.scan.inputs()):
        warn(SEEN_BY_TARIFF)
    levels = book.keys.levels()[len(columns.by) :]
    place = np.argsort(levels[-1].order)[cells.codes]
    order = np.lexsort((cells.periods, place))
    names = _CellColumns.beside(columns.keys)
    figures = {names.period: cells.periods - periods[0], names.weight: cells.weight, names.ratio: cells.ratio}
    frame = levels[-1].labels[place[order]].hstack([pl.Series(name, values[order]) for name, values in figures.items()])
    owner = np.searchsorted(level_edges(levels, 0), place[order], "right") - 1
    size = len(levels[0])

    # The models are fitted to relativities where there is a prior, and all are scored in money.
    money = book.money(cells)
    earlier = cells.periods[order] < periods[-holdout]
    held = ~earlier & (money.weight[order] > 0)
    past = frame.filter(earlier)
    future = frame.filter(held)
    held_periods = cells.periods[order][held]
    actual = Money(*(values[order][held] for values in money))
    means = _scores(
        cells.ratio[order][earlier], cells.weight[order][earlier], np.ones(past.height), owner[earlier], size
    )
    flat = means["actual_over_expected"].to_numpy()[owner[held]]
    predicted, statuses = _forecasts(candidates, past, future, names, flat)
    premiums = {label: values * actual.rate for label, values in predicted.items()}
    common = np.logical_and.reduce([~np.isnan(values) for values in premiums.values()])
    if not common.any():
        raise InputError("No cell that is held out is priced by every model. Try fewer models, or a smaller holdout.")
    if not common.all():
        warn(f"Only {common.sum():,} of {len(common):,} cells held out are priced by every model, and are ranked.")

    def scored(premium: Floats, rows: np.ndarray, owners: np.ndarray, size: int) -> dict[str, Any]:
        return _scores(actual.ratio[rows], actual.weight[rows], premium[rows], owners[rows], size)

    def scores() -> pa.Table:
        parts = []
        for label, premium in premiums.items():
            figures = {"model": [label] * size, **scored(premium, ~np.isnan(premium), owner[held], size)}
            parts.append(_beside(list(levels[0].labels), figures))
        return pl.concat(parts)[np.arange(size * len(parts)).reshape(-1, size).T.ravel()].to_arrow()

    def forecasts() -> pa.Table:
        keys = [future[name] for name in columns.keys]
        if period not in columns.keys:
            keys.append(book.axis.labels(held_periods.astype(float)).alias(period))
        parts = []
        for label, premium in premiums.items():
            model = pl.repeat(label, future.height, eager=True)
            figures = {"weight": actual.weight, "ratio": actual.ratio, "model": model, "premium": nullable(premium)}
            parts.append(_beside(keys, figures))
        return pl.concat(parts).to_arrow()

    overall = {label: scored(premium, common, 0 * owner[held], 1) for label, premium in premiums.items()}
    ranking = _ranking(overall, statuses)
    settings = book.settings() | {"model": list(statuses), "holdout": int(holdout), "options": asdict(options)}
    settings |= {"held_out": book.axis.labels(periods[-holdout:].astype(float)).to_list()}
    tables = {"ranking": ranking.to_arrow(), "scores": scores, "cells": forecasts, "rejected": rejected}
    return PremiumBacktest(LazyTables(tables), rows, settings, book.scan.inputs(), book.scan.skipped)


def _beside(keys: Sequence[pl.Series], figures: Mapping[str, Any]) -> pl.DataFrame:
    """A table of the user's key columns, and of ours."""
    taken = [key.name for key in keys]
    return pl.DataFrame([*keys, *(pl.Series(giving_way(name, taken), values) for name, values in figures.items())])


def was_fitted_to(prior: object, rows: RowCounts, inputs: Sequence[Mapping[str, Any]]) -> bool:
    """Whether a prior is a tariff from these data: from as many rows, or from all these files as they are now."""
    tariff = getattr(prior, "glm", None) or prior
    if not isinstance(tariff, Result) or tariff.settings.get("made_from") == "a rating table":
        return False
    files = {(entry["file"], entry.get("bytes")) for entry in inputs if "file" in entry}
    fitted_files = {(entry["file"], entry.get("bytes")) for entry in tariff.inputs if "file" in entry}
    return tariff.rows.read == rows.read or (bool(files) and files <= fitted_files)


def _forecasts(
    candidates: Mapping[str, _Candidate], past: pl.DataFrame, future: pl.DataFrame, names: _CellColumns, flat: Floats
) -> tuple[dict[str, Floats], dict[str, str]]:
    """Each model's premiums and status. One that cannot be fitted has no premiums, and the reason as its status."""
    premiums, statuses = {FLAT: flat}, {FLAT: "ok"}
    for label, candidate in candidates.items():
        try:
            with collect_warnings(silent=True):
                premium = candidate.forecast(past, future, names)
            if np.isnan(premium).all():
                raise InputError("The model prices no cell that is held out.")
            premiums[label], statuses[label] = premium, "negative premiums" if (premium < 0).any() else "ok"
        except InputError as error:
            statuses[label] = str(error)
    return premiums, statuses


def backtest_job_step(data: Data, model: str, arguments: Mapping[str, Any], holdout: int) -> PremiumBacktest:
    """Back-test a job's model beside the default ones."""
    shared = {name: arguments[name] for name in (*SHARED, "options") if name in arguments}
    own = {name: one for name, one in arguments.items() if name not in (*shared, "at", "loading", "previous")}
    shared.setdefault("risk", own.get("levels") or own.get("factors"))
    if "model" in own:
        own["distribution"] = own.pop("model")
    choices: list[Choice] = [{"name": model, **own}, *(name for name in DEFAULT if name != model)]
    return backtest_premiums(data, **shared, model=choices, holdout=holdout)
