"""Every row is accounted for: read = used + empty + rejected."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from fastcred.core.allreduce import SINGLE_SHARD, Communicator
from fastcred.core.errors import InputError, warn
from fastcred.core.labels import as_text
from fastcred.core.options import Options
from fastcred.core.row_counts import RowCounts
from fastcred.ingest.keys.spelling import is_blank
from fastcred.ingest.parts import WantedColumns
from fastcred_kernels.arrays import Flags, Floats, Ints

from .batch import Batch
from .periods import UNREADABLE

REJECTED = pl.Schema(
    {
        "file": pl.String,
        "row": pl.Int64,
        "reason": pl.String,
        "column": pl.String,
        "value": pl.String,
        "key": pl.String,
    }
)
REMEDIES = {
    "missing loss": "If a missing loss means no claims, set missing_loss to 'zero'. ",
    "missing value": "If a missing value means no payment, set missing_loss to 'zero'. ",
    "loss not above zero": "For a severity, weight by the claim count; for a pure premium, use the tweedie family. ",
    "dated before its origin": "If the origins are fiscal years, set year_end. ",
    "unreadable date": "Dates are days, like 2024-03-31 or 31.03.2024. Or set date_format. ",
    "unreadable period": "Periods are whole numbers, dates, or like 2024-03 or 2024Q1. Or set date_format. ",
}


class Fault(NamedTuple):
    """A reason for rejecting rows, with flags for the rows that it applies to."""

    rows: Flags
    reason: str
    column: str


class RowTally(NamedTuple):
    read: int
    empty: int
    used_loss: float
    rejected_loss: float
    rejected: pl.DataFrame


def add_tallies(tallies: Sequence[RowTally]) -> RowTally:
    read, empty, used_loss, rejected_loss = map(sum, zip(*(one[:4] for one in tallies), strict=True))
    return RowTally(read, empty, used_loss, rejected_loss, pl.concat(one.rejected for one in tallies))


def key_faults(batch: Batch, rows: Ints, keys: Sequence[str]) -> list[Fault]:
    absent = {name: is_blank(batch.key(name).gather(rows)) for name in keys}
    return [Fault(flags.to_numpy(), "missing key", name) for name, flags in absent.items()]


def number_faults(batch: Batch, rows: Ints, column: str, values: Floats, role: str) -> list[Fault]:
    """The faults of a numeric column in these rows, whose `values` are given."""
    return [
        Fault(np.isnan(values) & batch.missing(column, rows), f"missing {role}", column),
        Fault(np.isnan(values), f"{role} is not a number", column),
        Fault(np.isinf(values), f"infinite {role}", column),
    ]


def period_faults(batch: Batch, rows: Ints, column: str, values: np.ndarray, role: str = "period") -> list[Fault]:
    return [
        Fault(batch.missing(column, rows), f"missing {role}", column),
        Fault(values == UNREADABLE, f"unreadable {role}", column),
    ]


def loss_column(batch: Batch, column: str, options: Options) -> Floats:
    """A column of losses, with missing ones as zero if the user said so."""
    values = batch.number(column)
    if options.missing_loss == "zero" and len(gaps := np.flatnonzero(np.isnan(values))):
        values = values.copy()
        values[gaps[batch.missing(column, gaps)]] = 0
    return values


class RowAccount:
    """Counts the rows of a run, and lists the rejected ones. `remedies` adds the model's advice, by reason."""

    def __init__(self, wanted: WantedColumns, options: Options, remedies: Mapping[str, str] | None = None) -> None:
        self._wanted, self._options, self._remedies = wanted, options, REMEDIES | dict(remedies or {})
        self._read = self._empty = 0
        self._used_loss = self._rejected_loss = 0.0
        self._rejected: list[pl.DataFrame] = []

    def count(self, rows: int, used_loss: float) -> None:
        """Rows read, and the absolute losses of those among them that were used."""
        self._read += rows
        self._used_loss += max(used_loss, 0)  # a difference may round to below zero

    def tally(self) -> RowTally:
        return RowTally(self._read, self._empty, self._used_loss, self._rejected_loss, self._all_rejected())

    def counts(self) -> dict[str, float]:
        """The tally so far, without its table."""
        return dict(
            zip(RowTally._fields, (self._read, self._empty, self._used_loss, self._rejected_loss), strict=False)
        )

    def add_earlier(self, earlier: RowTally) -> None:
        """Count the rows that came before these too."""
        self.count(earlier.read, earlier.used_loss)
        self._empty, self._rejected_loss = self._empty + earlier.empty, self._rejected_loss + earlier.rejected_loss
        self._rejected.insert(0, earlier.rejected)

    def add_late(self, late: RowTally) -> None:
        """Record rows that were counted when read, but could be accepted or rejected only after the last row."""
        self.add_earlier(late)
        if late.rejected.height:
            self._rejected = [self._all_rejected().sort("file", "row", maintain_order=True)]
            self._check_strict()

    def _check_strict(self) -> None:
        if self._options.strict:
            example, remedy = _example(self._rejected[0], self._remedies)
            raise InputError(f"Cannot use {example}. {remedy}Mend the row, or run without strict to set it aside.")

    def _all_rejected(self) -> pl.DataFrame:
        return pl.concat([pl.DataFrame(schema=REJECTED), *self._rejected], rechunk=True)

    def count_as_empty(self, rows: int) -> None:
        """Recount as empty some rows that were counted as used."""
        self._empty += rows

    def set_aside(self, batch: Batch, rows: Ints, faults: Sequence[Fault], losses: Floats) -> None:
        """Record unused rows: rejected for their first fault, or empty if they have none or are all blank."""
        blank = np.logical_and.reduce([batch.missing(name, rows) for name in self._wanted.names])
        faulty = ~blank & np.logical_or.reduce([fault.rows for fault in faults])
        self._empty += int((~faulty).sum())
        if faulty.any():
            self._rejected_loss += float(np.abs(losses[faulty & np.isfinite(losses)]).sum())
            self._rejected.append(self.describe(batch, rows, faults, faulty))
            self._check_strict()

    def describe(self, batch: Batch, rows: Ints, faults: Sequence[Fault], chosen: Flags) -> pl.DataFrame:
        """The `chosen` among the rows as the table of rejected rows has them, each with its first fault."""
        left, found, places = chosen.copy(), [], []
        for fault in faults:
            if (hit := left & fault.rows).any():
                left &= ~hit
                found.append(self._describe(batch, rows[hit], fault))
                places.append(rows[hit])
        return found[0] if len(found) == 1 else pl.concat(found)[np.argsort(np.concatenate(places))]

    def _describe(self, batch: Batch, rows: Ints, fault: Fault) -> pl.DataFrame:
        keys = [
            pl.lit(as_text(batch.raw(name).gather(rows))).fill_null("") for name in dict.fromkeys(self._wanted.keys)
        ]
        files, numbers = batch.sources(rows)
        names = [one.file for one in batch.part.inputs[files[0] : files[-1] + 1]]
        return pl.select(
            file=pl.Series(names, dtype=pl.String).gather(files - files[0]),
            row=pl.Series(numbers),
            reason=pl.lit(fault.reason),
            column=pl.lit(fault.column),
            value=as_text(batch.raw(fault.column).gather(rows)),
            key=pl.concat_str(keys, separator=" / ") if keys else pl.lit(None, pl.String),
        )

    def close(self, comm: Communicator = SINGLE_SHARD, money: str = "losses") -> tuple[RowCounts, pa.Table]:
        """The counts of all shards, and the rejected rows here. Fails past `max_rejected`, or else warns once."""
        tally = self.tally()
        judged = partial(_check_rejected, self._options.max_rejected, self._remedies, money)
        return comm.allreduce(judged, tally), tally.rejected.to_arrow()


