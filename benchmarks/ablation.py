"""What each mechanism of `auto` is worth: the same runs with it and without it, on problems that need it.

Each run is appended to results/ablation.csv, and a run already there is not repeated.
"""

import argparse
import csv
import math
from contextlib import contextmanager, nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from models import awkward
from optimizers import CASES, Case, measure

from simopt import tuning
from simopt.acquisition.candidates import CandidateSearch
from simopt.methods.auto import Auto, rare_events, stages
from simopt.methods.auto.deterministic import DeterministicSearch
from simopt.methods.auto.global_search import GlobalSearch
from simopt.methods.auto.noisy import NoisySearch
from simopt.surrogates import surrogate
from simopt.surrogates.failures import FailureModel
from simopt.surrogates.noise_scaled import NoiseScaledTerm
from simopt.surrogates.seed_noise import NoiseLevel

RESULTS = Path(__file__).parent / "results" / "ablation.csv"
FIRST_SEED, ALL_ON = 7001, "all on"
PROBLEMS = CASES | {
    "queues": Case(awkward.QUEUES, 150),
    "overload": Case(awkward.OVERLOAD, 300),
    "share": Case(awkward.LATE, 150),
    "wells": Case(awkward.WELLS, 200),
    "damped cosine": Case("damped-cosine", 200, common=False),
    "cliff": Case(awkward.CLIFF, 120),
    "ravine": Case(awkward.RAVINE, 200),
    "ravine with gradients": Case(awkward.RAVINE_GRADIENTS, 200),
    "noisy ravine with gradients": Case(awkward.NOISY_RAVINE_GRADIENTS, 150),
    "basins": Case(awkward.BASINS, 200),
}


def constants(**values):
    return lambda: patch.multiple(tuning, **values)


def replaced(owner, name, function):
    return lambda: patch.object(owner, name, function)


def fixed_at(value):
    return tuning.Hyperprior(value, 1, value, value)


def one_block(search, regret, rows, replications, room, may_move, choose=NoisySearch._choose):
    return choose(search, regret, rows, replications, room, False)


@contextmanager
def without_events():
    with (
        replaced(rare_events, "find_events", lambda *_: None)(),
        replaced(stages, "find_events", lambda *_: None)(),
    ):
        yield


def unrotated(features, rotate, whole, frame=surrogate._frame):
    return frame(features, False, whole)


# Each mechanism, how it is switched off, and the problems on which it should matter.
MECHANISMS = {
    "noise shared on common seeds": (constants(SEED_GROUP=1), ["routing", "newsvendor"]),
    "uneven noise": (
        replaced(NoiseLevel, "__call__", lambda self, x: np.ones(len(x))),
        ["routing, independent", "queues"],
    ),
    "noise-scaled term": (replaced(NoiseScaledTerm, "_scale", lambda self, X: np.zeros(len(X))), ["queues"]),
    "output warp": (constants(WARP=fixed_at(0)), ["routing", "camel, shifted"]),
    "quadratic trend": (
        constants(QUADRATIC=fixed_at(-16), INTERACTION=fixed_at(-23)),
        ["routing", "b2, shifted"],
    ),
    "additive term": (constants(ADDITIVE=fixed_at(-23)), ["spares", "stations", "himmelblau, shifted"]),
    "restarts of the fit": (
        constants(GLOBAL_RESTARTS=0, LOCAL_RESTARTS=0),
        ["b2, shifted", "rastrigin, shifted"],
    ),
    "the simulator's gradients": (
        replaced(surrogate.Surrogate, "_gradients", lambda *_: None),
        ["ravine with gradients", "noisy ravine with gradients"],
    ),
    "model of events": (without_events, ["share", "overload"]),
    "failure model": (replaced(FailureModel, "update", lambda *_: None), ["cliff"]),
    "quasi-Newton climb": (
        replaced(CandidateSearch, "_climb", lambda self, score, row, *_: row[None]),
        ["camel, shifted", "ravine"],
    ),
    "choice of fresh seeds": (replaced(NoisySearch, "_choose", one_block), ["inventory", "stations"]),
    "gaps in a noisy search": (constants(GAP_EVERY=math.inf), ["wells", "damped cosine"]),
    "cautious incumbent": (constants(CAUTION=0), ["cliff", "queues"]),
    "trust regions": (
        replaced(DeterministicSearch, "_whose_turn", lambda *_: None),
        ["himmelblau, shifted", "ravine", "rastrigin, shifted"],
    ),
    "rotated local models": (replaced(surrogate, "_frame", unrotated), ["ravine"]),
    "other basins": (replaced(GlobalSearch, "other_basins", lambda self: []), ["basins"]),
    "rippled bowl": (
        replaced(GlobalSearch, "_bowl_minimum", lambda *_: []),
        ["b2, shifted", "rastrigin, shifted"],
    ),
    "gaps under a poor fit": (constants(POOR_R2=-math.inf), ["rastrigin, shifted", "basins"]),
}


def cost(problem, seed):
    """The gap; for a deterministic function that is usually solved, the calls until it is (at most all)."""
    case = PROBLEMS[problem]
    row = measure(case, Auto(), seed)
    if case.deterministic and not problem.startswith("rastrigin"):
        return row["evaluations"] or case.budget
    return abs(float(row["gap"]))


def run_missing(mechanisms, seeds, path):
    if not path.exists():
        path.write_text("without,problem,seed,cost\n")
    done = {row[:3] for row in pd.read_csv(path).itertuples(index=False, name=None)}
    with path.open("a", newline="", buffering=1) as file:
        for seed in range(FIRST_SEED, FIRST_SEED + seeds):
            for mechanism in mechanisms:
                switch, problems = MECHANISMS[mechanism]
                for problem in problems:
                    for name, setting in ((ALL_ON, nullcontext), (mechanism, switch)):
                        if (key := (name, problem, seed)) not in done:
                            with setting():
                                row = [*key, f"{cost(problem, seed):.4g}"]
                            csv.writer(file, lineterminator="\n").writerow(row)
                            done.add(key)


def print_table(runs):
    """The mean cost without a mechanism over that with it, and a 90% bootstrap interval over the seeds."""
    costs, rng = runs.set_index(["without", "problem", "seed"]).cost.sort_index(), np.random.default_rng(0)
    print("| switched off | its cost, as a multiple of the cost with it |\n|---|---|")
    for mechanism, (_, problems) in MECHANISMS.items():
        cells = []
        for problem in (each for each in problems if (mechanism, each) in costs.index):
            off, on = pd.concat([costs[mechanism, problem], costs[ALL_ON, problem]], axis=1).dropna().T.values
            draws = rng.integers(len(on), size=(2000, len(on)))
            low, high = np.quantile(off[draws].sum(axis=1) / on[draws].sum(axis=1), [0.05, 0.95])
            cells.append(f"{problem} {off.sum() / on.sum():.2f} ({low:.2f} to {high:.2f})")
        print(f"| {mechanism} | {'; '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mechanisms", nargs="*", choices=MECHANISMS, default=list(MECHANISMS))
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--results", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    run_missing(arguments.mechanisms, arguments.seeds, arguments.results)
    print_table(pd.read_csv(arguments.results))


if __name__ == "__main__":
    main()
