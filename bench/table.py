"""Markdown tables, a line at a time."""

from collections.abc import Iterable, Sequence

Row = Sequence[str]
DISAGREES, SLOWER = "DISAGREES", "SLOWER"


def show(rows: Iterable[Row]) -> bool:
    """The first row is the header. Returns whether all is well."""
    well = True
    for index, row in enumerate(rows):
        print(
            "\n" * (not index) + f"| {' | '.join(row)} |" + ("\n" + "| --- " * len(row) + "|") * (not index), flush=True
        )
        well &= not any(cell.endswith((DISAGREES, SLOWER)) for cell in row)
    return well


def verdict(bound: float | None, met: bool) -> str:
    return f"{bound:,g}: {'met' if met else 'missed'}" if bound else ""


def agreement(difference: float, tolerance: float) -> str:
    return (f"{difference:.0e}" if difference else "0") + ("" if difference <= tolerance else f" {DISAGREES}")
