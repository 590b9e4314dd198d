"""Sundt's evolutionary model, in which each risk's mean drifts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core import credibility
from fastcred.core.errors import InputError
from fastcred.core.options import Grain, Options, local_options
from fastcred.core.portfolios import pack, unpack
from fastcred.ingest.cleaning.periods import PeriodLabel
from fastcred.ingest.keys.encoding import keyed_table
from fastcred.ingest.keys.lookup import check_unseen, find_rows, first_rows, union_of_keys
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.prior import PriorSource
from fastcred.pricing.engine.book.statistics import HISTORIES
from fastcred.pricing.engine.fit import Fit, columns_of
from fastcred.pricing.engine.given_structure import NUMBER, VARIANCE, Parameter, StructureSource
from fastcred.pricing.engine.large_portfolios import estimate_in_parts
from fastcred.pricing.engine.loadings import Loading
from fastcred.pricing.engine.model import Model, Premiums, PremiumTable, Structure, Uncertainty
from fastcred.pricing.engine.request import PricingRequest, price
from fastcred.pricing.engine.risks import Histories, with_our_names
from fastcred.pricing.engine.tables import PREMIUM_COLUMNS
from fastcred.pricing.engine.weighting import weighted_moments
from fastcred.results.status import nullable
from fastcred_kernels.arrays import Floats, Ints, zeros
from fastcred_kernels.pricing import drift
from fastcred_kernels.pricing import status as codes
from fastcred_kernels.pricing.histories import HistoryArrays

STATE = ("weight", "mean", "z", "mse")
CLEARLY_WORSE = 1.05  # times the squared error of Bühlmann-Straub
MOSTLY_DRIFT = 0.5  # times its variance within risks


@dataclass(frozen=True, eq=False, repr=False)
class EvolutionaryFit(Fit):
    _kind = "evolutionary"
    _no_premium = "a key or period is missing, the period is not after the fit's last, or the portfolio has no fit"

    @property
    def _state(self) -> pa.Table:
        """The premiums of the period after the last."""
        return self._tables.get("next") or self.premiums

    def _rates(self, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        return self._drifted(self._priced, "collective", 1, rows, risks)

    def _fluctuation_loading(self, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        return self._drifted("mse", "between", 2, rows, risks) * float(self.settings["loading"]["alpha"])

    def _drifted(self, figure: str, limit: str, power: int, rows: pl.DataFrame, risks: pl.Series) -> pl.Series:
        """A figure of the state in each row's period. Its distance from a parameter falls by this power of rho."""
        far, rho, last = (self._of_portfolio(name, rows) for name in (limit, "rho", "last_period"))
        ahead = self._periods(rows) - self._axis.read_all(last, "last_period") - 1
        own = (pl.Series(self._state[self._ours(figure)]).gather(risks) - far).fill_null(0).to_numpy()
        kept = np.where(ahead >= 0, rho.to_numpy() ** (power * ahead.clip(0)), np.nan)
        return nullable(far.to_numpy() + kept * own)

    def update(self, data: Data, *, at: PeriodLabel | None = None, options: Options | None = None) -> "EvolutionaryFit":
        """Take in the rows of later periods, under the same structure. The result is that of a pass over all rows."""
        if self.settings["loading"]:
            raise InputError(
                "An update does not know the weights of the past periods, which a loading needs. Fit all rows again."
            )
        arguments = {**self.settings, "structure": self.structure, "options": local_options(options, "An update")}
        request = PricingRequest.checked(Evolutionary(at=at), arguments, self._prior)
        read, columns = request.read(data), request.columns
        histories = read.cells
        if read.book.axis.months != self._axis.months and len(histories.periods):
            raise InputError(f"Column {columns.period!r} has another kind of period than the fit. Write it as before.")
        state, keys = pl.DataFrame(self._state), list(columns.keys)
        known = columns_of(state, keys)
        check_unseen(known, read.labels.filter(find_rows(known, read.labels, keys).is_null()), read.labels.height)
        risks, old, new = union_of_keys(known, read.labels)
        firsts = first_rows(columns_of(risks, columns.by))
        same = {one.name: self.premiums[one.name].type for one in risks if one.dtype == known[one.name].dtype}

        begin, end = (pl.Series(one).gather(new).fill_null(0).to_numpy(writable=True) for one in histories[3:])
        portfolios, edges = columns_of(risks[firsts], columns.by), np.append(firsts, risks.height).astype(np.int64)
        cells = histories._replace(begin=begin, end=end)
        table = with_our_names(partial(keyed_table, types=same), request.names)
        joined = replace(read, portfolios=portfolios, labels=risks, edges=edges, table=table, cells=cells)
        periods = np.append(histories.periods, np.nan)
        before = self._axis.read_all(self._of_portfolio("last_period", portfolios), "last_period")
        first, last = (periods[np.where(end > begin, cell, -1)] for cell in (begin, end - 1))
        if len(early := np.flatnonzero(first <= joined.spread(before))):
            raise InputError(
                f"The fit already covers period {self._axis.labels(first[early[:1]])[0]}, of which the risk "
                f"{risks.row(int(early[0]))!r:.80} has rows. Pass later periods only, or fit all rows again."
            )
        start = np.array([state[self._ours(name)].gather(old).fill_null(0).to_numpy() for name in STATE])
        later = replace(joined, last=np.fmax(before, joined.reduce(np.fmax, last, np.nan)))
        return cast(
            EvolutionaryFit, replace(request, model=Evolutionary(at=at, earlier=(start, before + 1))).fit(later)
        )


