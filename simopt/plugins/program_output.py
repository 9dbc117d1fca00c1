"""Finds the result among whatever else a program printed."""

import json
import math
import re
from typing import Any

_NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|nan|inf(?:inity)?)"
_RESULT = re.compile(
    rf"^[ \t]*(?P<brace>\{{)|^[ \t]*(?:(?P<name>[^\W\d][\w.-]*)[ \t]*=[ \t]*)?(?P<number>{_NUMBER})[ \t]*$",
    re.IGNORECASE | re.MULTILINE,
)


def parse_result(text: str) -> float | dict[str, Any] | None:
    """Whichever comes last: a lone number as the final line, a JSON object, or name=value lines."""
    text = text.strip()
    result: float | dict[str, Any] | None = None
    pairs: dict[str, Any] = {}
    position = 0
    while found := _RESULT.search(text, position):
        position = found.end()
        if found["brace"]:
            try:
                table, position = json.JSONDecoder().raw_decode(text, found.start("brace"))
            except (ValueError, RecursionError):
                continue
            result = _numbers_of(table) or result
        elif found["name"]:
            pairs[found["name"]] = _number(found["number"])
            result = pairs
        elif position == len(text):
            result = _number(found["number"])
    return result


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))  # Fortran writes 1.5D+03


def _numbers_of(table: dict[str, Any]) -> dict[str, Any]:
    """Labels such as "status": "ok" are dropped. JSON has no NaN, so programs write null for it."""
    return {
        name: math.nan if value is None else value
        for name, value in table.items()
        if name == "gradient" or not isinstance(value, str | list | dict)
    }
