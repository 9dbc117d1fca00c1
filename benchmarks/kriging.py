"""Fitting and prediction beside five other libraries, on one thread: error and processor time.

python benchmarks/kriging.py            measures everything, in about eight minutes
python benchmarks/kriging.py --table    prints the tables from the stored measurements
"""

import argparse
import os
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from kriging_functions import FUNCTIONS
from kriging_peers import PEERS, simopt
from scipy.stats import gmean, qmc
from threadpoolctl import threadpool_limits

RESULTS = Path(__file__).parent / "results" / "kriging.csv"
OURS = {"simopt": simopt, "simopt matern52": partial(simopt, kernel="matern52")}
DESIGNS = {50: 3, 200: 3, 1000: 1}
"""Points, and the number of Latin hypercubes of that size."""
CAP_SECONDS = 20
"""A library skips a size if its last fit, scaled by the square of the sizes' ratio, passes this."""
COMPARABLE = 1.5
"""An error is comparable to ours if it is at most this many times as large."""


def timed(action):
    """The result and the processor time; the best of up to five goes for quick actions."""
    times = []
    while len(times) < 5 and sum(times) < 0.1:
        start = time.process_time()
        result = action()
        times.append(time.process_time() - start)
    return result, min(times)


def measure_library(fit, function, inputs):
    new = np.random.default_rng(0).random((10_000, inputs))
    truth, last = function(new), None
    for points, designs in DESIGNS.items():
        if last and last[1] * (points / last[0]) ** 2 > CAP_SECONDS:
            return
        fits, predictions, errors = [], [], []
        for seed in range(designs):
            X = qmc.LatinHypercube(inputs, rng=100 + seed).random(points)
            predict, seconds = timed(partial(fit, X, function(X)))
            (mean, _), predict_seconds = timed(partial(predict, new))
            fits.append(seconds)
            predictions.append(predict_seconds)
            errors.append(np.sqrt(np.mean((np.ravel(mean) - truth) ** 2)) / truth.std())
        last = points, gmean(fits)
        yield {"points": points, "fit": last[1], "predict": gmean(predictions), "error": gmean(errors)}


def measure():
    rows = []
    os.environ["RAYON_NUM_THREADS"] = "1"
    for fit in (OURS | PEERS).values():
        X = qmc.LatinHypercube(2, rng=0).random(12)
        fit(X, X.prod(axis=1))(np.tile(X, (4, 1)))  # Imports and compilation are not timed.
    threadpool_limits(1)
    for name, (function, inputs) in FUNCTIONS.items():
        for library, fit in (OURS | PEERS).items():
            for row in measure_library(fit, function, inputs):
                rows.append({"function": name, "inputs": inputs, "library": library} | row)
                print(*rows[-1].values(), flush=True)
    return pd.DataFrame(rows)


def markdown(rows):
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def tables(results):
    measured, ratios = [], []
    for (points, inputs, name), case in results.groupby(["points", "inputs", "function"]):
        case = case.set_index("library")
        ours, peers = case.loc["simopt"], case.drop(list(OURS))
        label = {"function": f"{name} ({inputs})", "points": points}
        cells = {row.Index: f"{1e3 * row.fit:,.1f} / {row.error:.2g}" for row in case.itertuples()}
        measured.append(label | {library: cells.get(library, "over cap") for library in OURS | PEERS})
        # If no peer comes near our error, the most accurate one stands in.
        rivals = peers[peers.error <= max(COMPARABLE * ours.error, peers.error.min())]
        figures = {
            "error / best peer's": ours.error / peers.error.min(),
            "fit speed-up, comparable error": rivals.fit.min() / ours.fit,
            "fit speed-up, any error": peers.fit.min() / ours.fit,
            "prediction speed-up": peers.predict.min() / ours.predict,
        }
        ratios.append(label | figures)
    means = {key: gmean([row[key] for row in ratios]) for key in figures}
    ratios.append({"function": "geometric mean", "points": ""} | means)
    return markdown([row | {key: f"{row[key]:.2f}" for key in figures} for row in ratios]), markdown(measured)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--table", action="store_true", help="print the stored measurements")
    if not parser.parse_args().table:
        warnings.simplefilter("ignore")
        measure().to_csv(RESULTS, index=False, float_format="%.4g")
    print(*tables(pd.read_csv(RESULTS)), sep="\n\n")
