"""How many rows a run read, and what became of them."""

from typing import NamedTuple


class RowCounts(NamedTuple):
    """The rows of a run: read = used + empty + rejected."""

    read: int
    used: int
    empty: int
    rejected: int

    def __str__(self) -> str:
        return f"{self.read:,} rows read: {self.used:,} used, {self.empty:,} empty, {self.rejected:,} rejected"
