"""Fills {name} and {name:.3f} in a program's arguments and input files. Other braces stay as they are."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

from simopt.errors import InputError, suggest

# The part of Python's format language that programs need: alignment or sign, width, precision and type.
_FORMAT = r"[<>+]?\d{0,3}(?:\.\d{1,2})?[deEfgs]"


def _pattern(names: Collection[str]) -> re.Pattern[str]:
    """Matches {{name}} as the group `literal`, and {name:format} as the groups `name` and `format`."""
    # Any word counts, so that a misspelt name is refused and not passed on.
    name = "|".join([*map(re.escape, names), r"[^\W\d]\w*"])
    return re.compile(
        rf"\{{(?P<literal>\{{(?:{name})(?::{_FORMAT})?\}})\}}|\{{(?P<name>{name})(?::(?P<format>{_FORMAT}))?\}}"
    )


def named_in(text: str, names: Collection[str]) -> set[str]:
    """The names of the placeholders in `text`. `names` may hold some that are not plain words."""
    return {found["name"] for found in _pattern(names).finditer(text) if found["name"]}


def escape(text: str) -> str:
    """The text that `fill` turns into `text`."""
    return _pattern(()).sub(lambda found: f"{{{found[0]}}}", text)


def fill(text: str, values: Mapping[str, Any]) -> str:
    """`text` with each placeholder replaced by its value, and doubled braces made single."""
    return _pattern(values).sub(lambda found: found["literal"] or _written(found, values), text)


def _written(found: re.Match[str], values: Mapping[str, Any]) -> str:
    name = found["name"]
    if name not in values:
        raise InputError(
            f"{found[0]} names no variable or parameter. {suggest(name, values)} "
            f"To pass the braces on, double them: {{{found[0]}}}."
        )
    value = values[name]
    if not found["format"]:
        return value if isinstance(value, str) else to_json(value)
    try:
        return format(value, found["format"])
    except (TypeError, ValueError):
        raise InputError(f"{found[0]} cannot write the value {value!r}. Drop or change its format.") from None


def to_json(value: Any) -> str:
    """numpy's numbers and arrays become plain ones, and TOML's dates become text."""
    return json.dumps(value, default=lambda other: other.tolist() if hasattr(other, "tolist") else str(other))
