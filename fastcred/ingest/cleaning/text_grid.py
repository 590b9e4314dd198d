"""A grid of text, from a CSV file or a worksheet, becomes a part."""

from collections.abc import Callable, Iterator, Sequence

import polars as pl

from fastcred.core.errors import InputError
from fastcred.ingest.parts import Input, Part, WantedColumns

from . import wide
from .header import Row, best_row, check_present, count_matches, fold_name, resolve_names
from .totals_rows import blank_non_data_rows


def find_header(rows: Sequence[Row], input: Input, wanted: WantedColumns) -> tuple[int, Row]:
    """The header's position and names. A triangle may name its other columns in the row above its ages."""
    if (given := input.source.header) is not None:
        if given > len(rows):
            raise InputError(f"header is {given}, but {input.name} has only {len(rows)} rows.")
        return given - 1, rows[given - 1]
    best = best_row(rows, wanted)
    if (
        wanted.down
        and input.source.wide is not False
        and not count_matches(rows[best], WantedColumns(numbers=wanted.numbers[:1]))
    ):
        first = best if fold_name(wanted.down) in map(fold_name, rows[best]) else 0
        for at in range(first, min(best + 2, len(rows))):
            under = [
                cell
                for cell, upper in zip(rows[at], rows[best], strict=False)
                if fold_name(upper) == fold_name(wanted.down)
            ]
            if wide.heads_triangle(rows[at]) and not (at > best and any(under)):
                above = [*(rows[best] if at > best and first == best else ()), *[""] * len(rows[at])]
                return at, [cell or upper for cell, upper in zip(rows[at], above, strict=False)]
    return best, rows[best]


def sheet_part(
    input: Input,
    header: Row,
    chunks: Callable[[Sequence[int]], Iterator[pl.DataFrame]],
    wanted: WantedColumns,
    expected_rows: int,
    points: bool,
) -> Part:
    """Make a part of a grid. `chunks` gives the chosen columns' rows under the header, with null for an empty cell."""
    names = resolve_names(header, wanted, input.name)
    layout = wide.layout(names, wanted, input)
    if layout is None:
        check_present(names, wanted, input.name)
    amounts = layout.cells if layout else wanted.amounts(names)
    labels = layout.fixed if layout else wanted.names
    labels = [name for name in labels if name in names and name not in wanted.numbers]
    needed = {*amounts, *([*layout.fixed, *layout.strays] if layout else wanted.names)}
    needed.update(names[:2])  # where 'Total' may stand
    own = {at: name for at, name in enumerate(names) if name in needed or wanted.rest != "skip"}

    def named() -> Iterator[pl.DataFrame]:
        for frame in chunks(list(own)):
            frame.columns = list(own.values())  # renaming would start a query
            yield frame

    part = Part(
        input,
        pl.Schema(dict.fromkeys(own.values(), pl.String())),
        lambda: blank_non_data_rows(named, labels, amounts, input),
        lambda: expected_rows,
        frozenset(names),
        points=points,
    )
    return layout.unpivoted(part) if layout else part
