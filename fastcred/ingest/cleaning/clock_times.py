"""The time of day that follows a date in text, such as 09:30, 9:30 PM or 08:30:00Z."""

import datetime as dt
import re
from typing import NamedTuple

MINUTE, HOUR, DAY = 60, 3_600, 86_400  # in seconds

_CLOCK = re.compile(
    r"[t :](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:]\d+)?)? *(?:(?P<half>[ap])\.?m\b\.?|uhr|h\b)?"
    r" *(?P<zone>.*)"
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?!\d).*")
_UTC = ("z", "utc", "gmt")


class ClockTime(NamedTuple):
    """Seconds since midnight, and the seconds by which that clock is ahead of UTC if the text says so.

    `unread_zone` is what stands in the place of an offset, such as EST. Several zones share such abbreviations.
    """

    seconds: int
    offset: int | None = None
    unread_zone: str = ""


def clock_time_in(text: str) -> ClockTime | None:
    """The time in the text of a date, which must be in lower case."""
    if ":" not in text:
        return None
    match = _CLOCK.search(text)
    if match is None:
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour %= 12
    if match["half"] == "p":
        hour += 12
    seconds = hour * HOUR + int(match["minute"]) * MINUTE + int(match["second"] or 0)
    if seconds > DAY:
        return None
    offset = _offset_of(match["zone"])
    if offset is None:
        return ClockTime(seconds, None, match["zone"].upper())
    return ClockTime(seconds, offset)


def _offset_of(zone: str) -> int | None:
    if zone in _UTC:
        return 0
    match = _OFFSET.fullmatch(zone)
    if match is None:
        return None
    offset = int(match["hours"]) * HOUR + int(match["minutes"] or 0) * MINUTE
    return -offset if match["sign"] == "-" else offset


def clock_time_of(moment: dt.datetime) -> ClockTime:
    seconds = moment.hour * HOUR + moment.minute * MINUTE + moment.second
    offset = moment.utcoffset()
    if offset is None:
        return ClockTime(seconds)
    return ClockTime(seconds, int(offset.total_seconds()))
