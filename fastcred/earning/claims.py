"""Reading the claims: transactions are added up by claim as they come."""

import numpy as np
import polars as pl

from fastcred.core.options import Options
from fastcred.ingest.cleaning.accounting import loss_column, number_faults, period_faults
from fastcred.ingest.cleaning.batch import Batch
from fastcred.ingest.cleaning.periods import DAYS, UNREADABLE, DateColumn
from fastcred.ingest.keys.combinations import Combinations
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.scan import Scan
from fastcred.ingest.source import Data
from fastcred_kernels.arrays import Codes, Flags, Floats, grown, read_only
from fastcred_kernels.earning import claims as kernels
from fastcred_kernels.earning.claims import Claims

from .columns import ExperienceColumns


class ClaimsReader:
    """Reads the claims. A claim is the rows of one risk and claim_id, or else one row.

    After `read`, `total` is all their money, and `risks` has each claim's risk.
    """

    def __init__(self, data: Data, columns: ExperienceColumns, limit: int, options: Options) -> None:
        self.columns, self.limit, self._options = columns, limit, options
        self._dates = {name: DateColumn(name) for name in (columns.claim_date, columns.valuation) if name}
        self.names = list(dict.fromkeys([*columns.claim_risk, *columns.claim_id]))
        wanted = WantedColumns(keys=self.names, numbers=[columns.amount], periods=list(self._dates))
        self.scan = Scan(data, wanted, options, needs_rows=False)
        self.account, self.keys = self.scan.new_account(), Combinations(self.scan.key_types, options)
        self.total, self.risks = 0.0, pl.DataFrame()

    def read(self) -> Claims:
        claims, size = Claims._make(np.zeros(0, kind) for kind in [*[np.int32] * 4, bool, float, float]), 0
        for batch in self.scan.batches():
            key, date, known, amount = self._clean(batch)
            codes = key if self.columns.claim_id else np.arange(size, size + len(key), dtype=np.int32)
            size = len(self.keys) if self.columns.claim_id else size + len(key)
            claims = Claims._make(grown(one, size) for one in claims)
            kernels.add(codes, key, date, known, read_only(amount), claims)
        claims = Claims._make(one[:size] for one in claims)
        if not claims.rows.all():
            claims = Claims._make(one[claims.rows > 0] for one in claims)
        self.risks = self.labels(claims, list(self.columns.claim_risk))
        return claims

    def _clean(self, batch: Batch) -> tuple[Codes, Codes, Flags, Floats]:
        """The rows that have an amount: their keys, their dates, whether they are up to as_of, and their amounts."""
        columns, key = self.columns, self.keys.encode([batch.key(name) for name in self.names])
        days = {name: reader.read(batch) for name, reader in self._dates.items()}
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
        self.account.count(len(batch), float(np.abs(amount).sum()))
        self.total += float(amount.sum())
        return key, date, booked < self.limit, amount

    def labels(self, claims: Claims, names: list[str]) -> pl.DataFrame:
        return pl.DataFrame(self.keys.labels(names, claims.key))
