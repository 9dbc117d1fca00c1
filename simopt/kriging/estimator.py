"""scikit-learn's conventions for a regressor, without scikit-learn."""

import inspect
from functools import cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from simopt.errors import InputError, unknown
from simopt.kriging import arrays


class NotFittedError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr(model, "variance_")` tells whether a model is fitted."""


@cache
def _defaults(cls: type) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in inspect.signature(cls).parameters.items()}


class Regressor:
    """A subclass stores each constructor argument unchanged under its own name, and checks it in `fit`."""

    if TYPE_CHECKING:

        def predict(self, X: Any) -> Any: ...

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _defaults(self.__class__)}

    def set_params(self, **options: Any) -> Self:
        for name in options:
            if name not in _defaults(self.__class__):
                raise unknown("option", name, _defaults(self.__class__))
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
        defaults = _defaults(self.__class__)
        changed = {
            name: value for name, value in self.get_params().items() if repr(value) != repr(defaults[name])
        }
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in changed.items())})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags  # Only scikit-learn calls this.

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())
