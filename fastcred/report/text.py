"""Figures and labels as a reader wants them."""

import math
from collections.abc import Iterable

from fastcred.core.labels import bytes_as_text
from fastcred.results.display import printable

LONGEST = 200


def short_number(value: float, digits: int = 4, thousands: float = 1e5) -> str:
    """A number for axes and headlines, such as 12.35M. `thousands` is where k sets in."""
    for start, size, unit in ((1e12, 1e12, "tn"), (1e9, 1e9, "bn"), (1e6, 1e6, "M"), (thousands, 1e3, "k")):
        if start <= abs(value) < 1e15:
            return f"{value / size:.{max(digits, 4)}g}{unit}"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def as_shown(value: object, percent: bool = False) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "\u2013"
    if isinstance(value, list):
        return f"[{'; '.join(as_shown(one) for one in value[:30])}]"[:LONGEST]
    if isinstance(value, float):
        return f"{value:+.2%}" if percent else f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:,.5g}"
    value = bytes_as_text(value) if isinstance(value, bytes) else value
    text = printable(str(value)[: LONGEST + 1])
    return text if len(text) <= LONGEST else text[: LONGEST - 1] + "…"


def label(keys: Iterable[object]) -> str:
    return " / ".join(map(as_shown, keys))
