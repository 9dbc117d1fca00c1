"""Runs the examples in the manual, a page at a time, in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

from simopt.studies.experiment import load_experiment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
EXPERIMENT = re.compile(r"^(\[simulator\]|study =)", re.MULTILINE)


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [
        (kind, text) for kind, text in blocks if kind in ("python", "toml", "console") or "# file:" in text
    ]


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name)
def test_the_examples_run(page, cli, write, monkeypatch, tmp_path):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "example"}
    for language, text in examples(page):
        if named := re.match(r"# file: (\S+)\n", text):
            write(named[1], text[named.end() :])
        elif language == "python":
            exec(compile(text, name(page), "exec"), namespace)
        elif language == "toml" and EXPERIMENT.search(text):
            load_experiment(write("example.toml", text))
        elif language == "console":
            for command in re.findall(r"^\$ simopt (.*)", text, re.MULTILINE):
                outcome = cli(*shlex.split(command.partition(" > ")[0], comments=True))
                assert outcome.exit_code == 0, f"simopt {command}\n{outcome.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"`[^`\n]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []
