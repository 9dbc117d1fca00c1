import json
import math
import re
import tomllib

import pytest

from simopt.plugins.program_output.reader import OutputReader
from simopt.plugins.program_output.reading import UnreadableError, Wanted

INPUTS = {"speed": 0.123456, "servers": 3, "seed": 1804289383}


@pytest.fixture
def read(tmp_path):
    def read(text, objective="cost", *constrained, **keys):
        (tmp_path / "stdout").write_bytes(text if isinstance(text, bytes) else text.encode())
        return OutputReader(Wanted(objective, constrained), **keys).read(tmp_path / "stdout", INPUTS)

    return read


def cost(reading):
    result = reading.result()
    return result["cost"] if isinstance(result, dict) else result


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("starting\nseed = 4\n  -1.5D+03  \n\n", -1500.0),
        ("cost=3\nlog line\n wait = .5e1\nmode = fast\n42\ndone", {"cost": 3.0, "wait": 5.0}),
        ('{oops\n{"step": 1}\n{"cost": 2, "status": "ok"}\ndone', {"cost": 2}),
        (json.dumps({"cost": 2, "gradient": [1, 4]}, indent=0), {"cost": 2, "gradient": [1, 4]}),
        ('  {"cost": null}', {"cost": math.nan}),
        ("cost=-nan", {"cost": math.nan}),
        ("cost=3\nelapsed: 0.2\nitems: 17", {"cost": 3.0}),
        ("step: 1\nstep: 2\n41.5", 41.5),
        ("version = 1.2.3\nstarted = 12:30:01\ncost=3\ntook = 0.2 s", {"cost": 3.0}),
        ('config: {"days": 5}\ncost=3\nsaved {"bytes": 100}', {"cost": 3.0}),
        ('{"note": "cut sho\n{"cost": 2}', {"cost": 2}),
        ("cost=3\n**********", {"cost": 3.0}),
        ("password = ***\ncost=3", {"cost": 3.0}),
        ("cost=3\n100%", {"cost": 3.0}),
    ],
)
@pytest.mark.parametrize("objective", [None, "cost"])
def test_the_standard_forms_are_found_among_log_lines(read, text, objective, expected):
    assert repr(read(text, objective).result()) == repr(expected)


@pytest.mark.parametrize(
    "text",
    [
        "cost: 1234.5",
        "Cost : 1234.5.",
        "cost ....... 1234.5",
        "cost\t1234.5",
        "cost:\n  1234.5\ndone",
        "cost = 0\ncost = $1,234.50",
        "cost = 1234.5 EUR",
        "cost = 0.12345+004",
        "cost = 1234.5;",
        "cost = 1234.5\ncost = 1234.5 dollars",
        "cost = computing\ncost: 1234.5",
        "cost = a * x + b\n1234.5",
        "cost = 1235\n1234.5",
        "cost: 99\ncost: 98\n1234.5",
        "cost=1234.5\ncost: 99",
        "Cost=7\ncost=1234.5\nCOST=8",
        "cost = 1234.5\nelapsed seconds\n0.02",
        "cost: 1234.5\nCPU time:\n0.02",
        "cost=1234.5\n1804289383",
        "cost: 1234.5\nholding cost: 3",
        "\x1b[1;32mcost\x1b[0m = \x1b[1m1234.5\x1b[0m",
        "cost=1\r 50%\r\x1b[Kcost=1234.5\r\n",
        "step=9 cost=1234.5 wait=2",
        "wait: 2, cost: 1234.5 | mode: fast",
        "Result: cost=1234.5",
        "[12:00:01] cost = 1234.5",
        "2025-01-31 12:00:01,123 - model.core - INFO - cost: 1234.5",
        "2025-01-31T12:00:01Z [INFO] cost=1234.5",
        "12:00:01.5 [main] INFO  org.example.Model - cost: 1234.5",
        "INFO:root:cost=1234.5",
        "[1] 1234.5",
        '[1] "cost: 1234.5"',
        "cost =\n\n   1.0e+03 *\n\n    1.2345\n",
        "   1.0e+03 *\n\n    1.2345\n",
        "cost =\n\n   1.0e+03 *\n\n    1.2345\n\nwait =\n\n     2\n",
        "ans = 1\ncost = 1.2345e+03",
        "  1.2345e+03 cost\n  2.0e+00 wait\n[ 1.0 2.0 ]",
        'Result: {"cost": 1234.5, "stations": [\n{"cost": 1.0},\n{"cost": 2.0}\n]}',
        '{"cost": 5}\n{"cost": 1234.5}\n{"event": "done", "elapsed": 3}',
        '{"cost": [1234.5]}',
        '{"cost": "1234.5"}',
        '[\n {"cost": 1234.5}\n]',
        '{"totals": {"cost": 1234.5}}',
        'cost=1234.5\n{"station": {"cost": 1}}',
        "cost: 1234.5".encode("utf-16"),
        "cost: 1234.5\r\n".encode("utf-16-be"),
        "caf\xe9\r\ncost: 1234.5\r\n".encode("cp1252"),
        "cost: 1234.5\n" + "event 7\n" * 3000,
    ],
    ids=lambda text: repr(text[:40]),
)
def test_a_named_objective_is_read(read, text):
    assert cost(read(text)) == 1234.5


