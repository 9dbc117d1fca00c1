import numpy as np
import pytest

from simopt.search import Annealing, EvolutionStrategy, Swarm
from simopt.search.swarm import CONSTRICTION

CENTER = np.array([0.2, 0.9, 0.6])
SEARCHES = {
    "star": Swarm,
    "ring": lambda start, rng: Swarm(start, rng, "ring"),
    "es": EvolutionStrategy,
    "annealing": lambda start, rng: Annealing(start, rng, 600),
}


def bowl(rows):
    return ((rows - CENTER) ** 2).sum(axis=1)


def drive(name, function, generations):
    rng = np.random.default_rng(0)
    search = SEARCHES[name](rng.random((10, 3)), rng)
    for _ in range(generations * (6 if name == "annealing" else 1)):
        rows = search.ask()
        assert ((rows >= 0) & (rows <= 1)).all()
        search.tell(function(rows))
    return search


def best_row(search):
    return search.kept[np.argmin(search.kept_losses)]


def test_the_constriction_factor_is_clercs():
    assert round(CONSTRICTION, 4) == 0.7298


@pytest.mark.parametrize("name", SEARCHES)
def test_finds_the_bottom_of_a_bowl_in_any_units(name):
    found = best_row(drive(name, bowl, 100))
    assert found == pytest.approx(CENTER, abs=2e-3)
    assert (best_row(drive(name, lambda rows: 1024 * bowl(rows), 100)) == found).all()


@pytest.mark.parametrize("name", SEARCHES)
def test_stays_out_of_a_rejected_region(name):
    search = drive(name, lambda rows: np.where(rows[:, 1] > 0.7, np.inf, bowl(rows)), 100)
    assert best_row(search) == pytest.approx([0.2, 0.7, 0.6], abs=0.05)


def test_news_travels_one_neighbor_at_a_time_around_a_ring():
    start = np.full((8, 1), 0.5)
    start[0] = 0.9
    swarm = Swarm(start, np.random.default_rng(1), "ring")
    swarm.velocities[:] = 0
    swarm.tell(-swarm.ask()[:, 0])
    assert np.flatnonzero(swarm.ask() != start).tolist() == [1, 7]


@pytest.mark.parametrize("name", ["star", "es"])
def test_revaluing_forgets_the_losses_told_before(name):
    search = drive(name, lambda rows: bowl(rows) - 100, 5)
    search.revalue(bowl(search.rows), bowl(search.kept))
    assert search.kept_losses == pytest.approx(bowl(search.kept))
    assert len(np.unique(search.kept, axis=0)) == len(search.kept)
