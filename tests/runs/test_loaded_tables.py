import json

import pytest

import simopt


@pytest.fixture(autouse=True)
def pageless(monkeypatch):
    monkeypatch.setattr("simopt.report.write_report", lambda result: None)


def typed(table):
    return {name: list(map(repr, column.dropna().tolist())) for name, column in table.items()}


@pytest.mark.parametrize("recorded", [True, False], ids=["now", "an earlier release"])
@pytest.mark.parametrize(
    "choices", [["01", "1.10", "1e3"], ["True", "false", "inf"], [1, 2.5, "auto"], [True, "007", ""]], ids=str
)
def test_names_and_choices_come_back_as_they_were(tmp_path, choices, recorded):
    plans = [{"name": name, "kind": kind} for name, kind in zip(["007", "1.10", "2"], choices, strict=True)]
    space = {"kind": simopt.Categorical(choices)}
    fresh = simopt.optimize(
        lambda x, rng: rng.normal(), space, method="evaluate", scenarios=plans, replications=3, out=tmp_path
    )
    if not recorded:
        summary = {key: value for key, value in fresh.summary.items() if key != "text_columns"}
        (tmp_path / "summary.json").write_text(json.dumps(summary))
    loaded = simopt.load(tmp_path)
    for name in ("scenarios", "differences"):
        assert typed(loaded.tables[name]) == typed(fresh.tables[name])
