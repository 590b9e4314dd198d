"""Reading a rating table back. It may have been edited by hand, so every row is checked."""

import json
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.arguments import check_choice, check_single
from fastcred.core.descriptions import check_known_keys
from fastcred.core.errors import InputError, quote_all, suggest, warn
from fastcred.core.labels import as_text
from fastcred.core.names import PREFIX, giving_way
from fastcred.core.options import Unseen
from fastcred.ingest.keys.lookup import checked_numbers, find_rows, first_rows
from fastcred.ingest.keys.spelling import DECIMAL
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.small_tables import read_table
from fastcred.ingest.source import Data
from fastcred.tariff.family import FIT, Family

from .level_types import PARSERS, with_typed_levels
from .table import BASE, SETTINGS, role_columns, unquoted
from .terms import (
    BAND,
    BANDED,
    CURVE,
    KINDS,
    LEVEL,
    MULTIPLYING,
    OFFSET,
    POWERS,
    SLOPE,
    Rating,
    RatingTerm,
    Role,
    Shape,
    band_ends,
    band_label,
    without_keys,
)

WHAT = "the rating table"
ROLES = [role_columns(place) for place in range(8)]
TEXTS = (*(name for columns in ROLES for name in columns), "settings")
THOUSANDS = r"(?<![\d.])[1-9]\d{0,2}\.\d\d0(?![\de])"  # such as 10.000, which fastcred itself never writes
GUARD = r"^'([=+\-@\t\r'])"  # the apostrophe that keeps a CSV file's text from running as a formula


def _fault(row: int, text: str) -> InputError:
    return InputError(f"Row {row + 1:,} below the header of {WHAT} {text}")


def _read_columns(data: Data, by: Sequence[str]) -> pl.DataFrame:
    """The table, in which our columns give way to these of the portfolios."""
    texts = [giving_way(name, by) for name in TEXTS]
    figures = [giving_way(name, by) for name in ("relativity", *POWERS)]
    wanted = WantedColumns(numbers=figures, others=[*by, *texts], optional=[*figures[1:], *texts[3:]], rest="keep")
    frame = read_table(data, wanted)
    return frame.with_columns(as_text(frame[name]) for name in texts if name in frame)


