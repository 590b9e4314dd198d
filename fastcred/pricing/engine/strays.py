"""Periods that lie apart from all the others."""

from typing import Any

import numpy as np

from fastcred.core.errors import warn
from fastcred.ingest.cleaning.strays import THIN, Strays, describe, find_strays

from .model import Model
from .risks import Histories, Risks


def check_periods(model: Model[Any], risks: Risks) -> Strays | None:
    """Warn of stray periods. Returns them if the model counts the time between periods, so that they disturb it."""
    book = risks.book
    periods = np.array(sorted(book.period_rows), np.int64)
    rows = np.array([book.period_rows[period] for period in periods], np.int64)
    strays = find_strays(periods, rows)
    # A trend is priced at the period after the last, even if that has only a row or two. Models of histories check
    # this for each portfolio.
    is_trend = model.uses_period_order and not isinstance(risks, Histories)
    if strays is None and is_trend and len(periods) > 2 and rows[-1] <= THIN * np.median(rows):
        strays = Strays([int(periods[-1])], int(rows[-1]), int(periods[0]), int(periods[-2]))
    if strays is None:
        return None
    *names, first, last = book.axis.labels(np.array([*strays.periods, strays.first, strays.last], np.float64))
    message = describe(str(book.columns.period), names, strays.rows, first, last)
    if not model.uses_period_order:
        warn(message)
        return None
    warn(f"{message} This model counts the time between periods, so those rows can move every premium.")
    return strays
