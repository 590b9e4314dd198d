"""The calendar's settings: taken as given, inferred where the data leave no doubt, and asked for where they do."""

from dataclasses import replace

import numpy as np
import polars as pl

from fastcred.core.errors import InputError, warn
from fastcred.core.options import Ages
from fastcred.ingest.cleaning.dates import FIRST_YEAR, MONTHS, from_value
from fastcred.ingest.cleaning.periods import PeriodColumn, months_of
from fastcred_kernels.arrays import Ints
from fastcred_kernels.reserving.placing import ROWS

from .calendar import CHOICES, GRAINS, Axis, Calendar, grain_dividing, spacing
from .claims import ClaimReader
from .columns import TriangleColumns
from .data_checks import check_calendar, without_zero_future
from .strays import stray_periods


def infer_calendar(claims: ClaimReader) -> Calendar:
    columns, valued = claims.columns, claims.tally[:, ROWS] > 0
    if not valued.any():
        claims.account.close()
        raise InputError(f"No row has a number in column {columns.value!r}. Check the export or filter that made it.")
    origins, times = (values[valued] for values in claims.slots())
    calendar = _origins(claims, origins)
    calendar = (
        _valuations(claims, calendar, origins, times) if columns.valuation else _ages(claims, calendar, origins, times)
    )
    if calendar.grain % calendar.development:
        raise InputError(
            f"Development by {GRAINS[calendar.development]} is coarser than origins by {GRAINS[calendar.grain]}, which "
            f"would put origins of different maturity at one age. Set grain to {GRAINS[calendar.development]!r}."
        )
    origin, start, month = calendar.locate(origins, times)
    timely = month >= start
    if not timely.any():
        raise InputError(
            f"Every row is dated before its origin. If column {columns.time!r} holds ages, name it as development; "
            "otherwise check that origin and valuation are not swapped."
        )
    if columns.as_of is None:
        calendar = replace(calendar, as_of=int(month[timely].max()))
        calendar = without_zero_future(claims, calendar, origin[timely], month[timely], claims.tally[valued][timely])
    else:
        calendar = replace(calendar, as_of=_given_as_of(columns, calendar, month[timely]))
    claims.origins.check_time_zone(calendar.origin_at)
    claims.times.check_time_zone(calendar.period_at)
    timely &= (month <= calendar.as_of) | (columns.as_of is not None)
    tally = claims.tally[valued][timely]
    strays = stray_periods(columns, calendar, origin[timely], month[timely], tally[:, ROWS])
    try:
        check_calendar(claims, calendar, origin[timely], month[timely], tally)
    except InputError as error:
        if strays is None:
            raise
        raise InputError(f"{strays.message} {error}") from None
    return replace(calendar, strays=strays)


def _axis(claims: ClaimReader, column: PeriodColumn) -> Axis:
    assert column.form is not None
    regular = spacing(column)
    dtype = pl.Date() if "serial" in column.written else claims.type_of(column.name)
    return Axis(column.form, dtype, regular is not None and regular.ends, "split" in column.written)


def _origins(claims: ClaimReader, origins: Ints) -> Calendar:
    columns, axis, regular = claims.columns, _axis(claims, claims.origins), spacing(claims.origins)
    counter = axis.form == "number" and origins.max() < FIRST_YEAR
    grain, year_end = MONTHS.get(str(columns.grain)), columns.year_end or 12
    if axis.form == "date" and grain is None:
        if regular is None:
            raise InputError(
                f"Column {columns.origin!r} holds dates. Say which periods they form with grain: {CHOICES}."
            )
        grain, year_end = regular.months, columns.year_end or regular.year_end
    if axis.form == "number" and not counter and np.median(origins) > FIRST_YEAR + 300:
        raise InputError(
            f"Column {columns.origin!r} holds numbers such as {origins.max()}, which are neither years nor periods "
            "counted from 0 or 1. Write them as dates, or like 2024Q1."
        )
    calendar = Calendar(axis, _axis(claims, claims.times), counter, grain or MONTHS.get(axis.form, 12), year_end)
    if columns.valuation and axis.split != calendar.times.split and columns.year_end is None:
        split = columns.origin if axis.split else columns.time
        raise InputError(f"Column {split!r} holds years such as 2023/24. Say in which month they end with year_end.")
    own = calendar.length(axis.form)
    if calendar.grain < own or (axis.form != "number" and year_end % own):
        raise InputError(
            f"Column {columns.origin!r} holds {GRAINS[own]}s, which cannot be split. Leave out "
            + ("grain; for finer development set development_grain." if calendar.grain < own else "year_end.")
        )
    return calendar


def regrouped(claims: ClaimReader, calendar: Calendar) -> bool:
    """Whether several origins, each a period in its own right, are taken as one."""
    regular = spacing(claims.origins)
    own = regular.months if regular else calendar.grain if calendar.origins.form == "date" else None
    return (own or calendar.length(calendar.origins.form)) < calendar.grain


def _valuations(claims: ClaimReader, calendar: Calendar, origins: Ints, times: Ints) -> Calendar:
    columns, form = claims.columns, calendar.times.form
    if calendar.counter and form != "number":
        raise InputError(
            f"Column {columns.time!r} holds {form}s, but {columns.origin!r} holds no years to set them against. "
            "Write both on the calendar, years with four digits."
        )
    own = calendar.length(form)
    if columns.development_grain or columns.grain or (form == "date" and spacing(claims.times) is None):
        development = MONTHS.get(str(columns.development_grain), max(calendar.grain, own))
    elif form == "date" or (form != "number" and columns.cumulative and own < calendar.grain and np.ptp(times)):
        development = grain_dividing(calendar.grain, int(np.gcd.reduce(times - times[0])))
    elif columns.cumulative and own < calendar.grain and not np.ptp(times):
        development = _of_one_diagonal(claims, calendar, origins, int(times[0]))
    else:
        development = own
    if development < own:
        raise InputError(
            f"Column {columns.time!r} holds {GRAINS[own]}s, which cannot be split by {GRAINS[development]}. "
            "Leave development_grain out, or use a column of dates."
        )
    return replace(calendar, development=development)