def _labels_and_rows(data: Data, guarded: bool) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The columns of the portfolios, which stand before `term`, and the others under their usual names."""
    frame = _read_columns(data, ())
    # If a portfolio's column is named term too, ours has a prefix and is the later one.
    by_count = max(place for place, name in enumerate(frame.columns) if re.fullmatch(f"({PREFIX})*term", name))
    by = frame.columns[:by_count]
    ours_before_term = [name for name in by if name in (*TEXTS, "relativity", *POWERS)]
    for name in ("kind", "level", "relativity"):
        if name in by and giving_way(name, by) not in frame:
            raise InputError(f"The column {name!r} of {WHAT} stands before 'term'. Move it after that column.")
    if ours_before_term:
        frame = _read_columns(data, by)
    if guarded:
        columns = [column.str.replace(GUARD, "${1}") if column.dtype == pl.String else column for column in frame]
        frame = pl.DataFrame([column.alias(re.sub(GUARD, r"\1", column.name)) for column in columns])
    frame = frame.with_columns(unquoted(column) for column in frame if column.dtype == pl.String)
    return pl.DataFrame(frame.get_columns()[:by_count]), without_keys(frame, by)


def read_rating(data: Data, guarded: bool) -> tuple[Rating, dict[str, Any]]:
    """The rating and the settings in a table."""
    labels, frame = _labels_and_rows(data, guarded)
    for one in (one for one in labels if one.null_count()):
        raise _fault(one.is_null().arg_true()[0], f"has no {one.name!r}. Fill it in, or move the column after 'term'.")
    keys = labels[first_rows(labels)] if labels.width else labels
    places = find_rows(keys, labels, keys.columns) if keys.width else [0] * frame.height
    figures = {
        name: checked_numbers(frame, name, WHAT) if name in frame else np.zeros(frame.height)
        for name in ("relativity", *POWERS)
    }
    found: list[dict[Shape, dict[tuple[str, ...], int]]] = [{(): {}} for _ in range(max(keys.height, 1))]
    first_of_shape: dict[frozenset[Role], Shape] = {}
    for row, (place, cells) in enumerate(zip(places, frame.iter_rows(named=True), strict=True)):
        written, written_levels = _shape_and_levels(row, cells)
        # An interaction is one term, in whichever order a row names its columns.
        shape = first_of_shape.setdefault(frozenset(written), written)
        levels = tuple(written_levels[written.index(role)] for role in shape[: len(written_levels)])
        if (earlier := found[place].setdefault(shape, {}).setdefault(levels, row)) != row:
            raise _fault(row, f"has the term and level of row {earlier + 1:,}. Remove one of the two.")
        _check_figures(row, shape, figures)
    for place in (place for place, own in enumerate(found) if not own[()]):
        where = f" for {quote_all(keys.row(place))}" if keys.width else ""
        raise InputError(f"The rating table has no base rate{where}. Add a row of the kind {BASE!r}.")
    portfolios = [[_term(shape, rows, figures) for shape, rows in own.items()] for own in found]
    settings = _settings(frame)
    types = settings.pop("types")
    for rows_by_shape in found:
        for shape, rows in rows_by_shape.items():
            _warn_of_twins(shape, rows, types)
    return with_typed_levels(Rating(keys, portfolios, settings.pop("ordered")), types), settings


def _check_figures(row: int, shape: Shape, figures: Mapping[str, np.ndarray]) -> None:
    if not figures["relativity"][row] > 0:
        raise _fault(row, "needs a relativity above 0. Write 1 for no effect.")
    is_curve = bool(shape) and shape[0].kind == CURVE
    for name in POWERS:
        if is_curve and np.isnan(figures[name][row]):
            raise _fault(row, f"is part of a curve, and has no number in {name!r}. Write 0 for no effect.")
        if not is_curve and abs(figures[name][row]) > 0:
            raise _fault(row, f"has a number in {name!r}, which only the kind 'curve' uses. Clear that cell.")


def _warn_of_twins(shape: Shape, rows: Mapping[tuple[str, ...], int], types: Mapping[str, str]) -> None:
    """A row that was added as 'Petrol' beside 'petrol' would never be used, and no data would be unseen to show it."""
    first_rows_by_spelling: dict[tuple[str, ...], int] = {}
    for levels, row in rows.items():
        spelling = []
        for role, level in zip(shape, levels, strict=False):
            plain = unicodedata.normalize("NFC", level).casefold()
            spelling.append(plain if types.get(role.column) == "text" else re.sub(DECIMAL, r"\1\2", plain))
        earlier = first_rows_by_spelling.setdefault(tuple(spelling), row)
        if earlier != row:
            warn(
                f"Row {row + 1:,} below the header of {WHAT} has the level {':'.join(levels)!r:.60}, which is that "
                f"of row {earlier + 1:,} written in another way. Each is used only for data that are written just "
                "so. If they are one level, remove one row."
            )
            return


def _shape_and_levels(row: int, cells: Mapping[str, Any]) -> tuple[Shape, tuple[str, ...]]:
    roles: list[tuple[Role, str]] = []
    if (cells["kind"] or "").strip().lower() == BASE:
        for column in TEXTS[2:-1]:
            if cells.get(column):
                raise _fault(row, f"is the base rate, which has no {column}. Clear that cell, or change the kind.")
        return (), ()
    for columns in ROLES:
        name, kind, level = (cells.get(column) or "" for column in columns)
        kind = kind.strip().lower()
        if roles and not (name or kind or level):
            continue
        if kind not in KINDS:
            raise _fault(row, f"has the {columns[1]} {kind!r:.40}. {suggest(kind, KINDS if roles else (BASE, *KINDS))}")
        if not name or bool(level) == (kind in MULTIPLYING):
            need = f"no {columns[2]}" if kind in MULTIPLYING else f"a {columns[2]}"
            raise _fault(row, f"is of the kind {kind!r}, so it needs a column's name in {columns[0]!r}, and {need}.")
        if kind in BANDED and (end := re.search(THOUSANDS, level)):
            plain = f"{end[0].replace('.', '')}, or as {float(end[0]):g}"
            raise _fault(row, f"has the band {level!r:.40}, in which {end[0]} is ambiguous. Write that as {plain}.")
        try:
            roles.append((Role(name, kind), band_label(*band_ends(level)) if kind in BANDED else level))
        except ValueError:
            raise _fault(row, f"has the band {level!r:.40}. Write it like [25, 60), (-inf, 25) or [60, inf).") from None
    if len(roles) > 1 and not (
        {role.kind for role, _ in roles} <= {LEVEL, BAND, SLOPE}
        and len({role.column for role, _ in roles}) == len(roles)
    ):
        raise _fault(row, "is an interaction, which takes different columns of the kinds 'level', 'band' and 'slope'.")
    roles.sort(key=lambda one: one[0].kind in MULTIPLYING)
    return tuple(role for role, _ in roles), tuple(level for _, level in roles if level)


def _term(shape: Shape, levels: Mapping[tuple[str, ...], int], figures: Mapping[str, np.ndarray]) -> RatingTerm:
    if len(shape) == 1 and shape[0].kind in BANDED:
        levels = dict(sorted(levels.items(), key=lambda one: band_ends(one[0][0])))
    rows, kinds = list(levels.values()), [role.kind for role in shape]
    columns: dict[str, Any] = {f"level_{place}": list(own) for place, own in enumerate(zip(*levels, strict=True))}
    relativity = figures["relativity"][rows]
    columns |= {"coefficient": relativity if kinds == [OFFSET] else np.log(relativity), "fitted": True}
    columns |= {name: figures[name][rows] for name in POWERS if kinds == [CURVE]}
    term = RatingTerm(shape, pl.DataFrame(columns))
    for place, ends in term.ends.items():
        bands = sorted(dict(zip(map(tuple, ends.T), rows, strict=True)).items())
        for ((_, stop), before), ((start, _), row) in pairwise(bands):
            if start < stop or (start > stop and len(term.keys) == 1):
                how = "overlaps" if start < stop else "leaves a gap after"
                raise _fault(
                    row,
                    f"has a band of {shape[place].column!r} that {how} row {before + 1:,}. Start it at {stop:g}.",
                )
    if kinds == [CURVE] and math.isinf(term.ends[0][0, 0]) and any(term.table.select(POWERS).row(0)):
        raise _fault(rows[0], f"starts at -inf, so it must be flat. Set {quote_all(POWERS)} to 0.")
    return term


def _settings(frame: pl.DataFrame) -> dict[str, Any]:
    """What the table says of the model. Without that it is a Poisson tariff that refuses unseen levels."""
    texts = frame.get_column("settings", default=pl.Series()).drop_nulls()
    for row in frame.get_column("settings", default=pl.Series()).is_not_null().arg_true():
        if frame["settings"][row] != texts[0] and frame["settings"][row].lstrip().startswith("{"):
            raise _fault(row, "has other settings than an earlier row. One cell holds those of the whole table.")
    try:
        given = dict(json.loads(texts[0])) if len(texts) else {}
    except (TypeError, ValueError):
        raise InputError(f"The column 'settings' of {WHAT} is not JSON. Restore it, or clear it.") from None
    check_known_keys(given, (*SETTINGS, "types", "ordered"), f"The column 'settings' of {WHAT}")
    own: dict[str, Any] = dict.fromkeys(SETTINGS) | {"family": "poisson", "unseen": "error", **given, "link": "log"}
    check_single(**{name: own[name] for name in ("loss", "ratio", "weight")})
    check_choice("unseen", own["unseen"], Unseen)
    types = own.setdefault("types", {})
    if not (isinstance(types, dict) and all(one in list(PARSERS) for one in types.values())):
        raise InputError(f"'types' in the settings of {WHAT} must give each column one of {quote_all(list(PARSERS))}.")
    _check_ordered(own.setdefault("ordered", {}))
    power = own["power"] if own["family"] == "tweedie" and own["power"] != FIT else None
    family = Family.checked(own["family"], power, "log", own["theta"])
    return own | {"power": FIT if own["power"] == FIT else family.power}


def _check_ordered(ordered: object) -> None:
    def are_labels(labels: object) -> bool:
        return isinstance(labels, list) and all(isinstance(label, str) for label in labels)

    if not (isinstance(ordered, dict) and all(map(are_labels, ordered.values()))):
        raise InputError(
            f"'ordered' in the settings of {WHAT} must give each column its levels from the lowest, or [] if they "
            'are numbers or dates, as in {"size": ["S", "M", "L"], "bonus": []}.'
        )
