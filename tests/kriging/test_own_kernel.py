import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from simopt import InputError, Kriging
from simopt.kriging.kernels import Kernel


class Bell(Kernel):
    def correlation(self, h):
        return np.exp(-(h**2))

    def decay(self, h):
        return 2 * np.exp(-(h**2))


class Cauchy(Kernel):
    def correlation(self, h):
        return 1 / (1 + h**2)

    def decay(self, h):
        return 2 / (1 + h**2) ** 2


def test_a_copy_of_a_built_in_kernel_gives_its_model(rng, hill):
    y = hill.y + 0.1 * rng.normal(size=len(hill.y))
    own, named = (clone(Kriging(kernel)).fit(hill.X, y, 0.01) for kernel in (Bell(), "gaussian"))
    assert_allclose(own.length_scale_, named.length_scale_, rtol=1e-6)
    assert_allclose(own.predict(hill.new, True), named.predict(hill.new, True), rtol=1e-6)
    assert_allclose(own.predict_gradient(hill.new), named.predict_gradient(hill.new), rtol=1e-5)
    assert isinstance(own.kernel_, Bell)


def test_a_saved_model_needs_the_same_kernel_again(hill, tmp_path):
    model, path = Kriging(Cauchy(), transform="auto").fit(hill.X, hill.y), tmp_path / "model.json"
    model.save(path)
    assert_allclose(Kriging.load(path, kernel=Cauchy()).predict(hill.new), model.predict(hill.new))
    for other in (None, Bell()):
        with pytest.raises(InputError, match=r"kernel=Cauchy\(\)"):
            Kriging.load(path, kernel=other)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"decay": lambda self, h: np.exp(-(h**2))}, "decay must be"),
        ({"smooth": True}, "needs correlation and decay and, if smooth"),
        ({"correlation": lambda self, h: 1 + np.exp(-(h**2))}, "must be 1 at h = 0"),
    ],
)
def test_a_faulty_kernel_is_refused(hill, members, message):
    with pytest.raises(InputError, match=message):
        Kriging(type("Faulty", (Bell,), members)()).fit(hill.X, hill.y)


def test_a_class_is_not_a_kernel(hill):
    with pytest.raises(InputError, match=r"Write Bell\(\)"):
        Kriging(Bell).fit(hill.X, hill.y)
