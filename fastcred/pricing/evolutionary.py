"""Sundt's evolutionary model, in which each risk's mean drifts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred_kernels.arrays import Floats, zeros
from fastcred_kernels.pricing import drift
from fastcred_kernels.pricing import status as codes
from fastcred_kernels.pricing.histories import Histories

from ..errors import InputError
from ..ingest.keys import keyed
from ..ingest.lookup import check_unseen, find_rows, first_rows, unite
from ..ingest.periods import When
from ..ingest.sources import Data
from ..options import Grain, Options, resolve_here
from ..results.status import nullable
from .blocks import by_risk
from .book import Columns
from .fit import Fit, columns_of, look_up
from .given import NUMBER, VARIANCE, Parameter, Structure
from .histories import read_histories
from .prior import Prior, PriorSource
from .stretches import by_stretch
from .task import Model, Task, distributed

PLACES = {"collective": drift.COLLECTIVE, "within": drift.WITHIN, "between": drift.BETWEEN, "rho": drift.RHO}
STATE = ("weight", "mean", "z", "mse")
MODEL = Model(
    "evolutionary",
    {"collective": NUMBER, "within": VARIANCE, "between": VARIANCE, "rho": Parameter("from -1 to 1", -1, 1)},
    ("last_period", "at"),
)


@dataclass(frozen=True, eq=False, repr=False)
class EvolutionaryFit(Fit):
    _kind = "evolutionary"
    _no_premium = "a key or period is missing, the period is not after the fit's last, or the portfolio has no fit"

    @property
    def _state(self) -> pa.Table:
        """The premiums of the period after the last."""
        return self._tables.get("next") or self.premiums

    def _rates(self, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        collective, rho, last = (
            look_up(self.structure, name, rows, self.settings["by"]) for name in ("collective", "rho", "last_period")
        )
        ahead = self._periods(rows) - self._clock.read_all(last, "last_period") - 1
        own = (pl.Series(self._state[self._priced]).gather(risks) - collective).fill_null(0).to_numpy()
        kept = np.where(ahead >= 0, rho.to_numpy() ** ahead.clip(0), np.nan)
        return nullable(collective.to_numpy() + kept * own)

    def update(self, data: Data, *, at: When | None = None, options: Options | None = None) -> "EvolutionaryFit":
        """Take in the rows of later periods, under the same structure. The result is that of a pass over all rows."""
        names = ("risk", "by", "loss", "ratio", "weight", "period", "grain")
        columns = Columns.checked(**{name: self.settings[name] for name in names})
        task = Task(MODEL, data, columns, self.structure, self._prior, resolve_here(options, "An update"))
        histories, _ = read_histories(task)
        if task.book.clock.months != self._clock.months and len(histories.periods):
            raise InputError(f"Column {columns.period!r} has another kind of period than the fit. Write it as before.")
        state, keys = pl.DataFrame(self._state), list(columns.keys)
        known = columns_of(state, keys)
        check_unseen(known, task.risks.filter(find_rows(known, task.risks, keys).is_null()), task.risks.height)
        risks, old, new = unite(known, task.risks)
        firsts = first_rows(columns_of(risks, columns.by))
        task.set_out(columns_of(risks[firsts], columns.by), risks, np.append(firsts, risks.height).astype(np.int64))
        same = {one.name: self.premiums[one.name].type for one in risks if one.dtype == known[one.name].dtype}
        task.table = partial(keyed, types=same)

        begin, end = (pl.Series(one).gather(new).fill_null(0).to_numpy(writable=True) for one in histories[3:])
        periods = np.append(histories.periods, np.nan)
        before = self._clock.read_all(
            look_up(self.structure, "last_period", task.portfolios, columns.by), "last_period"
        )
        first, last = (periods[np.where(end > begin, cell, -1)] for cell in (begin, end - 1))
        if len(early := np.flatnonzero(first <= before.repeat(np.diff(task.edges)))):
            raise InputError(
                f"The fit already covers period {self._clock.labels(first[early[:1]])[0]}, of which the risk "
                f"{risks.row(int(early[0]))!r:.80} has rows. Pass later periods only, or fit all rows again."
            )
        start = np.array([state[name].gather(old).fill_null(0).to_numpy() for name in STATE])
        last = np.fmax(before, task.reduce(np.fmax, last, np.nan))
        return _price(task, histories._replace(begin=begin, end=end), start, before + 1, last, at)


@distributed()
def evolutionary(
    data: Data,
    *,
    risk: str | Sequence[str],
    loss: str | None = None,
    ratio: str | None = None,
    weight: str | None = None,
    period: str,
    grain: Grain | None = None,
    by: str | Sequence[str] | None = None,
    at: When | None = None,
    structure: "Structure | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    options: Options | None = None,
) -> EvolutionaryFit:
    """Give recent periods more credibility than old ones: a risk's means in adjacent periods have correlation rho.

    at: the period to price; by default the one after each portfolio's last.
    structure: any of collective, within, between and rho.
    The other arguments are those of `buhlmann_straub`.
    """
    columns = Columns.checked(risk=risk, by=by, loss=loss, ratio=ratio, weight=weight, period=period, grain=grain)
    task = Task(MODEL, data, columns, structure, Prior.checked(prior, variance_power), options)
    histories, last = read_histories(task)
    return _price(task, histories, zeros((len(STATE), task.edges[-1]), np.float64), last, last, at)


def _price(
    task: Task, histories: Histories, state: Floats, start: Floats, last: Floats, at: When | None
) -> EvolutionaryFit:
    """`state` stands at the period `start`, and is moved past `last`."""
    edges, options, clock, status = task.edges, task.options, task.book.clock, task.status
    target = last + 1 if at is None else np.full(task.size, clock.read(at, "at", whole=True))
    status[target <= last] = codes.NOT_AHEAD
    parameters = np.zeros((task.size, drift.ITERATIONS + 1))
    for name, place in PLACES.items():
        parameters[:, place] = task.parameter(name)
    estimated = len(task.given) < len(PLACES)
    if estimated:
        by_stretch(partial(drift.estimate, histories), task, 64, parameters, status)
    status[(status == codes.OK) & (parameters[:, drift.BETWEEN] == 0)] = codes.NO_BETWEEN
    task.judge(status, parameters)

    def advance(cells: Histories, state: Floats, times: Floats) -> pa.Table:
        by_risk(lambda p, a, b: drift.advance(cells, edges, parameters, times, p, a, b, state), edges, options)
        weight, mean, z, mse = state
        complement = parameters[:, drift.COLLECTIVE].repeat(np.diff(edges))
        premium = complement + z * (mean - complement)
        return task.premiums(weight, mean, z=z, complement=complement, premium=premium, mse=mse)

    tables = {"premiums": advance(histories, state, np.column_stack([start, last + 1]))}
    if at is not None:
        times = np.column_stack([last + 1, np.fmax(target, last + 1)])
        tables = {
            "premiums": advance(histories._replace(end=histories.begin), state.copy(), times),
            "next": tables["premiums"],
        }
    figures = {name: parameters[:, place] for name, place in PLACES.items()}
    tables["structure"] = task.structure(
        {**figures, "last_period": clock.labels(last), "at": clock.labels(target)},
        task.count(state[drift.WEIGHT]),
        "quasi-likelihood" if estimated else "given",
        parameters[:, drift.ITERATIONS],
    )
    return task.fit(EvolutionaryFit, tables, at=None if at is None else str(at))
