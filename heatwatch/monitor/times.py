"""Time as people and machines write it. Inside the service a time is whole microseconds since 1970, UTC."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
EARLIEST, LATEST = 365 * DAY, 84_000 * DAY  # 1971 to 2199; an unset clock says 1970

Order = Literal["dmy", "mdy", "ymd"]  # of a date whose first number has no four digits

_EPOCH, _EPOCH_UTC = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)  # noqa: DTZ001
_MICROSECOND = timedelta(microseconds=1)
_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan ene gen oca",
            "feb fév fev şub",
            "mar mär mrz",
            "apr avr abr nis",
            "may mai mei mag",
            "jun juin giu haz",
            "jul juil lug tem",
            "aug aoû ago ağu",
            "sep set eyl",
            "oct okt ott out eki",
            "nov kas",
            "dec dez déc dic ara",
        ),
        1,
    )
    for name in names.split()
}
_WORD = r"[^\W\d_]{3,10}"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?(\d{{1,4}}|{_WORD})(?:st|nd|rd|th)?([-/. ]{{1,2}})"
    rf"(\d{{1,2}}|{_WORD})(?:st|nd|rd|th)?[-/., ]{{1,2}}(\d{{1,4}})\.?(?:[T ,_-]+(?:at )?(.*))?",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(\d{1,2})(?:[:.h-](\d\d)(?:[:.-](\d\d)(?:[.,:](\d+))?)?)?\s*(?:([ap])\.?m\.?)?\s*(.*)", re.IGNORECASE
)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*(?:([-+])(\d{1,2}):?(\d\d)?)?|Z", re.IGNORECASE)
# Short names that mean one offset only. CST, IST, BST and their like are settled by the configured zone.
_ZONE_HOURS = {
    **{"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "TRT": 3, "MSK": 3},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
    **{"SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"BRT": -3, "ART": -3, "ICT": 7},
}
_SHORT_ZONE = re.compile(r"(.*\d(?:\s*[AaPp][Mm])?)\s+\(?([A-Z]{3,5})\)?")
_ZONE_AFTER_OFFSET = re.compile(r"(.*(?:Z|[-+]\d\d:?\d\d))\s*(?:\[[\w/+-]+\]|\s[A-Za-z][\w/+-]*|\s\([\w ]+\))")
_WITH_PLACE = re.compile(r"(.*\d) ?[ \[(]([A-Z][a-z]+/[\w/-]+)[\])]?")
# Windows counts ticks of 100 ns, from 1601 or in .NET from the year 1, where they do not say whether they are UTC.
# Read as nanoseconds, these ranges would be a few months of 1974 and of 1990.
_WINDOWS_TICKS = (((125e15, 145e15), 116_444_736 * 10**9, False), ((630e15, 650e15), 621_355_968 * 10**9, True))
_HOUR = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
# From vendors' and locales' spellings to the usual ones, in this order.
_RESPELLINGS = [
    (re.compile(pattern), usual)
    for pattern, usual in (
        (r"^/Date\((\d{1,15})(?:[-+]\d{4})?\)/$", r"\1"),  # .NET's JSON
        (rf"^[A-Za-z]{{3}} ([A-Za-z]{{3}}) +(\d\d?) ({_HOUR}(?: [A-Z]{{3,5}})?) (\d{{4}})$", r"\2 \1 \4 \3"),  # Unix
        (r"^(?:'|#|L?DT#|DATE_AND_TIME#)|['#]$| ?(?:Uhr|hrs?)$", ""),  # Excel's text, Access, IEC 61131-3
        (r"^[^\W\d_]{2,10}\.?,? (?=\d\d?[./-])", ""),  # a weekday in any language
        (r"(\d+) ?[年년] ?(\d+) ?[月월] ?(\d+) ?[日일] ?", r"\1-\2-\3 "),
        (r"(\d+) ?[時时시] ?(\d+) ?[分분] ?(\d+) ?[秒초]", r"\1:\2:\3"),
        (r"(\d+) ?[時时시] ?(\d+) ?[分분]", r"\1:\2"),
        (rf"(?:上午|午前|오전) ?({_HOUR})", r"\1 AM"),
        (rf"(?:下午|午後|오후) ?({_HOUR})", r"\1 PM"),
        (r"([ap])\.\sm\.", r"\1m"),
        (r" @ ", " "),  # Kibana
        (r"^(\d\d?)/?([A-Za-z]{3})/?(\d{4}|\d\d)[: ]", r"\1 \2 \3 "),  # SAS, and web servers
        (rf"^({_HOUR}(?: ?[AaPp][Mm])?),? (\d.*)", r"\2 \1"),
        (rf"^(.*{_HOUR}) (?:-|\u2013|to|bis) .*\d:\d\d$", r"\1"),  # an interval counts from its start
    )
]
_SURELY_TIME = re.compile(r"\d:\d\d|\d ?[年년]|\d[./]20\d\d$|^/Date")  # and no name such as 'Room 1.2.10'


class AmbiguousDateError(ValueError):
    """The day and the month could be either way round."""


class Stamp(NamedTuple):
    time: int
    is_local: bool  # it carried no offset, so `time` is what the wall clock showed


def iso(time: int) -> str:
    return (_EPOCH + timedelta(microseconds=time)).isoformat() + "Z"


def zone_named(name: str) -> tzinfo:
    """A zone from its IANA name, or a fixed offset such as UTC+01:00."""
    offset = _offset(name)
    if offset is not None:
        return timezone(timedelta(microseconds=offset))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a known time zone") from None


def candidates(local: int, zone: tzinfo) -> tuple[int, int]:
    """The first and second instants that a wall clock time can mean; equal except in an hour that repeats.

    In an hour that the clocks skipped, the first is later than the second.
    """
    first, second = _offsets(local // (HOUR // 4), zone)
    return local - first, local - second


@lru_cache(maxsize=4096)
def _offsets(quarter_hour: int, zone: tzinfo) -> tuple[int, int]:
    wall = _EPOCH + timedelta(minutes=15 * quarter_hour)
    first, second = ((zone.utcoffset(wall.replace(fold=fold)) or timedelta()) // _MICROSECOND for fold in (0, 1))
    return first, second


def instant(text: object, zone: tzinfo, order: Order | None = None) -> int:
    """One time that the user typed."""
    try:
        return _placed(parse(text, order, zone=zone), zone)
    except AmbiguousDateError:
        raise ValueError("could be day or month first; write it as 2025-01-31T08:00") from None


def _placed(stamp: Stamp, zone: tzinfo) -> int:
    return candidates(stamp.time, zone)[0] if stamp.is_local else stamp.time


def midnight(day: date, zone: tzinfo) -> int:
    """The day's start."""
    return _stamp(datetime(day.year, day.month, day.day, tzinfo=zone)).time


