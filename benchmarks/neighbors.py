"""How often the intervals of predicted neighbours hold the truth, on a bakery with a gamma wait."""

import argparse
import warnings

import pandas as pd
from scipy import stats

import simopt

COST = "90 * bakers + 12 * trays"
INTEGERS = {"bakers": simopt.Integer(2, 12), "trays": simopt.Integer(2, 20)}
REALS = {"bakers": (2.0, 12.0), "trays": (2.0, 20.0)}


def wait(bakers, trays):
    return stats.gamma(4, scale=(30 / bakers**1.3 + 12 / trays) / 4)


def bakery(x, rng):
    return {"wait": (30 / x["bakers"] ** 1.3 + 12 / x["trays"]) * rng.gamma(4) / 4}


# The measure, its true value, the space, and its limit or None if it is the objective.
CASES = [
    ("wait", lambda b, t: wait(b, t).mean(), INTEGERS, 4),
    ("P(wait > 6)", lambda b, t: wait(b, t).sf(6), INTEGERS, 0.2),
    ("quantile(wait, 0.9)", lambda b, t: wait(b, t).ppf(0.9), INTEGERS, 7),
    ("wait + bakers / 2 + trays / 10", lambda b, t: wait(b, t).mean() + b / 2 + t / 10, REALS, None),
]


def covered(measure, truth, space, limit, seed):
    question = (
        {"output": COST, "output_constraints": [f"{measure} <= {limit}"]} if limit else {"output": measure}
    )
    result = simopt.optimize(bakery, space, budget=100, seed=seed, **question)
    rows = result.tables["neighbors"].query("source == 'predicted'")
    true = truth(rows["x.bakers"].to_numpy(), rows["x.trays"].to_numpy())
    return (rows[f"{measure}.low"] <= true) & (true <= rows[f"{measure}.high"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=15, help="for each measure")
    seeds = range(100, 100 + parser.parse_args().runs)
    warnings.simplefilter("ignore", simopt.SimoptWarning)
    for case in CASES:
        hits = pd.concat([covered(*case, seed) for seed in seeds])
        print(f"{case[0]}: {hits.sum()} of {len(hits)}", flush=True)


if __name__ == "__main__":
    main()
