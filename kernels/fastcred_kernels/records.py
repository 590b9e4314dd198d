"""Rows that are kept, as runs of one code, and their grouping into one run per code."""

from typing import NamedTuple

import numpy as np

from .arrays import Codes, Floats, Ints, ReadOnlyFloats
from .jit import inline, kernel
from .memory import address, prefetch

AHEAD = 16


class Records(NamedTuple):
    """Run i, of the triangle or risk codes[i], has the records from edges[i] up to edges[i + 1].

    A slot says when. `rows` is how many rows each record stands for, or empty if one. `volume` may be empty too.
    """

    codes: Codes
    edges: Ints
    slots: Codes
    amounts: ReadOnlyFloats
    rows: Codes
    volume: ReadOnlyFloats


@inline
def rows_of_run(records: Records, run: int) -> range:
    return range(np.uint64(records.edges[run]), np.uint64(records.edges[run + 1]))


@kernel
def count(records: Records, sizes: Ints) -> None:
    for run in range(len(records.codes)):
        sizes[np.uint64(records.codes[run])] += records.edges[run + 1] - records.edges[run]


@kernel
def regroup(
    records: Records, start: int, stop: int, cursor: Ints, slots: Codes, amounts: Floats, rows: Codes, volume: Floats
) -> None:
    """Copy the records of the codes start..stop to where `cursor` says."""
    last, codes = len(records.codes) - 1, records.codes
    for run in range(len(codes)):
        prefetch(address(cursor) + 8 * codes[np.uint64(min(run + 2 * AHEAD, last))])
        place = cursor[np.uint64(min(max(codes[np.uint64(min(run + AHEAD, last))], start), stop - 1))]
        prefetch(address(amounts) + 8 * place)
        prefetch(address(slots) + 4 * place)
        if len(volume):
            prefetch(address(volume) + 8 * place)
        if not start <= codes[run] < stop:
            continue
        for i in rows_of_run(records, run):
            to = np.uint64(cursor[np.uint64(codes[run])])
            cursor[np.uint64(codes[run])] += 1
            amounts[to], slots[to] = records.amounts[i], records.slots[i]
            if len(volume):
                volume[to] = records.volume[i]
            if len(rows):
                rows[to] = records.rows[i]
