"""Each claim goes to the term in force at its time, or else to the table of unmatched claims with its reason."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, warn
from fastcred.core.options import Options
from fastcred.ingest.cleaning.periods import DAYS
from fastcred.ingest.keys.lookup import find_rows
from fastcred_kernels.arrays import Codes, Floats
from fastcred_kernels.earning import cells as kernels
from fastcred_kernels.earning.claims import NO_DAY, Claims

from .claims import ClaimsReader
from .columns import ExperienceColumns
from .term_finder import TermFinder

NO_KEY, NO_ID, NO_DATE, SEVERAL_DATES, NO_POLICY, AFTER_AS_OF, BOOKED_LATER = range(-4, -11, -1)
REASONS = {  # each with its remedy; those without one are expected, and count toward no limit
    kernels.BEFORE_COVER: ("before the risk's first term", "Check that the policies go back as far as the claims."),
    kernels.AFTER_COVER: (
        "after the risk's last term",
        "Check its end or cancellation, and that no renewal is missing.",
    ),
    kernels.GAP_IN_COVER: ("no term in force", "It falls between two terms, or in one that was cancelled."),
    NO_KEY: ("missing key", "Fill in its risk."),
    NO_ID: ("missing claim_id", "Fill it in, or leave claim_id out if every row is a claim."),
    NO_DATE: ("no readable date", "Dates are days, like 2024-03-31 or 31.03.2024. Or set date_format."),
    SEVERAL_DATES: (
        "transactions differ in date",
        "claim_date is the day of the loss. If these are several claims, add its column to claim_id.",
    ),
    NO_POLICY: ("no such risk", "Keys are compared as typed, spaces too. Or its terms may have been rejected."),
    AFTER_AS_OF: ("after as_of", None),
    BOOKED_LATER: ("booked after as_of", None),
}


class Matched(NamedTuple):
    """The claims that have a term: their risks, groups, days as kernels count them, and amounts."""

    risks: Codes
    groups: Codes
    days: Codes
    amounts: Floats


def match_claims(
    reader: ClaimsReader, claims: Claims, finder: TermFinder, risks: pl.DataFrame
) -> tuple[Matched, pl.DataFrame]:
    """The claims that have a term, and a table of the others."""
    columns, keys = reader.columns, pl.DataFrame(dict(zip(risks.columns, reader.risks, strict=True)))
    rank = find_rows(risks, keys, risks.columns).cast(pl.Int32).fill_null(-1).to_numpy()
    has_terms = np.append(np.diff(finder.terms.edges), 0)[rank] > 0
    times = reader.times
    if times is not None:
        rows = np.flatnonzero(has_terms & (claims.date != NO_DAY) & (claims.date == claims.last_date))
        days, moved_times = finder.on_clock_of_terms(
            columns.claim_date, rank[rows], claims.date[rows], times.take(rows)
        )
        claims.date[rows] = claims.last_date[rows] = days
        times.seconds[rows], times.offsets[rows] = moved_times
        finder.warn_of_claims_in_utc(columns.claim_date, rank[rows], days, moved_times)
    missing = {name: codes[claims.key] == 0 for name, codes in reader.keys.parts().items()}
    outcomes = {  # the first that applies
        AFTER_AS_OF: claims.date >= reader.limit,
        BOOKED_LATER: ~claims.known,
        NO_KEY: np.logical_or.reduce([missing[name] for name in columns.claim_risk]),
        NO_ID: np.logical_or.reduce(list(missing.values())),
        NO_DATE: claims.date == NO_DAY,
        SEVERAL_DATES: claims.date != claims.last_date,
        NO_POLICY: ~has_terms,
    }
    outcome = np.select(list(outcomes.values()), list(outcomes), 0).astype(np.int32)
    sought = np.flatnonzero(outcome == 0)
    outcome[sought] = finder.groups(rank[sought], claims.date[sought], times.take(sought) if times else None)
    covered = np.flatnonzero(outcome >= 0)
    matched = Matched(
        rank[covered], outcome[covered], claims.date[covered] - np.int32(DAYS.start), claims.amount[covered]
    )
    return matched, _unmatched(reader, claims, outcome, columns)


def _unmatched(reader: ClaimsReader, claims: Claims, outcome: Codes, columns: ExperienceColumns) -> pl.DataFrame:
    """A row for each claim without a term, and one for what was booked on any other claim after as_of."""
    future = outcome <= AFTER_AS_OF
    whole, later = np.flatnonzero(outcome < 0), np.flatnonzero((claims.later != 0) & ~future)
    own = Claims._make(one[np.concatenate([whole, later])] for one in claims)
    texts = pl.Series([REASONS[-code][0] for code in range(1, len(REASONS) + 1)])
    dates = pl.Series(own.date).replace(NO_DAY, None).cast(pl.Date)
    figures = {
        columns.claim_date: dates,
        columns.amount: pl.Series(
            np.concatenate([(claims.amount + claims.later * future)[whole], claims.later[later]])
        ),
        columns.reason_unmatched: texts.gather(-1 - np.append(outcome[whole], np.full(len(later), BOOKED_LATER))),
    }
    return pl.DataFrame(reader.labels(own, reader.names).to_dict() | figures).sort(pl.all(), nulls_last=True)


def warn_of_claims_in_the_future(unmatched: pl.DataFrame, columns: ExperienceColumns) -> None:
    """Claims after as_of are left out without a word. But one that has not yet happened has a mistyped date."""
    dates = unmatched[columns.claim_date]
    future = unmatched.filter(dates > dt.date.today() + dt.timedelta(days=1))
    if future.height:
        warn(
            f"{future.height:,} claims of {future[columns.amount].sum():,.2f} in all are dated after today in "
            f"{columns.claim_date!r}, such as {future[columns.claim_date][0]}. They are left out, and listed in the "
            "table 'unmatched'. Mend their dates."
        )


def check_unmatched(unmatched: pl.DataFrame, matched: Matched, columns: ExperienceColumns, options: Options) -> None:
    """Warn of the claims that should have had a term, or fail if they are too many."""
    remedies = {text: remedy for text, remedy in REASONS.values() if remedy}
    lost = unmatched.filter(unmatched[columns.reason_unmatched].is_in(list(remedies)))
    if lost.is_empty():
        return
    money, claims = float(np.abs(lost[columns.amount].to_numpy()).sum()), lost.height + len(matched.amounts)
    of_claims, of_money = lost.height / claims, money and money / (money + np.abs(matched.amounts).sum())
    reason_of_claim = lost[columns.reason_unmatched].alias("reason")
    reasons = reason_of_claim.value_counts().sort("count", "reason", descending=True)
    *example, reason = lost.filter(reason_of_claim == reasons["reason"][0]).row(0, named=True).items()
    shown = ", ".join(f"{name!r} = {f'{one!r:.40}' if isinstance(one, str | bytes) else one}" for name, one in example)
    message = (
        f"{lost.height:,} of {claims:,} claims have no term ({of_claims:.2%} of claims, {of_money:.2%} of their "
        f"amounts): {', '.join(f'{text} ({count:,})' for text, count in reasons.rows())}. For example {shown}: "
        f"{reason[1]}. {remedies[reason[1]]}"
    )
    if options.strict:
        raise InputError(f"{message} Mend them, or run without strict to set them aside.")
    if max(of_claims, of_money) > options.max_rejected:
        raise InputError(
            f"{message} Mend them, or raise max_rejected (now {options.max_rejected:g}) to go on without them."
        )
    warn(f"{message} They are left out, and listed in the table 'unmatched'.")
