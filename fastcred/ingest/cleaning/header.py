"""Which row of a sheet holds the names, and which column each wanted name means."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from fastcred.core.errors import InputError, quote_all, suggest
from fastcred.ingest.parts import WantedColumns

Row = Sequence[str]
HEAD_ROWS = 100
UNNAMED = "(column "


@lru_cache(1 << 12)
def fold_name(name: str) -> str:
    """A column's name in lower case, with any run of spaces or underscores as one space."""
    return re.sub(r"[\s_\u200b\ufeff]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


def suffix_after(stem: str, name: str) -> str | None:
    """What follows the stem of a numbered column: the 3 of ratio.3."""
    match = re.fullmatch(re.escape(fold_name(stem)) + r"[ .-]?(\d.*)", fold_name(name))
    return match[1] if match else None


def count_matches(row: Row, wanted: WantedColumns) -> int:
    """How many of the required names stand in the row, alone or as the stems of a wide table."""
    cells = set(map(fold_name, row))
    return sum(
        fold_name(name) in cells or (name in wanted.numbers and any(suffix_after(name, cell) for cell in cells))
        for name in wanted.required
    )


def best_row(rows: Sequence[Row], wanted: WantedColumns) -> int:
    """The header: the first row with the most wanted names. In a tie the fuller row wins, as titles are short."""
    if len(wanted.required) > 1 and count_matches(rows[0], wanted) == len(wanted.required):
        return 0
    filled = [sum(map(bool, row)) for row in rows]
    full = sorted(filled)[len(filled) * 3 // 4]
    return max(
        range(len(rows)), key=lambda at: (count_matches(rows[at], wanted), filled[at] >= max(full - 1, min(full, 2)))
    )


def resolve_names(header: Row, wanted: WantedColumns, where: str) -> list[str]:
    """The header with the wanted names as the caller spells them, and with no name twice."""
    names, asked = list(header), wanted.names
    folded = list(map(fold_name, header))
    for name in asked:
        places = [at for at, own in enumerate(header) if own == name] or [
            at for at, own in enumerate(folded) if own == fold_name(name) and names[at] not in asked
        ]
        if len(places) > 1:
            spelt = dict.fromkeys(header[at] for at in places)
            raise InputError(f"There are two columns named {quote_all(spelt)} in {where}. Rename one.")
        for at in places:
            names[at] = name
    seen: set[str] = set()
    for at, name in enumerate(names):
        while names[at] in seen or not (names[at] or "" in asked):
            names[at] = f"{names[at]} ({at + 1})" if name else unnamed(at)
            name = names[at]
        seen.add(names[at])
    return names


def needed_columns(names: Sequence[Any], wanted: WantedColumns) -> list[Any]:
    """Those of a table's columns that must be read.

    With a wanted name missing all stay: they may be a wide table, or the error can suggest the nearest.
    """
    folded = set(map(fold_name, wanted.names))
    own = [name for name in names if fold_name(str(name)) in folded]
    return own if wanted.rest == "skip" and folded == {fold_name(str(name)) for name in own} else list(names)


def unnamed(place: int) -> str:
    return f"{UNNAMED}{place + 1})"


def check_present(names: Sequence[str], wanted: WantedColumns, where: str) -> None:
    for name in wanted.required:
        if name not in names:
            hint = suggest(name, names)
            if "," in name and set(name.split(",")) <= set(names):
                hint = "For several columns give a list, or repeat the flag."
            elif sum(bool(suffix_after(name, own)) for own in names) > 1:
                hint = "If its numbered columns are periods, and the other columns hold for each of them, set wide."
            elif wanted.down and name == "value":
                hint = f"Name the amounts with value, or set wide if the ages run across. {hint}"
            elif wanted.down and name == wanted.across == "development":
                hint = f"Name the ages with development, or the calendar periods with valuation. {hint}"
            raise InputError(f"There is no column {name!r} in {where}. {hint}")