def _of_one_diagonal(claims: ClaimReader, calendar: Calendar, origins: Ints, time: int) -> int:
    """One valuation shows no step of development. It is that of the origins, unless the given factors are enough
    for steps as fine as the valuation is written.
    """
    own, first = calendar.length(calendar.times.form), calendar.first_month(calendar.origins.form, origins.min())
    steps = (calendar.last_month(calendar.times.form, time) - calendar.start_of(calendar.origin_at(first))) // own
    if not 0 < steps <= claims.given_steps:
        return calendar.grain
    warn(
        f"Column {claims.columns.time!r} has a single valuation, and the given factors or pattern are taken to be a "
        f"{GRAINS[own]} apart. Set development_grain to {GRAINS[calendar.grain]!r} or {GRAINS[own]!r}, as they are."
    )
    return own


def _age_convention(columns: TriangleColumns, ages: Ints) -> Ages:
    gap = int(np.gcd.reduce(ages - ages[0])) or int(ages[0])
    if gap and (gap % 12 == 0 or (gap % 3 == 0 and (len(ages) > 2 or ages[0] == gap))):
        return "months"
    if ages[0] > 1 and columns.as_of is not None:
        raise InputError(
            f"The ages in column {columns.time!r} start at {ages[0]}, so their place on the calendar is in doubt. "
            "Set ages to 'from-0', 'from-1' or 'months'."
        )
    return "from-0" if ages[0] == 0 else "from-1"


def _ages(claims: ClaimReader, calendar: Calendar, origins: Ints, times: Ints) -> Calendar:
    columns, distinct = claims.columns, np.unique(times[times >= 0])
    if calendar.times.form != "number" or not len(distinct) or distinct[0] >= FIRST_YEAR:
        raise InputError(f"Column {columns.time!r} holds no ages. If it holds calendar periods, name it as valuation.")
    if calendar.origins.form == "date" and regrouped(claims, calendar):
        raise InputError(
            f"Column {columns.origin!r} has several periods in a {GRAINS[calendar.grain]}, and ages could count from "
            "either start. Leave grain out, or give a valuation in place of development."
        )
    own = calendar.grain if calendar.origins.form == "date" else calendar.length(calendar.origins.form)
    ages, given = columns.ages or _age_convention(columns, distinct), MONTHS.get(str(columns.development_grain))
    number = calendar.locate(origins, times)[1] // own
    if ages == "months":
        unit = grain_dividing(own, int(np.gcd.reduce(distinct - distinct[0])))
        if calendar.counter and columns.grain is None:
            steps = [grain // unit for grain in GRAINS if grain >= unit]
            own = unit * _step(number, times // unit, steps, columns, "grain")
            calendar = replace(calendar, grain=own)
        if given is not None and given < unit and len(distinct) > 1 and columns.cumulative:
            raise InputError(
                f"The ages in column {columns.time!r} lie {unit} months apart. Leave development_grain out."
            )
        calendar = replace(calendar, age_shift=min(unit, given or unit) if distinct[0] == 0 else 0)
    else:
        steps = [own // grain for grain in GRAINS if grain <= own]
        unit = min(given, own) if given else own // _step(number, times, steps, columns, "development_grain")
        calendar = replace(calendar, age_unit=unit, age_shift=int(ages == "from-0"))
    return replace(calendar, ages=ages, development=given or (calendar.grain if own < calendar.grain else unit))


def _step(origins: Ints, ages: Ints, steps: list[int], columns: TriangleColumns, setting: str) -> int:
    """How many ages pass from one origin to the next: the first of `steps`, unless the last diagonal shows another."""

    def on_diagonal(step: int) -> int:
        periods = origins * step + ages
        return len(np.unique(origins[periods == periods.max()]))

    best, count = max(steps, key=on_diagonal), len(np.unique(origins))
    if best == steps[0] or on_diagonal(best) < min(count, 3):
        return steps[0]
    if on_diagonal(best) < max(count, 3):
        raise InputError(
            f"Each origin seems to have {best} of the ages in column {columns.time!r} fewer than the one before. "
            f"Say which periods are meant with {setting}: {CHOICES}."
        )
    return best


def _given_as_of(columns: TriangleColumns, calendar: Calendar, months: Ints) -> int:
    _, as_of = calendar.read(columns.as_of, "as_of")
    period = from_value(columns.as_of)
    if period and period.form == "date" and months_of(np.array(period.value + 1)) == as_of:
        raise InputError(f"as_of must be the last day of a month, such as {calendar.name_of(as_of)}.")
    own = calendar.length(calendar.times.form) if calendar.ages is None else calendar.age_unit
    if calendar.ages == "months":
        own = grain_dividing(calendar.development, int(np.gcd.reduce(months - months[0])))
    if (as_of - months[0]) % own:
        raise InputError(
            f"as_of falls inside one of the {GRAINS[own]}s of column {columns.time!r}, which cannot be split. Set it "
            f"to {calendar.name_of(as_of - int(as_of - months[0]) % own)}, or supply dates, or ages in months."
        )
    if as_of < months.min():
        raise InputError(
            f"Every row is later than as_of. The first is valued at {calendar.name_of(int(months.min()))}."
        )
    return as_of
