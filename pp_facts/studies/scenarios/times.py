"""Dates, clock times and intervals as people export them. What could mean two things is refused, never guessed."""

import re
import warnings
from typing import NamedTuple

import pandas as pd

from pp_facts.errors import InputError, listed

_YEAR_LAST = re.compile(r"(\d{1,2})([./-])\s?(\d{1,2})\2\s?(\d{4}|\d{2})(?!\d)")
# An end is a clock time, perhaps after a date. A zone in brackets may follow.
_INTERVAL = re.compile(r"^(.*?\d:\d\d(?::\d\d)?)Z?\s*(?:[-–—/]|to)\s*(.*\d:\d\d)Z?$")
# 18:00-05:00 is a time and its zone, if the rows have only one or two such ends.
_WITH_A_ZONE = re.compile(r".*:\d\d-\d\d:\d\d")
_ZONE_IN_BRACKETS = re.compile(r"\s*\([A-Za-z/+\d: ]+\)")
_ZONE = r"(:\d\d(?:\.\d+)?)\s*(?:Z|[A-Z]{3,4}|(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?)$"
# German exports write the hour that the clocks repeat as 2A:00 and 2B:00.
_REPEATED_HOUR = re.compile(r"(?<=\d)[AB](?=:\d\d)")
# A spreadsheet counts days from here. Numbers are taken for dates if all lie in the years 1970 to 2100.
_DAY_ZERO = pd.Timestamp("1899-12-30")
_SERIALS = (25_569, 73_416)
# The steps that a rounded serial may have had, in seconds.
_STEPS_S = (86_400, 3600, 1800, 900, 300, 60, 1)
# The periods that a day may be cut into. It has an hour more when the clocks go back.
_PERIODS_A_DAY = (24, 48, 96, 288)


class Times(NamedTuple):
    """Local clock times. An interval has its `hours` too, and a time with an offset from UTC its `instant` there."""

    start: pd.Series
    hours: pd.Series | None = None
    instant: pd.Series | None = None


def read_times(labels: pd.DataFrame, dayfirst: bool | None) -> Times | None:
    """From the texts of the columns that tell the time, the date first. None if they are mere labels."""
    labels = _without_serials(labels).replace(_REPEATED_HOUR, "", regex=True)
    if labels.shape[1] > 1:  # Excel gives a date the time 00:00:00
        labels.iloc[:, 0] = labels.iloc[:, 0].str.removesuffix(" 00:00:00")
        if labels.iloc[:, -1].str.fullmatch(r"[Hh]?\d{1,3}(\.0)?").all():
            return _date_and_number(joined(labels.iloc[:, :-1]), labels.iloc[:, -1], dayfirst)
    stamps = joined(labels).str.replace(_ZONE_IN_BRACKETS, "", regex=True)
    ends = stamps.str.extract(_INTERVAL)
    has_zones = stamps.str.fullmatch(_WITH_A_ZONE).all() and ends[1].nunique() <= 2
    if has_zones or ends.isna().any(axis=None):
        start = to_times(stamps, dayfirst)
        return None if start is None else Times(start, instant=_in_utc(start, stamps))
    return _intervals(ends[0], ends[1], dayfirst)


