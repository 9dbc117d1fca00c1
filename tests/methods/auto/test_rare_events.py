"""Objectives that events rule: shares, and costs with a rare loss."""

import math

import numpy as np
import pytest

from simopt.surrogates.chance import ChanceModel
from simopt.surrogates.events import find_events
from simopt.surrogates.observations import SeedBlocks

LINE = {"a": (0.0, 1.0)}


def test_the_modelled_chance_follows_the_true_one():
    x = np.linspace(0, 1, 60)[:, None]
    truth = 0.02 + 0.6 * x[:, 0] ** 2
    events = np.random.default_rng(0).binomial(30, truth)
    assert ChanceModel(x, events, np.full(60, 30))(x) == pytest.approx(truth, abs=0.08)


@pytest.mark.parametrize(
    ("cost", "constant"),
    [
        (lambda x, rng: 100.0 * (rng.random() < 0.3 * x["a"]), True),
        (lambda x, rng: rng.exponential() * (rng.random() < 0.2), True),
        (lambda x, rng: x["a"] + 0.1 * rng.normal() + 25 * (rng.random() < 0.1), False),
        (lambda x, rng: x["a"] - 25 * (rng.random() < 0.1), False),
        (lambda x, rng: x["a"] + rng.exponential(), None),
        (lambda x, rng: math.exp(8 * x["a"]) * rng.normal(), None),
    ],
)
def test_events_are_told_from_skewed_or_uneven_noise(run, cost, constant):
    history = run("random", cost, LINE, 200, replications=8, common_random_numbers=False).history
    found = find_events(SeedBlocks(history).observations)
    assert (found and found.constant) is constant


@pytest.mark.parametrize("maximize", [False, True])
def test_a_share_is_searched_on_many_seeds(run, maximize):
    def late(x, rng):
        return float((rng.random() < 0.31 - 0.3 * x["a"]) != maximize)

    for seed in range(3):
        done = run("auto", late, LINE, 100, seed=seed, maximize=maximize)
        assert done.best["x"]["a"] > 0.5
        assert len({stream for sample in done.history.samples for stream in sample.streams}) > 50
        assert not done.answer.warnings


def test_a_rare_loss_in_the_region_that_looks_best_is_avoided(run):
    def cost(x, rng):
        return -x["a"] + 0.05 * rng.normal() + 30 * (rng.random() < 0.12) * (x["a"] > 0.6)

    found = [run("auto", cost, LINE, 250, seed=seed).best["x"]["a"] for seed in range(4)]
    assert sum(0.3 < a <= 0.6 for a in found) >= 3
