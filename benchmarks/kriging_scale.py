"""How a kriging fit scales: small refits, many replications, many points, and past the limit."""

import resource
import sys

import numpy as np
from kriging import timed
from kriging_functions import hartmann, ishigami
from threadpoolctl import threadpool_limits

from simopt import InputError, Kriging


def refuse(X):
    try:
        Kriging().fit(X, X[:, 0])
    except InputError:
        return
    raise AssertionError("The fit was not refused.")


def show(what, action):
    print(f"| {what} | {1e3 * timed(action)[1]:,.1f} ms |", flush=True)


def main():
    threadpool_limits(1)
    rng = np.random.default_rng(0)
    print("| task | processor time |\n| --- | --- |")
    X = rng.random((200, 3))
    y = ishigami(X)
    earlier = Kriging("matern52").fit(X[:29], y[:29])
    show("30 points, `matern52`", lambda: Kriging("matern52").fit(X[:30], y[:30]))
    show("the same from a `start`", lambda: Kriging("matern52").fit(X[:30], y[:30], start=earlier))
    show("the same by `update`", lambda: earlier.update(X[29], y[29]))
    tenfold = np.repeat(X[:30], 10, axis=0)
    outputs = rng.normal(ishigami(tenfold), 0.2 + tenfold[:, 0])
    before = Kriging().fit(tenfold[:290], outputs[:290])
    show("30 points with 10 replications each", lambda: Kriging().fit(tenfold, outputs))
    show("the same from a `start`", lambda: Kriging().fit(tenfold, outputs, start=before))

    rows = rng.permutation(np.repeat(X, 500, axis=0))
    noisy, means = rng.normal(ishigami(rows)), rng.normal(y, 500**-0.5)
    show("200 points", lambda: Kriging().fit(X, means))
    show("200 points, `noise_variance` given", lambda: Kriging().fit(X, means, 1 / 500))
    show("100,000 shuffled replications at those 200 points", lambda: Kriging().fit(rows, noisy))

    many = rng.random((100_000, 6))
    show("refusing 100,000 distinct points", lambda: refuse(many))
    show("5,000 distinct points, 6 inputs", lambda: Kriging().fit(many[:5000], hartmann(many[:5000])))
    unit = 1 if sys.platform == "darwin" else 1024
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
