"""The role of each column in a first job. Its name must suggest the role, and its values must suit it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from .column_traits import Column, combinations_of

# Each role has patterns for a whole name, the surest first. Two columns that match the same one leave a doubt.
ID = "(id|no|nr|nb|num|number|code|ref|reference|key)"
COUNT = "(n|nb|no|nr|num|number|count|cnt)"
CLAIM = "(claims?|clms?)"
ORIGIN = (
    "origin( ?(year|period|date|quarter|month))?",
    "(accident|acc|loss|occurrence|occur|occ|incident|injury|event|incurred) ?(date|dt)|dol|"
    "(date|dt) ?(of)? ?(accident|loss|occurrence|incident|injury|event)",
    "accident|ay|(accident|acc|loss|occurrence) ?(year|yr|period|quarter|month)",
    "uw ?(year|yr)|underwriting ?year|uwy",
    "claim ?(date|year)",
)
PAID_ON = "paid on|(paid|pay|payment|transaction|trans|txn) ?(date|dt|year|period)|date (of )?(paid|payment)"
VALUATION = (
    "(valuation|evaluation|eval|val|snapshot)( ?(date|dt|year|period))?|(valued )?as (of|at)( date)?",
    "calendar( ?(year|period))?|(development|dev)( ?(year|period|date))?",
    PAID_ON,
    "year|date|period",
)
DEVELOPMENT = ("(development|dev) ?lag|lag", "(development|dev)( ?(year|period|age|months?|quarter))?", "age|maturity")
VALUE = (
    "paid",
    "(cum|cumulative|total|incremental)? ?(paid ?(loss(es)?|amount|claims|to date)?|(loss(es)?|amount) ?paid)",
    ".*paid.*",
    "payments?( amount)?",
    "values?|amount|loss(es)?|(total |cumulative |cum )?incurred",
    ".*(amount|incur|loss|cost).*|claims|cumulative|incremental",
)
PERIOD = (
    "period",
    "year|yr",
    "month|quarter",
    "(policy|pol|calendar|cal|exposure|accident|underwriting|uw) ?(year|yr|period)|ay",
    ".*(year|yr|month|quarter|period|date)",
)
LOSS = (
    "loss(es)?",
    "(total )?incurred|.*loss(es)?",
    "paid|payments?",
    f"amount|cost|{CLAIM} ?(total|amount|amt|cost|cst|size)( ?\\d)?|total {CLAIM}( (amount|cost))?",
    f"{CLAIM}|{COUNT} ?(of )?{CLAIM}|{CLAIM} ?{COUNT}",
    f".*\\b({CLAIM}|loss(es)?|incurred|paid)\\b.*",
)
RATIO = ("(loss )?ratio", ".*ratio", "rate|frequency|freq|pure premium|burning cost")
WEIGHT = (
    "exposure|expo",
    "weights?|exp weights?",
    ".*exposure.*|expo\\b.*|(policy|car|vehicle|risk) years",
    "payroll|pr|insured",
    "earned.*",
    "premium",
    ".*premium.*|volume",
)
RISK = (
    f"(risk|policy|pol|contract)( ?{ID})?|{ID} ?(risk|policy|pol|contract)",
    "id",
    f"(fleet|account|customer|client|member|insured|policy ?holder|employer|scheme|entity)( ?({ID}|name))?",
    f"(group|class|cl|state)( ?({ID}|name))?",
    ".* id|id .*",
)
CLAIM_ID = f"(claim|clm|loss|case|file) ?{ID}|{ID} (claim|clm)|claim"
SEGMENT = "lob|line( of business)?|segment|class|product|portfolio|company|triangle"

# A column with one of these words in its name describes the risk or the claim, whatever else the name has.
DESCRIBING = "age|cat|categ|category|type|status|flag|ind|indicator|band|bonus|discount|credit|free|score|sex|gender"
NO_AMOUNT = f"{DESCRIBING}|id|code|date|year|years|months|days|since|last|prior|previous|past|history|log|ln|limit"
NO_LOSS = f"{NO_AMOUNT}|premium|insured|deductible|ratio|rate|avg|average|mean|unpaid|expected"
NO_PERIOD = f"{DESCRIBING}|birth|built|build|construction|vehicle|veh|vh|car|model|manufacture|licen[cs]e|end|expiry"


@dataclass
class Guess:
    """A section of a job. A key of None is left blank, and `candidates` has the columns that it might be."""

    section: str
    keys: dict[str, object]
    candidates: dict[str, list[str]] = field(default_factory=dict)
    remark: str = ""


class _Roles:
    """Hands out the columns, each to one role."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.left = list(columns)
        self.candidates: dict[str, list[str]] = {}

    def take(self, role: str, patterns: Sequence[str], suits: Callable[[Column], bool]) -> Column | None:
        for pattern in patterns:
            matches = [column for column in self.left if column.is_named(pattern) and suits(column)]
            if matches:
                return self.take_if_alone(role, matches)
        return None

    def take_if_alone(self, role: str, matches: Sequence[Column]) -> Column | None:
        self.left = [column for column in self.left if column not in matches]
        if len(matches) > 1:
            self.candidates[role] = [column.name for column in matches]
        return matches[0] if len(matches) == 1 else None


