"""Checks what a reserving method assumes by default against what the triangles show."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from fastcred.core.allreduce import ALL, SOME
from fastcred.core.errors import quote_all, warn
from fastcred.reserving.triangles.calendar import GRAINS
from fastcred.reserving.triangles.running import mark
from fastcred.reserving.triangles.runoff import Runoff
from fastcred_kernels.arrays import Flags, Floats
from fastcred_kernels.reserving import status as codes
from fastcred_kernels.reserving.triangles import IMPLIED_GROWTH, IMPLIED_LOSS_RATIO, IMPLIED_TAIL, RESERVE, Projection

LOSS_RATIO_GAP, MOST_GROWTH = 1.15, 2.0  # factors, either way
TAIL_OF_RESERVE, TAIL_OF_ULTIMATE = 1 / 3, 0.02  # a tail matters if it would add more than both


def _far_apart(ratios: np.ndarray, factor: float) -> Flags:
    return np.asarray((ratios > factor) | (ratios < 1 / factor))


def _has_claims_to_come(out: Projection) -> Flags:
    """A default makes no difference to a lone origin, or a triangle without claims, that gets no reserve."""
    return np.asarray((out.status < codes.ONE_ORIGIN) | (out.by_triangle[:, RESERVE] != 0))


def check_loss_ratio(out: Projection, assumed: float) -> None:
    """Gives a status to the triangles whose Cape Cod loss ratio is far from the default."""
    far = _far_apart(out.implied[:, IMPLIED_LOSS_RATIO] / assumed, LOSS_RATIO_GAP)
    mark(out, codes.ASSUMED_LOSS_RATIO, far & _has_claims_to_come(out))


def check_volume(out: Projection, runoff: Runoff) -> Projection:
    """Without a volume all origins are taken to be of one size. Gives a status to the triangles where they are not."""
    if not runoff.volumes:
        uneven = _far_apart(out.implied[:, IMPLIED_GROWTH], MOST_GROWTH)
        mark(out, codes.ASSUMED_VOLUME, uneven & _has_claims_to_come(out))
    return out


def warn_of_tail(projections: Mapping[str, Projection], remedies: Mapping[str, str], runoff: Runoff) -> None:
    """Warn if a tail would add much to the total of any method that has none. Those methods have `remedies`."""
    if not remedies:
        return
    sums = []
    for label in remedies:
        out = projections[label]
        reserve = out.by_triangle[:, RESERVE]
        tail = out.implied[:, IMPLIED_TAIL]
        sound = np.isfinite(tail) & (out.status < codes.ASSUMED_VOLUME)
        ultimate = (runoff.triangles.total + reserve)[sound]
        sums.append([reserve[sound].sum(), ultimate.sum(), (ultimate * (tail[sound] - 1)).sum()])
    runoff.comm.allreduce(partial(_warn_of_tail, remedies, len(projections)), np.array(sums))


def _warn_of_tail(remedies: Mapping[str, str], methods: int, shards: Sequence[Floats]) -> None:
    reserve, ultimate, beyond = np.sum(shards, 0).T
    matters = (reserve > 0) & (beyond > np.maximum(TAIL_OF_RESERVE * reserve, TAIL_OF_ULTIMATE * ultimate))
    if not matters.any():
        return
    labels = [label for label, concerned in zip(remedies, matters, strict=True) if concerned]
    first = matters.argmax()
    sentences = [
        "Claims are still developing at the last age, and by default there is no tail. The last factors point to a "
        f"tail of about {1 + beyond[first] / ultimate[first]:.3g}, which would add "
        f"{beyond[first] / reserve[first]:.0%} to the reserve."
    ]
    if methods > 1:
        sentences.append(f"This concerns {quote_all(labels)}.")
    sentences += dict.fromkeys(remedies[label] for label in labels)
    warn(" ".join(sentences))


def warn_of_earlier_valuations(runoff: Runoff) -> None:
    """A triangle that ends early is discounted to its own last date, so its value cannot be added to the others'."""
    periods = runoff.first_period + runoff.triangles.reach
    early = np.flatnonzero((periods < 0) & (runoff.triangles.origins > 0))

    def text() -> str:
        calendar = runoff.calendar
        return (
            f"{SOME} of {ALL} triangles end before {calendar.name_of(calendar.as_of)}, and are discounted to their own "
            f"last valuation. For example {runoff.name_of(int(early[0]))} ends at "
            f"{calendar.period_labels(periods[early[:1]])[0]}. To value all at one date, set as_of."
        )

    runoff.comm.warn_of(len(early), len(runoff), text)


def warn_of_part_origin(runoff: Runoff) -> None:
    """Warn of a valuation inside the last origin period, since the methods project the whole of that period."""
    calendar = runoff.calendar
    last = calendar.origin_at(calendar.as_of)
    months, grain = calendar.elapsed, GRAINS[calendar.grain]
    if months < calendar.grain:
        text = (
            f"In {SOME} of {ALL} triangles the last origin, {calendar.origin_labels(np.array([last]))[0]}, has run for "
            f"only {months} of its {calendar.grain} months at the valuation. It is projected as a whole {grain}, so "
            "its ultimate and reserve include claims that have not yet occurred. For those up to the valuation alone, "
            f"set part_origin to 'earned', or use origins finer than a {grain}."
        )
        open_ended = (runoff.first + runoff.triangles.origins > last) & (runoff.triangles.origins > 0)
        runoff.comm.warn_of(int(open_ended.sum()), len(runoff), lambda: text)