@pytest.mark.parametrize(
    ("word", "expected"),
    [("-nan(ind)", "nan"), ("1.#QNAN0", "nan"), ("NA", "nan"), ("-1.#INF00", "-inf"), ("+Infinity", "inf")],
)
def test_a_value_that_is_not_finite_replaces_an_earlier_one(read, word, expected):
    assert str(cost(read(f"cost = 1\ncost = {word}"))) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cost = 0.0\nrunning\ncost = *****", "line 3 .* did not fit"),
        ("cost = 12\ncost = 12,50", "decimal mark"),
        ("cost = 0\ncost = 1,250", "decimal mark"),
        ("cost = 0\ncost = 900 ms", "unit 'ms'"),
        ("cost = 0\ncost = 5%", "unit '%'"),
        ("cost = 0\ncost = 10 200", "cannot be read"),
        ("cost = 0\ncost = ERROR", "not a number"),
        ("cost = 0\ncost =", "no value"),
        ("cost: 0\ncost: ####", "did not fit"),
        ("cost =\n 1.0e+03 *\n 1.2\n 3.4", "Several numbers"),
        ('{"cost": 1}\n{"cost": "failed"}', "not a number"),
        ('{"cost": 1}\n{"cost": 4', "cut short"),
        ('{"cost": nan, "stations": [\n{"cost": 1},\n{"cost": 2}\n]}', "broken"),
        ('{"cost": nan, "stations": [\n{"cost": 1},\n{"cost": 2}', "broken"),
        ('[\n{"cost": 1},\n{"cost": 2}\n]', "2 inner JSON objects|no result"),
        ("17\ncrashed", "ends '17"),
        ("", "ends ''"),
        ("seed=1804289383", "no output|repeats an input"),
        ("using seed\n1804289383", "no output|no result"),
    ],
)
@pytest.mark.parametrize("objective", [None, "cost"])
def test_an_unreadable_value_is_never_replaced_by_another(read, text, objective, message):
    with pytest.raises(UnreadableError, match=message):
        read(text, objective)


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        ("cost = 41.5\n0.02", "cost"),
        ("cost: 41.5\n0.02", "cost"),
        ("cost = 0\n[12:00:01] cost = 41.5", "cost"),
        ('{"cost": 0}\nResult: {"cost": 41.5}', "cost"),
        ("step=1 cost=99\nFinal cost: 41.5", "cost"),
        ("cost: 99\nAt the end the cost was 41.5", "cost"),
        ("cost = 41.5\nelapsed seconds\n0.02", None),
        ("The cost is 41.5\nCustomers: 500", None),
    ],
)
def test_two_rivals_are_both_named(read, text, objective):
    with pytest.raises(UnreadableError, match=r"may be on line \d .* line \d"):
        read(text, objective)


@pytest.mark.parametrize(
    "echo", ["seed=1804289383", "rng_state = 1804289383", "speed=0.123", '{"servers": 3}']
)
def test_an_echoed_input_is_not_the_objective(read, echo):
    assert read(f"{echo}\nTotal cost: 41.5", None).result() == {"Total cost": 41.5}


def test_a_stray_number_does_not_stand_in_for_stars(read):
    with pytest.raises(UnreadableError, match="did not fit"):
        read("cost = *****\n0.02")


def test_a_variable_may_be_the_objective_if_it_is_named(read):
    assert read("servers=3\nwait=2", "servers", "wait").result() == {"servers": 3, "wait": 2}


def test_a_label_about_the_run_is_not_taken_for_the_objective(read):
    with pytest.raises(UnreadableError, match="Name the objective"):
        read("Elapsed: 0.02", None)
    assert read("Elapsed: 0.02", "elapsed").result() == {"elapsed": 0.02}


def test_constrained_outputs_are_read_with_the_same_care(read):
    assert read("Mean wait (min): 2\n41.5", "cost", "Mean wait (min)").result() == {
        "cost": 41.5,
        "Mean wait (min)": 2,
    }
    for text in ("wait=1\ncost=3\nwait=***", '{"cost": 1, "wait": 2}\n{"cost": 3}'):
        with pytest.raises(UnreadableError, match="'wait'"):
            read(text, "cost", "wait")
    assert read("wait=1\ncost=3\nwait=***").result() == {"cost": 3}


def test_the_decimal_mark_can_be_given(read):
    assert cost(read("cost = 1.234,5", decimal=",")) == 1234.5
    assert cost(read("1,250", decimal=",")) == 1.25
    assert cost(read("cost: 1,250", decimal=".")) == 1250


