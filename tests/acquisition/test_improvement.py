import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from simopt.acquisition.improvement import log_improvement


@pytest.mark.parametrize("gain", [-30.0, -4.0, 0.0, 0.5, 9.0])
def test_expected_improvement_matches_quadrature(gain):
    integral = quad(lambda t: t * norm.pdf(t, gain, 2), 0, 40, epsabs=0)[0]
    assert log_improvement(np.array([gain]), np.array([2.0]))[0] == pytest.approx(np.log(integral), abs=1e-6)
