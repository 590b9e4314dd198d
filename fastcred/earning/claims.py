"""Reading the claims: transactions are added up by claim as they come."""

import numpy as np
import polars as pl

from fastcred.core.options import Options
from fastcred.ingest.cleaning.accounting import loss_column, number_faults, period_faults
from fastcred.ingest.cleaning.batch import Batch
from fastcred.ingest.cleaning.periods import DAYS, UNREADABLE, DateColumn
from fastcred.ingest.cleaning.time_zones import TimesOfDay
from fastcred.ingest.keys.combinations import Combinations
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.scan import Scan
from fastcred.ingest.source import Data
from fastcred_kernels.arrays import Codes, Flags, Floats, grown, read_only
from fastcred_kernels.earning import claims as kernels
from fastcred_kernels.earning.claims import Claims

from .columns import ExperienceColumns
from .zone import BookZone


class ClaimsReader:
    """Reads the claims. A claim is the rows of one risk and claim_id, or else one row.

    After `read`, `total` is all their money, and `risks` has each claim's risk. `times` has each claim's time of day,
    or is None if no claim has any but midnight, which is how a plain date is stored in a timestamp.
    """

    def __init__(self, data: Data, columns: ExperienceColumns, limit: int, options: Options) -> None:
        self.columns, self.limit, self._options = columns, limit, options
        dates = list(dict.fromkeys(filter(None, (columns.claim_date, columns.valuation))))
        self.names = list(dict.fromkeys([*columns.claim_risk, *columns.claim_id]))
        wanted = WantedColumns(keys=self.names, numbers=[columns.amount], periods=dates)
        self.scan = Scan(data, wanted, options, needs_rows=False)
        self.account, self.keys = self.scan.new_account(), Combinations(self.scan.key_types, options)
        self.total, self.risks = 0.0, pl.DataFrame()
        self.times: TimesOfDay | None = None

    def read(self, zone: BookZone) -> Claims:
        self.dates = {name: DateColumn(name, zone.name) for name in self.scan.wanted.periods}
        claims, size = Claims._make(np.zeros(0, kind) for kind in [*[np.int32] * 4, bool, float, float]), 0
        for batch in self.scan.batches():
            key, date, known, amount, times = self._clean(batch)
            codes = key if self.columns.claim_id else np.arange(size, size + len(key), dtype=np.int32)
            size = len(self.keys) if self.columns.claim_id else size + len(key)
            claims = Claims._make(grown(one, size) for one in claims)
            kernels.add(codes, key, date, known, read_only(amount), claims)
            if times is not None:
                self._add_times(codes, times, len(claims.rows))
        claims = Claims._make(one[:size] for one in claims)
        if self.times is not None and (self.times.seconds > 0).any():
            self.times = self.times.padded(size).take(np.flatnonzero(claims.rows))
        else:
            self.times = None
        if not claims.rows.all():
            claims = Claims._make(one[claims.rows > 0] for one in claims)
        self.risks = self.labels(claims, list(self.columns.claim_risk))
        return claims

    def _add_times(self, codes: Codes, times: TimesOfDay, room: int) -> None:
        """A claim has the latest time of day of its rows, so that a row with only the date does not hide it."""
        self.times = (self.times or TimesOfDay.unknown(0)).padded(room)
        np.maximum.at(self.times.seconds, codes, times.seconds)
        is_latest = times.seconds == self.times.seconds[codes]
        self.times.offsets[codes[is_latest]] = times.offsets[is_latest]

    def _clean(self, batch: Batch) -> tuple[Codes, Codes, Flags, Floats, TimesOfDay | None]:
        """The rows that have an amount: their keys and dates, whether they are up to as_of, their amounts and times."""
        columns, key = self.columns, self.keys.encode([batch.key(name) for name in self.names])
        days = {name: reader.read(batch) for name, reader in self.dates.items()}
        times = self.dates[columns.claim_date].times(batch)
        date, amount = days[columns.claim_date], loss_column(batch, columns.amount, self._options)
        date = np.where((date >= DAYS.start) & (date < DAYS.stop), date, np.int32(kernels.NO_DAY))
        booked = days[columns.valuation] if columns.valuation else np.full(len(batch), DAYS.start)
        sound = np.isfinite(amount) & (booked != UNREADABLE)
        nothing = np.flatnonzero((amount == 0) & (date == UNREADABLE))  # a policy without claims, after a left join
        sound[nothing[batch.missing(columns.claim_date, nothing) & batch.missing(columns.amount, nothing)]] = False
        if len(rows := np.flatnonzero(~sound)):
            faults = number_faults(batch, rows, columns.amount, amount[rows], "loss")
            faults += period_faults(batch, rows, columns.valuation, booked[rows], "date") if columns.valuation else []
            void = batch.missing(columns.claim_date, rows) & batch.missing(columns.amount, rows)
            self.account.set_aside(batch, rows, [one._replace(rows=one.rows & ~void) for one in faults], amount[rows])
            key, date, booked, amount = key[sound], date[sound], booked[sound], amount[sound]
            if times is not None:
                times = times.take(sound)
        self.account.count(len(batch), float(np.abs(amount).sum()))
        self.total += float(amount.sum())
        return key, date, booked < self.limit, amount, times

    def labels(self, claims: Claims, names: list[str]) -> pl.DataFrame:
        return pl.DataFrame(self.keys.labels(names, claims.key))
