import itertools

import moocore
import numpy as np
import pytest

from simopt.acquisition.hypervolume import HypervolumeImprovement, best_subset, hypervolume, reference_point


def on_a_sphere(count, objectives, rng):
    rows = np.abs(rng.standard_normal((count, objectives)))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def gain(front, point, reference):
    return hypervolume(np.vstack([front, point]), reference) - hypervolume(front, reference)


@pytest.mark.parametrize("objectives", [2, 3, 4])
@pytest.mark.parametrize("size", [0, 1, 9])
def test_the_improvement_is_the_difference_of_two_hypervolumes(objectives, size):
    rng = np.random.default_rng(size)
    # Rounding makes ties, and some of the front lies beyond the reference point.
    front, reference = on_a_sphere(size, objectives, rng).round(1), np.full(objectives, 0.9)
    points = rng.uniform(-0.2, 1.0, (60, objectives)).round(1)
    expected = [gain(front, point, reference) for point in points]
    assert HypervolumeImprovement(front, reference)(points) == pytest.approx(expected, abs=1e-12)


def test_the_expected_improvement_averages_over_every_combination_of_outcomes():
    rng = np.random.default_rng(0)
    front, reference, weights = on_a_sphere(6, 3, rng), np.full(3, 1.1), np.array([0.2, 0.5, 0.3])
    first, certain, last = rng.random(3), rng.random(1), rng.random(3)
    expected = sum(
        weights[i] * weights[j] * gain(front, [first[i], certain[0], last[j]], reference)
        for i, j in itertools.product(range(3), repeat=2)
    )
    found = HypervolumeImprovement(front, reference).expected(
        [first[None], certain[None], last[None]], weights
    )
    assert found == pytest.approx([expected])
    assert expected > 0


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_subset_is_within_two_percent_of_the_best_of_all(objectives):
    values = on_a_sphere(14, objectives, np.random.default_rng(objectives))
    reference = reference_point(values)
    best = max(moocore.hypervolume(each, ref=reference) for each in itertools.combinations(values, 4))
    chosen = best_subset(np.vstack([values, values + 0.01]), 4, reference)
    assert len(set(chosen)) == 4
    assert hypervolume(values[chosen], reference) >= 0.98 * best


def test_a_front_of_one_point_has_a_volume():
    values = np.array([[3.0, 0.0]])
    assert hypervolume(values, reference_point(values)) > 0
