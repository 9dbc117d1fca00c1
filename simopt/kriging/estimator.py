"""scikit-learn's conventions for a regressor, without scikit-learn: options and fitted attributes."""

import inspect
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from simopt.errors import unknown
from simopt.kriging.arrays import Array, Indices
from simopt.kriging.calibration import Calibration
from simopt.kriging.fitting import Fit
from simopt.kriging.kernels import Kernel
from simopt.kriging.scikit_learn import HiddenTransform, not_fitted


@dataclass(frozen=True)
class FittedState:
    """A fit with the user's view of its points: every column, and means on the original scale."""

    fit: Fit
    X: Array
    y: Array
    counts: Indices
    names: list[str] | None
    offset: float
    unit: float = 1.0
    """The fit sees (y + offset) / unit. It is 1 unless the squares of y would leave the range of floats."""
    calibrated: bool = False
    """Whether error bars are calibrated, or are those of the textbook formulas."""

    @cached_property
    def calibration(self) -> Calibration | None:
        """Worked out when first needed, since many models are asked for their means only."""
        return Calibration(self.fit.process) if self.calibrated else None

    @property
    def modeled_unit(self) -> float:
        """Of the modelled scale, on which a logarithm is only shifted."""
        return 1.0 if self.fit.transform else self.unit


class Regressor:
    """A subclass stores each constructor argument unchanged under its own name, and checks it in `fit`."""

    _defaults: ClassVar[dict[str, Any]]
    _fitted: FittedState
    transform = HiddenTransform()

    def __init_subclass__(cls) -> None:
        cls._defaults = {name: option.default for name, option in inspect.signature(cls).parameters.items()}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, by name."""
        own = vars(self)
        return {name: own[name] if name in own else getattr(self, name) for name in self._defaults}

    def set_params(self, **options: Any) -> Self:
        """Change some of the constructor's arguments. They take effect at the next `fit`."""
        for name in options:
            if name not in self._defaults:
                raise unknown("option", name, self._defaults)
        vars(self).update(options)
        return self

    def __repr__(self) -> str:
        shown = {name: repr(value) for name, value in self.get_params().items()}
        changed = [f"{name}={text}" for name, text in shown.items() if text != repr(self._defaults[name])]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags  # Only scikit-learn calls this.

        target = TargetTags(required=True, positive_only=self.get_params().get("transform") == "log")
        return Tags("regressor", target, regressor_tags=RegressorTags())

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in vars(self)

    @property
    def _state(self) -> FittedState:
        if not self.__sklearn_is_fitted__():
            raise not_fitted()
        return self._fitted

    def _squared(self, variance: Any) -> Any:
        """A variance of the fit in the user's units, where it may round to 0 or infinity."""
        with np.errstate(over="ignore"):
            return variance * self._state.modeled_unit * self._state.modeled_unit

    @property
    def kernel_(self) -> str | Kernel:
        """The name of the kernel in use, or the `Kernel` that was given."""
        return self._state.fit.process.covariance.choice

    @property
    def exponent_(self) -> float | None:
        """The kernel's exponent; None if it has none."""
        return self._state.fit.process.covariance.exponent

    @property
    def trend_(self) -> int | None:
        """The degree of the polynomial trend; None for a known mean."""
        return self._state.fit.process.trend.degree

    @property
    def transform_(self) -> str | None:
        """ "log" if the logarithm of the output is modelled, otherwise None."""
        return self._state.fit.transform

    @property
    def offset_(self) -> float:
        """What is added to the output before its logarithm is taken."""
        return self._state.offset

    @property
    def length_scale_(self) -> Array:
        """One per input; infinite for an input that never varied."""
        scales = np.full(self.n_features_in_, np.inf)
        scales[self._state.fit.inputs] = self._state.fit.process.covariance.length_scale
        return scales

    @property
    def variance_(self) -> float:
        """The variance of the process, on the modelled scale."""
        return self._squared(self._state.fit.process.covariance.variance)

    @property
    def nugget_(self) -> float:
        """The noise variance that is added at every point, on the modelled scale."""
        return self._squared(self._state.fit.parameters.nugget)

    @property
    def jitter_(self) -> float:
        """The variance added to each value to make the system solvable; usually 0."""
        return self._state.fit.process.jitter * self.variance_

    @property
    def X_(self) -> Array:
        """The distinct points, in order of first appearance."""
        return self._state.X

    @property
    def y_(self) -> Array:
        """The mean output at each of them, on the original scale."""
        return self._state.y

    @property
    def counts_(self) -> Indices:
        """The number of replications at each point of `X_`."""
        return self._state.counts

    @property
    def noise_variance_(self) -> Array:
        """The noise variance of each point's mean, not counting `nugget_`."""
        fit = self._state.fit
        return self._squared(np.maximum(fit.process.data.noise.blocks[:, 0, 0] - fit.parameters.nugget, 0.0))

    @property
    def calibrated_(self) -> bool:
        """Whether standard errors and intervals allow for the parameters' having been estimated."""
        return self._state.calibrated

    @property
    def uses_gradients_(self) -> bool:
        """Whether the model was fitted with gradients."""
        return self._state.fit.process.data.has_slopes

    @property
    def log_likelihood_(self) -> float:
        """Of the points' means on the modelled scale; NaN for a model without a valid covariance."""
        process = self._state.fit.process
        return process.log_likelihood() - process.data.values.size * float(np.log(self._state.modeled_unit))

    @property
    def n_features_in_(self) -> int:
        """The number of inputs."""
        return self._state.X.shape[1]

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The names of the inputs, after a fit to named columns."""
        if self._state.names is None:
            raise AttributeError("feature_names_in_ exists only after a fit to named columns.")
        return np.array(self._state.names, dtype=object)
