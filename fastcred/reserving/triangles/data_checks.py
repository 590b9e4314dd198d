"""Errors and warnings for data that fit the calendar, but probably not as their owner means."""

from dataclasses import replace
from functools import partial

import numpy as np

from fastcred.core.allreduce import ALL, SOME
from fastcred.core.errors import InputError, warn
from fastcred.ingest.cleaning.periods import months_of
from fastcred_kernels.arrays import Ints
from fastcred_kernels.reserving import placing
from fastcred_kernels.reserving.placing import ROWS, ZEROS

from .calendar import CHOICES, GRAINS, Calendar, grain_dividing, spacing
from .claims import ClaimReader
from .runoff import Runoff

OF_INCREMENTS = {
    placing.VALUED_EARLIER: "are complete up to a date before {as_of} and have no row after it. They are valued at "
    "that date. If they just had no payments since, set as_of.",
    placing.ENDS_EARLY: "are nearly complete up to a date before {as_of} and have no row after it. The periods since "
    "count as zero. If they were valued earlier, run them apart; if not, set as_of.",
    placing.COARSER: "have amounts only once a {grain}, and the periods between count as zero. If their valuations are "
    "that far apart, set development_grain to {grain!r}.",
}
OF_RUNNING_TOTALS = {
    placing.FEWER_ROWS: "have a cumulative cell that is the sum of fewer rows than the one before it, and what dropped "
    "out counts as zero. Check for repeated rows, or for a column that belongs in by.",
    placing.DOUBLED: "have twice as many rows on the last diagonal as before it, and they are added. Check that it was "
    "not loaded twice.",
    placing.STALE: "have an origin without an amount on the last diagonal. It runs on from its latest known cell, so "
    "its reserve includes what was paid since. Supply the missing cells, or check as_of.",
}


def warn_of_flags(flags: Ints, runoff: Runoff) -> None:
    settings = runoff.calendar.settings()
    for flag, text in (OF_RUNNING_TOTALS if runoff.columns.cumulative else OF_INCREMENTS).items():
        found = np.flatnonzero(flags & flag)
        example = f", such as {runoff.name_of(int(found[0]))}," if len(found) and runoff.labels.width else ""
        message = f"{SOME} of {ALL} triangles{example} {text.format(**settings)}"
        runoff.comm.warn_of(len(found), len(runoff), partial(str, message))


def check_calendar(claims: ClaimReader, calendar: Calendar, origins: Ints, months: Ints, tally: Ints) -> None:
    """Run the checks of the calendar. The arrays have an entry per slot."""
    columns = claims.columns
    claims.origins.check_quarters_in_digits(columns.grain)
    if spacing(claims.times) is not None:
        _check_odd_date(claims, calendar, np.unique(months[months <= calendar.as_of]))
    _check_given_steps(claims, calendar, origins)
    if columns.case and not columns.cumulative:
        _check_one_day(claims, "case reserves", "give incurred as increments")
    if columns.cumulative:
        _check_snapshots(claims, calendar, months)
    elif columns.as_of is None:
        _check_ages(claims, calendar, origins, months)
        _check_last_period(claims, calendar, months, tally)
    elif calendar.period_at(months.max()) < 0:
        warn(
            f"Column {columns.time!r} ends at {calendar.name_of(int(months.max()))}, and the periods from there to "
            "as_of count as having no payments. If they had, check as_of" + (" and ages." if calendar.ages else ".")
        )


def _check_odd_date(claims: ClaimReader, calendar: Calendar, months: Ints) -> None:
    """Find a stray valuation among regular ones, which would give every triangle whole diagonals without rows."""
    for length in (12, 6, 3):
        regular = months % length == np.bincount(months % length).argmax()
        if regular.sum() >= max(3 * (~regular).sum(), 3 if length == 12 else 5):
            last = int(months[regular].max())
            if regular.all() or (calendar.development >= length and (calendar.as_of - last) % length == 0):
                return
            raise InputError(
                f"Column {claims.columns.time!r} has valuations a {GRAINS[length]} apart, but also "
                f"{calendar.name_of(int(months[~regular][0]))}. Mend that date, supply the like for every "
                f"{GRAINS[length]}, or set as_of to {calendar.name_of(last)} "
                f"and development_grain to {GRAINS[length]!r}."
            )


def _check_given_steps(claims: ClaimReader, calendar: Calendar, origins: Ints) -> None:
    """Find given factors of the wrong grain: yearly ones on monthly valuations would apply to the first months."""
    steps, grain, own = -calendar.first_period(origins.min()), GRAINS[calendar.grain], GRAINS[calendar.development]
    if calendar.step > 1 and claims.columns.development_grain is None and 0 < 2 * claims.given_steps <= steps:
        warn(
            f"Development is by {own}, as column {claims.columns.time!r} shows, so the given factors or pattern cover "
            f"{claims.given_steps:,} of {steps:,} {own}s. If they are by {grain}, set development_grain to {grain!r}; "
            f"if not, to {own!r}. Or have them interpolated, with factor_grain or pattern_grain."
        )


