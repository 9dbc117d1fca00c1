"""Which inputs matter: local slopes in the user's units, and Sobol's shares of the variance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simopt.errors import InputError
from simopt.kriging import arrays

_SCRAMBLES = 8


def local_sensitivities(
    model: Any, X: ArrayLike | None = None, names: Sequence[str] | None = None
) -> pd.DataFrame:
    """A table of each input's mean, least and greatest slope ∂y/∂x, and its effect on the output.

    The slopes are the fitted model's, at the rows of X or by default at its own points.
    """
    given = model.X_ if X is None else X
    slopes = model.predict_gradient(given)
    return summarize_slopes(slopes, np.ptp(model.X_, axis=0), _names(model, names, slopes.shape[1]))


def summarize_slopes(slopes: np.ndarray, widths: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """`effect` = mean |slope| × the input's range: in the output's units, so that inputs can be compared."""
    return pd.DataFrame(
        {
            "input": list(names),
            "mean_slope": slopes.mean(axis=0),
            "min_slope": slopes.min(axis=0),
            "max_slope": slopes.max(axis=0),
            "effect": np.abs(slopes).mean(axis=0) * widths,
        }
    )


def sobol_indices(
    model: Any,
    bounds: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    *,
    samples: int = 8192,
    seed: int = 0,
) -> pd.DataFrame:
    """A table of each input's share of the variance of the output, alone and with its interactions.

        first_order = Var(E[y | x_j]) / Var(y),   total = E[Var(y | all but x_j)] / Var(y)

    `model` is a fitted model or a function of a matrix of points. Inputs are independent and uniform within
    `bounds`, a (low, high) pair each, by default the range of the model's points. The estimators are those of
    Saltelli et al. (2010), on (inputs + 2) × `samples` predictions. The standard errors come from independent
    scrambles of the Sobol' sequence: they measure the integration, and not the model's own error.
    """
    from scipy import stats

    low, high = _box(model, bounds).T
    if samples < 2 * _SCRAMBLES:
        raise InputError(f"samples must be at least {2 * _SCRAMBLES}, not {samples}.")
    predict = getattr(model, "predict", model)

    def on_unit_cube(unit: np.ndarray) -> np.ndarray:
        values = np.asarray(predict(low + unit.T * (high - low)), dtype=float)
        # scipy would turn these into indices of zero.
        if not np.isfinite(values).all():
            raise InputError("The model is not finite everywhere within the bounds. Narrow the bounds.")
        # A surface that is constant but for rounding has no variance to attribute to the inputs.
        constant = np.ptp(values) <= 1e-13 * np.abs(values).max()
        return np.zeros((1, len(values))) if constant else values.reshape(1, -1)

    size = 2 ** int(np.ceil(np.log2(samples / _SCRAMBLES)))
    if len(low) == 1:  # scipy cannot take a single input, whose index is 1, or 0 if the output is constant.
        estimates = np.full((_SCRAMBLES, 2, 1), float(on_unit_cube(np.linspace(0, 1, size)[None]).any()))
    else:
        with np.errstate(invalid="ignore", divide="ignore"):
            results = [
                stats.sobol_indices(func=on_unit_cube, n=size, dists=[stats.uniform()] * len(low), rng=rng)
                for rng in np.random.default_rng(seed).spawn(_SCRAMBLES)
            ]
        estimates = np.array([(result.first_order, result.total_order) for result in results])
    first, total = np.clip(estimates.mean(axis=0), 0, 1)
    first_error, total_error = estimates.std(axis=0, ddof=1) / np.sqrt(_SCRAMBLES)
    return pd.DataFrame(
        {
            "input": _names(model, names, len(low)),
            "first_order": np.minimum(first, total),
            "total": total,
            "first_order_error": first_error,
            "total_error": total_error,
        }
    )


def _box(model: Any, bounds: ArrayLike | None) -> np.ndarray:
    if bounds is None:
        if not hasattr(model, "X_"):
            raise InputError("Give bounds, a (low, high) pair for each input, or a fitted model.")
        return np.column_stack([model.X_.min(axis=0), model.X_.max(axis=0)])
    box = arrays.numbers(bounds, "bounds")
    if box.shape[1:] != (2,) or (box[:, 0] > box[:, 1]).any():
        raise InputError("bounds must hold a (low, high) pair for each input, like [(0, 1), (10, 20)].")
    return box


def _names(model: Any, names: Sequence[str] | None, count: int) -> list[str]:
    known = getattr(model, "feature_names_in_", None) if names is None else names
    if known is None:
        return [f"x{j + 1}" for j in range(count)]
    if len(known) != count:
        raise InputError(f"There are {count} inputs but {len(known)} names. Give one name for each input.")
    return list(known)