def date_of(time: int, zone: tzinfo) -> date:
    return datetime.fromtimestamp(time / SECOND, zone).date()


def parse(value: object, order: Order | None = None, pattern: str | None = None, zone: tzinfo = UTC) -> Stamp:
    """Read a date and time, or an epoch time in s, ms, µs or ns. Raises ValueError with the cause.

    `zone` only settles a short name such as CST.
    """
    if isinstance(value, datetime):
        stamp = _stamp(value)
    elif pattern is not None:
        try:
            stamp = _stamp(datetime.strptime(str(value).strip(), pattern))  # noqa: DTZ007
        except (ValueError, re.error):
            raise ValueError(f"does not match the time format '{pattern}'") from None
    elif isinstance(value, int | float) and not isinstance(value, bool):
        stamp = _from_number(value)
    else:
        stamp = _from_any_text(str(value).strip(), order, zone)
    if not EARLIEST <= stamp.time <= LATEST:
        raise ValueError("lies outside the years 1971 to 2199; the clock may be unset")
    return stamp


def date_order(text: str) -> Order | None:
    """If a number over 12 shows it."""
    match = _DATE.fullmatch(text.strip())
    if match is None or not (match[1].isdecimal() and match[3].isdecimal()) or len(match[1]) > 2:
        return None
    first, second = int(match[1]), int(match[3])
    return None if (first > 12) == (second > 12) else "dmy" if first > 12 else "mdy"


