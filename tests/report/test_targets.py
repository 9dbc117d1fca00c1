import pytest

from simopt import InputError, plot
from simopt.report.targets import window


def test_a_target_shows_both_plans_against_the_limit(staffed, ax):
    assert plot.target(staffed, ax=ax) is ax
    wait = staffed.outputs.loc["wait"]
    bars = [lines.get_segments()[0][:, 0].tolist() for lines in ax.collections]
    assert bars[0] == pytest.approx([wait["low"], wait["high"]])
    assert bars[1] == pytest.approx([wait["baseline_low"], wait["baseline_high"]])
    assert list(ax.lines[-1].get_xdata()) == [7.4, 7.4]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["new plan", "today"]


def test_a_chain_has_both_its_limits_in_view(many_targets, ax):
    left, right = plot.target(many_targets, "busy", ax=ax).get_xlim()
    assert sorted(line.get_xdata()[0] for line in ax.lines[-2:]) == [0.2, 0.6]
    assert left < 0.2 < 0.6 < right


@pytest.mark.parametrize("far", [1e6, float("inf")])
def test_a_far_or_open_end_does_not_crowd_out_the_limit(far):
    left, right = window([6, 10], [5, far])
    assert left < 5
    assert 10 < right < 30


def test_a_figure_that_does_not_apply_says_why(staffed, staff, ax):
    with pytest.raises(InputError, match="Did you mean 'wait'"):
        plot.target(staffed, "wiat", ax=ax)
    with pytest.raises(InputError, match="needs a run with output_constraints"):
        plot.tradeoff(staff(output_constraints=[], method="random", budget=30, out=None), ax=ax)
    with pytest.raises(InputError, match="the result of one optimisation"):
        plot.target(None, ax=ax)