def without_zero_future(claims: ClaimReader, calendar: Calendar, origins: Ints, months: Ints, tally: Ints) -> Calendar:
    """The latest row is taken for the valuation date, which misleads in a square whose future is zeros.

    Dashes in a wide triangle leave no doubt, and the valuation moves back. Of other zeros, it asks.
    """
    moved, corner = tally[:, ROWS] > tally[:, ZEROS], origins[months == calendar.as_of]
    if not moved.any() or corner.max() < origins.max() or origins.min() == origins.max():
        return calendar
    present, last = int(calendar.start_of(origins.max() + 1)) - 1, int(months[moved].max())
    diagonal = corner.min() == origins.max() and len(np.unique(origins[moved & (months == last)])) > 1
    if (last <= present or diagonal) and max(present, last) < calendar.as_of:
        if all(part.input.found.get("dashes") for part in claims.scan.parts):
            return replace(calendar, as_of=max(present, last))
        end = calendar.name_of(max(present, last))
        raise InputError(
            f"All amounts after {end} are zero, as if the future were filled with zeros. "
            f"Set as_of to {end}, or to {calendar.name_of(calendar.as_of)} if they were observed."
        )
    return calendar


def _check_ages(claims: ClaimReader, calendar: Calendar, origins: Ints, months: Ints) -> None:
    """Find ages in a finer unit than was assumed, which put a lone row far beyond all others."""
    far = calendar.as_of >= calendar.start_of(origins.max() + 2)
    lone = len(np.unique(origins[months == calendar.as_of])) == 1 < len(np.unique(origins))
    whole = len(origins) >= len(np.unique(origins)) * len(np.unique(months - calendar.start_of(origins)))
    if calendar.ages and far and lone and not whole:
        raise InputError(
            f"Counted in {GRAINS[calendar.age_unit]}s, the ages in column {claims.columns.time!r} reach "
            f"{calendar.name_of(calendar.as_of)}, long after the last origin. Say what they count with "
            f"development_grain ({CHOICES}), and give as_of. For days, give the dates as valuation."
        )


def _check_last_period(claims: ClaimReader, calendar: Calendar, months: Ints, tally: Ints) -> None:
    as_of, development, name, days = calendar.as_of, calendar.development, claims.columns.time, claims.times.dates()
    rest = int(calendar.start_of(0) - as_of - 1) % development
    if rest and ((months - as_of) % development).any():
        own = grain_dividing(int(np.gcd.reduce(months - as_of)))
        if rest % 3 or not np.isin(np.arange(as_of, as_of - 12, -own), months).all():
            raise InputError(
                f"Column {name!r} ends inside a {GRAINS[development]}. Give the valuation date as as_of: "
                f"{calendar.name_of(as_of + rest)} if nothing was paid since, or else {calendar.name_of(as_of)}."
            )
    periods = calendar.period_at(months)
    last, before = (tally[periods == one, ROWS].sum() for one in (0, periods[periods < 0].max(initial=periods.min())))
    if 10 * last <= before:
        warn(
            f"The last {GRAINS[development]} in column {name!r} has {last:,} rows, against {before:,} before it. It is "
            f"taken as complete, up to {calendar.name_of(as_of)}. If it is not, or they are misdated, set as_of."
        )
    elif len(days) > 50 and (np.datetime64(str(calendar.name_of(as_of))) - days[-1]) > max(
        np.diff(days[-50:]).max(), 7
    ):
        warn(
            f"Column {name!r} ends on {days[-1]}, and that month is taken as complete. If the data stop there, "
            "set as_of to the end of an earlier month."
        )


def _check_one_day(claims: ClaimReader, amounts: str, remedy: str) -> None:
    """Check that the balances of one month are all taken on one day, as they must be to be added."""
    days = claims.times.dates()
    if len(shared := np.flatnonzero(np.diff(months_of(days)) == 0)):
        raise InputError(
            f"Column {claims.columns.time!r} has both {days[shared[0]]} and {days[shared[0] + 1]}, and {amounts} of "
            f"different days cannot be added. Keep one date per period, or {remedy}."
        )


def _check_snapshots(claims: ClaimReader, calendar: Calendar, months: Ints) -> None:
    """Check that there are running totals at the valuation, and a period before it."""
    _check_one_day(claims, "cumulative amounts", "supply increments")
    name = claims.columns.time
    past = months[months <= calendar.as_of]
    for end in (calendar.as_of, calendar.as_of - calendar.development):
        if ((past - end) % calendar.development).any() and past.min() < end and end not in past:
            raise InputError(
                f"Cumulative amounts are needed at every {GRAINS[calendar.development]} back from "
                f"{calendar.name_of(calendar.as_of)}, but column {name!r} has none at {calendar.name_of(end)}. "
                f"Supply them, or set as_of to {calendar.name_of(int(past[past < end].max()))}."
            )
