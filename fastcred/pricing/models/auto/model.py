"""The model auto: each portfolio gets the model that forecasts its last periods best, or a simpler one as good."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.arguments import check_integer
from fastcred.core.errors import InputError
from fastcred.core.names import giving_way
from fastcred.core.options import Grain, Options, local_options
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.prior import PriorSource
from fastcred.pricing.engine.book.statistics import HISTORIES
from fastcred.pricing.engine.fit import Fit, look_up
from fastcred.pricing.engine.holdout import holdouts, warn_of_thin_last_period
from fastcred.pricing.engine.loadings import Loading
from fastcred.pricing.engine.model import Model, Premiums, PremiumTable, Structure
from fastcred.pricing.engine.request import price
from fastcred.pricing.engine.risks import Histories, Risks
from fastcred.pricing.engine.statuses import STATUSES
from fastcred.pricing.engine.tables import PREMIUM_COLUMNS
from fastcred.pricing.models.hierarchical import from_ancestors
from fastcred.results.display import render
from fastcred.results.result import StoredTable
from fastcred.results.status import nullable, status_column
from fastcred_kernels.arrays import Floats, Ints
from fastcred_kernels.pricing import status as codes

from .candidates import FLAT, PLAIN, ROBUST, Fitted, candidates_for
from .choice import REASONS, Choice, choose

RANKING = ("rank", "model", "squared_error", "std_error", "chosen")
LARGE = 10  # losses count as large where trimming them divides the variance within risks by this


@dataclass(frozen=True, eq=False, repr=False)
class AutoFit(Fit):
    _kind = "auto"

    ranking = StoredTable(
        "A row per portfolio and candidate, best first: its squared error, and whether it was chosen."
    )

    def _inherited(self, name: str, rows: pl.DataFrame) -> pl.Series:
        own = super()._inherited(name, rows)
        return from_ancestors(self, name, rows, own) if "level_1" in self._tables else own

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{render(self.ranking)}"


@dataclass(frozen=True, kw_only=True)
class Auto(Model[Histories]):
    """`previous` is the structure table of an earlier fit by this model."""

    name, result, statistic, needs_levels = "auto", AutoFit, HISTORIES, True
    parameters = {}
    structure_columns = ("model", "reason", "collective", "within", "between", "rho", *RANKING[:1], *RANKING[2:])
    why_no_loading = "Its candidates have different variances. Name the model that it chose, and load that."
    holdout: int
    previous: pa.Table | None

    def estimate(self, risks: Histories, given: Structure) -> Structure:
        candidates, held = candidates_for(risks.book.columns), holdouts(risks, self.holdout)
        labels, weight = [one.label for one in candidates], sum(one.weight for one in held)
        errors, faults, within = zip(*(one.backtest(held) for one in candidates), strict=True)
        status, fits, previous = np.array(faults), dict[int, Fitted](), self._previous(risks, labels)

        def fit_to_all_periods(place: int) -> None:
            fits[place] = candidates[place].fit(risks)
            status[place] = np.maximum(status[place], fits[place].status)

        fit_to_all_periods(PLAIN)
        large_losses = fits[PLAIN].structure["within"] > LARGE * within[ROBUST]
        while True:  # a candidate may pass the back-test, and yet fail on all the periods
            choice = choose(risks, errors, status == 0, np.asarray(weight) > 0, previous, large_losses)
            if not (wanted := set(choice.chosen.tolist()) - set(fits)):
                break
            for place in wanted:
                fit_to_all_periods(place)
        timed = np.array([one.by_period for one in candidates])[choice.chosen]
        warn_of_thin_last_period(risks, timed | (risks.last > held[-1].past.last + 2))
        found = {
            name: _of_chosen(choice.chosen, {at: _parameter(risks, one, name) for at, one in fits.items()})
            for name in ("collective", "within", "between", "rho")
        }
        own_status = _of_chosen(choice.chosen, {at: one.structure.status for at, one in fits.items()}).astype(np.int64)
        flat = choice.chosen == FLAT  # it assumes that the risks are alike, and has not found them so
        found["within"][flat] = found["between"][flat] = np.nan
        own_status[flat & (own_status == codes.NO_BETWEEN)] = codes.OK
        ranking = _ranking(risks, labels, choice, status, risks.total(np.asarray(weight)))
        return Structure(found, own_status, "back-test", (labels, choice, fits, ranking))

    def _previous(self, risks: Risks, labels: Sequence[str]) -> Ints:
        by = risks.portfolios.columns
        column = giving_way("model", by)
        if self.previous is None or self.previous.column_names[: len(by) + 1] != [*by, column]:
            return np.full(risks.portfolio_count, -1)
        return np.array(
            [labels.index(one) if one in labels else -1 for one in look_up(self.previous, column, risks.portfolios, by)]
        )

    def apply(self, risks: Histories, structure: Structure) -> Premiums:
        labels, choice, fits, ranking = structure.working
        chosen, blank = risks.spread(choice.chosen), np.full(len(risks), np.nan)
        by_risk = {
            name: _of_chosen(chosen, {at: one.premiums.by_risk.get(name, blank) for at, one in fits.items()})
            for name in PREMIUM_COLUMNS
        }
        by_risk["mse"][chosen == FLAT] = np.nan
        reasons = [REASONS[why].format(best=labels[best]) for why, best in zip(choice.reason, choice.best, strict=True)]
        named = {"model": pl.Series(labels)[choice.chosen], "reason": pl.Series(reasons)}
        levels = {
            name: _only(table, choice.chosen == at)
            for at, one in fits.items()
            for name, table in one.premiums.other_premiums.items()
        }
        return Premiums(by_risk, named, levels, {"ranking": ranking})

    def settings(self, structure: Structure) -> dict[str, Any]:
        return {"holdout": self.holdout}


def _of_chosen(chosen: Ints, figures: Mapping[int, np.ndarray]) -> Floats:
    return np.select([chosen == at for at in figures], [one.astype(float) for one in figures.values()])


def _parameter(risks: Risks, fitted: Fitted, name: str) -> Floats:
    """A parameter that is one number, or NaN. The collective is what a new risk pays, whatever the model."""
    own = fitted.structure.or_nan(name)
    if name == "collective" and own.ndim > 1:
        return np.asarray(risks.reduce(np.fmax, fitted.premiums.by_risk["complement"], np.nan))
    if name == "collective":
        return np.asarray(own + fitted.structure.get("excess", 0.0))
    return own if own.ndim == 1 else np.full(len(own), np.nan)


def _only(table: PremiumTable, portfolios: np.ndarray) -> PremiumTable:
    """An upper level's premiums, blank but in the portfolios that have the hierarchy."""
    kept = portfolios.repeat(np.diff(table.edges))
    return table._replace(columns={name: np.where(kept, one, np.nan) for name, one in table.columns.items()})


