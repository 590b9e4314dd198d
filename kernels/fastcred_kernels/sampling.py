"""Random numbers from a state that the caller carries, so that they depend on the seed alone; and quantiles."""

import numpy as np

from .arrays import Floats
from .jit import inline


@inline
def next_bits(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    """SplitMix64: the next state, and 64 random bits."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, bits ^ (bits >> np.uint64(31))


@inline
def below(bits: np.uint64, count: int) -> np.uint64:
    return ((bits >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32)


@inline
def _uniform(state: np.uint64) -> tuple[np.uint64, float]:
    state, bits = next_bits(state)
    return state, (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def _normal(state: np.uint64) -> tuple[np.uint64, float]:
    while True:
        state, u = _uniform(state)
        state, v = _uniform(state)
        radius = (2 * u - 1) ** 2 + (2 * v - 1) ** 2
        if radius < 1:
            return state, (2 * u - 1) * np.sqrt(-2 * np.log(radius) / radius)


@inline
def gamma(state: np.uint64, shape: float) -> tuple[np.uint64, float]:
    """A gamma draw with scale 1 and a finite, positive shape, by the method of Marsaglia and Tsang."""
    boost = 1.0
    if shape < 1:
        state, u = _uniform(state)
        boost, shape = u ** (1 / shape), shape + 1
    d = shape - 1 / 3
    c = 1 / np.sqrt(9 * d)
    while True:
        state, x = _normal(state)
        state, u = _uniform(state)
        v = (1 + c * x) ** 3
        if v > 0 and (u < 1 - 0.0331 * x**4 or np.log(u) < x * x / 2 + d * (1 - v + np.log(v))):
            return state, boost * d * v


@inline
def _move_to_front(values: Floats, low: int, high: int, pivot: float, equal: bool) -> int:
    """Partition values without a branch, which random data would mispredict half the time."""
    front = np.uint64(low)
    for i in range(np.uint64(low), np.uint64(high)):
        value = values[i]
        values[i], values[front] = values[front], value
        front += np.uint64((value < pivot) | (equal & (value == pivot)))
    return np.int64(front)  # type: ignore[return-value]


@inline
def _select(values: Floats, low: int, rank: int) -> float:
    """Reorder values[low:] so that the one at `rank` has none larger before it and none smaller after."""
    high = len(values)
    while high - low > 1:
        pivot = values[(low + high) // 2]
        split = _move_to_front(values, low, high, pivot, False)
        if rank < split:
            high = split
        elif split > low:
            low = split
        else:
            split = _move_to_front(values, low, high, pivot, True)
            if rank < split or split == low:
                break
            low = split
    return float(values[rank])


@inline
def quantile(values: Floats, level: float, settled: int) -> tuple[float, int]:
    """A quantile, interpolated. For rising levels, pass on the second result to skip what is already ordered."""
    place = level * (len(values) - 1)
    rank = int(place)
    lower, upper = _select(values, settled, rank), np.inf
    for i in range(rank + 1, len(values)):
        upper = min(upper, values[i])
    return lower + (place - rank) * (upper - lower) if place > rank else lower, rank