def _stamp(moment: datetime) -> Stamp:
    is_local = moment.tzinfo is None
    return Stamp((moment - (_EPOCH if is_local else _EPOCH_UTC)) // _MICROSECOND, is_local)


def _from_number(number: float) -> Stamp:
    if not 1e8 <= number < 1e19:
        raise ValueError("is no epoch time")
    if 199e11 < number < 220e11 or 199e9 < number < 220e9:  # 20250115110000, with or without seconds
        digits = f"{int(number)}00"
        return _from_text(f"{digits[:8]}T{digits[8:14]}", None)
    for ticks, in_1970, is_local in _WINDOWS_TICKS:
        if ticks[0] <= number < ticks[1]:
            return Stamp((int(number) - in_1970) // 10, is_local)
    if number >= 1e17:
        return Stamp(int(number) // 1000, False)
    return Stamp(round(number * (SECOND if number < 1e11 else 1000 if number < 1e14 else 1)), False)


def _from_any_text(text: str, order: Order | None, zone: tzinfo) -> Stamp:
    if len(text) > 80:
        raise ValueError("is not a date and time")
    try:
        return _from_zoned_text(text, order, zone)
    except ValueError as error:
        if placed := _WITH_PLACE.fullmatch(text):
            zone = zone_named(placed[2])
            return Stamp(_placed(parse(placed[1], order, zone=zone), zone), False)
        if isinstance(error, AmbiguousDateError) or not _SURELY_TIME.search(text):
            raise
    for spelling, usual in _RESPELLINGS:
        text = spelling.sub(usual, text)
    return _from_zoned_text(text.strip(), order, zone)


def _from_zoned_text(text: str, order: Order | None, zone: tzinfo) -> Stamp:
    if text[-1:].isdecimal():
        return _from_text(text, order)
    if named := _ZONE_AFTER_OFFSET.fullmatch(text):
        stamp = _from_text(named[1], order) if ":" in named[1] else None
        if stamp and not stamp.is_local:
            return stamp
    short = _SHORT_ZONE.fullmatch(text)
    if short is None or short[2] in ("UTC", "GMT"):
        return _from_text(text, order)
    stamp = _from_text(short[1], order)
    if not (stamp.is_local and EARLIEST <= stamp.time <= LATEST):
        return stamp
    offset = short_zone(short[2], zone, stamp.time // (365 * DAY))
    if offset is None:
        raise ValueError(f"is in the zone {short[2]}, which {zone} does not have; set 'timezone' to the place")
    return Stamp(stamp.time - offset, False)


def short_names(zone: tzinfo) -> set[str | None]:
    """Those that the zone has had of late."""
    return {datetime(2020, month, 15, tzinfo=zone).tzname() for month in (1, 7)}


@lru_cache(maxsize=256)
def short_zone(name: str, zone: tzinfo, years_since_1970: int) -> int | None:
    """The offset that a short name has in `zone` around that year, or else everywhere."""
    for month in (1, 7):
        moment = datetime(1970 + years_since_1970, month, 15, tzinfo=zone)
        if moment.tzname() == name:
            return (moment.utcoffset() or timedelta()) // _MICROSECOND
    return _offset(name)


def _from_text(text: str, order: Order | None) -> Stamp:
    if text[:9].isdecimal() and re.fullmatch(r"\d+([.,]\d+)?", text):
        return _from_number(int(text) if text.isdecimal() else float(text.replace(",", ".")))
    try:
        return _stamp(datetime.fromisoformat(text))
    except ValueError:
        match = _DATE.fullmatch(text)
    if match is None:
        raise ValueError("is not a date and time")
    midnight = _midnight(match[1], match[2][0], match[3], match[4], order)
    clock, is_local = _clock(match[5] or "0")
    return Stamp(midnight + clock, is_local)


@lru_cache(maxsize=4096)
def _midnight(first: str, mark: str, second: str, third: str, order: Order | None) -> int:
    if first.isdecimal() and (len(first) == 4 or (order == "ymd" and len(third) <= 2)):
        year, month, day = first, second, third
    elif order == "ymd" and first.isdecimal() and second.isdecimal():
        raise ValueError("is not a date with the year first")
    elif not (first.isdecimal() and second.isdecimal()):
        year, (day, month) = third, (first, second) if first.isdecimal() else (second, first)
    else:
        order = order or date_order(f"{first}/{second}/{third}")
        if order is None and mark != "." and int(first) != int(second):  # dotted dates are day first
            raise AmbiguousDateError("could be day first or month first; set 'time: {day_first: true}' or false")
        year, (day, month) = third, (second, first) if order == "mdy" else (first, second)
    try:
        number = int(month) if month.isdecimal() else _MONTHS.get(month[:4].lower()) or _MONTHS[month[:3].lower()]
        century = {2: 2000 if int(year) < 70 else 1900, 4: 0}[len(year)]
        return (date(century + int(year), number, int(day)) - _EPOCH.date()).days * DAY
    except (KeyError, ValueError):
        raise ValueError("is not a date in the calendar") from None


@lru_cache(maxsize=2**17)
def _clock(text: str) -> tuple[int, bool]:
    """Time after midnight, less any offset, and whether there was none."""
    match = _CLOCK.fullmatch(text)
    offset = _offset(match[6]) if match and match[6] else 0
    if match is None or offset is None:
        raise ValueError("has a time of day or a zone that cannot be read")
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if hour > (12 if match[5] else 24) or minute > 59 or second > 60:
        raise ValueError("is not a time of day")
    if match[5]:
        hour = hour % 12 + 12 * (match[5].lower() == "p")
    fraction = int((match[4] or "").ljust(6, "0")[:6])
    return hour * HOUR + (60 * minute + second) * SECOND + fraction - offset, not match[6]


def _offset(text: str) -> int | None:
    match = _OFFSET.fullmatch(text) if text else None
    if match is None:
        return _ZONE_HOURS[text] * HOUR if text in _ZONE_HOURS else None
    size = int(match[2] or 0) * HOUR + int(match[3] or 0) * 60 * SECOND
    return None if size > 18 * HOUR else -size if match[1] == "-" else size