def _ranking(risks: Risks, labels: Sequence[str], choice: Choice, status: Ints, weight: Floats) -> pa.Table:
    order = np.argsort(choice.errors, 0, kind="stable")
    candidate, (portfolio, rank) = order.T.ravel(), np.divmod(np.arange(order.size), len(labels))
    known = np.isfinite(choice.errors[candidate, portfolio])
    error, spread = (
        nullable(np.where(known, one[candidate, portfolio], np.nan) / weight[portfolio].clip(1e-300))
        for one in choice[3:]
    )
    figures = (
        pl.Series(rank + 1).set(pl.Series(~known), None),
        pl.Series(labels)[candidate],
        error,
        spread,
        candidate == choice.chosen[portfolio],
    )
    columns = dict(zip(RANKING, figures, strict=True)) | {
        "status": status_column(status[candidate, portfolio], STATUSES)
    }
    return risks.table(risks.portfolios[portfolio] if risks.portfolios.width else risks.portfolios, columns)


def auto(
    data: Data,
    *,
    risk: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    holdout: int = 3,
    previous: Fit | None = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> AutoFit:
    """Back-test several models, and price each portfolio by the simplest that is not clearly worse than the best.

    The result has `ranking`, and its `structure` names each portfolio's model and the reason. The other parameters are
    those of `buhlmann_straub`. Several columns in `risk` also try a hierarchy of them, from the top down.

    Parameters
    ----------
    holdout
        The number of last periods that are each forecast from those before.
    previous
        An earlier result of this function. Its choices stand unless another model is clearly better.

    Examples
    --------
    >>> book = pl.DataFrame({"fleet": [*"AAAABBBB"], "year": [1, 2, 3, 4] * 2, "claims": [3, 5, 4, 4, 12, 9, 11, 10]})
    >>> fc.auto(book, risk="fleet", period="year", loss="claims").structure["model"].to_pylist()
    ['buhlmann-straub']
    """
    check_integer("holdout", holdout, 1, 100)
    earlier = getattr(previous, "price", previous)  # a job's own
    if not isinstance(earlier, Fit | None):
        raise InputError(f"previous takes an earlier result of auto, not {previous!r:.60}.")
    model = Auto(holdout=int(holdout), previous=earlier.structure if isinstance(earlier, AutoFit) else None)
    return cast(
        AutoFit, price(model, locals() | {"structure": None, "options": local_options(options, "The model auto")})
    )
