"""scikit-learn's conventions for a regressor, without scikit-learn."""

import inspect
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from simopt.errors import InputError, unknown
from simopt.kriging import arrays


class NotFittedError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr(model, "variance_")` tells whether a model is fitted."""


class Regressor:
    """A subclass stores each constructor argument unchanged under its own name, and checks it in `fit`."""

    _defaults: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        cls._defaults = {name: option.default for name, option in inspect.signature(cls).parameters.items()}

    if TYPE_CHECKING:

        def predict(self, X: Any) -> Any: ...

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, by name."""
        return {name: getattr(self, name) for name in self._defaults}

    def set_params(self, **options: Any) -> Self:
        """Change some of the constructor's arguments. They take effect at the next `fit`."""
        for name in options:
            if name not in self._defaults:
                raise unknown("option", name, self._defaults)
        vars(self).update(options)
        return self

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² = 1 - Σ(y - prediction)² / Σ(y - ȳ)²"""
        predicted = self.predict(X)
        actual = arrays.outputs(y, len(predicted))
        error = np.average((actual - predicted) ** 2, weights=sample_weight)
        spread = np.average((actual - np.average(actual, weights=sample_weight)) ** 2, weights=sample_weight)
        return float(1 - error / spread) if spread else float(error == 0)

    def __repr__(self) -> str:
        changed = {
            name: value
            for name, value in self.get_params().items()
            if repr(value) != repr(self._defaults[name])
        }
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in changed.items())})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags  # Only scikit-learn calls this.

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())