def guess_job(rows: pl.DataFrame) -> Guess:
    columns = [Column(values) for values in rows if not values.dtype.is_nested()]
    return _reserve_job(columns) or _price_job(columns)


def _name(column: Column | None) -> str | None:
    return column.name if column else None


def _is_loss(column: Column) -> bool:
    if not column.holds_numbers or column.is_serial:
        return False
    if column.has_word(NO_LOSS) and not column.is_named(".*(paid|incurred) to date"):
        return False
    if column.is_named(f"no ?{CLAIM} .*") or _is_claim_id(column):  # such as the years of a no-claims bonus
        return False
    return not column.is_flag or any(map(column.is_named, LOSS[:-1]))


def _is_weight(column: Column) -> bool:
    if not column.holds_numbers or (column.has_word(NO_AMOUNT) and not column.is_named(r"\w+ years")):
        return False
    return bool((column.known_numbers > 0).sum() > len(column.known_numbers) / 2)


def _is_claim_id(column: Column) -> bool:
    """`ClaimNb` may number the claims or count them. A count has zeros, or few values."""
    if not (column.is_named(CLAIM_ID) and column.holds_labels) or column.is_flag:
        return False
    if column.has_word("id|ref|reference|key") or not column.holds_numbers:
        return True
    return bool(column.known_numbers.min() > 0 and (column.is_serial or column.known_numbers.min() > 1000))


def _reserve_job(columns: Sequence[Column]) -> Guess | None:
    """The job for a triangle or a list of claims, or None if the rows are neither."""
    roles = _Roles(columns)
    claim = next(filter(_is_claim_id, columns), None)
    origin = roles.take("origin", ORIGIN, lambda column: column.holds_periods and not column.is_flag)
    if origin is None and "origin" not in roles.candidates and _has_development(columns):
        origin = roles.take("origin", PERIOD, lambda column: column.holds_years and not column.has_word("dev.*"))
    time_role = "valuation"
    time = roles.take("valuation", VALUATION, lambda column: _is_valuation(column, origin))
    if time is None and "valuation" not in roles.candidates:
        time = roles.take("development", DEVELOPMENT, lambda column: _is_development(column, origin))
        if time or "development" in roles.candidates:
            time_role = "development"

    has_exposure = any(_is_weight(column) and any(map(column.is_named, WEIGHT[:4])) for column in columns)
    has_weight = any(_is_weight(column) and any(map(column.is_named, WEIGHT)) for column in columns)
    has_origin = origin is not None or "origin" in roles.candidates
    has_time = time is not None or time_role in roles.candidates
    if not ((has_origin and (has_time or not has_weight)) or (claim and not has_exposure)):
        return None

    value = roles.take("value", VALUE, _is_loss)
    dates = [column.name for column in roles.left if column.holds_dates or column.holds_years]
    if origin is None:
        roles.candidates.setdefault("origin", dates)
    by = _segments(roles.left, origin, time, claim)
    keys: dict[str, object] = {"origin": _name(origin), time_role: _name(time), "value": _name(value)}
    keys["cumulative"] = None
    if origin and time and value:
        keys["cumulative"] = _is_cumulative([*by, origin, *filter(None, [claim])], time, value)
    if by:
        keys["by"] = [column.name for column in by]
    if origin and origin.holds_dates:
        keys["grain"] = "year"
    remark = ""
    if not has_time:
        remark = (
            "These rows look like claims. A triangle needs the date of each payment, or each claim at several dates."
        )
    return Guess("reserve", keys | {"method": "mack"}, roles.candidates, remark)


def _has_development(columns: Sequence[Column]) -> bool:
    return any(column.holds_periods and any(map(column.is_named, DEVELOPMENT[:2])) for column in columns)


def _is_valuation(column: Column, origin: Column | None) -> bool:
    """A valuation is a time like the origin, and is not before it."""
    if not column.holds_periods:
        return False
    if origin is None:
        return (column.holds_dates or column.holds_years) and not column.is_named(VALUATION[-1])
    if origin.holds_numbers and not origin.holds_years and column.has_word("dev|development"):
        return bool((column.times >= origin.times).all())  # counted periods, which could as well be ages
    if not (origin.holds_dates or origin.holds_numbers):  # labels such as 2024Q1
        return not column.holds_numbers
    return bool(np.mean(np.floor(column.times) < np.floor(origin.times)) < 0.05)


