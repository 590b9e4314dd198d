"""Combining the workers' reports on the pieces that they read, and the shards' tables."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import pyarrow as pa

from fastcred.core.errors import ExampleWarning, warn
from fastcred.ingest.cleaning.accounting import RowAccount, RowTally
from fastcred.ingest.scan import Scan
from fastcred.ingest.sources.pieces import Piece
from fastcred.storage.spool import Spool

FEWEST_SHARDS = 2
FEW_ITEMS, MOST_ITEMS = 1 << 19, 1 << 23  # of a shard's risks, cells or records


class ReadReport(NamedTuple):
    """For the pieces of one task: their rows, what was inferred of each, and the warnings."""

    tally: RowTally
    found: list[dict[str, Any]]
    warnings: list[str]

    @staticmethod
    def of(scan: Scan, account: RowAccount, warnings: list[str]) -> "ReadReport":
        return ReadReport(account.tally(), [part.input.found for part in scan.parts], warnings)


def merge_reports(
    scan: Scan, pieces: Sequence[Piece], reports: Sequence[ReadReport], remedies: Mapping[str, str] | None = None
) -> RowAccount:
    """The account of all rows, from the reports on the pieces."""
    account = scan.new_account(remedies)
    for report in reversed(reports):
        account.add_earlier(report.tally)
    note_found(scan, pieces, [report.found for report in reports])
    told: dict[str, str] = {}
    for message in (message for report in reports for message in report.warnings):
        warn(told.setdefault(message.topic, message) if isinstance(message, ExampleWarning) else message)
    scan.check_rows(sum(report.tally.read for report in reports))
    return account


def note_found(scan: Scan, pieces: Sequence[Piece], found: Iterable[Sequence[dict[str, Any]]]) -> None:
    """What the workers inferred of the files goes into the record of the inputs."""
    for piece, own in zip(pieces, chain.from_iterable(found), strict=True):
        scan.parts[piece.part].input.found.update(own)


def shard_count(items: int) -> int:
    """The number of shards. It depends on the data alone, so that the number of workers cannot change a result."""
    return max(FEWEST_SHARDS, min(32, items // FEW_ITEMS), items // MOST_ITEMS)


def spool_tables(outputs: Iterable[tuple[Any, Mapping[str, pa.Table]]]) -> tuple[list[Any], dict[str, Spool]]:
    """The shards' other outputs, and their tables joined end to end."""
    notes, spools = [], defaultdict[str, Spool](Spool)
    for note, tables in outputs:
        notes.append(note)
        for name, table in tables.items():
            spools[name].add(table)
    return notes, dict(spools)