@dataclass(frozen=True, kw_only=True)
class Evolutionary(Model[Histories]):
    """Sundt's model. In an update, `earlier` has each risk's state, and its period in each portfolio."""

    name, result, statistic = "evolutionary", EvolutionaryFit, HISTORIES
    parameters = {
        "collective": NUMBER,
        "within": VARIANCE,
        "between": VARIANCE,
        "rho": Parameter("from -1 to 1", -1, 1),
    }
    structure_columns = (*parameters, "last_period", "at")
    why_no_loading = None
    at: PeriodLabel | None
    earlier: tuple[Floats, Floats] | None = None

    @property
    def prices_next_period(self) -> bool:
        return self.at is None

    def _target(self, risks: Histories) -> Floats:
        """The period to price in each portfolio."""
        if self.at is None:
            return risks.last + 1
        return np.full(risks.portfolio_count, risks.book.axis.read(self.at, "at", whole=True))

    def estimate(self, risks: Histories, given: Structure) -> Structure:
        out, status, estimated = given.packed(drift.NAMES), given.status.copy(), len(given) < len(self.parameters)
        status[self._target(risks) <= risks.last] = codes.NOT_AHEAD
        if estimated:
            estimate_in_parts(partial(drift.estimate, risks.cells), risks, 64, out, status)
        if "rho" not in given:
            _fall_back(risks, given, out, status)
        found = unpack(out, drift.NAMES)
        status[(status == codes.OK) & (found["between"] == 0)] = codes.NO_BETWEEN
        found["iterations"][(status >= codes.FAILED) | given.failed] = 0
        return Structure(found, status, "quasi-likelihood" if estimated else "given")

    def apply(self, risks: Histories, structure: Structure) -> Premiums:
        """A Kalman filter takes each risk past its portfolio's last period, and then on to the one to price."""
        parameters, last, target = structure.packed(drift.NAMES), risks.last, self._target(risks)

        def advance(cells: HistoryArrays, state: Floats, start: Floats, stop: Floats) -> dict[str, Floats]:
            risks.each_risk(
                partial(drift.advance, cells, risks.edges, parameters, np.column_stack([start, stop])), state
            )
            (weight, mean, z, mse), complement = state, risks.spread(structure["collective"])
            figures = weight, mean, z, complement, complement + z * (mean - complement), mse
            return dict(zip(PREMIUM_COLUMNS, figures, strict=True))

        state, start = self.earlier or (zeros((len(STATE), len(risks)), np.float64), last)
        following = advance(risks.cells, state, start, last + 1)
        periods = {"last_period": risks.book.axis.labels(last), "at": risks.book.axis.labels(target)}

        def uncertainty(priced: dict[str, Floats]) -> Uncertainty:
            variance = risks.spread(structure["within"]), structure["within"]
            return Uncertainty(variance, (priced["mse"], structure["between"]), priced["weight"], risks.counts)

        if self.at is None:
            return Premiums(following, periods, uncertainty=partial(uncertainty, following))
        later = advance(risks.cells._replace(end=risks.cells.begin), state.copy(), last + 1, np.fmax(target, last + 1))
        others = {"next": PremiumTable(risks.labels, risks.edges, following)}
        return Premiums(later, periods, others, uncertainty=partial(uncertainty, later))

    def settings(self, structure: Structure) -> dict[str, Any]:
        return {"at": None if self.at is None else str(self.at)}


def _fall_back(risks: Histories, given: Structure, out: Floats, status: Ints) -> None:
    """Take Bühlmann-Straub's parameters wherever the drift forecasts the past periods clearly worse than those do.

    The quasi-likelihood is Gaussian, and explains one huge loss as drift. That pulls every large risk towards the
    collective, however long it has been far from it. Such losses also swamp both errors, so a drift that claims most of
    the variance within risks is refused if it forecasts worse at all.
    """
    found, steady_status = credibility.estimate(
        weighted_moments(risks), risks.edges, given, risks.options, comm=risks.comm
    )
    steady = pack(found | {"rho": 1}, drift.NAMES, len(out))

    def error(parameters: Floats) -> Floats:
        risks.each_risk(
            partial(drift.forecast_errors, risks.cells, risks.edges, parameters), by_risk := np.empty(len(risks))
        )
        return np.asarray(risks.total(by_risk))

    allowed = np.where(out[:, drift.WITHIN] < MOSTLY_DRIFT * steady[:, drift.WITHIN], 1, CLEARLY_WORSE)
    worse = (error(out) > allowed * error(steady)) & (out[:, drift.RHO] < 1) & (status == codes.OK)
    worse = (worse | (status == codes.NO_CONVERGENCE)) & (steady_status < codes.FAILED)
    out[worse], status[worse] = steady[worse], codes.NO_DRIFT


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
    at: PeriodLabel | None = None,
    structure: "StructureSource | None" = None,
    prior: "PriorSource | None" = None,
    variance_power: float | None = None,
    loading: Loading | None = None,
    options: Options | None = None,
) -> EvolutionaryFit:
    """Give recent periods more credibility than old ones: a risk's means in adjacent periods have correlation rho.

    The other parameters are those of `buhlmann_straub`.

    Parameters
    ----------
    at
        The period to price. By default it is the one after each portfolio's last.
    structure
        Known values of any of collective, within, between and rho.

    References
    ----------
    Sundt (1981), Recursive credibility estimation, Scandinavian Actuarial Journal 1981(1).

    Examples
    --------
    >>> book = pl.DataFrame({"fleet": [*"AAABBB"], "year": [1, 2, 3] * 2, "claims": [3, 5, 7, 6, 12, 9]})
    >>> known = {"collective": 7, "within": 4, "between": 6, "rho": 0.8}
    >>> fit = fc.evolutionary(book, risk="fleet", period="year", loss="claims", structure=known)
    >>> fit.premiums["premium"].to_numpy().round(2)
    array([6.32, 8.48])
    """
    return cast(EvolutionaryFit, price(Evolutionary(at=at), locals()))
