import numpy as np
import pytest

from simopt import InputError, Kriging

X = np.repeat(np.linspace(0, 1, 9), 4)[:, None]
Y = np.maximum(np.expm1(5 * X[:, 0] - 1), 0) * np.random.default_rng(0).gamma(8, 1 / 8, len(X))
NEW = np.array([[0.1], [0.55], [0.93]])


def test_an_offset_is_the_lognormal_model_of_the_raised_outputs_lowered_again():
    ours = Kriging.from_dict(Kriging(transform="log", offset=0.5).fit(X, Y).to_dict())
    raised = Kriging(transform="log").fit(X, Y + 0.5)
    lowering = np.array([[0.5], [0.0]])
    assert np.allclose(ours.predict(NEW, True), raised.predict(NEW, True) - lowering)
    assert np.allclose(ours.leave_one_out(), raised.leave_one_out() - lowering)
    assert np.allclose(ours.interval(NEW), np.array(raised.interval(NEW)) - 0.5)
    assert np.allclose(ours.y_, raised.y_ - 0.5)
    assert np.allclose(ours.predict_gradient(NEW), raised.predict_gradient(NEW))
    assert np.allclose(ours.predict_noise(NEW), raised.predict_noise(NEW))
    updated = ours.update([[0.05]], [0.0])
    assert np.allclose(updated.predict(NEW), raised.update([[0.05]], [0.5]).predict(NEW) - 0.5)
    assert updated.y_[-1] == 0


def test_an_offset_needs_the_logarithm():
    with pytest.raises(InputError, match="transform='log'"):
        Kriging(offset=1.0).fit(X, Y)
