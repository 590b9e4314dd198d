"""The three projections that auto blends. docs/auto.md has the formulas."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastcred.core.threads import run_in_blocks
from fastcred.reserving.methods.pools import pools_of
from fastcred.reserving.triangles.running import FigureNames, allocate, run_kernel
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Flags, Floats, Ints, edges_of, segment_index
from fastcred_kernels.reserving import auto as kernels
from fastcred_kernels.reserving.status import FAILED
from fastcred_kernels.reserving.triangles import Triangles

from .pooling import medians, pooled_rates, ratio, sums_by

DIAGONAL, CARRY, NEIGHBOUR = 0.55, 0.8, 0.7  # what is left of a weight after a year
LINK_CLAIMS, CASE_CLAIMS, LEVEL_CLAIMS, PEERS = 4.0, 40.0, 50.0, 10.0  # how many earn half credibility
LEAST_GROWTH, MOST_CASE, LEAST_INCURRED = -0.9, 2.0, 0.9


class Development(NamedTuple):
    """A projection of paid or incurred: the first two by origin, the others by age. `known` is the pool's base."""

    ultimate: Floats
    level_z: Floats
    developed: Floats
    z: Floats
    known: Floats


class Legs:
    """The fit to one valuation. Its triangles must be squares. Figures by origin are in the order of `origin_rows`."""

    def __init__(self, runoff: Runoff, pool: Sequence[str] | None) -> None:
        self.runoff, self._comm, paid = runoff, runoff.comm, runoff.triangles
        self.pool, members, steps = pools_of(pool, runoff)
        self.pools, self.peers, self.width = len(members), members[self.pool] - 1, steps[self.pool] + 1
        self.owner, self.place, self.rows = runoff.origin_rows()
        self.at, (self._link_owner, age) = edges_of(self.width), segment_index(self.width)
        self._links = edges_of(steps + 1)[self.pool[self._link_owner]] + age, int((steps + 1).sum())
        self.now = self.at[self.owner] + paid.last[self.rows]  # each origin's place among the figures by age
        self.running = self.now < self.at[self.owner + 1] - 1  # whether an origin has ages to come
        self.latest = paid.latest[self.rows]
        size, dispersion = self._measure(paid)
        dispersion = np.where(dispersion > 0, dispersion, self._median(dispersion))
        self.dispersion = np.where(dispersion > 0, dispersion, size / 1000)
        volume = paid.volume[self.rows] if runoff.volumes else np.zeros(len(self.rows))
        self._volume = np.where(np.isfinite(volume) & (volume > 0), volume, 0)
        self.active = (size > 0) | (self.total(self._volume) > 0)
        self.bad_volume = self.total((self._volume == 0) & ((volume != 0) | (self.latest != 0))) * runoff.volumes > 0
        self.paid = self._develop(paid, self.latest, self._say(size))
        self.legs = np.full((3, len(self.rows)), np.nan)
        self.legs[0] = self.paid.ultimate - self.latest
        self.bad_incurred = np.zeros(len(runoff), np.bool_)
        if "incurred" in runoff.others:
            self._add_incurred(runoff.others["incurred"])

    def blend(self, by_pool: Floats) -> tuple[Floats, Floats]:
        """Each origin's reserve and weights, from a column of weights per pool. The paid leg may stand alone."""
        weights = np.where(np.isnan(self.legs[1]), [[1.0], [0.0], [0.0]], by_pool.take(self.pool[self.owner], 1))
        return (weights * np.nan_to_num(self.legs)).sum(0), weights

    def total(self, by_origin: Floats | Flags) -> Floats:
        sums: Floats = np.bincount(self.owner, by_origin, len(self.runoff)).astype(np.float64)
        return sums

    def own_share(self, shares: Floats) -> Floats:
        """For each origin, the mean credibility of the links still to come, weighted by what they add."""
        adds, ones = np.abs(np.roll(shares, -1)), np.ones(len(shares))
        return np.asarray(ratio(self._to_come(adds * self.paid.z, ones), self._to_come(adds, ones), np.nan)[self.now])

    @property
    def blind(self) -> Flags:
        """Whether amounts are still to develop, in a pool that shows nothing of any age."""
        waiting = self.total((self.latest != 0) & self.running) > 0
        return np.asarray(waiting & (np.bincount(self._link_owner, self.paid.known, len(waiting)) == 0))

    @property
    def uninformed(self) -> Flags:
        """Whether an origin has an age to come of which no triangle in the pool shows anything."""
        unknown = self._to_come(1.0 * (self.paid.known == 0), np.ones(self.at[-1]))
        return self.total(unknown[self.now]) > 0

    def _run(self, kernel: Callable[..., None], *arguments: Any) -> None:
        run_in_blocks(partial(kernel, *arguments), len(self.runoff), self.runoff.block(), self.runoff.options)

    def _measure(self, square: Triangles) -> Floats:
        own, figures = replace(self.runoff, triangles=square), np.empty((2, len(self.runoff)))
        run_kernel(kernels.measure, (figures,), own, allocate(own, FigureNames(), square.ages, "totals"))
        return figures

    def _median(self, values: Floats) -> Floats:
        return medians(values, self.pool, self.pools, self._comm)

    def _say(self, size: Floats) -> Floats:
        """A triangle's weight in its pool for each unit of money. Large ones count alike, and small ones by size."""
        return ratio(1.0 * (size > 0), size + self._median(size))

    def _credibility(self, amount: Floats, claims: float, owner: Ints) -> Floats:
        return ratio(amount, amount + claims * self.dispersion[owner])

    def _rates(self, square: Triangles, bases: Floats, growth: bool, claims: float, say: Floats) -> Floats:
        """Rates by age, their credibility, and the pool's base. Without peers, all links weigh alike."""
        calendar, sums = self.runoff.calendar, np.zeros((kernels.SUMS, self.at[-1]))
        self._run(kernels.link_sums, square, bases, growth, DIAGONAL ** (calendar.grain / 12), self.at, sums)
        pooled = pooled_rates(*self._links, say[self._link_owner], sums[0], sums[1], sums[2], self._comm)
        years, rates = calendar.development / 12, np.empty_like(pooled)
        half = np.where(self.peers > 0, claims * years * self.dispersion, np.inf)
        self._run(kernels.credible_rates, sums, pooled, half, CARRY**years, self.at, rates)
        rates[1, (self.peers == 0)[self._link_owner]] = 1
        rates[2] = pooled[2]
        return rates

    def _to_come(self, adds: Floats, keeps: Floats) -> Floats:
        self._run(kernels.still_to_come, adds, keeps, self.at, out := np.empty(len(adds)))
        return out

    def _nearby(self, values: Floats) -> Floats:
        fading, edges = NEIGHBOUR ** (self.runoff.calendar.grain / 12), edges_of(self.runoff.triangles.origins)
        self._run(kernels.nearby, values, fading, edges, out := np.empty(len(values)))
        return out

    def _develop(self, square: Triangles, latest: Floats, say: Floats) -> Development:
        """The chain ladder and an expected loss, mixed by maturity."""
        growth, z, known = self._rates(square, square.cells, True, LINK_CLAIMS, say)
        growth = np.maximum(growth, LEAST_GROWTH)
        developed = 1 / np.maximum(1 + self._to_come(growth, 1 + growth), 1e-9)
        p = developed[self.now]
        if not self.runoff.volumes:
            return Development(latest / p, np.full(len(p), np.nan), developed, z, known)
        losses = np.maximum(latest, 0) * (self._volume > 0)
        market = self._volume * self._market_ratio(losses, self._volume * p, say)
        actual, expected = self._nearby(losses), self._nearby(market * p)
        level_z = self._credibility(np.maximum(actual, expected), LEVEL_CLAIMS, self.owner)
        prior = market * (1 + level_z * (ratio(actual, expected, 1.0) - 1))
        own = np.where(market > 0, np.minimum(p, 1) ** 2, 1.0)
        ultimate = latest + (1 - p) * (own * latest / p + (1 - own) * prior)
        return Development(ultimate, np.where(market > 0, level_z, np.nan), developed, z, known)

    def _market_ratio(self, losses: Floats, used: Floats, say: Floats) -> Floats:
        """For each origin, the pool's loss ratio of that period, drawn towards that of all periods."""
        period, totals = self.runoff.first[self.owner] + self.place, self.total(losses)
        overall = pooled_rates(self.pool, self.pools, say, totals, self.total(used), totals, self._comm)[0, self.owner]
        low = self._comm.reduce(min, int(period.min(initial=1 << 30)))
        high = self._comm.reduce(max, int(period.max(initial=0)))
        group, size = self.pool[self.owner] * (span := max(high - low + 1, 1)) + period - low, self.pools * span
        by_period = pooled_rates(group, size, say[self.owner], losses, used, losses, self._comm)[0]
        peers = (sums_by(group, size, [1.0 * (say[self.owner] * used > 0)], self._comm)[0, group] - 1).clip(0)
        return np.asarray(overall + peers / (peers + PEERS) * (by_period - overall))

    def _add_incurred(self, incurred: Triangles) -> None:
        """The incurred leg, less what is still open at the last age; and what the case reserves go on to pay."""
        paid, latest = self.runoff.triangles, np.nan_to_num(incurred.latest[self.rows])
        case, standing = paid._replace(cells=np.maximum(incurred.cells - paid.cells, 0)), (latest - self.latest).clip(0)
        usable = (incurred.note < FAILED) & (self.total(latest) >= LEAST_INCURRED * self.total(self.latest))
        usable &= self._measure(self.runoff.with_latest(case))[0] > paid.noise
        self.bad_incurred = ~usable
        say, done = self._say(self._measure(incurred)[0] * usable), ~self.running
        left, whole = self.total(standing * done), self.total(latest.clip(0) * done)
        common = pooled_rates(self.pool, self.pools, say, left, whole, left, self._comm)[0]
        z = self._credibility(whole, LEVEL_CLAIMS, np.arange(len(whole)))
        still_open = np.minimum(common + z * (ratio(left, whole) - common), 1)[self.owner]
        self.legs[1] = (self._develop(incurred, latest, say).ultimate * (1 - still_open) - self.latest).clip(0) * ~done
        pays = self._rates(paid, case.cells, True, CASE_CLAIMS, say)[0]
        stays = self._rates(case, case.cells, False, CASE_CLAIMS, say)[0].clip(0)
        most = MOST_CASE * np.maximum(self.legs[0], self.legs[1])
        self.legs[2] = (standing * self._to_come(pays, stays)[self.now]).clip(0, most)
        self.legs[1:, ~usable[self.owner]] = np.nan
