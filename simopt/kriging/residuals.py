"""Leave-one-out misses, with what the model expects of them."""

import numpy as np

from simopt.kriging.arrays import Array
from simopt.kriging.model import Kriging


def residuals(kriging: Kriging) -> tuple[Array, Array]:
    """On the modelled scale, each mean's miss when it is left out, and the variance expected of that miss."""
    predicted, std = kriging.leave_one_out(transformed=True)
    noise = kriging.noise_variance_ + kriging.nugget_
    observed = np.log(kriging.y_ + kriging.offset_) + noise / 2 if kriging.transform_ else kriging.y_
    return observed - predicted, std**2 + noise + 1e-16 * kriging.variance_
