"""A risk's history as the moments that Bühlmann-Straub takes, with old periods weighing less and large ratios trimmed.

With a decay, a cell counts with v = w d, where d is the decay to the power of its age. The mean under those weights has
the variance `within` over the effective weight (sum v)^2 / sum(v d), and the squares around it have the expectation
`within` times sum d - sum(v d) / sum v. Those two take the place of the weight and of the degrees of freedom.
"""

import numpy as np

from ..arrays import Floats, Floats2D, Ints
from ..jit import inline, kernel
from ..moments import COUNT, MEAN, SQUARES, WEIGHT
from .histories import HistoryArrays

# The mean before trimming, the plain weight, the cells of 0, and the root of the denominator in the own variance.
UNTRIMMED, EXPOSURE, ZEROS, REST = range(COUNT + 1, COUNT + 5)
FIGURES = REST + 1


@inline
def _discount(histories: HistoryArrays, cell: int, last: int, decay: float) -> float:
    return 1.0 if decay == 1 else decay ** (histories.periods[last] - histories.periods[cell])


@inline
def _limit(weight: float, usual: float) -> float:
    """The multiple of its risk's ordinary mean at which an observation is trimmed."""
    return float(1 + np.sqrt(usual / weight))


@inline
def _ordinary_mean(
    histories: HistoryArrays, own: range, decay: float, usual: float, total: float
) -> tuple[float, float]:
    """Gisler and Reinhard's T, and 1 less the slope of its equation there.

    The equation is concave and straight between its kinks, so Newton's method from above ends on its largest root.
    """
    level, rest = np.inf, 1.0
    for _ in range(own.stop - own.start + 2):
        kept = slope = 0.0
        for i in own:
            share = histories.weight[i] * _discount(histories, i, own.stop - 1, decay) / total
            if histories.ratio[i] > _limit(histories.weight[i], usual) * level:
                slope += share * _limit(histories.weight[i], usual)
            else:
                kept += share * max(histories.ratio[i], 0.0)
        if kept == 0:
            return 0.0, 1.0
        if not (slope < 1 and kept / (1 - slope) < level):
            break
        level, rest = kept / (1 - slope), 1 - slope
    return level, rest


@kernel
def summarise(
    histories: HistoryArrays,
    edges: Ints,
    decays: Floats,
    usual: Floats,
    first: int,
    start: int,
    stop: int,
    out: Floats2D,
) -> None:
    """The FIGURES of the risks start..stop, of portfolio `first` on.

    Unless it is NaN, a portfolio's `usual` weight of an observation has its ratios trimmed. MEAN is then the ordinary
    mean, and SQUARES the risk's own estimate of `within`, on one degree of freedom.
    """
    _, ratio, weight, begin, end = histories
    for p in range(first, len(decays)):
        if edges[p] >= stop:
            break
        for j in range(max(start, edges[p]), min(stop, edges[p + 1])):
            own = range(begin[j], end[j])
            total = shifted = discounts = twice = exposure = zeros = squares = 0.0
            if begin[j] == end[j]:
                continue
            for i in own:
                d = _discount(histories, i, end[j] - 1, decays[p])
                total, shifted = total + weight[i] * d, shifted + weight[i] * d * (ratio[i] - ratio[begin[j]])
                discounts, twice = discounts + d, twice + weight[i] * d * d
                exposure, zeros = exposure + weight[i], zeros + (ratio[i] <= 0)
            mean, freedom, trimmed = ratio[begin[j]] + shifted / total, discounts - twice / total, usual[p] > 0
            level, rest = _ordinary_mean(histories, own, decays[p], usual[p], total) if trimmed else (mean, 1.0)
            for i in own:
                x = min(max(ratio[i], 0.0), _limit(weight[i], usual[p]) * level) if trimmed else ratio[i]
                squares += weight[i] * _discount(histories, i, end[j] - 1, decays[p]) * (x - level) ** 2
            if trimmed and freedom > 1e-9:
                squares, freedom = squares / freedom / rest**2, 1.0
            out[WEIGHT, j], out[MEAN, j], out[SQUARES, j], out[COUNT, j] = (
                total * (total / twice),
                level,
                squares,
                1 + freedom,
            )
            out[UNTRIMMED, j], out[EXPOSURE, j], out[ZEROS, j], out[REST, j] = mean, exposure, zeros, rest
