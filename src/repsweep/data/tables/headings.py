"""What the heading of a time column says about its clock: the zone, and whether times mark each step's end."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones


class _Abbreviation(NamedTuple):
    """The meaning of a zone's abbreviation in a heading.

    Attributes:
        zone: What it means unless the study names a zone of the same standard time. Empty if it has several meanings.
        standard_hours: The offsets from UTC, in winter, that it may stand for.
        summer_time: Whether it says that the clocks change. "CET" and "EST" are written with and without that.
    """

    zone: str
    standard_hours: tuple[float, ...]
    summer_time: bool = False


_ABBREVIATIONS = {
    name: meaning
    for names, meaning in {
        "cest mesz": _Abbreviation("Europe/Brussels", (1,), summer_time=True),
        "eest": _Abbreviation("Europe/Athens", (2,), summer_time=True),
        "bst": _Abbreviation("Europe/London", (0,), summer_time=True),
        "edt ept": _Abbreviation("America/New_York", (-5,), summer_time=True),
        "cdt cpt": _Abbreviation("America/Chicago", (-6,), summer_time=True),
        "mdt mpt": _Abbreviation("America/Denver", (-7,), summer_time=True),
        "pdt ppt": _Abbreviation("America/Los_Angeles", (-8,), summer_time=True),
        "aedt": _Abbreviation("Australia/Sydney", (10,), summer_time=True),
        "nzdt": _Abbreviation("Pacific/Auckland", (12,), summer_time=True),
        "cet mez": _Abbreviation("Europe/Brussels", (1,)),
        "eet": _Abbreviation("Europe/Athens", (2,)),
        "wet": _Abbreviation("Europe/Lisbon", (0,)),
        "est": _Abbreviation("Etc/GMT+5", (-5, 10)),
        "mst": _Abbreviation("Etc/GMT+7", (-7,)),
        "pst": _Abbreviation("Etc/GMT+8", (-8, 8)),
        "aest": _Abbreviation("Etc/GMT-10", (10,)),
        "nzst": _Abbreviation("Etc/GMT-12", (12,)),
        "jst kst": _Abbreviation("Etc/GMT-9", (9,)),
        "cst": _Abbreviation("", (-6, 8)),
        "ist": _Abbreviation("", (0, 2, 5.5)),
    }.items()
    for name in names.split()
}
_UTC_WORDS = {"utc", "gmt", "zulu"}
_LOCAL_WORDS = {"local", "locale", "lokal", "lokalzeit", "ortszeit", "localtime", "lst"}
_END_WORDS = {"end", "ending", "ended", "ends", "hourending", "he", "to", "until", "ende", "bis", "fin"}
_START_WORDS = {"start", "starting", "begin", "beginning", "from", "von", "anfang", "beginn"}
_OFFSET = re.compile(r"(?:utc|gmt)[ _]*([+-]) *(\d\d?)(?::?(\d\d)|[.,](\d+))?(?!\d)|(?<![\w:])([+-])(\d\d):?(\d\d)\b")
_ZONE_NAME = re.compile(r"[a-z]+(?:/[a-z][a-z_+\d-]*)+")


def words_of(heading: str) -> list[str]:
    """Split a heading into words in lower case.

    >>> words_of("HourEnding (UTC)")
    ['hour', 'ending', 'utc']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", heading)
    return re.findall(r"[^\W_]+", spaced.lower())


def says_end(heading: str) -> bool:
    """Return whether a time column's heading says that it marks the end of each step, as "Hour Ending" does."""
    words = set(words_of(heading))
    return bool(words & _END_WORDS) and not words & _START_WORDS


def says_local(heading: str) -> bool:
    """Return whether a time column's heading says that it is in local time."""
    return bool(set(words_of(heading)) & _LOCAL_WORDS)


def zone_in(heading: str, study_zone: str = "") -> tzinfo | None:
    """Return the time zone that a heading states, or None.

    The study's zone only settles what an abbreviation leaves open: summer time, or which country is meant.

    >>> str(zone_in("Time (CET)", "UTC")), str(zone_in("Time (CET)", "Etc/GMT-1")), str(zone_in("time, UTC+05:30"))
    ('Europe/Brussels', 'Etc/GMT-1', 'UTC+05:30')

    Raises:
        ValueError: The heading speaks of a zone that stays unclear. The message continues a sentence about it.
    """
    text = heading.lower().replace("\N{MINUS SIGN}", "-")
    words = words_of(heading)
    for name in _ZONE_NAME.findall(text):
        if name in _zone_names():
            return ZoneInfo(_zone_names()[name])

    meanings = [meaning for word, meaning in _ABBREVIATIONS.items() if word in words]
    if "wet" in words and "west" in words:
        return ZoneInfo("Europe/Lisbon")
    if meanings and meanings[0].summer_time:
        return ZoneInfo(meanings[0].zone)
    offsets = {_offset(match) for match in _OFFSET.finditer(text)}
    if len(offsets) == 1:
        return timezone(offsets.pop())
    if not meanings and not offsets:
        return UTC if _UTC_WORDS & set(words) else None

    standard_hours = meanings[0].standard_hours if meanings else (min(offsets) / timedelta(hours=1),)
    if study_zone and _standard_hours(study_zone) in standard_hours:
        return ZoneInfo(study_zone)
    if meanings and meanings[0].zone:
        return ZoneInfo(meanings[0].zone)
    if study_zone:
        raise ValueError(f"does not fit the timezone {study_zone!r}. Name its zone in it, as in 'time (Asia/Kolkata)'")
    return None


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def _offset(match: re.Match[str]) -> timedelta:
    sign, hours, minutes = match.group(1, 2, 3) if match[1] else match.group(5, 6, 7)
    size = timedelta(hours=float(f"{hours}.{match[4] or 0}"), minutes=int(minutes or 0))
    if size > timedelta(hours=14):
        raise ValueError("has an offset from UTC of more than 14 hours. Correct it")
    return -size if sign == "-" else size


def _standard_hours(zone: str) -> float:
    """Return a zone's offset from UTC in its winter."""
    offsets = [ZoneInfo(zone).utcoffset(datetime(2021, month, 1)) or timedelta() for month in (1, 7)]
    return min(offsets) / timedelta(hours=1)
