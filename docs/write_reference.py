"""Rewrites reference/ from the docstrings, and the keys in experiment-files.md from the schema.

Run it as `python docs/write_reference.py`. The public names are listed in reference.toml.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo
from reference_pages import reference_pages

from simopt.plugins.registry import DISTRIBUTION, registry
from simopt.problem.options import Options
from simopt.studies.kinds import KINDS
from simopt.studies.study import Study

PAGE = Path(__file__).with_name("experiment-files.md")
REFERENCE = Path(__file__).with_name("reference")
MARK = "<!-- The rest is written by write_reference.py. -->\n"

_WORDS = {str: "text", int: "integer", float: "number", bool: "boolean", Path: "path", Any: "any"}


def is_table(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Options)


def type_text(kind: Any) -> str:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return type_text(parts[0])
    if origin is Literal:
        return ", ".join(f"`{json.dumps(part)}`" for part in parts)
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(type_text(part) for part in parts if part is not NoneType))
    if origin in (list, tuple):
        return f"list of {type_text(parts[0])}"
    return "table" if origin is dict or is_table(kind) else _WORDS[kind]


def default_text(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return (
        ""
        if field.default_factory or field.default in (None, "", (), [])
        else f"`{json.dumps(field.default)}`"
    )


def tables_in(kind: Any) -> Iterator[type[Options]]:
    if is_table(kind):
        yield kind
    for part in get_args(kind):
        yield from tables_in(part)


def cells(kind: type[Options]) -> dict[str, str]:
    """For each key, its type, default and meaning as the end of a table row."""
    kind.model_rebuild()
    rows = {}
    for name, field in kind.model_fields.items():
        if not field.description:
            raise SystemExit(f"{kind.__name__}.{name} needs a docstring.")
        meaning = " ".join(field.description.split()).replace("|", "\\|")
        rows[name] = f"{type_text(field.annotation)} | {default_text(field)} | {meaning} |"
    return rows


def section(title: str, kind: type[Options], shown: set[Any]) -> Iterator[str]:
    """The keys of `kind`, then those of the tables within it. What has been shown is only named."""
    rows = cells(kind)
    new = {name: row for name, row in rows.items() if (name, row) not in shown}
    shown.update(rows.items())
    yield f"\n### {title}\n"
    if old := [f"`{name}`" for name in rows if name not in new]:
        yield f"As above: {', '.join(old)}." + ("\n" if new else "")
    if new:
        yield "| key | type | default | meaning |\n|---|---|---|---|"
        yield from (f"| `{name}` | {row}" for name, row in new.items())
    yield from inner_sections(kind, shown)


def inner_sections(kind: type[Options], shown: set[Any]) -> Iterator[str]:
    for name, field in kind.model_fields.items():
        for table in tables_in(field.annotation):
            if table not in shown:
                shown.add(table)
                labelled = get_origin(field.annotation) is dict
                yield from section(f"`[{name}.LABEL]`" if labelled else f"`[{name}]`", table, shown)


def method_options(goal: str, shown: set[Any]) -> Iterator[str]:
    methods = {
        name: method
        for (kind, name), (method, origin) in sorted(registry().methods.items())
        if kind == goal and origin == DISTRIBUTION
    }
    owners: dict[tuple[str, str], list[str]] = {}
    for name, method in methods.items():
        for option in cells(method).items():
            owners.setdefault(option, []).append(name)
    yield "| key | methods | type | default | meaning |\n|---|---|---|---|---|"
    for (key, row), names in sorted(owners.items(), key=lambda item: item[0][0]):
        yield f"| `{key}` | {'all' if len(names) == len(methods) else ', '.join(names)} | {row}"
    for method in methods.values():
        yield from inner_sections(method, shown)


def page() -> str:
    shown: set[Any] = set()
    lines = ["\n## Studies", *section("Every study", Study, shown)]
    for name, kind in KINDS.items():
        lines += section(f'`study = "{name}"`', kind, shown)
    for goal, title in (("optimize", "optimise"), ("emulate", "emulate"), ("pareto", "find a trade-off")):
        lines += [f"\n## Options of the methods that {title}\n", *method_options(goal, shown)]
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
    pages = {REFERENCE / name: text for name, text in reference_pages().items()}
    for stale in set(REFERENCE.glob("*.md")) - set(pages):
        stale.unlink()
    for path, text in pages.items():
        path.write_text(text, encoding="utf-8")
