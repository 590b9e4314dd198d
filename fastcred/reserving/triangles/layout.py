"""Records become triangles, each as large as its own origins and ages need."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from fastcred.core.allreduce import ALL, SINGLE_SHARD, SOME, Communicator
from fastcred.core.errors import InputError
from fastcred.core.options import Options
from fastcred.core.threads import run_in_blocks
from fastcred.ingest.cleaning.accounting import Fault
from fastcred.ingest.cleaning.periods import UNREADABLE
from fastcred.ingest.keys.encoding import KeyLevel, TableMaker
from fastcred.ingest.records import GroupedRecords, runs_of
from fastcred_kernels.arrays import Codes, Flags, Floats, Ints, edges_of, grown, reduce_segments, segment_index, zeros
from fastcred_kernels.records import Records
from fastcred_kernels.reserving import placing
from fastcred_kernels.reserving.placing import BEFORE_ORIGIN, NO_AGE, PASSED_OVER, ROWS, ZEROS, Places
from fastcred_kernels.reserving.triangles import Triangles, stored_before

from .calendar import GRAINS, Calendar
from .claims import ClaimReader, RowCheck
from .columns import TriangleColumns
from .data_checks import warn_of_flags
from .inference import infer_calendar, regrouped
from .runoff import CELLS_PER_BLOCK, Runoff, latest_arrays
from .squares import as_square, beside_paid
from .volume import Volumes, VolumeTable

MOST_PERIODS = 1500
NOISE = 1e-12  # of a triangle's largest amount
NO_ORIGIN = (1 << 31, -1 << 31)


class LayoutPlan(NamedTuple):
    """What all triangles share. `origin` and `age` are by slot, and `volumes` says that the records have some."""

    columns: TriangleColumns
    calendar: Calendar
    origin: Codes
    age: Codes
    table: VolumeTable | None
    volumes: bool
    keyed: TableMaker
    options: Options
    standing_age: Codes  # the ages of slots for amounts that stand at a valuation, even beside increments


def lay_out(claims: ClaimReader, table: VolumeTable | None) -> Runoff:
    plan, level = plan_of(claims.read(), table)
    largest = grown(claims.largest, len(level))[level.order]
    runoff, overlaid = build(plan, claims.grouped(level.order), level.labels, largest, SINGLE_SHARD)
    if row_check := late_row_check(claims, plan, overlaid):
        rank = np.argsort(level.order).astype(np.int32)
        claims.reject(lambda codes, slots, amounts: row_check(rank[codes], slots, amounts))
    count_empty_rows(claims, plan)
    return runoff


def plan_of(claims: ClaimReader, table: VolumeTable | None) -> tuple[LayoutPlan, KeyLevel]:
    calendar = infer_calendar(claims)
    if claims.volume is not None and regrouped(claims, calendar):
        raise InputError(
            f"Origins are grouped by {GRAINS[calendar.grain]}, and column {claims.volume!r} could hold the volume of "
            "the whole or of a part. Give volume as a table by origin, whose rows are added."
        )
    if table is not None:
        table.add_keys(claims.keys)
    (origin, age), volumes = _place(claims, calendar, claims.columns.cumulative), claims.volume is not None
    standing = _place(claims, calendar, True)[1] if claims.columns.case else age
    plan = LayoutPlan(
        claims.columns, calendar, origin, age, table, volumes, claims.keys.table, claims.options, standing
    )
    return plan, claims.keys.levels()[-1]


def build(
    plan: LayoutPlan, grouped: Sequence[GroupedRecords], labels: pl.DataFrame, largest: Floats, comm: Communicator
) -> tuple[Runoff, Ints]:
    """Build the triangles, from the records of each column of amounts.

    Also returns, as triangle << 32 | slot, where a blank row shares its cell with amounts.
    """
    columns, calendar, origin, age, table, _, _, options, _ = plan
    records, run, memory, _ = grouped[0]
    size, places = len(run), Places(origin, age, run)

    extents = np.repeat(np.array([[*NO_ORIGIN, -1]]).T, size, 1)
    block = 1 + 4 * size * CELLS_PER_BLOCK // max(len(records.slots), 1)
    run_in_blocks(lambda start, stop: placing.extend(records, places, start, stop, extents), size, block, options)
    first, last, oldest = extents
    volumes = None if table is None else table.arrange(calendar, labels, size, comm)
    if volumes is not None:
        first, last = _widen(first, last, volumes, calendar, columns.cumulative, comm)
    origins = np.maximum(last - first + 1, 0)
    first = np.where(origins > 0, first, calendar.origin_at(calendar.as_of))
    _check_span(calendar, int(first.min()), columns.origin, columns.time)

    if volumes is not None:
        owner, place = segment_index(origins)
        volume = volumes.at(owner, first[owner] + place)
    else:
        volume = np.full(origins.sum() * plan.volumes, np.nan)
    triangles = Triangles(
        cells=memory,
        cell_at=records.edges[run],
        stored=oldest + 1,
        span=-calendar.first_period(first),
        origins=origins,
        ages=np.empty(size, np.int64),
        reach=np.empty(size, np.int64),
        noise=NOISE * largest,
        row_at=edges_of(origins),
        volume=volume,
        **latest_arrays(size, int(origins.sum())),
        step=calendar.step,
        cumulative=columns.cumulative,
    )
    sizes = stored_before(triangles, np.arange(size), origins)
    cells, cell_at = _allocate_cells(sizes, np.diff(records.edges)[run], triangles.cell_at, memory)
    triangles = triangles._replace(cells=cells, cell_at=cell_at)
    runoff = Runoff(
        triangles, first, plan.keyed, labels, calendar, columns, options, comm, plan.volumes or table is not None
    )
    flags = _fill(runoff, records, places, sizes)
    warn_of_flags(flags, runoff)
    partly = np.flatnonzero(flags & placing.PARTLY_BLANK * (options.missing_loss != "zero"))
    further = zip(columns.further, grouped[1:], strict=True)
    others = {role.replace("case", "incurred"): _further(plan, runoff, role, own) for role, own in further}
    runoff = replace(runoff, others=others)
    return runoff, _blanks_in_filled_cells(runoff, runs_of(records, run[partly]), places, partly)


def _further(plan: LayoutPlan, runoff: Runoff, role: str, grouped: GroupedRecords) -> Triangles:
    """The triangles of a further column, in the shapes of the paid ones. Case reserves give the incurred."""
    paid, records, size = runoff.triangles, grouped.records, len(runoff)
    sizes = stored_before(paid, np.arange(size), origins := np.diff(paid.row_at))
    own = paid._replace(
        cells=zeros((int(sizes.sum()),), np.float64),
        cell_at=edges_of(sizes)[:-1],
        origins=origins,
        ages=paid.ages.copy(),
        reach=paid.reach.copy(),
        noise=NOISE * reduce_segments(np.fmax, np.abs(records.amounts), records.edges, 0)[grouped.run],
        volume=np.zeros(0),
        cumulative=paid.cumulative or role == "case",
        **latest_arrays(size, len(paid.last)),
    )
    places = Places(plan.origin, plan.standing_age if role == "case" else plan.age, grouped.run)
    flags = _fill(replace(runoff, triangles=own), records, places, sizes)
    text = f"{SOME} of {ALL} triangles have cells in which only some rows have a {role}. The blank ones count as zero."
    partly = flags & placing.PARTLY_BLANK * (plan.options.missing_loss != "zero")
    runoff.comm.warn_of(int(np.count_nonzero(partly)), size, lambda: text)
    square = as_square(runoff, own._replace(origins=paid.origins, ages=paid.ages, reach=paid.reach, volume=paid.volume))
    if role == "case":
        np.add(square.cells, as_square(runoff, paid).cells, out=square.cells)
    return beside_paid(runoff, square._replace(noise=np.nan_to_num(square.noise)))


def _allocate_cells(sizes: Ints, records: Ints, record_at: Ints, memory: Floats) -> tuple[Floats, Ints]:
    """Place each triangle on its own records where it fits, since fresh memory costs more than the chain ladder."""
    fits, used = sizes <= records, int(records.sum())
    if 2 * sizes[fits].sum() <= used:
        return zeros((int(sizes.sum()),), np.float64), edges_of(sizes)[:-1]
    beyond = used + edges_of(sizes * ~fits)
    return grown(memory, beyond[-1])[: beyond[-1]], np.where(fits, record_at, beyond[:-1])


def _place(claims: ClaimReader, calendar: Calendar, cumulative: bool) -> tuple[Codes, Codes]:
    """Each slot's origin and age, or in place of the age why it has no cell."""
    origins, times = claims.slots()
    origin, start, month = calendar.locate(origins, times)
    age = calendar.period_at(month) - calendar.first_period(origin)
    between = cumulative & ((calendar.as_of - month) % calendar.development != 0)
    age[(month > calendar.as_of) | between] = PASSED_OVER
    age[month < start] = BEFORE_ORIGIN
    age[times == UNREADABLE] = NO_AGE
    age[(age == NO_AGE) & (start > calendar.as_of)] = PASSED_OVER
    return origin.astype(np.int32), age.clip(max=1 << 30).astype(np.int32)


