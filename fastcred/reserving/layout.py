"""Records become triangles, each as large as its own origins and ages need."""

import numpy as np

from fastcred_kernels.arrays import Codes, Flags, Floats, Ints, edges_of, grown, pieces, zeros
from fastcred_kernels.records import Records
from fastcred_kernels.reserving import placing
from fastcred_kernels.reserving.placing import BEFORE_ORIGIN, NO_AGE, PASSED_OVER, ROWS, Places
from fastcred_kernels.reserving.triangles import Triangles, kept_before

from ..errors import InputError, warn
from ..ingest.ledger import Fault
from ..ingest.periods import UNREADABLE
from ..threads import in_blocks
from .calendar import GRAINS, Calendar
from .claims import Claims
from .doubts import warn_of
from .inference import infer, regrouped
from .runoff import CELLS_PER_BLOCK, Runoff, room_for_latest
from .volume import Volumes, VolumeTable

MOST_PERIODS = 1500
NOISE = 1e-12  # of a triangle's largest amount
NO_ORIGIN = (1 << 31, -1 << 31)


def lay_out(claims: Claims, table: VolumeTable | None) -> Runoff:
    calendar, columns, options = infer(claims), claims.columns, claims.options
    if claims.volume is not None and regrouped(claims, calendar):
        raise InputError(
            f"Origins are grouped by {GRAINS[calendar.grain]}, and column {claims.volume!r} could hold the volume of "
            "the whole or of a part. Give volume as a table by origin, whose rows are added."
        )
    origin, age = _place(claims, calendar)
    if table is not None:
        table.add_keys(claims.keys)
    level = claims.keys.levels()[-1]
    records, run, memory, _ = claims.store.grouped(level.order, options)
    size, places = len(level), Places(origin, age, run)

    extents = np.repeat(np.array([[*NO_ORIGIN, -1]]).T, size, 1)
    block = 1 + 4 * size * CELLS_PER_BLOCK // max(len(records.slots), 1)
    in_blocks(lambda start, stop: placing.extend(records, places, start, stop, extents), size, block, options)
    first, last, oldest = extents
    volumes = None if table is None else table.arrange(calendar, level.labels, size)
    if volumes is not None:
        first, last = _widen(first, last, volumes, calendar, columns.cumulative)
    origins = np.maximum(last - first + 1, 0)
    first = np.where(origins > 0, first, calendar.origin_at(calendar.as_of))
    _check_span(calendar, int(first.min()), columns.origin, columns.time)

    if volumes is not None:
        owner, place = pieces(origins)
        volume = volumes.at(owner, first[owner] + place)
    else:
        volume = np.full(0 if claims.volume is None else origins.sum(), np.nan)
    triangles = Triangles(
        cells=memory,
        cell_at=records.edges[run],
        stored=oldest + 1,
        span=-calendar.first_period(first),
        origins=origins,
        ages=np.empty(size, np.int64),
        reach=np.empty(size, np.int64),
        noise=NOISE * grown(claims.largest, size)[level.order],
        row_at=edges_of(origins),
        volume=volume,
        **room_for_latest(size, int(origins.sum())),
        step=calendar.step,
        cumulative=columns.cumulative,
    )
    sizes = kept_before(triangles, np.arange(size), origins)
    cells, cell_at = _house(sizes, np.diff(records.edges)[run], triangles.cell_at, memory)
    triangles = triangles._replace(cells=cells, cell_at=cell_at)
    runoff = Runoff(triangles, first, claims.keys, level.labels, calendar, columns, options)
    _fill(claims, runoff, records, places, sizes, level.order)
    return runoff


def _house(sizes: Ints, records: Ints, record_at: Ints, memory: Floats) -> tuple[Floats, Ints]:
    """A triangle takes the place of its own records where it fits: fresh memory costs more than the chain ladder."""
    fits, used = sizes <= records, int(records.sum())
    if 2 * sizes[fits].sum() <= used:
        return zeros((int(sizes.sum()),), np.float64), edges_of(sizes)[:-1]
    beyond = used + edges_of(sizes * ~fits)
    return grown(memory, beyond[-1])[: beyond[-1]], np.where(fits, record_at, beyond[:-1])