def _check_rejected(limit: float, remedies: Mapping[str, str], money: str, tallies: Sequence[RowTally]) -> RowCounts:
    read, empty, used_loss, rejected_loss, rejected = add_tallies(tallies)
    if rejected.height:
        of_rows, of_losses = rejected.height / read, rejected_loss and rejected_loss / (rejected_loss + used_loss)
        reasons = rejected.group_by("reason").len().sort("len", "reason", descending=True)
        example, remedy = _example(rejected.filter(reason=reasons["reason"][0]), remedies)
        unread = (
            rejected["reason"].is_in(["loss is not a number", "value is not a number", "premium is not a number"]).any()
        )
        losses = "an unknown share" if unread else f"{of_losses:.2%}"
        message = (
            f"{rejected.height:,} of {read:,} rows cannot be used ({of_rows:.2%} of rows, {losses} "
            f"of {money}): {', '.join(f'{reason} ({rows:,})' for reason, rows in reasons.rows())}. "
            f"For example {example}. {remedy}"
        )
        if max(of_rows, of_losses) > limit:
            raise InputError(f"{message}Mend the rows, or raise max_rejected (now {limit:g}) to go on without them.")
        warn(f"{message}They are left out, and listed in the table 'rejected'.")
    return RowCounts(read, read - empty - rejected.height, empty, rejected.height)


def _example(rejected: pl.DataFrame, remedies: Mapping[str, str]) -> tuple[str, str]:
    file, row, reason, column, value, _ = rejected.row(0)
    place = f"row {row:,}" + (f" of {file!r}" if file else "")
    holds = "" if value is None else f" holds {value!r:.60}"
    return f"{place}: {reason} (column {column!r}{holds})", remedies.get(reason, "")
