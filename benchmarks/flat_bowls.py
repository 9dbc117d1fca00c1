"""What is left of bowls whose sides flatten far from the optimum: `auto` beside tuned finite differences.

Each run is appended to results/flat_bowls.csv, and a run already there is not repeated. Then the table of all
stored runs is printed. Finite differences are shown at the best of their gains, on the very same seeds.
"""

import numpy as np
from large_oracle import Oracle
from large_rivals import finite_differences
from models.large.flat_bowls import FLAT_BOWLS
from stored_runs import parse_arguments, print_table, run_missing

import simopt

SEEDS = {"auto": 20, "differences": 3}
GAINS, SPREAD, TAIL = (0.03, 0.1, 0.3), 0.005, 0.3
COLUMNS = ["gain", "left"]


def measure(name, method, seed):
    model = FLAT_BOWLS[name]
    for gain in [0] if method == "auto" else GAINS:
        if gain:
            oracle = Oracle(model, model.budget, seed)
            path = list(finite_differences(oracle, spread=SPREAD, gain=gain))
            x = oracle.values(np.mean(path[-round(TAIL * len(path)) :], axis=0))
        else:
            x = simopt.optimize(model.simulator, budget=model.budget, seed=seed, **model.arguments).x
        yield {"gain": gain, "left": f"{model.means(model.values(x))['cost']:.5g}"}


def table_row(name, runs):
    ours, theirs = runs.left[runs.method == "auto"], runs[runs.method != "auto"].groupby("gain").left.mean()
    model = FLAT_BOWLS[name]
    figures = ours.mean(), ours.max(), theirs.min()
    return [name, f"{model.means(model.start)['cost']:.0f}", *(f"{each:.2g}" for each in figures)]


def main():
    arguments = parse_arguments(__doc__, FLAT_BOWLS, SEEDS, SEEDS, "flat_bowls.csv")
    runs = run_missing(arguments, SEEDS, COLUMNS, measure)
    header = ["bowl", "at the start", "`auto`", "its worst run", "finite differences"]
    print_table(header, [table_row(*each) for each in runs.groupby("problem", sort=False)])


if __name__ == "__main__":
    main()
