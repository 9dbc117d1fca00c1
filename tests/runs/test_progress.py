import io
import re
import sys

import pytest

import simopt
from simopt.runs.watching import status

SPACE = {"a": (0.0, 10.0)}


def shop(x, rng):
    if x["a"] > 9:
        raise OverflowError
    return {"cost": (x["a"] - 3) ** 2 + rng.normal(), "wait": 10 - x["a"]}


@pytest.mark.filterwarnings("ignore::simopt.SimoptWarning")
@pytest.mark.parametrize(
    ("study", "arguments", "phrase"),
    [
        (simopt.optimize, {"output": "cost", "method": "random"}, r"Best so far: cost \S+ at a = \d"),
        (
            simopt.pareto,
            {"minimize": ["cost", "wait"], "method": "design"},
            r"so far: \d+ plans, with cost \S+ to",
        ),
        (simopt.emulate, {"output": "cost"}, r"\d+ points, and an estimated error of \d"),
    ],
)
def test_a_log_gets_ten_plain_lines(study, arguments, phrase, capsys):
    result = study(shop, SPACE, budget=60, progress=True, **arguments)
    printed = capsys.readouterr()
    assert (printed.out, len(printed.err.splitlines())) == ("", 10)
    assert re.search(phrase, printed.err)
    assert re.search(r"\w: \d+/60 after \d+ s, .*about \d+ s left", printed.err)
    assert f"{sum(result.summary['failures'].values())} failed" in printed.err.splitlines()[-1]


@pytest.mark.parametrize("budget", [None, 5000])
def test_under_a_time_limit_progress_follows_the_clock_and_not_the_forecast(world, capsys, budget):
    simopt.optimize(
        lambda x, rng: rng.normal(x["a"]), SPACE, method="random", budget=budget, time_limit=90, progress=True
    )
    lines = capsys.readouterr().err.splitlines()
    left = [
        int(found[1]) for line in lines if (found := re.search(r"replications after .* (\d+) s left", line))
    ]
    assert [(90 - seconds) // 9 for seconds in left[-6:]] == [4, 5, 6, 7, 8, 9]
    assert not any(re.search(r"\d/\d", line) for line in lines[-6:])


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("width", [30, 80])
def test_a_terminal_shows_two_lines_below_what_is_printed(width, monkeypatch, wait_until):
    pyte, terminal = pytest.importorskip("pyte"), Terminal()
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setattr(sys, "stderr", terminal)

    def screen():
        pyte.Stream(shown := pyte.Screen(width, 30)).feed(terminal.getvalue().replace("\n", "\r\n"))
        return [line.rstrip() for line in shown.display if line.strip()]

    def look(progress):
        if progress.replications_used in (5, 6):
            print("[/mine]", progress.replications_used)
            wait_until(lambda: f"{progress.replications_used}/12" in "".join(screen()))
            seen.append(screen())

    seen, space = [], {f"速度\n{k}": (0.0, 1.0) for k in range(200)}
    simopt.optimize(
        lambda x, rng: rng.normal(), space, budget=12, method="random", progress=True, callback=look
    )
    *printed, counts, leader = seen[-1]
    assert printed == screen() == ["[/mine] 5", "[/mine] 6"]
    assert "left" in counts
    assert leader.startswith("Best so far: value")


CELL = """
import simopt, time

def slow(x, rng):
    time.sleep(0.1)
    return x["<i>"] + rng.normal()

simopt.optimize(slow, {"<i>": (0, 1)}, budget=5000, method="random", progress=True)
"""


def test_a_notebook_shows_progress_and_keeps_an_interrupted_run(tmp_path, monkeypatch):
    pytest.importorskip("ipykernel")
    from jupyter_client import KernelManager

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    manager = KernelManager(transport="ipc", ip=str(tmp_path / "k"), connection_file=str(tmp_path / "k.json"))
    manager.start_kernel()
    client, shown, errors = manager.client(), [], []

    def output(message):
        content = message["content"]
        errors.extend(content.get("traceback", []))
        if "data" in content:
            first = not any("Best so far" in each["text/html"] for _, each in shown)
            shown.append((message["msg_type"], content["data"]))
            if first and "Best so far" in content["data"]["text/html"]:
                manager.interrupt_kernel()

    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        client.execute_interactive(CELL, output_hook=output, timeout=120)
        kinds, last = [kind for kind, _ in shown], shown[-1][1]["text/html"]
        assert kinds == ["display_data"] + ["update_display_data"] * (len(kinds) - 1)
        assert "<progress" in last
        assert "&lt;i&gt; = " in last
        assert "simopt.result_so_far()" in errors[-1]
        client.execute_interactive("simopt.result_so_far()", output_hook=output, timeout=120)
        assert "The best plan so far" in shown[-1][1]["text/html"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_the_time_left_follows_the_pace_since_the_start_and_counts_down(monkeypatch):
    now = 1000.0
    monkeypatch.setattr(status.time, "monotonic", lambda: now)
    pace = status.Pace(40)
    assert pace.time_left(100) is None
    now += 100
    pace.advance(50)
    assert pace.time_left(100) == 500
    now += 4
    assert pace.time_left(100) == 496
    now += 600
    assert pace.time_left(100) == 490


def test_durations():
    assert [*map(status.duration, (7.2, 100, 3590, 8 * 3600 + 70, 3e5))] == [
        "7 s",
        "2 min",
        "1 h 0 min",
        "8 h 1 min",
        "3 days",
    ]
