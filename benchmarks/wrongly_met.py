"""How often a limit that every plan only just breaks is called met: after a run, and after five more tries.

Each run is appended to results/wrongly_met.csv, and a run already there is not repeated. The release has no
`settle`, so its budget is raised in its folder instead. For it, run --methods "release 0.3.0" with a Python
that has it installed.
"""

import sys
import tempfile
import warnings
from unittest import mock

from stored_runs import parse_arguments, print_table, run_missing

import simopt

BUDGET, MORE, TRIES = 100, 60, 5
RELEASE = "release 0.3.0"
SEEDS = {"auto": 600, RELEASE: 100}
NOISES = {
    "normal": lambda rng: rng.normal(1, 0.5),
    "lognormal": lambda rng: rng.lognormal(-0.5, 1),
    "mostly zero": lambda rng: rng.exponential(5) * (rng.random() < 0.2),
}
"""Each has a mean of 1."""


def model(x, rng, noise):
    """The cheapest plan is far from the limit, and the other three miss it by a hair."""
    return {"wait": (5.001 + 5 * (x["k"] == 0)) * NOISES[noise](rng)}


def is_met(result):
    """It reads only what the release also gives."""
    return bool(result.x) and result.summary["best"]["output_constraints"][0]["verdict"] == "met"


def measure(noise, method, seed):
    """The try after which the limit was first called met: 0 for the run itself, and empty for none."""

    def run(budget, out):
        question = {"output": "k", "output_constraints": ["wait <= 5"], "parameters": {"noise": noise}}
        return simopt.optimize(
            model, {"k": simopt.Integer(0, 3)}, budget=budget, seed=seed, out=out, **question
        )

    with tempfile.TemporaryDirectory() as folder, mock.patch("simopt.report.write_report"):
        result, tries = run(BUDGET, folder if method == RELEASE else None), 0
        while not is_met(result) and tries < TRIES:
            tries += 1
            result = (
                run(BUDGET + MORE * tries, folder)
                if method == RELEASE
                else simopt.settle(result, budget=MORE)
            )
    yield {"met_after": tries if is_met(result) else ""}


def print_tables(runs):
    """A row for each noise and method."""

    def share(found):
        return f"{100 * found.mean():.1f} ± {100 * found.sem():.1f}"

    rows = [
        [*key, len(group), share(group.met_after == 0), share(group.met_after.notna())]
        for key, group in runs.groupby(["problem", "method"])
    ]
    print_table(["noise", "method", "runs", "met after the run, %", "met after five more tries, %"], rows)


def main():
    """Run what is missing, and print the table."""
    arguments = parse_arguments(__doc__, NOISES, SEEDS, ["auto"], "wrongly_met.csv")
    if (wrong := "auto" if simopt.__version__ == "0.3.0" else RELEASE) in arguments.methods:
        sys.exit(f"This Python has simopt {simopt.__version__}, which is not {wrong!r}. Use the other one.")
    warnings.simplefilter("ignore", simopt.SimoptWarning)
    print_tables(run_missing(arguments, SEEDS, ["met_after"], measure))


if __name__ == "__main__":
    main()
