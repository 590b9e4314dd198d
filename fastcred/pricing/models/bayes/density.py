"""Any prior density of a risk's mean."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.allreduce import SOME
from fastcred.core.arguments import check_number
from fastcred.core.errors import InputError, first_line
from fastcred.core.options import Options
from fastcred.core.threads import run_in_blocks
from fastcred.pricing.engine.model import Structure
from fastcred.pricing.engine.risks import Moments, Risks
from fastcred_kernels.arrays import Floats, edges_of, segment_index, zeros
from fastcred_kernels.pricing import mixtures as kernels

from .distribution import BayesModel, Posterior, StoredRisks, linear_premiums, mixture_structure
from .likelihood import Likelihood, LikelihoodName, probabilities_of
from .quadrature import grid_of, nodes_of

FOR_INTERVALS, FOR_PREDICTIONS, BLOCK = 1024, 256, 1 << 14


@dataclass(frozen=True)
class PriorDensity(BayesModel):
    """A likelihood, with any prior of the risk's mean per unit of weight.

    Parameters
    ----------
    density
        A function, which need not integrate to 1, or a frozen SciPy distribution.
    lower, upper
        Its range, if narrower than the likelihood allows.
    claim_shape, size, within
        Of the gamma, negative binomial and normal likelihoods.
    """

    _name = "prior-density"
    density: Callable[[Any], Any] | Any
    _: KW_ONLY
    likelihood: LikelihoodName = "poisson"
    lower: float | None = None
    upper: float | None = None
    claim_shape: float | None = None
    size: float | None = None
    within: float | None = None

    def __post_init__(self) -> None:
        if not (hasattr(self.density, "logpdf") or callable(self.density)):
            raise InputError(f"density takes a function or a SciPy distribution, not {self.density!r:.60}.")
        for name in ("lower", "upper"):
            if getattr(self, name) not in (None, np.inf, -np.inf):
                check_number(name, getattr(self, name), "a number")
        lower, upper = self._bounds
        if not lower < upper:
            raise InputError(f"The prior has no range within that of a {self.likelihood} mean. Check lower and upper.")

    @property
    def _likelihood(self) -> Likelihood:
        return Likelihood.checked(self.likelihood, claim_shape=self.claim_shape, size=self.size, within=self.within)

    @property
    def _bounds(self) -> tuple[float, float]:
        support = self.density.support() if hasattr(self.density, "support") else (None, None)
        lower, upper = zip(self._likelihood.bounds, support, (self.lower, self.upper), strict=True)
        return float(max(x for x in lower if x is not None)), float(min(x for x in upper if x is not None))

    def _settings(self) -> dict[str, Any]:
        """The options as a result records them. The density itself is stored as its nodes."""
        own = {one.name: getattr(self, one.name) for one in fields(self)[1:]}
        return {"name": self._name, **{name: None if x in (np.inf, -np.inf) else x for name, x in own.items()}}

    def _log_density(self, means: Floats) -> Floats:
        def one(mean: float) -> float:
            try:
                return float(self.density(mean))
            except ArithmeticError:
                return np.nan
            except (TypeError, ValueError) as error:
                raise InputError(f"The prior density fails at {mean:g}: {first_line(error)}.") from error

        with np.errstate(all="ignore"):
            if hasattr(self.density, "logpdf"):
                return np.asarray(self.density.logpdf(means))
            try:
                return np.asarray(np.log(self.density(means)) + np.zeros(len(means)))
            except (TypeError, ValueError):  # it takes one number at a time
                return np.log([one(mean) for mean in means.tolist()])

    def _estimate(self, risks: Moments, given: Structure) -> Structure:
        means, logs = nodes = nodes_of(self._log_density, *self._bounds)
        return mixture_structure(risks, np.exp(logs), means, self._likelihood.variance(means), nodes)

    def _apply(self, risks: Moments, structure: Structure) -> Posterior:
        means, logs = structure.working
        grid, least = grid_of(means, logs, self._likelihood)
        integrate = partial(_integrate, grid, risks.weight, risks.mean, risks.options)
        premium, mse = integrate(least, 0.0)
        if not risks.weight.all():
            new = risks.weight == 0
            premium[new], mse[new] = structure["collective"][0], structure["between"][0]
        _warn_of_underflow(risks, means, logs, risks.mean, premium, mse, self._bounds)

        def posterior(tail: float) -> dict[str, Floats]:
            out = integrate(max(least, FOR_INTERVALS), tail)
            return {"lower": out[kernels.LOWER], "upper": out[kernels.UPPER]}

        fitted = linear_premiums(risks, structure) | {"premium": premium, "mse": mse}
        return Posterior(fitted, posterior, tables={"nodes": pa.table({"mean": means, "log_mass": logs})})

    @classmethod
    def _predictive(cls, known: StoredRisks, values: Sequence[float], weight: float) -> Iterator[tuple[Floats, Floats]]:
        own = {name: known.settings[name] for name in ("claim_shape", "size", "within")}
        law, table = Likelihood.checked(known.settings["likelihood"], **own), known.tables["nodes"]
        grid, least = grid_of(table["mean"].to_numpy(), table["log_mass"].to_numpy(), law)
        past, mean = known.figure("weight"), known.figure("mean")
        spans = _integrate(grid, past, mean, Options(), max(least, FOR_PREDICTIONS), 0.5)[kernels.FIRST :].astype(int)
        with np.errstate(all="ignore"):
            by_node = np.nan_to_num(
                [probabilities_of(law.law(grid.nodes[kernels.MEAN], weight), value) for value in values]
            )
        out = np.empty((len(values), 2, len(past)))
        for start in range(0, len(past), 256):
            first, sizes = spans[:, (block := slice(start, start + 256))]
            (owner, place), edges = segment_index(sizes), edges_of(sizes)[:-1]
            nodes, w, x = grid.nodes[:, first[owner] + place], past[block][owner], mean[block][owner]
            logs = w * ((x - grid.centre) * nodes[kernels.PER_LOSS] + (1 - grid.tilt * x) * nodes[kernels.PER_WEIGHT])
            logs += nodes[kernels.LOG_MASS]
            masses = np.exp(logs - np.maximum.reduceat(logs, edges)[owner])
            masses /= np.add.reduceat(masses, edges)[owner]
            for index, chance in enumerate(by_node):
                out[index, :, block] = np.add.reduceat(chance[:, first[owner] + place] * masses, edges, 1)
        return ((one[0], one[1]) for one in out)


def _integrate(grid: kernels.Grid, weight: Floats, mean: Floats, options: Options, least: int, tail: float) -> Floats:
    out = zeros((kernels.SIZE + 1 if tail else kernels.LOWER, len(weight)), np.float64)

    def work(start: int, stop: int) -> None:
        kernels.integrate(grid, weight, mean, least, tail, np.empty(grid.nodes.shape[1]), start, stop, out)

    run_in_blocks(work, len(weight), BLOCK, options, "Integrating")
    return out


def _warn_of_underflow(
    risks: Risks, means: Floats, logs: Floats, own: Floats, premium: Floats, mse: Floats, bounds: tuple[float, float]
) -> None:
    """Warn where a posterior is cut short, because it presses against the point where the density underflows."""
    found = np.flatnonzero(np.isfinite(logs))
    for last, side in ((found[0], -1), (found[-1], 1)):
        beyond = np.flatnonzero(side * own > side * means[last])
        cut = (side * (means[last] - premium[beyond]) < 6 * np.sqrt(mse[beyond]) + 1e-3 * abs(means[last])).sum()
        if logs[last] < -500 and not np.isclose(means[last], bounds).any():
            text = (
                f"The prior density underflows at {means[last]:g}, which holds back the premiums of {SOME} risks. "
                "Give it as a SciPy distribution, whose logarithm is known."
            )
            risks.warn_of(int(cut), partial(str, text))
