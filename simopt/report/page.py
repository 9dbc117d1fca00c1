"""Writes report.html: one file, with no script and nothing fetched."""

import base64
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from simopt.errors import InputError
from simopt.files import atomic_write
from simopt.report.blocks import Contents, Picture, Section, Table
from simopt.report.comparison_page import comparison_contents
from simopt.report.model_page import fit_contents, models_contents, sensitivity_contents
from simopt.report.reproduction_page import reproduction_contents
from simopt.report.run_page import run_contents
from simopt.runs.result import Result

PAGE = "report.html"

_CONTENTS: dict[str, Callable[[Result], Contents]] = {
    "optimize": run_contents,
    "emulate": run_contents,
    "compare": comparison_contents,
    "fit": fit_contents,
    "models": models_contents,
    "sensitivity": sensitivity_contents,
    "reproduce": lambda result: reproduction_contents(result, contents_of),
}
_KINDS = {
    "optimize": "Optimisation",
    "emulate": "Emulation",
    "compare": "Comparison of methods",
    "fit": "Model of a table",
    "models": "Comparison of models",
    "sensitivity": "Sensitivity analysis",
    "reproduce": "Reproduction",
}
_MOST_FOLDED_ROWS = 30


class _Image(NamedTuple):
    picture: Picture
    data: str = ""
    error: str = ""


def contents_of(result: Result) -> Contents:
    """An unfinished study of many parts has no tables yet, and so nothing to show but its sentence."""
    build = _CONTENTS.get(result.summary["study"])
    return build(result) if build and (result.tables or "variables" in result.summary) else Contents()


def write_report(result: Result) -> Path:
    """Write the page into the result's folder, and return its path."""
    if result.folder is None:
        raise InputError("This result has no folder to write its page to. Run it with out=FOLDER.")
    html = render(result)
    with atomic_write(result.folder / PAGE) as stream:
        stream.write(html.encode(errors="replace").decode())
    return result.folder / PAGE


def render(result: Result) -> str:
    summary, contents = result.summary, contents_of(result)
    rest = [
        Table.of(name, table, folded=True, most=_MOST_FOLDED_ROWS)
        for name, table in result.tables.items()
        if name not in contents.shown
    ]
    sections = [
        *contents.sections,
        Section("Tables", "Each is also a CSV file in the folder tables.", tables=rest),
    ]
    drawn = [(section, list(_images(section.pictures))) for section in sections]
    kind = _KINDS.get(summary["study"], summary["study"])
    answer, stop, effort = summary["headline"].partition(". ")
    return _template().render(
        kind=kind,
        title=summary.get("name") or summary.get("simulator") or kind,
        summary=summary,
        answer=answer + stop.strip(),
        effort=effort,
        facts=contents.facts,
        sections=[(section, images) for section, images in drawn if images or section.tables],
    )


def _images(pictures: list[Picture]) -> Iterator[_Image]:
    for picture in pictures:
        try:
            svg = picture.svg()
        except Exception as error:  # A figure must not cost a long run its page; the page says what failed.
            yield _Image(picture, error=f"{type(error).__name__}: {error}")
        else:
            if svg is not None:
                yield _Image(picture, base64.b64encode(svg.encode()).decode())


@cache
def _template() -> Any:
    from jinja2 import Environment, PackageLoader

    loader = PackageLoader("simopt.report")
    return Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True).get_template(
        PAGE
    )
