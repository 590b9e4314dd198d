"""Summarise, for a GLM: the rows as integer codes and numbers, all kept."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import polars as pl

from fastcred_kernels.arrays import Codes, Floats, grown
from fastcred_kernels.glm import recode

from ..errors import InputError
from ..ingest.keys import ColumnCoder
from ..ingest.scan import Batch, column_names
from ..ingest.sources import Data
from ..options import Options
from ..pricing.book import Book, Columns, Condition, Rows
from ..threads import ahead
from .spec import Spec, band_labels, check_size

MANY_ROWS = 1 << 23


class _Reader(Book):
    """Each factor is coded on its own. The extra columns count for rows that are used or empty."""

    def __init__(self, data: Data, spec: Spec, factors: Sequence[str], extra: Sequence[str], options: Options) -> None:
        amounts = Columns.checked(risk="all", loss=spec.loss, ratio=spec.ratio, weight=spec.weight)
        super().__init__(data, replace(amounts, risk=tuple(factors)), options, [*spec.numbers, *extra])
        self.coders = {name: ColumnCoder(name, kind) for name, kind in self.scan.key_types.items()}
        self.stored: dict[tuple[str, str], np.ndarray] = {}
        self._spec, self._extra, self.size = spec, extra, 0
        self._required = dict.fromkeys(spec.numbers, "term")
        amount, law = self.columns.amount, spec.law
        self.conditions = [Condition(amount, law.fault, lambda _, ratio: law.outside(ratio))]

    def _encode(self, batch: Batch) -> Codes:
        lowest = np.zeros(len(batch), np.int32)
        for name, coder in self.coders.items():
            codes = coder.encode(batch.key(name))
            if codes.min() < 0:
                lowest, codes = np.minimum(lowest, codes), codes.clip(0)
            self._keep("codes", name, codes, np.int32 if name == self._spec.credibility else np.uint16)
        check_size({name: len(coder) for name, coder in self.coders.items() if name != self._spec.credibility})
        return lowest

    def _clean(self, batch: Batch) -> Rows:
        rows = super()._clean(batch)
        self._keep("own", "ratio", rows.ratio if rows.weight.all() else np.where(rows.weight > 0, rows.ratio, 0))
        self._keep("own", "weight", rows.weight)
        for name in self._spec.numbers:
            self._keep("numbers", name, np.nan_to_num(batch.number(name), posinf=0, neginf=0))
        for name in self._extra:
            empty = (self.columns.weight is not None and batch.number(self.columns.weight) == 0) & (rows.codes >= 0)
            values = batch.number(name)
            self._keep("extra", name, np.where(((rows.weight > 0) | empty) & np.isfinite(values), values, 0))
        self.size += len(batch)
        return rows

    def _keep(self, kind: str, name: str, values: np.ndarray, dtype: type = np.float64) -> None:
        end = self.size + len(values)
        room = end if end < 1 << 15 else max(end, MANY_ROWS)
        own = self.stored[kind, name] = grown(self.stored.get((kind, name), np.zeros(0, dtype)), room)
        own[self.size : end] = values


class Sample:
    """A row that is empty or rejected has weight 0. A factor's codes follow the order of its `labels`.

    Numeric columns are standardised, by the mean and spread in `scales`.
    """

    def __init__(
        self, data: Data, spec: Spec, options: Options, factors: Sequence[str] = (), extra: Sequence[str] = ()
    ):
        keys = [name for name in spec.factors if name not in spec.bands]
        keys = list(dict.fromkeys([*keys, *factors, *column_names("credibility", spec.credibility)]))
        reader = _Reader(data, spec, keys, extra, options)
        with closing(ahead(reader.rows(), options)) as batches:
            for _ in batches:
                pass
        self.rows, self.rejected = reader.ledger.close()
        self.options, self.inputs = options, reader.scan.inputs()
        if self.rows.used == 0:
            raise InputError("No row has weight, so there is nothing to fit. Check the weight column.")

        def column(kind: str, name: str) -> np.ndarray:
            return reader.stored[kind, name][: reader.size]

        self.ratio: Floats = column("own", "ratio")
        self.weight: Floats = column("own", "weight")
        self.offset: Floats = np.zeros(0) if spec.offset is None else column("numbers", spec.offset)
        self.extra: Mapping[str, Floats] = {name: column("extra", name) for name in extra}
        self.labels: dict[str, pl.Series] = {}
        self.codes: dict[str, np.ndarray] = {}
        for name, coder in reader.coders.items():
            labels, order = coder.sorted()
            self.labels[name], codes = labels.alias(name), column("codes", name)
            self.codes[name], ranks = codes, np.append(np.argsort(order), 0).astype(codes.dtype)
            if name == spec.credibility:
                codes[:] = ranks[codes]
            else:
                recode(codes, ranks)
        bands = {name: self._band(name, column("numbers", name), cuts) for name, cuts in spec.bands.items()}
        self.spec = replace(spec, bands=bands)
        self.scales: dict[str, tuple[float, float]] = {}
        self.numbers = {name: self._standardised(name, column("numbers", name)) for name in spec.numeric}

    def _band(self, name: str, values: Floats, cuts: int | list[float]) -> list[float]:
        """A number of bands gives each about the same weight."""
        if isinstance(cuts, int):
            own, weight = values[self.weight > 0], self.weight[self.weight > 0]
            found = np.unique(np.quantile(own, np.arange(1, cuts) / cuts, weights=weight, method="inverted_cdf"))
            found[found == own.min()] = own[own > own.min()].min(initial=np.inf)
            cuts = np.unique(found[found < np.inf]).tolist()
        assert isinstance(cuts, list)
        self.labels[name] = pl.Series(name, band_labels(cuts))
        self.codes[name] = np.searchsorted(cuts, values, "right").astype(np.uint16)
        return cuts

    def _standardised(self, name: str, values: Floats) -> Floats:
        used = self.weight > 0
        own = values if used.all() else values[used]
        mean, spread = (float(own[0]), 1.0) if own.min() == own.max() else (float(own.mean()), float(own.std()))
        self.scales[name] = mean, spread
        return (values - mean) / spread * used
