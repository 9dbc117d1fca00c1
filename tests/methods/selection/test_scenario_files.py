import json

import pandas as pd
import pytest

import simopt
from simopt.methods.selection.evaluate import Evaluate
from simopt.problem.definition import Problem
from simopt.problem.space import Space


def test_a_cell_names_a_choice_by_its_text(write):
    space = {"version": simopt.Categorical(["1.1", "1.10"]), "on": simopt.Categorical([True, False])}
    file = write("plans.csv", "Version,on\n1.10,true\n1.1,FALSE\n")
    options = {"method": "evaluate", "scenarios": file, "deterministic": True}
    history = simopt.optimize(lambda x, rng: len(x["version"]), space, **options).history
    assert history[["version", "on"]].to_numpy().tolist() == [["1.10", True], ["1.1", False]]


SPACE = {
    "beds": simopt.Integer(1, 9),
    "cover": simopt.Categorical(["own staff", "agency"]),
    "hours": simopt.Real(0, 40, when="cover == 'agency'"),
}
POINTS = [(2, "agency", 8.0), (3, "own staff", 20.0)]


@pytest.fixture(params=["file", "frame"])
def listed(request, write):
    def listed(text, space=SPACE):
        path = write("plans.csv", text)
        given = path if request.param == "file" else pd.read_csv(path, dtype=str, keep_default_na=False)
        return Evaluate(scenarios=given).listed(Problem(Space(space), budget=10), None)

    return listed


@pytest.mark.parametrize(
    "names", [("007", "7"), ("1.10", "1.1"), ("NA", "None"), ("5%", "1e3"), ("low", "average"), ("#1", "#2")]
)
def test_a_name_stays_as_it_was_typed(listed, names):
    found = listed("name,beds,cover,hours\n{},2,agency,8\n{},3,own staff,\n".format(*names))
    assert found == dict(zip(names, POINTS, strict=True))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "name,beds,cover,hours,Notes\na,2,agency,8,as today\nb,3,own staff,,\n",
        "name,beds,cover,hours\n,beds,,per week\na,2,agency,8\nb,3,own staff,-\n",
        "name,beds,cover,hours\nunit,count,-,count\na,2,agency,8\nb,3,own staff,unused\n",
        "id,name,beds,cover,hours\n1,a,2,agency,8\n2,b,3,Own staff,\n",
    ],
    ids=["remarks", "units", "equal units", "row numbers"],
)
def test_what_is_there_for_the_reader_is_passed_over(listed, text):
    assert listed(text) == dict(zip("ab", POINTS, strict=True))


def test_a_heading_and_an_unknown_column_of_words_are_named(listed):
    with pytest.warns(simopt.SimoptWarning, match="1 of 3 rows hold only a remark"):
        assert list(listed("beds,cover,hours\n2,agency,8\nFor winter,,\n3,own staff,\n").values()) == POINTS
    with pytest.warns(simopt.SimoptWarning, match="'season' is no variable"):
        listed("beds,cover,season\n3,own staff,winter\n")


def test_a_last_row_without_a_number_is_no_footnote(listed):
    space = {name: SPACE[name] for name in ("cover", "hours")}
    assert len(listed("cover,hours\nagency,8\nagency,9\nown staff,\n", space)) == 3


def test_a_first_row_of_words_may_be_choices(listed):
    space = dict.fromkeys("ab", simopt.Categorical([1, 2, "auto"]))
    assert list(listed("a,b\nauto,auto\n1,2\n2,1\n", space).values()) == [("auto", "auto"), (1, 2), (2, 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beds,cover,demand\n3,own staff,20\n", "'demand' is no variable"),
        ("bed,cover\n3,own staff\n", "no column 'beds'. Did you mean 'bed'"),
        ("beds,cover\n3,own staff\n2,agency\n", r"(line 3|row 1): The variable 'hours' has no value"),
        ("beds,cover\nten,own staff\n2,own staff\n", "'ten' is not a usable number"),
    ],
)
def test_a_mistake_is_located(listed, text, message):
    with pytest.raises(simopt.InputError, match=message):
        listed(text)


def test_the_rows_that_identify_a_stored_run_stay_as_they_were(write):
    method = Evaluate(scenarios=write("plans.csv", "name,a\n007,1.5\n8,2\n"))
    assert json.dumps(method.model_dump()["scenarios"]) == '[{"name": 7, "a": 1.5}, {"name": 8, "a": 2.0}]'