def test_each_value_has_its_line_and_each_doubt_a_sentence(read):
    reading = read('log\n{\n "parts": {\n  "cost": 1\n },\n "cost": 2\n}\n\nwait: 3\ncost: 9', "cost", "wait")
    assert reading.origins == {"cost": "line 6 ('\"cost\": 2')", "wait": "line 9 ('wait: 3')"}
    assert reading.doubts == ["'cost' was taken from line 6 ('\"cost\": 2'), not from line 10 ('cost: 9')."]
    assert read("cost=3\nwait=4\nelapsed: 2").doubts == []


@pytest.mark.parametrize(
    "text",
    [
        "The total cost (all sites) is 41.5 today",
        "day 7: cost = 41.5 kWh",
        "cost: 41.5%",
        "Plant\tcost\t41.5\th",
    ],
)
def test_the_pattern_that_an_error_suggests_works(read, text):
    with pytest.raises(UnreadableError) as caught:
        read(text)
    keys = tomllib.loads(re.search(r"patterns = \{.*?' \}", str(caught.value))[0])
    assert cost(read(text, **keys)) == 41.5


def test_patterns_take_their_last_match_and_mix_with_pairs(read):
    text = "Total cost: 9\nTotal cost: 1.5D+03, final\nwait=2\nQueue1\tAverageQueueTime\t0.25\th\n7"
    patterns = {"cost": r"Total cost: (\S+)", "queue": r"^Queue1\tAverageQueueTime\t(\S+)\th$", "x": "x(.)"}
    reading = read(text, "cost", "wait", patterns=patterns)
    assert reading.result() == {"cost": 1500, "wait": 2, "queue": 0.25}
    assert reading.origins["cost"].startswith("line 2")
    assert "'x'" in reading.doubts[0]
    assert read(text, None, patterns={"last": r"(\S+)\s*\Z"}).result() == {"last": 7}
    assert cost(read("3,41.5,7", patterns={"cost": r"^\d+,([^,]+),"})) == 41.5


@pytest.mark.parametrize(
    ("pattern", "text", "message"),
    [
        (r"Total: (\S+)", "total: 3", "matches nothing"),
        (r"Total: (\S+)", "Total: 3\nTotal: ****", "did not fit"),
        (r"Total: ([\d.]+)", "Total: 3\nTotal: ****", "passes over .* line 2"),
        (r"Total: ([\d.]+) h", "Total: 3 h\nTotal: -4 h", "passes over"),
        (r"Total: ([\d.]+)", "Total: 1.5e+03", "only a part"),
        (r"Total: ([\d.]+)", "Total: 12,50", "only a part"),
        (r"Total: (\d+)", "Total: 41.5", "only a part"),
        (r"Total.*(\d+)", "Total: 415", "only a part"),
        (r"Total.*?([\d.]+)", "Total: -4.5", "only a part"),
        (r"cost =\s+(\S+)", "cost =\n\n 1.0e+03 *\n\n 1.2345", "only a part"),
    ],
)
def test_a_pattern_that_would_mislead_is_refused(read, pattern, text, message):
    with pytest.raises(UnreadableError, match=message):
        read(text, patterns={"cost": pattern})


@pytest.mark.parametrize(
    ("text", "rival"),
    [
        ("cost=99\n[t=100.0] cost=41.5", 2),
        ("cost=99\nResult(cost=41.5, wait=2)", 2),
        ("cost=99\n.....cost=41.5", 2),
        ("cost=99\n| cost | -41.5 |", 2),
        ("cost=99\nCOST = 41.5 today", 2),
        ("cost: 41.5\nstations:\n  a:\n    cost: 1", 1),
        ("cost=99\nTraceback (most recent call last):\nValueError: boom", 2),
        ("cost=99\nERROR: solver diverged", 2),
    ],
)
@pytest.mark.parametrize("objective", [None, "cost"])
def test_a_rival_in_a_form_that_is_not_read_leaves_a_doubt(read, text, rival, objective):
    assert f"line {rival} " in read(text, objective).doubts[-1]


@pytest.mark.parametrize(
    "text", ["$cost\n[1] 41.5\n\n$wait\n[1] 2", "cost\n41.5\nwait\n2", "The cost is 41.5\n2"]
)
def test_a_lone_number_is_doubted_if_the_objective_stands_with_another(read, text):
    assert "not from line 1 " in read(text).doubts[0]


@pytest.mark.parametrize(
    "text",
    [
        "cost=41.52\nThe cost was 41.5 in all",
        "cost=41.52\nholding cost = 3",
        "cost=41.52\ncost_sd=3\nError: 0.02",
        "ERROR: no cache, rebuilding\ncost=41.52",
        "Computing the cost of day 3\n41.52",
        "cost\n41.52",
    ],
)
def test_no_doubt_without_a_rival(read, text):
    reading = read(text)
    assert (cost(reading), reading.doubts) == (41.52, [])
