"""The public function `experience`."""

from collections.abc import Sequence
from dataclasses import fields

from fastcred.core.arguments import check_choice, check_growth, check_integer, check_number
from fastcred.core.errors import InputError
from fastcred.core.options import Grain, Options, local_options
from fastcred.core.runner import execute
from fastcred.ingest.cleaning.periods import PeriodLabel
from fastcred.ingest.source import Data, check_time_zone
from fastcred.ingest.sources.opening import is_data
from fastcred.results.result import Result

from .calendar import EarningCalendar, last_day
from .columns import ExperienceColumns
from .development import Development
from .request import ExperienceRequest
from .result import Experience


def experience(
    policies: Data,
    claims: Data,
    *,
    risk: str | Sequence[str],
    start: str,
    end: str,
    end_inclusive: bool | None = None,
    cancelled: str | None = None,
    premium: str | None = None,
    units: str | None = None,
    keep: str | Sequence[str] | None = None,
    claim_date: str,
    amount: str,
    claim_id: str | Sequence[str] | None = None,
    claim_risk: str | Sequence[str] | None = None,
    valuation: str | None = None,
    grain: Grain = "year",
    year_end: int = 12,
    as_of: PeriodLabel | None = None,
    time_zone: str | None = None,
    cap: float | None = None,
    develop: "Development | None" = None,
    trend: float | None = None,
    trend_to: PeriodLabel | None = None,
    options: Options | None = None,
) -> Experience:
    """Earn policy terms by day, give each claim to the term in force, and add both up by risk and period.

    Parameters
    ----------
    policies, claims
        A row per term or change to a term, and a row per claim or transaction.
    risk
        The columns that identify a risk, in both tables.
    start, end
        The first day of a term, and its end. A blank end means that it is still running.
    end_inclusive
        Whether the end is a day of cover. It is inferred where the terms leave no doubt.
    cancelled
        The first day without cover, of a term that ended early. Its `premium` is then that of the whole term.
    premium
        The written premium, which is earned evenly by day.
    units
        What a year of cover counts for, such as vehicles. It is negative on a row that cancels cover.
    keep
        Columns of the policies to carry along, such as rating factors.
    claim_date, amount
        The day or the instant of the loss, and its amount.
    claim_id
        What identifies a claim within its risk. Its rows are added up before it is counted and capped.
    claim_risk
        The claims' names for the `risk` columns, if they differ.
    valuation
        The day on which a transaction was booked. Those after `as_of` are left out.
    grain, year_end
        The periods, and the last month of a fiscal year.
    as_of
        The last day that counts.
    time_zone
        The zone in which times fall on days, such as "Europe/Berlin". By default it is that of the terms.
    cap
        The most of one claim that counts as loss. The rest is excess, which no price includes, so a warning gives it.
    develop
        A reserve run, or a table of `to_ultimate` by `development` in months, that takes losses to their ultimate.
    trend, trend_to
        The yearly growth of losses, and the date that they are brought to; `as_of` by default.

    References
    ----------
    Werner and Modlin (2016), Basic Ratemaking, Casualty Actuarial Society.

    Examples
    --------
    >>> terms = pl.DataFrame({"policy": [7], "first": ["2023-07-01"], "last": ["2024-06-30"], "written": [366]})
    >>> claims = pl.DataFrame({"policy": [7], "day": ["2024-02-29"], "paid": [90]})
    >>> book = fc.experience(
    ...     terms, claims, risk="policy", start="first", end="last", premium="written", claim_date="day", amount="paid"
    ... )
    >>> book.table.select(["period", "earned_premium", "loss"]).to_pydict()
    {'period': [2023, 2024], 'earned_premium': [184.0, 182.0], 'loss': [0.0, 90.0]}
    """
    given = locals()
    columns = ExperienceColumns(**{one.name: given[one.name] for one in fields(ExperienceColumns)})
    check_choice("grain", grain, Grain)
    check_integer("year_end, the last month of the year,", year_end, 1, 12)
    check_time_zone(time_zone)
    if not isinstance(end_inclusive, bool | None):
        raise InputError(f"end_inclusive must be True or False, not {end_inclusive!r:.60}.")
    if cap is not None:
        check_number("cap", cap, "an amount above 0", lambda x: x > 0)
    if not (develop is None or isinstance(develop, Result) or is_data(develop)):
        raise InputError(f"develop takes a reserve run, or a table of factors by age, not {develop!r:.60}.")
    if valuation is not None and as_of is None:
        raise InputError("valuation leaves out what was booked after as_of. Set as_of, or leave valuation out.")
    if trend is None and trend_to is not None:
        raise InputError("trend_to is the date that losses are trended to. Set trend too, such as 0.03 for 3% a year.")
    if trend is not None:
        check_growth("trend", trend, "year")
        if (trend_to := as_of if trend_to is None else trend_to) is None:
            raise InputError("trend needs the date that losses are brought to. Set trend_to, or as_of.")
    request = ExperienceRequest(
        claims=claims,
        columns=columns,
        calendar=EarningCalendar(grain, year_end, None if as_of is None else last_day("as_of", as_of, year_end)),
        time_zone=time_zone,
        end_inclusive=end_inclusive,
        cap=cap,
        develop=develop,
        trend=trend,
        trend_to=None if trend_to is None else last_day("trend_to", trend_to, year_end),
        options=local_options(options, "Earning the policies"),
    )
    return execute(request, policies)
