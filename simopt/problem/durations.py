"""Reads a length of time, as a number of seconds or as text like "8h"."""

import math
import re
from datetime import timedelta
from numbers import Real
from typing import Any

from simopt.errors import InputError

_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_PART = rf"({_NUMBER}) *([a-z]+) *"
_LONGEST_TEXT = 100
_LONGEST = 3650 * 86400


def seconds_of(key: str, given: Any) -> float:
    """`given` in seconds, or an InputError that names `key`."""
    seconds: Any = math.nan
    if isinstance(given, timedelta):
        seconds = given.total_seconds()
    elif isinstance(given, Real) and not isinstance(given, bool):
        seconds = given
    elif isinstance(given, str) and len(text := given.strip().lower()) <= _LONGEST_TEXT:
        if re.fullmatch(_NUMBER, text):
            seconds = float(text)
        elif re.fullmatch(f"(?:{_PART})+", text):
            seconds = sum(float(n) * _UNITS.get(unit, math.nan) for n, unit in re.findall(_PART, text))
    if not 0 < seconds <= _LONGEST:
        raise InputError(
            f'{key} must be a number of seconds, or text like "8h", "90min" or "1h 30min", above 0 and at '
            f"most ten years. It is {given!r:.80}."
        )
    return float(seconds)


def duration(seconds: float) -> str:
    if (whole := round(seconds)) < 100:
        return f"{whole} s"
    if (minutes := round(seconds / 60)) < 60:
        return f"{minutes} min"
    if minutes < 48 * 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{seconds / 86400:,.0f} days"
