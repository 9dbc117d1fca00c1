"""A plan's settings, and how two plans differ, in a length that suits a sentence."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from simopt.findings.wording import number, with_unit

Summary = Mapping[str, Any]
Settings = Mapping[str, Any]

INACTIVE = "not used"
MOST_NAMED = 24
"""A sentence gives this many variables, or entries of a list, in full."""
_SHOWN_OF_MANY = 8


class Wording(NamedTuple):
    label: str
    unit: str
    table: Mapping[str, Any] | None
    """The variable as the summary describes it."""


def wording_of(name: str, summary: Summary | None) -> Wording:
    """An entry such as staff[3] takes after its vector or output, unless it has its own label or unit."""
    labels, units, variables = ((summary or {}).get(key, {}) for key in ("labels", "units", "variables"))
    vector, bracket, index = name.rpartition("[")
    is_entry = "size" in variables.get(vector, ()) or vector in (summary or {}).get("entries", ())
    if name in variables or not is_entry:
        return Wording(labels.get(name, name), units.get(name, ""), variables.get(name))
    label = labels.get(name, labels.get(vector, vector) + bracket + index)
    return Wording(label, units.get(name, units.get(vector, "")), variables.get(vector))


def setting_text(value: Any, variable: Mapping[str, Any] | None = None, whole: bool = False) -> str:
    """A variable's value, to a ten-thousandth of its range. `variable` is its table in the summary.

    A long list is cut short, unless it is wanted `whole`.
    """
    if isinstance(value, list):
        return _list_text(value, variable, whole)
    if not isinstance(value, float):
        return INACTIVE if value is None else str(value)
    if variable is None:
        return number(value, digits=5)
    if "low" not in variable or variable.get("step"):
        return f"{value:.15g}"
    return number(value, (variable["high"] - variable["low"]) / 1e4, 5)


def _list_text(values: list[Any], variable: Mapping[str, Any] | None, whole: bool) -> str:
    if whole or len(values) <= MOST_NAMED:
        return f"[{', '.join(setting_text(each, variable) for each in values)}]"
    first = ", ".join(setting_text(each, variable) for each in values[:_SHOWN_OF_MANY])
    return f"[{first}, and {len(values) - _SHOWN_OF_MANY:,} more]"


def assignment(name: str, value: Any, summary: Summary | None, whole: bool = False) -> str:
    label, unit, table = wording_of(name, summary)
    return f"{label} = {with_unit(setting_text(value, table, whole), unit)}"


def active(x: Settings) -> dict[str, Any]:
    return {name: value for name, value in x.items() if value is not None}


def is_cut_short(x: Settings) -> bool:
    """Whether `settings_text` leaves out a part of these settings."""
    return max(len(each) for each in (active(x), *x.values()) if isinstance(each, list | dict)) > MOST_NAMED


def shortened(parts: Sequence[str], most: int = MOST_NAMED) -> list[str]:
    """All of `parts`, or else the first few and the number of the rest."""
    shown = min(most, _SHOWN_OF_MANY)
    return list(parts) if len(parts) <= most else [*parts[:shown], f"{len(parts) - shown:,} more"]


def joined(parts: Sequence[str], most: int = MOST_NAMED) -> str:
    *first, last = shortened(parts, most) or [""]
    return ", ".join([*first, "and " * (len(parts) > most) + last])


def listed(parts: Sequence[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 2 else parts)


def settings_text(x: Settings, summary: Summary | None = None, whole: bool = False) -> str:
    """The active settings. With a run's `summary`, in its labels and units and to the digits that matter."""
    parts = [assignment(name, value, summary, whole) for name, value in active(x).items()]
    return joined(parts, len(x) if whole else MOST_NAMED)


def changes(
    before: Settings,
    after: Settings,
    summary: Summary,
    phrase: Callable[[str, Any, Summary], str] = assignment,
) -> list[str]:
    """A phrase for each setting of `after` that differs, and for each such entry of a vector."""
    parts = []
    for name, new in active(after).items():
        if new == (old := before[name]):
            continue
        if not (isinstance(new, list) and isinstance(old, list)):
            parts.append(phrase(name, new, summary))
            continue
        places = [i for i, (was, now) in enumerate(zip(old, new, strict=True)) if was != now]
        if "order" not in summary["variables"][name]:
            labels = summary["variables"][name].get("labels", range(len(new)))
            parts += [phrase(f"{name}[{labels[i]}]", new[i], summary) for i in places]
        elif places == [places[0], places[0] + 1]:
            parts.append(f"{new[places[0]]} before {new[places[1]]} in {wording_of(name, summary).label}")
        else:
            parts.append(phrase(name, new, summary))
    return parts
