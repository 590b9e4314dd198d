"""How auto, fitted without the last diagonals, fared on them; and the weights of its legs that follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastcred_kernels.arrays import Flags, Floats

from .legs import Legs
from .pooling import ratio, sums_by

YEARS_HELD_OUT = 3
WEIGHTS = (0.3, 0.35, 0.35)  # of the paid, the incurred and the case leg, before any record
MOST_TRUST, TRIANGLES = 0.7, 30  # in the record; and how many triangles earn half of that
BLENDS = np.array([(paid, incurred, 5 - paid - incurred) for paid in range(6) for incurred in range(6 - paid)]) / 5


class Record(NamedTuple):
    """An earlier fit, and for its origins: the share of the reserve that has fallen due since, and what was paid."""

    fit: Legs
    due: Floats
    actual: Floats
    known: Flags


def record_of(now: Legs, pool: Sequence[str] | None) -> Record:
    runoff, square = now.runoff, now.runoff.triangles
    ages = runoff.comm.reduce(max, int(now.width.max(initial=0)))
    periods = min(YEARS_HELD_OUT * 12 // runoff.calendar.development, ages // 3)
    then = Legs(runoff.earlier(periods - periods % square.step or periods), pool)  # its last origin is as mature
    owner, developed = then.owner, then.paid.developed
    age = np.minimum(square.last[then.rows], then.width[owner] - 1)
    actual = square.cells[square.cell_at[owner] + then.place * square.stored[owner] + age] - then.latest
    end, start = developed[then.at[owner] + age], developed[then.now]
    due = ratio((end - start) * np.sign(1 - start), np.abs(1 - start), 1.0).clip(0, 1)
    known = ~np.isnan(actual) & (then.at[owner] + age > then.now)
    return Record(then, np.where(known, due, 0), np.where(known, actual, 0), known)


def weights_of(record: Record) -> Floats:
    """A column for each pool: part of the way to the blend with the least relative errors on the record."""
    then, default = record.fit, np.array(WEIGHTS)[:, None]
    if "incurred" not in then.runoff.others:
        return default.repeat(then.pools, 1)
    expected, actual = np.array([then.total(record.due * leg) for leg in then.legs]), then.total(record.actual)
    size = np.abs(expected).sum(0) / 3 + np.abs(actual) + 20 * then.dispersion
    used = (size > 0) & (then.total(record.known) > 0)
    errors = (np.abs((blend[:, None] * expected[:, used]).sum(0) - actual[used]) / size[used] for blend in BLENDS)
    sums = sums_by(then.pool[used], then.pools, [*errors, np.ones(used.sum())], then.runoff.comm)
    losses, count = sums[:-1].round(9), sums[-1]  # ties stay ties, whatever the order of the sums
    trust = MOST_TRUST * (count - 1).clip(0) / (count + TRIANGLES)
    return np.asarray(default + trust * (BLENDS[losses.argmin(0)].T - default))