def _place(claims: Claims, calendar: Calendar) -> tuple[Codes, Codes]:
    """Each slot's origin and age, or in place of the age why it has no cell."""
    origins, times = claims.slots()
    origin, start, month = calendar.locate(origins, times)
    age = calendar.period_at(month) - calendar.first_period(origin)
    between = claims.columns.cumulative & ((calendar.as_of - month) % calendar.development != 0)
    age[(month > calendar.as_of) | between] = PASSED_OVER
    age[month < start] = BEFORE_ORIGIN
    age[times == UNREADABLE] = NO_AGE
    age[(age == NO_AGE) & (start > calendar.as_of)] = PASSED_OVER
    return origin.astype(np.int32), age.clip(max=1 << 30).astype(np.int32)


def _widen(first: Ints, last: Ints, volumes: Volumes, calendar: Calendar, cumulative: bool) -> tuple[Ints, Ints]:
    """An origin with volume exists, claims or not. But running totals say nothing of origins before their first."""
    earliest, latest = volumes.extents(NO_ORIGIN)
    if cumulative:
        earliest = np.where(first <= last, first, earliest)
    elif len(late := np.flatnonzero((earliest < first) & (first <= last))):
        start, own = calendar.origin_labels(np.array([earliest[late[0]], first[late[0]]]))
        warn(
            f"For {len(late):,} of {len(first):,} triangles the volume table starts before the data, such as at origin "
            f"{start} against {own}. The origins between count as having no claims. If their claims are just not in "
            "the data, drop them from the table."
        )
    return np.minimum(first, earliest), np.maximum(last, latest)


def _check_span(calendar: Calendar, first: int, origin: str, time: str) -> None:
    if (periods := 1 - calendar.first_period(first)) > MOST_PERIODS:
        raise InputError(
            f"From the first origin, {calendar.origin_labels(np.array([first]))[0]}, to the valuation, "
            f"{calendar.name_of(calendar.as_of)}, there are {periods:,} periods, and the limit is {MOST_PERIODS:,}. "
            f"Look for a mistyped or placeholder value in columns {origin!r} and {time!r}."
        )


def _fill(claims: Claims, runoff: Runoff, records: Records, places: Places, sizes: Ints, order: Codes) -> None:
    triangles, first, columns, options = runoff.triangles, runoff.first, runoff.columns, runoff.options
    flags, zero, (origin, age, _) = np.empty(len(runoff), np.int64), options.missing_loss == "zero", places

    def fill(start: int, stop: int) -> None:
        cells, origins = sizes[start:stop].max(), triangles.origins[start:stop].max()
        room = placing.Room(np.zeros(cells), np.zeros(cells, np.int32), np.empty(origins, np.int64))
        placing.fill(records, places, first, triangles, columns.as_of is not None, zero, room, start, stop, flags)

    def judge(codes: Codes, slots: Codes, blank: Flags) -> list[Fault]:
        ages = age[slots]
        shared = blank & (ages >= 0) & (not zero)
        t, slots = np.argsort(order)[codes[shared]], slots[shared]
        cells = triangles.cell_at[t] + kept_before(triangles, t, origin[slots] - first[t]) + age[slots]
        shared[shared] = ~np.isnan(triangles.cells[cells])
        early = Fault((ages == BEFORE_ORIGIN) & ~blank, "dated before its origin", columns.time)
        return [early, Fault(shared, "missing value", columns.value)]

    in_blocks(fill, len(runoff), runoff.block(), options)
    if claims.tally[age == BEFORE_ORIGIN, ROWS].any() or (not zero and (flags & placing.PARTLY_BLANK).any()):
        claims.reject(judge)
    claims.ledger.pass_over(int(claims.tally[age == PASSED_OVER, ROWS].sum()))
    warn_of(flags, runoff)