def _widen(
    first: Ints, last: Ints, volumes: Volumes, calendar: Calendar, cumulative: bool, comm: Communicator
) -> tuple[Ints, Ints]:
    """Add the origins that have volume and no claims. Running totals say nothing of origins before their first."""
    earliest, latest = volumes.extents(NO_ORIGIN)
    if cumulative:
        earliest = np.where(first <= last, first, earliest)
    late = np.flatnonzero((earliest < first) & (first <= last))

    def text() -> str:
        start, own = calendar.origin_labels(np.array([earliest[late[0]], first[late[0]]]))
        return (
            f"For {SOME} of {ALL} triangles the volume table starts before the data, such as at origin "
            f"{start} against {own}. The origins between count as having no claims. If their claims are just not in "
            "the data, drop them from the table."
        )

    comm.warn_of(len(late), len(first), text)
    return np.minimum(first, earliest), np.maximum(last, latest)


def _check_span(calendar: Calendar, first: int, origin: str, time: str) -> None:
    if (periods := 1 - calendar.first_period(first)) > MOST_PERIODS:
        raise InputError(
            f"From the first origin, {calendar.origin_labels(np.array([first]))[0]}, to the valuation, "
            f"{calendar.name_of(calendar.as_of)}, there are {periods:,} periods, and the limit is {MOST_PERIODS:,}. "
            f"Look for a mistyped or placeholder value in columns {origin!r} and {time!r}."
        )


