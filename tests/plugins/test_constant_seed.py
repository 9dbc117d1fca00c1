import random

import pytest

import simopt
from simopt.plugins.constant_seed import constant_seed
from simopt.plugins.python_file import load_simulator


@pytest.mark.parametrize(
    ("line", "found"),
    [
        ("random.seed(RANDOM_SEED)", True),
        ("random.seed(g.seed)", True),
        ("np.random.default_rng(seed=7)", True),
        ("random.seed(self.seed)", False),
        ("random.seed(simopt.integer_seed(rng))", False),
        ("random.seed(None)", False),
    ],
)
def test_the_call_is_found_in_a_neighbour_but_only_where_the_model_leads(line, found, tmp_path):
    (tmp_path / "washing.py").write_text(f"class Wash:\n  def run(self): {line}\ndef demo(): random.seed(1)")
    (tmp_path / "wash.py").write_text("def cost(x, rng):\n  import washing\n  return washing.Wash().run()")
    assert constant_seed(load_simulator("wash.py:cost", tmp_path).function) == (line if found else None)


def test_a_run_on_one_seed_says_so_first():
    def reseeded(x, rng):
        random.seed(42)
        return x["a"] + random.random()

    result = simopt.optimize(reseeded, {"a": (0.0, 1.0)}, method="random", budget=20)
    assert result.warnings[0].startswith("Different seeds gave the same result")
    assert "random.seed(42)" in result.warnings[0]
