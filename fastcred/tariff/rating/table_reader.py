"""Reading a rating table back. It may have been edited by hand, so every row is checked."""

import json
import math
import re
from collections.abc import Mapping
from itertools import count, pairwise, takewhile
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.arguments import check_choice, check_single
from fastcred.core.descriptions import check_known_keys
from fastcred.core.errors import InputError, quote_all, suggest
from fastcred.core.labels import as_text
from fastcred.core.options import Unseen
from fastcred.ingest.keys.lookup import checked_numbers, find_rows, first_rows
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
)

WHAT = "the rating table"
THOUSANDS = r"(?<![\d.])[1-9]\d{0,2}\.\d\d0(?![\de])"  # such as 10.000, which fastcred itself never writes
GUARD = r"^'([=+\-@\t\r'])"  # the apostrophe that keeps a CSV file's text from running as a formula


def _fault(row: int, text: str) -> InputError:
    return InputError(f"Row {row + 1:,} below the header of {WHAT} {text}")


def read_rating(data: Data, guarded: bool) -> tuple[Rating, dict[str, Any]]:
    """The rating and the settings in a table. The columns before `term` are those of the portfolios."""
    texts = [*(name for place in range(8) for name in role_columns(place)), "settings"]
    wanted = WantedColumns(numbers=["relativity", *POWERS], others=texts, optional=[*POWERS, *texts[3:]], rest="keep")
    frame = read_table(data, wanted)
    frame = frame.with_columns(as_text(frame[name]) for name in texts if name in frame)
    if guarded:
        frame = pl.DataFrame(
            {
                re.sub(GUARD, r"\1", one.name): one.str.replace(GUARD, "${1}") if one.dtype == pl.String else one
                for one in frame
            }
        )
    frame = frame.with_columns(unquoted(one) for one in frame if one.dtype == pl.String)
    labels = pl.DataFrame(frame.get_columns()[: frame.columns.index("term")])
    for one in (one for one in labels if one.null_count()):
        raise _fault(one.is_null().arg_true()[0], f"has no {one.name!r}. Fill it in, or move the column after 'term'.")
    keys = labels[first_rows(labels)] if labels.width else labels
    places = find_rows(keys, labels, keys.columns) if keys.width else [0] * frame.height
    figures = {
        name: checked_numbers(frame, name, WHAT) if name in frame else np.zeros(frame.height)
        for name in ("relativity", *POWERS)
    }
    found: list[dict[Shape, dict[tuple[str, ...], int]]] = [{(): {}} for _ in range(max(keys.height, 1))]
    for row, (place, cells) in enumerate(zip(places, frame.iter_rows(named=True), strict=True)):
        shape, levels = _shape_and_levels(row, cells)
        if (earlier := found[place].setdefault(shape, {}).setdefault(levels, row)) != row:
            raise _fault(row, f"has the term and level of row {earlier + 1:,}. Remove one of the two.")
        if not figures["relativity"][row] > 0:
            raise _fault(row, "needs a relativity above 0. Write 1 for no effect.")
        for name in (name for name in POWERS if shape and shape[0].kind == CURVE and np.isnan(figures[name][row])):
            raise _fault(row, f"is part of a curve, and has no number in {name!r}. Write 0 for no effect.")
    for place in (place for place, own in enumerate(found) if not own[()]):
        where = f" for {quote_all(keys.row(place))}" if keys.width else ""
        raise InputError(f"The rating table has no base rate{where}. Add a row of the kind {BASE!r}.")
    portfolios = [[_term(shape, rows, figures) for shape, rows in own.items()] for own in found]
    settings = _settings(frame)
    return with_typed_levels(Rating(keys, portfolios), settings.pop("types")), settings


def _shape_and_levels(row: int, cells: Mapping[str, Any]) -> tuple[Shape, tuple[str, ...]]:
    roles: list[tuple[Role, str]] = []
    for columns in takewhile(lambda own: own[0] in cells, map(role_columns, count())):
        name, kind, level = (cells.get(one) or "" for one in columns)
        if (kind := kind.strip().lower()) == BASE or (roles and not (name or kind or level)):
            break
        if kind not in KINDS:
            raise _fault(row, f"has the {columns[1]} {kind!r:.40}. {suggest(kind, (BASE, *KINDS))}")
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
    try:
        given = dict(json.loads(texts[0])) if len(texts) else {}
    except (TypeError, ValueError):
        raise InputError(f"The column 'settings' of {WHAT} is not JSON. Restore it, or clear it.") from None
    check_known_keys(given, (*SETTINGS, "types"), f"The column 'settings' of {WHAT}")
    own: dict[str, Any] = dict.fromkeys(SETTINGS) | {"family": "poisson", "unseen": "error", **given, "link": "log"}
    check_single(**{name: own[name] for name in ("loss", "ratio", "weight")})
    check_choice("unseen", own["unseen"], Unseen)
    types = own.setdefault("types", {})
    if not (isinstance(types, dict) and all(one in list(PARSERS) for one in types.values())):
        raise InputError(f"'types' in the settings of {WHAT} must give each column one of {quote_all(list(PARSERS))}.")
    power = own["power"] if own["family"] == "tweedie" and own["power"] != FIT else None
    family = Family.checked(own["family"], power, "log", own["theta"])
    return own | {"power": FIT if own["power"] == FIT else family.power}
