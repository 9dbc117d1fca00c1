"""Validated settings, with messages that name the key and the nearest valid one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator

from simopt.errors import InputError, suggest

_NUMBERS = (int, float, int | None, float | None)


class Options(BaseModel):
    """Base of every method's options and every table of an experiment file."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key, value in given.items():
            field = cls.model_fields.get(key)
            if field is None and cls.model_config["extra"] == "forbid":
                raise InputError(f"Unknown key {key!r}. {suggest(key, cls.known_keys())}")
            if field and isinstance(value, bool) and field.annotation in _NUMBERS:
                raise InputError(f"{key} must be a number, not {value!r}.")
        return {key: value.item() if isinstance(value, np.generic) else value for key, value in given.items()}

    @classmethod
    def known_keys(cls) -> list[str]:
        return list(cls.model_fields)


def _relative_to_file(path: Path, info: ValidationInfo) -> Path:
    resolved = ((info.context or {}).get("folder", Path()) / path.expanduser()).resolve()
    if not resolved.exists():
        raise InputError(f"{resolved} does not exist. A path in an experiment file is relative to that file.")
    return resolved


ExistingPath = Annotated[Path, AfterValidator(_relative_to_file)]

_OptionsT = TypeVar("_OptionsT", bound=Options)


def validated(kind: type[_OptionsT], given: Mapping[str, Any], folder: Path = Path()) -> _OptionsT:
    """`kind` built from `given`, its paths taken as relative to `folder`."""
    try:
        return kind.model_validate(given, context={"folder": folder})
    except ValidationError as error:
        raise InputError(_explain(error, given)) from None


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`changes` laid over `base`: tables merge, and anything else is replaced."""
    keys = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        keys[key] = merged(base[key], value) if both_tables else value
    return keys


def _explain(error: ValidationError, given: Mapping[str, Any]) -> str:
    # A union reports once per alternative; the one that got furthest is the one the user meant.
    problem = max(error.errors(), key=lambda p: (p["type"] == "value_error", len(_keys(p["loc"], given))))
    keys = _keys(problem["loc"], given)
    if problem["type"] == "missing":
        return f"{_dotted([*keys, problem['loc'][-1]])} is missing. Add it."
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "literal_error" and isinstance(problem["input"], str):
        choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        message = f"Unknown value {problem['input']!r}. {suggest(problem['input'], choices)}"
    elif problem["type"] in ("model_type", "dict_type"):
        message = f"This must be a table of keys and values, not {problem['input']!r:.80}."
    else:
        message = f"{problem['msg'].replace('Input should', 'This must')}, not {problem['input']!r:.80}."
    return f"{_dotted(keys)}: {message}" if keys else message


def _keys(location: tuple[int | str, ...], given: Any) -> list[int | str]:
    """The parts of pydantic's location that the user wrote, without its labels for union members."""
    keys = []
    for part in location:
        in_list = isinstance(given, list | tuple) and isinstance(part, int)
        if in_list or (isinstance(given, Mapping) and part in given):
            keys.append(part)
            given = given[part]
    return keys


def _dotted(keys: list[int | str]) -> str:
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")
