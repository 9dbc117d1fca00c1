"""`Kriging`: the public class for every kind of kriging model."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from statistics import NormalDist
from typing import Any, Literal, Self

import numpy as np

from simopt.errors import InputError, warn
from simopt.kriging import arrays, storage
from simopt.kriging.arrays import Array
from simopt.kriging.cross_validation import fit_best, residuals
from simopt.kriging.estimator import FittedState, Regressor
from simopt.kriging.explanation import Explanation, explain
from simopt.kriging.fitting import Fit
from simopt.kriging.kernels import Kernel
from simopt.kriging.sample import check_positive, gather
from simopt.kriging.scikit_learn import warn_of_column
from simopt.kriging.settings import Settings
from simopt.kriging.threads import threads_for
from simopt.kriging.transforms import TRANSFORMS
from simopt.kriging.updating import updated
from simopt.magnitudes import unit_of


class Kriging(Regressor):
    """A kriging (Gaussian process) model, which predicts a mean output and its standard error.

    The model is y(x) = trend(x) + Z(x) + noise, where cov(Z(a), Z(b)) = variance ρ((a - b) / length_scale).
    Parameters left at None are estimated; given ones stay fixed.

    kernel: the name of ρ, a `Kernel` of your own, or "auto" to choose by cross-validation.
        None is "matern52", unless exact data make a smoother kernel clearly more likely.
    trend: the degree of a polynomial; None for a known `mean`; or "auto".
    length_scale: in the units of X; one number is isotropic, a list has one per input.
    variance, nugget: in squared units of y, or of log y. A nugget is noise on every point. It is estimated
        only where nothing else tells the noise, and kept only if the data clearly call for it.
    transform: None, "log" for lognormal kriging, or "auto".
    offset: with transform="log", log(y + offset) is modelled, which suits outputs that reach 0.
    mean: the known mean when `trend` is None; 0 by default.
    exponent: of the kernels "power" and "power-exponential".
    influence_sd: sets the length scale to this many standard deviations of the outputs (Liu, 2009).
    estimation: "reml" (restricted maximum likelihood), "ml" or "variogram".
    """

    def __init__(
        self,
        kernel: str | Kernel | None = None,
        trend: int | str | None = 0,
        *,
        length_scale: Any = None,
        variance: float | None = None,
        nugget: float | None = None,
        transform: str | None = None,
        offset: float = 0.0,
        mean: float | None = None,
        exponent: float | None = None,
        influence_sd: float | None = None,
        estimation: str = "reml",
    ) -> None:
        self.kernel = kernel
        self.trend = trend
        self.length_scale = length_scale
        self.variance = variance
        self.nugget = nugget
        self.transform = transform
        self.offset = offset
        self.mean = mean
        self.exponent = exponent
        self.influence_sd = influence_sd
        self.estimation = estimation

    def fit(
        self,
        X: Any,
        y: Any,
        noise_variance: Any = None,
        gradients: Any = None,
        gradient_covariance: Any = None,
        start: "Kriging | None" = None,
    ) -> Self:
        """Fit to a row per result. Repeated rows of X are replications, from which the noise is estimated.

        noise_variance: the variance of each row's y, or one number, where it is known.
        gradients: (rows, d) estimates of ∂y/∂x.
        gradient_covariance: their noise, as one variance, (rows, d) variances, (rows, d, d) covariances,
            or (rows, d + 1, d + 1) covariances of y and the gradient together.
        start: a fitted model of similar data, from whose parameters the search sets out.
        """
        points = arrays.table(X)
        values = arrays.outputs(y, len(points))
        warn_of_column(y)
        settings = Settings.checked(self.get_params(), points.shape[1])
        if start is not None and not isinstance(start, Kriging):
            raise InputError(f"start must be a fitted Kriging model, not {type(start).__name__}.")
        offset = settings.offset
        values = values + offset
        names = arrays.column_names(X)
        in_own_units = settings.variance or settings.nugget or settings.mean or settings.influence_sd
        unit = 1.0 if in_own_units else unit_of(values)
        sample = gather(points, values, noise_variance, gradients, gradient_covariance, names, unit)
        check_positive(points, values, sample, settings.transform)
        earlier = start._state.fit if start is not None and start._state.unit == unit else None
        with threads_for(sample.means.size):
            fit = fit_best(settings, sample, earlier)
        means, covariance = unit * sample.means[:, 0] - offset, fit.process.covariance
        calibrated = settings.all_by_likelihood and covariance.definite
        self._fitted = FittedState(fit, sample.X, means, sample.counts, names, offset, unit, calibrated)
        if len(fit.inputs) > covariance.kernel.max_dimension:
            warn(
                f"The {self.kernel_} kernel is not positive definite for {len(fit.inputs)} input(s), so "
                "predictions can swing widely and their variances are not reliable. Prefer 'matern52'."
            )
        return self

    def update(
        self,
        X: Any,
        y: Any,
        noise_variance: Any = None,
        gradients: Any = None,
        gradient_covariance: Any = None,
    ) -> Self:
        """A new model with these results added and the same parameters, in O(n²) per new point."""
        state = self._state
        points = arrays.query(X, self.n_features_in_, state.names)
        values = arrays.outputs(y, len(points)) + state.offset
        if not len(points):
            return self._with(self.get_params(), state)
        if (gradients is not None) != self.uses_gradients_:
            how = "with" if self.uses_gradients_ else "without"
            raise InputError(f"The model was fitted {how} gradients, so update it {how} them, or fit again.")
        new = gather(points, values, noise_variance, gradients, gradient_covariance, state.names, state.unit)
        check_positive(points, values, new, self.transform_)
        return self._with(self.get_params(), updated(state, new))

    def _points(self, X: Any) -> Array:
        state = self._state
        points = arrays.query(X, self.n_features_in_, state.names)
        return points if len(state.fit.inputs) == points.shape[1] else points[:, state.fit.inputs]

    def predict(
        self, X: Any, return_std: bool = False, return_cov: bool = False, *, transformed: bool = False
    ) -> Any:
        """The mean of the noise-free surface, and on request its error's standard deviation or covariance.

        Unless parameters were given, the error is calibrated: mean ± 1.96 std should cover 95%.
        These are on the original scale, unless `transformed` asks for the modelled one.
        """
        if return_std and return_cov:
            raise InputError("Ask for return_std or return_cov, not both.")
        points, process = self._points(X), self._state.fit.process
        name = None if transformed else self.transform_
        transform = TRANSFORMS[name]
        factor: Array | float = 1.0
        if (return_std or return_cov) and (calibration := self._state.calibration):
            mean, variance, factor = calibration.moments(points)
        else:
            mean, variance = process.moments(points, return_std or name is not None)
        mean = transform.mean(mean, variance, process.multiplier(points) if name else 0.0)
        output, unit = self._output(mean, transformed)
        if return_cov:
            covariance = transform.covariance(process.joint(points, points), mean[:, None], mean)
            return output, unit * unit * np.outer(factor**0.5, factor**0.5) * covariance
        if not return_std:
            return output
        std = transform.covariance(variance, mean, mean)
        std *= factor  # In place, since there may be millions.
        np.sqrt(std, out=std)
        std *= unit
        return output, std

    def plug_in(self) -> Self:
        """The same model with the textbook error bars, which take the estimated parameters as known."""
        return self._with(self.get_params(), replace(self._state, calibrated=False))

    def _output(self, mean: Array, transformed: bool) -> tuple[Array, float]:
        """A mean of the fit in the user's units, and the factor on its standard deviation."""
        unit = self._state.unit
        if self.transform_ and transformed:
            return mean + np.log(unit), 1.0
        mean = mean if unit == 1 else unit * mean
        return (mean - self.offset_ if self.transform_ else mean), unit

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² = 1 - Σ(y - prediction)² / Σ(y - ȳ)²"""
        predicted = self.predict(X)
        actual = arrays.outputs(y, len(predicted))
        error = np.average((actual - predicted) ** 2, weights=sample_weight)
        spread = np.average((actual - np.average(actual, weights=sample_weight)) ** 2, weights=sample_weight)
        return float(1 - error / spread) if spread else float(error == 0)

    def interval(self, X: Any, level: float = 0.95, *, widening: float = 1.0) -> tuple[Array, Array]:
        """Bounds on the noise-free surface: mean ± widening z std on the modelled scale, transformed back."""
        if not isinstance(level, float | np.floating) or not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
        mean, std = self.predict(X, return_std=True, transformed=True)
        half_width = -NormalDist().inv_cdf((1 - level) / 2) * widening * std
        backward = TRANSFORMS[self.transform_].backward
        return backward(mean - half_width) - self.offset_, backward(mean + half_width) - self.offset_

    def predict_gradient(self, X: Any) -> Array:
        """(m, d): the derivatives of `predict`, in the user's units."""
        points, fit = self._points(X), self._state.fit
        result = np.zeros((len(points), self.n_features_in_))
        result[:, fit.inputs] = self._state.unit * TRANSFORMS[fit.transform].gradient(fit.process, points)
        return result

    def covariance(self, A: Any, B: Any = None, *, gradients: bool | Literal["both"] = False) -> Array:
        """(a, b): the textbook posterior covariance on the modelled scale, which is never calibrated.

        With `gradients`, each point of B brings its value and then its d slopes: (a, b, d + 1). With "both",
        or when B is left out, so do the points of A: (a, d + 1, b, d + 1).
        """
        fit, left = self._state.fit, self._points(A)
        right = left if B is None else self._points(B)
        if not gradients:
            return self._squared(fit.process.joint(left, right))
        if not fit.process.covariance.kernel.smooth:
            raise InputError(f"The {self.kernel_} kernel gives no covariance of slopes. Use 'matern52'.")
        both, q = B is None or gradients == "both", len(fit.inputs) + 1
        blocks = self._squared(fit.process.joint(left, right, both, True))
        if both:
            return self._all_slopes(blocks.reshape(len(left), q, len(right), q), 1, 3)
        return self._all_slopes(blocks.reshape(len(left), len(right), q), 2)

    def _all_slopes(self, blocks: Array, *axes: int) -> Array:
        """With zeros along `axes` for the inputs that the model ignores."""
        for ignored in np.isinf(self.length_scale_).nonzero()[0]:
            for axis in axes:
                blocks = np.insert(blocks, ignored + 1, 0.0, axis)
        return blocks

    def predict_noise(self, X: Any, *, gradients: bool = False, transformed: bool = False) -> Array:
        """(m,): the variance of one replication, nugget included; always positive.

        With `gradients`, (m, d + 1, d + 1): the covariance of its value and slopes.
        """
        points, fit = self._points(X), self._state.fit
        if gradients and not self.uses_gradients_:
            raise InputError("The noise of gradients is known only to a model that was fitted with them.")
        noise = fit.noise.surface.at(points)
        noise = self._squared(noise + fit.parameters.noise(noise.shape[1]))
        noise[:, 0, 0] = np.maximum(noise[:, 0, 0], max(1e-30 * self.variance_, np.finfo(float).tiny))
        if fit.transform and not transformed:
            J = np.tile(np.eye(noise.shape[1]), (len(points), 1, 1))
            if gradients:
                J[:, 1:, 0] = fit.process.gradient(points)
            noise = (self.predict(X) + self.offset_)[:, None, None] ** 2 * (J @ noise @ J.mT)
        return self._all_slopes(noise, 1, 2) if gradients else noise[:, 0, 0]

    def leave_one_out(self, *, transformed: bool = False) -> tuple[Array, Array]:
        """What `predict` would give at each point of `X_` without that point, the parameters being kept."""
        process = self._state.fit.process
        if len(process.F) - process.data.values.shape[1] < process.F.shape[1]:
            raise InputError(
                "Leaving a point out leaves too few for the trend. Lower its degree or add points."
            )
        name = None if transformed else self.transform_
        calibration = self._state.calibration
        mean, variance, factor = (
            calibration.leave_one_out() if calibration else (*process.leave_one_out(), 1.0)
        )
        mean = TRANSFORMS[name].mean(mean, variance, process.leave_one_out_multiplier() if name else 0.0)
        std = np.sqrt(factor * TRANSFORMS[name].covariance(variance, mean, mean))
        output, unit = self._output(mean, transformed)
        return output, unit * std

    def explain(self, X: Any) -> Explanation:
        """The weights, multipliers, dual coefficients and system matrices behind the predictions at X."""
        state = self._state
        names = [state.names[j] if state.names else f"x{j}" for j in state.fit.inputs]
        return explain(state.fit.process, self._points(X), names)

    def to_dict(self) -> dict[str, Any]:
        """The fitted model as plain, versioned data."""
        return storage.encode(self.get_params(), self._state)

    @classmethod
    def from_dict(cls, saved: dict[str, Any], *, kernel: Kernel | None = None) -> Self:
        """The model that `to_dict` described."""
        return cls._with(*storage.decode(saved, "This data", kernel))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to a JSON file."""
        storage.write(self.to_dict(), Path(path))

    @classmethod
    def load(cls, path: str | PathLike[str], *, kernel: Kernel | None = None) -> Self:
        """The model that `save` wrote to `path`. A file holds no code, so give your own `kernel` again."""
        return cls._with(*storage.decode(storage.read(Path(path)), str(path), kernel))

    @classmethod
    def _with(cls, options: dict[str, Any], state: FittedState) -> Self:
        model = cls().set_params(**options)
        model._fitted = state
        return model


def multiplied(kriging: Kriging, unit: float) -> Kriging:
    """The model of `unit` times the output, for simopt's own use."""
    state = kriging._state
    state = replace(state, y=unit * state.y, offset=unit * state.offset, unit=unit * state.unit)
    return Kriging._with(kriging.get_params() | {"offset": state.offset}, state)


def with_calibration(kriging: Kriging) -> Kriging:
    """For simopt's own use, on a model whose given parameters are the estimates of an earlier fit."""
    if kriging.calibrated_ or not fit_of(kriging).process.covariance.definite:
        return kriging
    return Kriging._with(kriging.get_params(), replace(kriging._state, calibrated=True))


def left_out_errors(kriging: Kriging) -> tuple[Array, Array]:
    """`residuals`, with the variances that the model's own error bars imply. For simopt's own use."""
    state = kriging._state
    errors, variances = residuals(state.fit)
    if state.calibration:
        _, of_model, factor = state.calibration.leave_one_out()
        variances += (factor - 1) * of_model
    return errors, variances


def fit_of(kriging: Kriging) -> Fit:
    """The fit behind a model, for simopt's own use."""
    return kriging._state.fit
