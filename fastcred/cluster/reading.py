"""What the caller learns from each piece that a worker has read, and what it makes of the shards' tables."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import pyarrow as pa

from ..errors import Example, warn
from ..ingest.ledger import Ledger, Tally
from ..ingest.pieces import Piece
from ..ingest.scan import Scan
from ..results.spool import Spool

FEWEST_SHARDS = 2
FEW_ITEMS, MOST_ITEMS = 1 << 19, 1 << 23  # of a shard's risks, cells or records


class Receipt(NamedTuple):
    """For the pieces of one task: their rows, what was inferred of each, and the warnings."""

    tally: Tally
    found: list[dict[str, Any]]
    warnings: list[str]

    @staticmethod
    def of(scan: Scan, ledger: Ledger, warnings: list[str]) -> "Receipt":
        return Receipt(ledger.tally(), [part.input.found for part in scan.parts], warnings)


def settle(
    scan: Scan, pieces: Sequence[Piece], receipts: Sequence[Receipt], remedies: Mapping[str, str] | None = None
) -> Ledger:
    """The ledger of one pass over all the data."""
    ledger = Ledger(scan, remedies)
    for receipt in reversed(receipts):
        ledger.carry(receipt.tally)
    note_found(scan, pieces, [receipt.found for receipt in receipts])
    told: dict[str, str] = {}
    for message in (message for receipt in receipts for message in receipt.warnings):
        warn(told.setdefault(message.topic, message) if isinstance(message, Example) else message)
    scan.check_rows(sum(receipt.tally.read for receipt in receipts))
    return ledger


def note_found(scan: Scan, pieces: Sequence[Piece], found: Iterable[Sequence[dict[str, Any]]]) -> None:
    """What the workers inferred of the files goes into the record of the inputs."""
    for piece, own in zip(pieces, chain.from_iterable(found), strict=True):
        scan.parts[piece.part].input.found.update(own)


def shard_count(items: int) -> int:
    """From the data alone, so that the number of workers changes no bit."""
    return max(FEWEST_SHARDS, min(32, items // FEW_ITEMS), items // MOST_ITEMS)


def spooled(outputs: Iterable[tuple[Any, Mapping[str, pa.Table]]]) -> tuple[list[Any], dict[str, Spool]]:
    """What came beside each shard's tables, and the tables end to end."""
    notes, spools = [], defaultdict[str, Spool](Spool)
    for note, tables in outputs:
        notes.append(note)
        for name, table in tables.items():
            spools[name].add(table)
    return notes, dict(spools)
