"""Today's interface against that of each release. It may grow, and nothing in it may go or change."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import simopt

HERE = Path(__file__).parent
today = SimpleNamespace(**runpy.run_path(str(HERE / "interface.py")))


@pytest.fixture(params=sorted(HERE.glob("release-*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def breaks(released, current):
    """The ways in which a call written for the `released` parameters could fail, or mean something else."""
    places = {name: place for place, (name, *_) in enumerate(current)}
    for place, (name, kind, *default) in enumerate(released):
        if kind.startswith("var_"):
            if kind not in [each[1] for each in current]:
                yield f"*{name} is gone"
        elif name not in places:
            yield f"{name} is gone"
        else:
            _, new_kind, *new_default = current[places[name]]
            if new_kind not in (kind, "positional_or_keyword"):
                yield f"{name} has become {new_kind}"
            if kind != "keyword_only" and places[name] != place:
                yield f"{name} has moved"
            if default and new_default != default:
                yield f"{name} has another default"
    for name, kind, *default in current:
        if not default and not kind.startswith("var_") and name not in [each[0] for each in released]:
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda a, b=1, new=2, *, c=3, newer=4, **more: 0, []),
        (lambda b=1, a=0, *, c=3, **options: 0, ["a has moved", "b has moved"]),
        (lambda a, *, b=1, c=3, **options: 0, ["b has become keyword_only"]),
        (lambda a, b=2, *, c, **options: 0, ["b has another default", "c has another default"]),
        (lambda a, b=1, *, d: 0, ["c is gone", "*options is gone", "d is new and required"]),
    ],
)
def test_the_comparison_tells_growth_from_a_break(monkeypatch, changed, expected):
    monkeypatch.setattr(simopt, "before", lambda a, b=1, *, c=3, **options: 0, raising=False)
    monkeypatch.setattr(simopt, "after", changed, raising=False)
    assert list(breaks(today.parameters("simopt:before"), today.parameters("simopt:after"))) == expected


def test_every_released_name_is_at_its_path_and_takes_the_released_calls(release):
    found = []
    for path, released in release["python"].items():
        try:
            current = today.parameters(path)
        except (ImportError, AttributeError):
            found.append(f"{path} is gone")
        else:
            found += [f"{path}: {each}" for each in breaks(released, current or [])] if released else []
    assert found == []


@pytest.mark.parametrize("module", [simopt, simopt.plot, simopt.testing], ids=lambda module: module.__name__)
def test_every_released_export_is_still_exported(release, module):
    paths = [path.split(":") for path in release["python"]]
    assert {name for home, name in paths if home == module.__name__ and "." not in name} <= {*module.__all__}


@pytest.mark.parametrize("section", ["commands", "experiment_keys", "built_in_names", "documented_members"])
def test_every_released_word_is_known_and_keeps_its_default(release, section):
    current = getattr(today, section)()
    changed = {
        word: (default, current.get(word, "gone"))
        for word, default in release.get(section, {}).items()
        if word not in current or default not in ("required", current[word])
    }
    assert changed == {}