def _fill(runoff: Runoff, records: Records, places: Places, sizes: Ints) -> Ints:
    triangles, flags = runoff.triangles, np.empty(len(runoff), np.int64)
    dated, zero = runoff.columns.as_of is not None, runoff.options.missing_loss == "zero"

    def fill(start: int, stop: int) -> None:
        cells, origins = sizes[start:stop].max(), triangles.origins[start:stop].max()
        scratch = placing.Scratch(np.zeros(cells), np.zeros(cells, np.int32), np.empty(origins, np.int64))
        placing.fill(records, places, runoff.first, triangles, dated, zero, scratch, start, stop, flags)

    run_in_blocks(fill, len(runoff), runoff.block(), runoff.options)
    return flags


def _blanks_in_filled_cells(runoff: Runoff, records: Records, places: Places, triangles: Ints) -> Ints:
    """The blank rows in cells that also have amounts, for these triangles, which have one run of records each."""
    placed, batch = places.age[records.slots] >= 0, runoff.triangles
    t, slots = triangles.repeat(np.diff(records.edges))[placed], records.slots[placed]
    cells = batch.cell_at[t] + stored_before(batch, t, places.origin[slots] - runoff.first[t]) + places.age[slots]
    return np.asarray((t << 32 | slots)[~np.isnan(batch.cells[cells])])


def late_row_check(claims: ClaimReader, plan: LayoutPlan, overlaid: Ints) -> RowCheck | None:
    """The check for a second pass over the rows, or None if no row needs one. Triangles are numbered in label order."""
    early = plan.age == BEFORE_ORIGIN
    misdated = (claims.tally[early, ROWS] > claims.tally[early, ZEROS]).any()
    return partial(_late_faults, plan.columns, early, overlaid) if misdated or len(overlaid) else None


def _late_faults(
    columns: TriangleColumns, early: Flags, overlaid: Ints, ranks: Codes, slots: Codes, amounts: Floats
) -> list[Fault]:
    blank = np.isnan(amounts)
    shared = blank.copy()
    shared[blank] = np.isin(ranks[blank].astype(np.int64) << 32 | slots[blank], overlaid)
    return [
        Fault(early[slots] & ~blank & (amounts != 0), "dated before its origin", columns.time),
        Fault(shared, "missing value", columns.value),
    ]


def count_empty_rows(claims: ClaimReader, plan: LayoutPlan) -> None:
    """Counts as empty the rows that have no cell, and the zeros that fill a table before each origin."""
    late, early = claims.tally[plan.age == PASSED_OVER, ROWS], claims.tally[plan.age == BEFORE_ORIGIN, ZEROS]
    claims.account.count_as_empty(int(late.sum() + early.sum()))
