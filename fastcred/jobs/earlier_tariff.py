"""A job's tariff as it would have been fitted before the periods that a back-test holds out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fastcred.core.errors import InputError
from fastcred.core.options import Options
from fastcred.ingest.cleaning.accounting import loss_column
from fastcred.ingest.cleaning.periods import UNREADABLE, PeriodColumn
from fastcred.ingest.parts import WantedColumns
from fastcred.ingest.scan import Scan
from fastcred.ingest.source import Data
from fastcred.pricing.engine.book.columns import BookColumns
from fastcred.pricing.engine.book.prior import Prior
from fastcred.pricing.engine.book.reader import Book
from fastcred.pricing.engine.book.summary import summarise
from fastcred.tariff.request import GlmRequest
from fastcred.tariff.result import Tariff


class HeldOutPeriods:
    """The last periods of a book that have weight. `first` is the number of the earliest of them."""

    def __init__(self, data: Data, columns: BookColumns, prior: Prior | None, holdout: int, options: Options) -> None:
        book = Book(data, columns, options, prior=prior)
        cells = summarise(book, keep_cells=True).cell_rows()
        assert cells.periods is not None
        assert book.periods is not None
        periods = np.unique(cells.periods)
        check_periods_left(len(periods), holdout)
        self.first = int(periods[-holdout])
        self.column = book.periods.name
        self._form = book.periods.form
        self._grain = columns.grain

    def rows_before(self, request: GlmRequest, data: Data) -> pl.DataFrame | None:
        """The columns that a GLM needs, of its rows from earlier periods. None if the rows' periods are not known."""
        spec = request.spec
        amount = str(spec.loss or spec.ratio)
        numbers = [amount, *filter(None, [spec.weight]), *spec.numbers]
        keys = [name for name in dict.fromkeys([*spec.factors, *spec.groupings]) if name not in spec.bands]
        try:
            scan = Scan(data, WantedColumns(keys=keys, numbers=numbers, periods=[self.column]), request.options)
        except InputError:  # the job's own fit has found all the other columns
            return None
        reader = PeriodColumn(self.column)
        frames = []
        for batch in scan.batches():
            periods = reader.group(reader.read(batch), self._grain)
            columns: dict[str, Any] = {name: batch.number(name) for name in numbers}
            columns[amount] = loss_column(batch, amount, request.options)
            columns |= {name: batch.key(name) for name in keys}
            earlier = (periods != UNREADABLE) & (periods < self.first) & ~np.isnan(columns[amount])
            frames.append(pl.DataFrame(columns).filter(earlier))
        if self._grain is None and reader.form != self._form:
            return None
        return pl.concat(frames)


def check_periods_left(period_count: int, holdout: int) -> None:
    if period_count <= holdout:
        raise InputError(
            f"The data have {period_count} periods with weight, so holding out {holdout} leaves none to fit."
        )


def refitted(
    fitted: Mapping[str, Tariff], steps: Mapping[str, tuple[GlmRequest, Data]], held_out: HeldOutPeriods
) -> tuple[Tariff, list[str]]:
    """The product of a tariff's parts, without the held-out periods; and the parts whose rows have no known period.

    `fitted` has the parts by their sections, and `steps` how those were fitted that the job did not load.
    """
    parts = dict(fitted)
    undated = []
    for section, (request, data) in steps.items():
        rows = held_out.rows_before(request, data)
        if rows is None:
            undated.append(section)
            continue
        # The job's own fit has judged the rejected rows. A level may be new in the periods that are held out.
        options = replace(request.options, max_rejected=1, strict=False)
        try:
            parts[section] = GlmRequest(replace(request.spec, unseen="base"), options).run(rows)
        except InputError as error:
            raise InputError(f"[{section}] cannot be fitted without the periods that are held out. {error}") from error
    tariff = parts["glm"]
    if "severity" in parts:
        tariff = tariff * parts["severity"]
    return replace(tariff, settings={**tariff.settings, "unseen": "base"}), undated
