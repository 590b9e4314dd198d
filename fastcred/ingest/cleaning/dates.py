"""Dates and periods as people write them. 01/02/2024 has two readings, and its column must show which is meant."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal

import polars as pl

from fastcred.core.errors import InputError
from fastcred.ingest.parts import Part

from .clock_times import DAY, ClockTime, clock_time_in, clock_time_of
from .time_zones import ZoneRule

Form = Literal["number", "date", "month", "quarter", "half-year"]

MONTHS = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
LARGEST = 1 << 30
FIRST_YEAR, LAST_YEAR = 1900, 2199
DAYS = range(-25_567, 84_006)  # the years 1900 to 2199, in days since 1970
EPOCH = dt.date(1970, 1, 1).toordinal()
FIRST_SERIAL, LAST_SERIAL = 25_569, 73_050  # Excel's numbers for 1970-01-01 and 2099-12-31
ORDERS, PAIRS = frozenset(["day-first", "month-first", "year-first"]), frozenset(["month", "split-year"])

_NAMES = (
    "jan janv january januar janner janvier januari ene enero gen gennaio janeiro",
    "feb febr fev fevr february februar fevrier februari febrero febbraio fevereiro",
    "mar mrz mrt mars marz march maart marzo marco marts",
    "apr avr abr april avril abril aprile",
    "may mai mei maj mag mayo maggio maio",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug aout ago august augustus augusti agosto",
    "sep sept set september septembre septiembre settembre setembro",
    "oct okt ott out october oktober octobre octubre ottobre outubro",
    "nov november novembre noviembre novembro",
    "dec dez des dic december dezember desember decembre diciembre dicembre dezembro",
)
_MONTH_OF = {name: month for month, names in enumerate(_NAMES, 1) for name in names.split()}
_TIME = r"(?:(?:t|,? +|:)\d\d?:\d\d.*)?"
_PARTS: dict[str, Form] = {"q": "quarter", "t": "quarter", "k": "quarter", "h": "half-year", "s": "half-year"}


@dataclass(frozen=True)
class Period:
    """A number as it stands, a date as days since 1970, or else the first month, as 12 * year + month - 1.

    `written` marks a date that was an Excel serial, and a year that was split, as 2023/24 for 2024. `time` is the
    time of day that was written with a date.
    """

    form: Form
    value: int
    written: Literal["serial", "split", ""] = field(default="", compare=False)
    time: ClockTime | None = field(default=None, compare=False)


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) > 2 else 2000 if int(digits) < 70 else 1900)


def _date(year: int, month: int, day: int, time: ClockTime | None = None) -> Period | None:
    try:
        return Period("date", dt.date(year, month, day).toordinal() - EPOCH, time=time)
    except ValueError:
        return None


def _part(form: Form, year: int, place: int) -> Period | None:
    return Period(form, 12 * year + MONTHS[form] * (place - 1)) if 1 <= place * MONTHS[form] <= 12 else None


def from_number(number: int, serials: bool = False) -> Period | None:
    """202403 and 20240331 are a month and a date: read as numbers, December would be far from January."""
    calendar = None
    if (LAST_YEAR + 1 if serials else FIRST_SERIAL) <= number <= LAST_SERIAL:
        calendar = Period("date", number - FIRST_SERIAL, "serial")
    elif FIRST_YEAR <= number // 100 <= LAST_YEAR:
        calendar = _part("month", *divmod(number, 100))
    elif FIRST_YEAR <= number // 10_000 <= LAST_YEAR:
        calendar = _date(number // 10_000, number // 100 % 100, number % 100)
    return calendar or (Period("number", number) if abs(number) < LARGEST else None)


def _unambiguous(text: str, serials: bool) -> Period | None:
    if match := re.fullmatch(r"([+-]?\d{1,10})(?:[.,]0*)?", text):
        return from_number(int(match[1]), serials)
    if match := re.fullmatch(r"(1[.,' ]9|2[.,' ][01])\d\d(?:[.,]00?)?", text):  # a year formatted as an amount
        return Period("number", int(text[0] + text[2:5]))
    if re.fullmatch(r"\d(?:\.\d+)?e\+0?\d", text):
        return from_number(int(float(text)), serials) if float(text).is_integer() else None
    if match := re.fullmatch(r"(\d{5})[.,](\d+)", text):  # a serial with the time of day
        period = from_number(int(match[1]), serials)
        seconds = min(round(float(f"0.{match[2]}") * DAY), DAY - 1)
        return replace(period, time=ClockTime(seconds)) if period and period.written else None
    if match := re.fullmatch(rf"(\d{{4}})([-/.]) ?(\d\d?)\2 ?(\d\d?)\.?{_TIME}", text):
        return _date(int(match[1]), int(match[3]), int(match[4]), clock_time_in(text))
    if match := re.fullmatch(r"(\d{4})[- ]?m(\d\d?)", text):
        return _part("month", int(match[1]), int(match[2]))
    if match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return _part("month", int(match[2]), int(match[1])) if int(match[2]) >= FIRST_YEAR else None
    for pattern in (
        r"(?P<year>\d{4})[-/ ._]?(?P<mark>[qtkhs])(?P<place>\d)",
        r"(?P<mark>[qtkhs])(?P<place>\d)(?:[-/ ._']{1,2}|(?=\d{4}))(?P<year>\d{4}|\d\d)",
        r"(?P<place>\d)(?P<mark>[qth])[-/ ]?(?P<year>\d{4}|\d\d)",
    ):
        if match := re.fullmatch(pattern, text):
            return _part(_PARTS[match["mark"]], _year(match["year"]), int(match["place"]))
    if match := re.fullmatch(r"(?:ay|uy|uwy|cy|fy) ?(\d{4})", text):
        return Period("number", int(match[1]))
    for pattern in (
        rf"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]+)[-/., ]*(?P<year>\d{{4}}|\d\d){_TIME}",
        rf"(?P<month>[a-z]+)[. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[, ]+(?P<year>\d{{4}}){_TIME}",
        r"(?P<day>)(?P<month>[a-z]+)[-/.,' ]*(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})[-/ ](?P<month>[a-z]+)\.?(?:[-/ ](?P<day>\d\d?))?",
    ):
        if (match := re.fullmatch(pattern, text)) and (month := _MONTH_OF.get(match["month"])):
            year = _year(match["year"])
            if match["day"]:
                return _date(year, month, int(match["day"]), clock_time_in(text))
            return _part("month", year, month)
    return None


def interpretations(text: str, serials: bool = False) -> dict[str, Period]:
    """What the text may mean, by the convention under which it does. '' stands for any."""
    text = text.strip().lower().removeprefix("'")
    if not text.isascii():
        text = "".join(one for one in unicodedata.normalize("NFKD", text) if not unicodedata.combining(one))
        text = re.sub("[\u2010-\u2015]", "-", text)
    found: dict[str, Period | None]
    if match := re.fullmatch(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_TIME}", text):
        first, second, year = int(match[1]), int(match[3]), _year(match[4])
        time = clock_time_in(text)
        found = {"day-first": _date(year, second, first, time), "month-first": _date(year, first, second, time)}
        if match[2] == "-" and len(match[1]) == len(match[4]) == 2:
            found["year-first"] = _date(_year(match[1]), second, int(match[4]), time)
    elif match := re.fullmatch(r"(?:fy ?)?(\d{4}) ?([-/]) ?(\d\d?|\d{4})", text):
        year = int(match[1]) + 1
        split = match[3] in (str(year), str(year)[2:])
        found = {
            "month": _part("month", year - 1, int(match[3])) if len(match[3]) < 4 else None,
            "split-year": Period("number", year, "split") if split else None,
        }
    else:
        found = {"": _unambiguous(text, serials)}
    return {convention: period for convention, period in found.items() if period}


def from_text(text: str) -> Period | None:
    """A period that stands alone, with no column to show its convention."""
    found = interpretations(text)
    usual = found.get(_customary([text], found.keys()))
    return usual or (next(iter(found.values())) if len(set(found.values())) == 1 else None)


def from_value(value: object) -> Period | None:
    """A period as an argument or a small table has it."""
    if isinstance(value, dt.date):
        return _date(value.year, value.month, value.day)
    return None if value is None or isinstance(value, bool) else from_text(str(value))


def _customary(labels: Sequence[str], conventions: Iterable[str]) -> str:
    """The usual convention, where no label settles it: 1.2.2024 is day-first, and 2010-11 beside 2011-12 a year."""
    if PAIRS.issubset(conventions):
        return "split-year" if len(labels) > 1 or "/" in labels[0] else "month"
    return "day-first" if all(re.match(r"\s*\d+\.", label) for label in labels) else "none"


def _by_pattern(text: str, pattern: str) -> Period | None:
    with suppress(ValueError, re.error):
        day = dt.datetime.strptime(text.strip(), pattern)
        if re.search("%[dj]", pattern) and re.search("%[HI]", pattern):
            return _date(day.year, day.month, day.day, _time_by_pattern(text, day))
        if re.search("%[dj]", pattern):
            return from_value(day)
        return _part("month", day.year, day.month) if re.search("%[mbB]", pattern) else Period("number", day.year)
    return None


def _time_by_pattern(text: str, moment: dt.datetime) -> ClockTime:
    """Python gives no offset for a Z that the pattern spells out, or for the UTC that %Z reads."""
    time = clock_time_of(moment)
    if time.offset is None and re.search(r"(\dZ|UTC|GMT)$", text.strip().upper()):
        return time._replace(offset=0)
    return time


class DateParser:
    """The columns of periods in one part, and the conventions that each may still be following."""

    def __init__(self, part: Part, names: Sequence[str]) -> None:
        self._part, self._names, self._format = part, names, part.input.source.date_format or ""
        self._open = {(name, family): set(family) for name in names for family in (ORDERS, PAIRS)}
        self._examples: dict[tuple[str, frozenset[str]], list[str]] = {key: [] for key in self._open}
        self._surveyed = False
        self.serials = self._format == "excel"
        self.local = "%" in self._format or self.serials  # whether a label may mean something else in another part

    def zone_rule(self, zone: str | None = None) -> ZoneRule:
        """How the part's times are moved: to this zone, or else to that of its source."""
        source_zone = self._part.input.source.time_zone
        return ZoneRule(zone or source_zone, source_zone)

    def read(self, name: str, labels: Sequence[str], zone: str | None = None) -> list[Period | None]:
        """The period of each label. A time is on the date that it has in `zone`, or else in the source's zone."""
        periods = self._as_written(name, labels)
        rule = self.zone_rule(zone)
        if rule.target is None:
            return periods
        return [self._moved(name, period, rule) for period in periods]

    def _moved(self, name: str, period: Period | None, rule: ZoneRule) -> Period | None:
        if period is None or period.time is None:
            return period
        if period.time.unread_zone:
            self._part.input.warn(
                f"Column {name!r} of {self._part.name} has times that end in {period.time.unread_zone!r:.40}, which "
                f"is no offset from UTC. They are taken to be in {rule.written_in or rule.target}. If they are not, "
                "write their offset, such as -05:00."
            )
        day, time = rule.move_time(period.value, period.time)
        return Period("date", day, period.written, time)

    def _as_written(self, name: str, labels: Sequence[str]) -> list[Period | None]:
        if "%" in self._format:
            return [_by_pattern(label, self._format) or self._plain(label) for label in labels]
        found = [interpretations(label, self.serials) for label in labels]
        self._learn(name, zip(labels, found, strict=True))
        return [self._chosen(name, label, own) for label, own in zip(labels, found, strict=True)]

    def _plain(self, label: str) -> Period | None:
        return None if ORDERS & interpretations(label).keys() else from_text(label)

    def _learn(self, name: str, found: Iterable[tuple[str, Mapping[str, Period]]]) -> None:
        for label, own in found:
            family = ORDERS if ORDERS & own.keys() else PAIRS
            if not family & own.keys() or (family == ORDERS and self._format in ORDERS):
                continue
            left, examples = self._open[name, family], self._examples[name, family]
            if family == ORDERS and not left & own.keys():
                raise InputError(
                    f"Column {name!r} of {self._part.name} has both {examples[0]!r} and {label!r}, so day and month "
                    "change places. Mend the dates, or set date_format to 'day-first' or 'month-first'."
                )
            if left - own.keys() and left & own.keys():
                left.intersection_update(own)
                examples.insert(0, label)
            elif len(examples) < 2 and label not in examples:
                examples.append(label)

    def _chosen(self, name: str, label: str, found: Mapping[str, Period]) -> Period | None:
        family = ORDERS if ORDERS & found.keys() else PAIRS
        self.local |= family == ORDERS or len(found) > 1
        if family == ORDERS and self._format in ORDERS:
            return found.get(self._format)
        left = self._open[name, family]
        if len({found[one] for one in left & found.keys()}) > 1:
            self._survey()
        if len({found[one] for one in left & found.keys()}) > 1:
            self._borrow(name, family, label)
        if family == ORDERS and len(left) == 1:
            self._part.input.found["date_format"] = min(left)
        return next((found[one] for one in left if one in found), next(iter(found.values()), None))

    def _survey(self) -> None:
        if not self._surveyed:
            self._surveyed = True
            texts = [name for name in self._names if not self._part.schema[name].is_temporal()]
            seen: dict[str, set[str]] = {name: set() for name in texts}
            for frame in self._part.batches([self._part.column(name).cast(pl.String) for name in texts]):
                for column in frame:
                    new = [
                        one for one in column.drop_nulls().unique(maintain_order=True) if one not in seen[column.name]
                    ]
                    seen[column.name].update(new)
                    self._learn(column.name, ((label, interpretations(label)) for label in new))

    def _borrow(self, name: str, family: frozenset[str], label: str) -> None:
        """Take a column's convention from the part's other columns, or else from custom."""
        left = self._open[name, family]
        shared = left.intersection(*(self._open[other, family] for other in self._names))
        usual = {_customary(self._examples[name, family], left)} & left
        if len(shared) != 1 and not usual:
            raise InputError(
                f"Column {name!r} of {self._part.name} has dates such as {label!r}, and none shows the order of day "
                f"and month. Set date_format to {' or '.join(map(repr, sorted(left)))}."
            )
        left.intersection_update(shared if len(shared) == 1 else usual)
