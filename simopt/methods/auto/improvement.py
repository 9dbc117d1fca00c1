"""Expected improvement, in logarithms so that it keeps a slope where it is tiny."""

import numpy as np
from scipy.special import erfcx

from simopt.problem.variables import Array


def log_density(z: Array) -> Array:
    return -(z * z + np.log(2 * np.pi)) / 2


def log_improvement(gain: Array, std: Array) -> Array:
    """log E max(0, gain + std · N(0, 1)) = log(std (φ(z) + z Φ(z))), with z = gain / std.

    With h(z) = φ(z) + z Φ(z): h(-t) = φ(t) (1 - t √(π/2) erfcx(t/√2)), and h(t) = t + h(-t).
    """
    z = gain / std
    t = np.abs(z)
    near = np.minimum(t, 1e3)
    tail = log_density(t) + np.log1p(-near * np.sqrt(np.pi / 2) * erfcx(near / np.sqrt(2)))
    return np.log(std) + np.where(z > 0, np.log(t + np.exp(tail)), tail)
