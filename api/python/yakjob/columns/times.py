"""Times and durations as Python's values, and as nanoseconds."""

import datetime
import functools
import zoneinfo
from typing import Any

from .batching import nanoseconds_of

UTC = datetime.timezone.utc
EPOCH = datetime.datetime(1970, 1, 1)
UTC_EPOCH = EPOCH.replace(tzinfo=UTC)


class PreciseTime(datetime.datetime):
    """With the digits that a datetime has no room for, under the name that pandas gives them."""

    nanosecond = 0

    def __reduce_ex__(self, protocol: Any) -> Any:
        return *super().__reduce_ex__(protocol), vars(self)


class PreciseDuration(datetime.timedelta):
    """The same for a timedelta."""

    nanoseconds = 0

    def __reduce_ex__(self, protocol: Any) -> Any:
        return *self.__reduce__(), vars(self)


@functools.cache
def zone_of(name: str) -> datetime.tzinfo | None:
    if name[0] in "+-":
        return datetime.datetime.strptime(name, "%z").tzinfo
    return UTC if name == "UTC" else zoneinfo.ZoneInfo(name)


@functools.cache
def _offset_name(offset: datetime.timedelta | None) -> str:
    if not offset or offset % datetime.timedelta(minutes=1):
        return "UTC"
    return str(datetime.timezone(offset)).removeprefix("UTC")


def name_of_zone(zone: datetime.tzinfo | None) -> str | None:
    """Its name, as zoneinfo or pytz has it; else its offset, if that is fixed; else UTC."""
    if zone is None:
        return None
    name: str | None = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or _offset_name(zone.utcoffset(None))


def duration_at(nanoseconds: int) -> datetime.timedelta:
    microseconds, rest = divmod(nanoseconds, 1000)
    if not rest:
        return datetime.timedelta(0, 0, microseconds)
    span = PreciseDuration(0, 0, microseconds)
    span.nanoseconds = rest
    return span


def time_at(nanoseconds: int, zone: datetime.tzinfo | None = None) -> datetime.datetime:
    microseconds, rest = divmod(nanoseconds, 1000)
    span = datetime.timedelta(0, 0, microseconds)
    time = EPOCH + span if zone is None else (UTC_EPOCH + span).astimezone(zone)
    if rest:
        time = PreciseTime.combine(time.date(), time.timetz())
        setattr(time, "nanosecond", rest)
    return time


def nanoseconds_at(value: datetime.datetime | datetime.timedelta) -> int:
    if isinstance(value, datetime.timedelta):
        return nanoseconds_of(value)
    # pandas' own subtraction fails for the times that its unit cannot reach.
    span = datetime.datetime.__sub__(value, EPOCH if value.tzinfo is None else UTC_EPOCH)
    return nanoseconds_of(span) + getattr(value, "nanosecond", 0)
