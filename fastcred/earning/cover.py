"""The cover that the terms give: where each ends, which overlap, and what they earn in each period."""

import datetime as dt
from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, warn
from fastcred.core.options import Options
from fastcred.core.portfolios import by_portfolio
from fastcred.ingest.cleaning.periods import DAYS
from fastcred_kernels.arrays import Floats, zeros
from fastcred_kernels.earning import cells as cell_kernels
from fastcred_kernels.earning import terms as kernels
from fastcred_kernels.earning.cells import Cells
from fastcred_kernels.earning.terms import Cover, Terms

from .calendar import OPEN_FROM, EarningCalendar, as_date, days_of_month
from .columns import ExperienceColumns
from .policies import PolicyReader

FEWEST_SIGNS, MOST_DISSENT = 0.25, 0.05  # of the terms, and of those that show the usual convention
OVERLAPS = {kernels.OVERLAP: "starts while another term is in force", kernels.REFUND: "negative premium within a term"}


def _sum_over_risks(
    work: Callable[[int, int, np.ndarray], object], terms: Terms, zero: np.ndarray, options: Options
) -> np.ndarray:
    """Call work(start, stop, sums) on blocks of risks that depend on the data alone, and add their sums in order."""
    sums: dict[int, np.ndarray] = {}
    by_portfolio(lambda start, stop: work(start, stop, sums.setdefault(start, zero.copy())), terms.edges, options)
    return sum((sums[start] for start in sorted(sums)), zero)


def check_ends(policies: PolicyReader, calendar: EarningCalendar) -> None:
    """Without as_of all days count, which they cannot if some are still to come."""
    if calendar.as_of is None and (policies.open_ended or as_date(policies.latest_end) > dt.date.today()):
        terms = (
            "have no end" if policies.open_ended else f"run to {as_date(policies.latest_end)}, which is still to come"
        )
        raise InputError(f"Some terms {terms}. Set as_of to the last day that counts, such as the date of the extract.")
    if policies.open_premium:
        warn(
            f"Terms without an end ({policies.open_ended:,}) have a premium of {policies.open_premium:,.2f}, which is "
            "taken to be for the days up to as_of. If it is for a year, give each year a term."
        )


def sort_terms(terms: Terms, by_group: bool, options: Options) -> None:
    by_portfolio(partial(kernels.sort, terms, by_group), terms.edges, options)


def infer_end_inclusive(terms: Terms, columns: ExperienceColumns, options: Options) -> bool:
    """Whether the end of a term is a day of cover, by the terms that run for whole months or up to their renewal."""
    count = partial(kernels.count_conventions, terms, days_of_month()[: OPEN_FROM - DAYS.start + 1])
    inclusive, exclusive, closed = _sum_over_risks(count, terms, np.zeros(3, np.int64), options)
    usual, other = max(inclusive, exclusive), min(inclusive, exclusive)
    if usual < FEWEST_SIGNS * closed or other > MOST_DISSENT * usual:
        raise InputError(
            f"The terms do not show whether {columns.end!r} is a day of cover: of {closed:,}, {inclusive:,} look as if "
            f"it is, and {exclusive:,} as if it is not. Set end_inclusive to true if a year's term ends like "
            "1 January to 31 December, and to false if like 1 January to 1 January."
        )
    return bool(inclusive >= exclusive)


def settle(terms: Terms, inclusive: bool, calendar: EarningCalendar, has_units: bool, options: Options) -> Cover:
    size, risks = len(terms.days), len(terms.edges) - 1
    cover = Cover(zeros((size,), np.int32), zeros((size,), np.uint8), np.zeros(risks, np.bool_))
    kernel = partial(
        kernels.settle, terms, int(inclusive), OPEN_FROM - DAYS.start, calendar.limit - DAYS.start, has_units
    )
    by_portfolio(lambda start, stop: kernel(start, stop, cover), terms.edges, options)
    return cover


def overlaps(
    terms: Terms, cover: Cover, risks: pl.DataFrame, inclusive: bool, columns: ExperienceColumns
) -> pl.DataFrame:
    """The terms that start inside another of their risk, with a warning for each kind."""
    rows = np.flatnonzero(cover.overlaps)
    labels, kinds = risks[np.searchsorted(terms.edges, rows, "right") - 1], cover.overlaps[rows]
    start, end = (terms.days[rows, column] + np.int32(DAYS.start) for column in (kernels.START, kernels.END))
    dates = {columns.start: pl.Series(start).cast(pl.Date), columns.end: pl.Series(end - int(inclusive)).cast(pl.Date)}
    remedies = {
        kernels.OVERLAP: "start while another of their risk is in force, and both earn exposure. Remove copies; for "
        "several covers add their column to risk; for a change of premium alone, name a column of units and write 0",
        kernels.REFUND: "have a negative premium inside another term. They lower the premium, and leave the exposure "
        "as it is. If they are cancellations, name a column of units and write -1",
    }
    for kind, remedy in remedies.items():
        if len(own := np.flatnonzero(kinds == kind)):
            example = " / ".join(f"{label!r:.40}" for label in labels.row(own[0]))
            warn(
                f"{len(own):,} of {len(terms.days):,} terms {remedy}. For example {example} from "
                f"{as_date(start[own[0]])}. They are listed in the table 'overlaps'."
            )
    reasons = pl.Series(kinds).replace_strict(OVERLAPS, return_dtype=pl.String)
    return pl.DataFrame({**labels.to_dict(), **dates, columns.reason_overlapping: reasons})


def earn(terms: Terms, calendar: EarningCalendar, options: Options) -> tuple[Cells, Floats]:
    """The cells, and the unearned and returned premium. The terms must be in order of group and start."""
    kernel = partial(cell_kernels.earn, terms, calendar.periods, calendar.limit - DAYS.start)

    def cells_of(size: int) -> Cells:
        codes, figures = zeros((3, size), np.int32), zeros((2, size), np.float64)
        return Cells(edges, *codes, *figures)

    edges = np.zeros(len(terms.edges), np.int64)
    by_portfolio(lambda start, stop: kernel(start, stop, cells_of(0), np.zeros(0)), terms.edges, options)
    cells = cells_of(int(np.cumsum(edges, out=edges)[-1]))
    return cells, _sum_over_risks(
        lambda start, stop, rest: kernel(start, stop, cells, rest), terms, np.zeros(2), options
    )