def _without_serials(labels: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet saves a date as a number of days, and a clock time as a share of a day."""
    first, last = (pd.to_numeric(labels.iloc[:, at].str.replace(",", "."), errors="coerce") for at in (0, -1))
    labels = labels.copy()
    if first.between(*_SERIALS).all():
        labels.iloc[:, 0] = (_DAY_ZERO + _from_days(first)).dt.strftime("%Y-%m-%d %H:%M:%S")
    if labels.shape[1] > 1 and last.between(0, 1, inclusive="left").all() and last.any():
        labels.iloc[:, -1] = (_DAY_ZERO + _from_days(last)).dt.strftime("%H:%M:%S")
    return labels


def _from_days(days: pd.Series) -> pd.Series:
    """In the longest step that explains their digits: 0.0417 is one hour, and not three seconds more."""
    digits = next((digits for digits in range(1, 6) if (days.round(digits) == days).all()), 6)
    error_s = 0.51 * 10.0**-digits * 86_400
    for step_s in _STEPS_S:
        seconds = (days * 86_400 / step_s).round() * step_s
        if (seconds - days * 86_400).abs().max() <= error_s and seconds.nunique() == days.nunique():
            break
    return pd.to_timedelta(seconds, unit="s")


def _in_utc(local: pd.Series, stamps: pd.Series) -> pd.Series | None:
    """None unless each has an offset."""
    _, sign, hours, minutes = (part for _, part in stamps.str.extract(_ZONE).items())
    if sign.isna().any():
        return None
    offset_minutes = 60 * hours.astype(int) + minutes.astype(float).fillna(0)
    return local - pd.to_timedelta(offset_minutes.where(sign == "+", -offset_minutes), unit="min")


def joined(labels: pd.DataFrame) -> pd.Series:
    first, *others = (column for _, column in labels.items())
    return first.str.cat(others, sep=" ") if others else first


def _intervals(starts: pd.Series, ends: pd.Series, dayfirst: bool | None) -> Times | None:
    has_date = ~ends.str.fullmatch(r"\d\d?(:\d\d){1,2}")
    on_the_same_day = starts.str.replace(r"\d\d?(:\d\d){1,2}$", "", regex=True) + ends
    both = to_times(pd.concat([starts, ends.where(has_date, on_the_same_day)], keys=("start", "end")), dayfirst)
    if both is None:
        return None
    start = both["start"]
    hours = (both["end"] - start) / pd.Timedelta(hours=1)
    hours = hours.where(has_date | (hours > 0), hours + 24)
    # An interval in which the clocks change looks an hour longer or shorter than the others.
    usual = hours.median()
    return Times(start, hours.mask(((hours - usual).abs() == 1) & ((hours == usual).mean() > 0.9), usual))


def _date_and_number(dates: pd.Series, numbers: pd.Series, dayfirst: bool | None) -> Times | None:
    """The periods of a day count from 0 or from 1."""
    days = to_times(dates, dayfirst)
    number = numbers.str.lstrip("Hh").astype(float)
    number -= min(number.min(), 1)
    periods = next((count for count in _PERIODS_A_DAY if number.max() < count * 25 / 24), None)
    if days is None or periods is None:
        return None
    return Times(days + pd.to_timedelta(number * 24 * 60 / periods, unit="min"))


def to_times(column: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    """The column as local clock times, or None if it holds mere labels such as 1, 2 or 08:00."""
    text = column.astype(str).str.strip()
    dated = text.str.contains(r"\d[./-]\s?\d{1,2}[./-]\s?\d|[A-Za-z]{3}.*\d{4}|\d-[A-Za-z]{3}-\d")
    if not dated.any():
        return None
    parts = text.str.extract(rf"^{_YEAR_LAST.pattern}(.*)").dropna()
    if len(parts):
        first = parts[0].astype(int)
        second = parts[2].astype(int)
        if dayfirst is None:
            dayfirst = _day_comes_first(first, second, parts[1], text[parts.index])
        day, month = (parts[0], parts[2]) if dayfirst else (parts[2], parts[0])
        year = parts[3].where(parts[3].str.len() == 4, "20" + parts[3])
        text[parts.index] = year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[4]
    # A name shows the clock time as written, whatever its zone.
    text = text.str.replace(_ZONE, r"\1", regex=True)
    midnight = text.str.contains(r"[ T]24:00(?::00)?$")
    text = text.str.replace(r"[ T]24:00(?::00)?$", " 00:00", regex=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        times = pd.to_datetime(text, format="mixed", errors="coerce")
    # The parser would swap day and month rather than fail on a month above 12.
    bad = times.isna() | ~dated | text.str.match(r"\d{4}-(?:1[3-9]|[2-9]\d)-")
    if bad.any():
        raise InputError(
            f"Scenario row {listed(column.index[bad])}: '{column[bad].iloc[0]}' is not a date. "
            "Write dates as 2030-01-31 18:00. If the column only names the states, call it 'name'."
        )
    return times + pd.to_timedelta(midnight.astype(int), unit="D")


def _day_comes_first(first: pd.Series, second: pd.Series, separator: pd.Series, text: pd.Series) -> bool:
    if (first > 12).any() or (second > 12).any():
        return bool((first > 12).any())
    if (separator == ".").all() or (first == second).all():  # dots are never written month first
        return True
    row = (first != second).idxmax()
    raise InputError(
        f"Scenario row {row}: the date '{text[row]}' may start with the day or with the month. "
        "Settle it with dayfirst=True or dayfirst=False in Scenarios.read."
    )
