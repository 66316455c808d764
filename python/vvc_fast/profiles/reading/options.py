"""The options of `read_timeseries`, checked once."""

import codecs
import datetime as dt
import numbers
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import pandas as pd

from vvc_fast.exceptions import InputError

UNDATED_DAY = pd.Timestamp("2000-01-01")


@dataclass(frozen=True)
class Options:
    """What the caller said about the file. None means that the file has to show it."""

    step: pd.Timedelta | None
    start: pd.Timestamp | dt.time | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    timezone: dt.tzinfo | None
    sheet: str | int | None
    header: bool | None
    max_gap: pd.Timedelta | None

    def __post_init__(self) -> None:
        for name, flag in (("dayfirst", self.dayfirst), ("header", self.header)):
            if not isinstance(flag, bool | None):
                raise InputError(f"`{name}` must be true or false, not {flag!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f'`decimal` must be "." or ",", not {self.decimal!r}.')
        if self.step == pd.Timedelta(0):
            raise InputError("`step` must be longer than zero.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except (LookupError, TypeError):
                raise InputError(
                    f'`encoding` must be a name like "utf-8" or "cp1252", not {self.encoding!r}.'
                ) from None


def to_duration(name: str, value: object) -> pd.Timedelta | None:
    """Read a duration; a bare number counts seconds, where pandas would count nanoseconds."""
    if value is None:
        return None
    duration = pd.NaT
    try:
        if isinstance(value, str | numbers.Real) and re.fullmatch(r"\s*[\d.]+(e-?\d+)?\s*", str(value)):
            duration = pd.Timedelta(round(float(value) * 1e9))
        elif isinstance(value, str) and "," not in value:  # pandas reads "0,5s" as five seconds
            duration = pd.Timedelta(value.lower())
        elif isinstance(value, dt.timedelta):
            duration = pd.Timedelta(value)
    except (ValueError, OverflowError):
        pass
    if pd.isna(duration) or duration < pd.Timedelta(0):
        raise InputError(f'`{name}` must be a duration like "1s" or "15min", or a number of seconds, not {value!r}.')
    return duration.as_unit("ns")


def to_start(value: object) -> pd.Timestamp | dt.time | None:
    """Read the start. Text must be ISO 8601, which leaves no doubt about day and month."""
    if value is None or isinstance(value, dt.time):
        return value
    try:
        if isinstance(value, dt.date):
            return pd.Timestamp(value).as_unit("ns")
        if isinstance(value, str) and re.match(r"\d\d:", value):
            return dt.time.fromisoformat(value)
        if isinstance(value, str):
            return pd.Timestamp(dt.datetime.fromisoformat(value.strip())).as_unit("ns")
    except ValueError:
        pass
    raise InputError(f'`start` must be like "2024-06-21", "2024-06-21 06:00" or "06:00", not {value!r}.')


def to_timezone(value: object) -> dt.tzinfo | None:
    """Read a zone name or a fixed offset."""
    if value is None or isinstance(value, dt.tzinfo):
        return value
    try:
        if isinstance(value, str) and re.fullmatch(r"(UTC)?[+-]\d\d:\d\d", value):
            return dt.datetime.strptime(value.removeprefix("UTC"), "%z").tzinfo
        if isinstance(value, str):
            # pandas converts much faster with its own kind of zone object.
            zone: dt.tzinfo = pd.Timestamp(0, tz="UTC" if value == "utc" else ZoneInfo(value).key).tz
            return zone
    except (KeyError, ValueError, OSError):
        pass
    raise InputError(f'`timezone` must be like "Europe/Berlin", "UTC" or "+01:00", not {value!r}.')


def spell_duration(duration: pd.Timedelta) -> str:
    """Write a duration for a message, in a form that the options accept."""
    seconds = duration.total_seconds()
    for unit, length in (("h", 3600), ("min", 60)):
        if seconds >= length and seconds % length == 0:
            return f"{seconds / length:.0f}{unit}"
    return f"{seconds:.10g}s"