def _is_development(column: Column, origin: Column | None) -> bool:
    if not column.holds_whole_numbers or column.holds_years:
        return False
    if not column.is_named(DEVELOPMENT[-1]):
        return True
    # `age` may be the claimant's. The ages of a triangle start at the first period, in all origins alike.
    if origin is None or column.known_numbers.min() > 12:
        return False
    first_ages = pl.DataFrame({"origin": origin.values, "age": column.numbers}).group_by("origin").min()["age"]
    return bool((first_ages == column.known_numbers.min()).sum() > len(first_ages) / 2)


def _segments(left: Sequence[Column], origin: Column | None, time: Column | None, claim: Column | None) -> list[Column]:
    """All labels if the rows are the cells of triangles. In a list of claims or payments, only a line of business."""
    labels = [column for column in left if column.holds_labels and column.distinct * 3 <= len(column.values)]
    labels = [column for column in labels if not column.holds_numbers or column.is_named(f".*code|.*id|{SEGMENT}")]
    if origin and time and not claim and combinations_of([*labels, origin, time]) == len(origin.values):
        return labels
    return [column for column in labels if column.is_named(SEGMENT)]


def _is_cumulative(keys: Sequence[Column], time: Column, value: Column) -> bool | None:
    """Running totals seldom fall. Payments often do, and end far below their peak. Anything else is in doubt."""
    if value.is_named(r"cum.*|.*\b(cum|cumulative|to date)\b.*"):
        return True
    if value.has_word("incr|incremental") or time.is_named(PAID_ON):
        return False
    series = pl.DataFrame([column.values for column in keys]).to_struct("series")
    rows = pl.DataFrame({"series": series, "time": time.times, "value": value.numbers}).drop_nans(["time", "value"])
    cells = rows.group_by("series", "time").agg(pl.col("value").sum()).sort("time")
    steps = cells.with_columns(previous=pl.col("value").shift().over("series")).filter(pl.col("previous") > 0)
    if not steps.height:
        return None
    falls = (steps["value"] < steps["previous"]).sum() / steps.height
    last_to_peak = steps.group_by("series").agg(pl.col("value").last() / pl.col("previous").max())["value"]
    if falls < 0.15:
        return True
    if falls > 0.35 and np.median(last_to_peak.to_numpy()) < 0.6:
        return False
    return None


def _price_job(columns: Sequence[Column]) -> Guess:
    roles = _Roles(columns)
    ratio = roles.take("ratio", RATIO, lambda column: column.holds_numbers and not column.has_word(NO_AMOUNT))
    weight = roles.take("weight", WEIGHT, _is_weight)
    period = roles.take("period", PERIOD, lambda column: column.holds_periods and not column.has_word(NO_PERIOD))
    loss = roles.take("loss", LOSS, _is_loss)
    if ratio and ratio.has_word("freq|frequency") and ratio.holds_whole_numbers:  # a count, in spite of its name
        loss, ratio = loss or ratio, None
    risk = _risk(roles, period)

    keys: dict[str, object] = {"risk": _name(risk)}
    if loss or "loss" in roles.candidates or not (ratio or "ratio" in roles.candidates):
        keys["loss"] = _name(loss)
    else:
        keys["ratio"] = _name(ratio)
    for role, column in (("weight", weight), ("period", period)):
        if column or role in roles.candidates:
            keys[role] = _name(column)
    if period and period.holds_dates:
        keys["grain"] = "year"
    remark = ""
    if risk and risk.distinct == len(risk.values) > 1:
        remark = (
            "Each risk has one row here, which does not show how its losses vary. Name a group of risks instead, such "
            "as a region, or fit a tariff with [glm]."
        )
    return Guess("price", keys, roles.candidates, remark)


def _risk(roles: _Roles, period: Column | None) -> Column | None:
    """The column that is named like a risk, or else the one that has a row for each period."""
    labels = [column for column in roles.left if column.holds_labels and not column.has_word(DESCRIBING)]
    labels = [column for column in labels if not (_is_claim_id(column) or column.has_word("row"))]
    labels = [column for column in labels if not (_is_loss(column) and any(map(column.is_named, LOSS)))]

    def is_panel(column: Column) -> bool:
        rows = len(column.values)
        return period is not None and column.distinct <= rows / 2 and combinations_of([column, period]) >= 0.99 * rows

    named = roles.take("risk", RISK, lambda column: column in labels and (is_panel(column) or not column.is_flag))
    if named or "risk" in roles.candidates:
        return named
    panels = [column for column in labels if is_panel(column)]
    if panels:
        return roles.take_if_alone("risk", panels)
    if len(labels) == 1 and (not labels[0].holds_numbers or len(labels[0].values) == 1):
        return labels[0]
    roles.candidates["risk"] = [column.name for column in sorted(labels, key=lambda column: -column.distinct)]
    return None
