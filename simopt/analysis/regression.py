"""Least-squares baselines for a kriging model: linear, log-linear and polynomial regression."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from simopt.errors import InputError
from simopt.kriging import arrays
from simopt.kriging.trend import Trend, count_terms


class Regression:
    """A full polynomial of total degree at most `degree`, fitted by least squares.

        g(y) = Σ b_k u^k + error

    g is the logarithm if `transform` is "log". u is x, with logarithms in the columns whose positions
    `log_inputs` lists. On the log scale the prediction is exp of the fitted value: a median, not a mean.
    """

    def __init__(
        self, degree: int = 1, *, transform: Literal["log"] | None = None, log_inputs: Sequence[int] = ()
    ) -> None:
        if not isinstance(degree, int | np.integer) or degree < 0:
            raise InputError(f"degree must be a whole number from 0 up, not {degree!r}.")
        if transform not in (None, "log"):
            raise InputError(f"transform must be 'log' or None, not {transform!r}.")
        self.degree, self.transform, self.log_inputs = degree, transform, list(log_inputs)

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit by least squares to a row for each result."""
        self.X_, self.feature_names_in_ = arrays.table(X), arrays.column_names(X)
        self.y_ = arrays.outputs(y, len(self.X_))
        if self.transform == "log":
            arrays.refuse_rows(self.y_ <= 0, self.y_, "y", "A log-linear regression needs positive outputs.")
        self._trend = Trend.around(self.degree, self._inputs(self.X_))
        varying = int(np.count_nonzero(self._trend.span))
        if (terms := count_terms(self.degree, varying)) > len(self.X_):
            raise InputError(
                f"A regression of degree {self.degree} in {varying} inputs has {terms} terms, but there "
                f"are only {len(self.X_)} rows. Add points or lower the degree."
            )
        self._weights, _, rank, _ = np.linalg.lstsq(self.basis(self.X_), self.response_, rcond=1e-10)
        if rank < terms:
            raise InputError(
                f"These points determine only {rank} of the {terms} terms of a regression of degree "
                f"{self.degree}: an input has too few levels, or follows from the others. Lower the degree."
            )
        return self

    @property
    def response_(self) -> np.ndarray:
        """g(y): the outputs on the scale of the fit."""
        return np.log(self.y_) if self.transform == "log" else self.y_

    @property
    def coefficients_(self) -> np.ndarray:
        """The coefficients b in the user's units, in the order of `term_names`."""
        # The fit is to centred and scaled monomials, which the binomial theorem multiplies out.
        powers, trend = self._powers(), self._trend
        expanded = np.ones((len(powers), len(powers)))
        for power, center, unit in zip(powers.T, trend.center, trend.unit, strict=True):
            kept = power[:, None]
            expanded *= comb(power, kept) * (-center) ** np.maximum(power - kept, 0) / unit**power
        return expanded @ self._weights

    def term_names(self, names: Sequence[str]) -> list[str]:
        """The terms as text, such as "speed^2 * load", given the names of the inputs."""
        inputs = [f"ln({name})" if j in self.log_inputs else name for j, name in enumerate(names)]
        factors = (
            [name if k == 1 else f"{name}^{k}" for name, k in zip(inputs, row, strict=True) if k]
            for row in self._powers()
        )
        return [" * ".join(term) or "intercept" for term in factors]

    def basis(self, X: ArrayLike) -> np.ndarray:
        """(rows, terms): the monomials, centred and scaled so that high powers do not swamp the rest."""
        inputs = self._inputs(X)  # First, since it refuses a model that is not fitted.
        return self._trend.values(inputs)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The fitted output at each row of X."""
        return self._untransformed(self.basis(X) @ self._weights)

    def predict_gradient(self, X: ArrayLike) -> np.ndarray:
        """The slopes ∂y/∂x in the user's units, with a row for each row of X."""
        inputs = self._inputs(X)
        slopes = self._trend.slopes(inputs) @ self._weights
        slopes[:, self.log_inputs] /= np.exp(inputs[:, self.log_inputs])
        return slopes * self.predict(X)[:, None] if self.transform == "log" else slopes

    def leave_one_out(self) -> np.ndarray:
        """Each row's prediction from the other rows; NaN where they do not determine it."""
        # No refit is needed: with residual e and leverage h, the prediction is g(y) - e / (1 - h).
        basis = self.basis(self.X_)
        freedom = 1 - np.sum(np.linalg.qr(basis)[0] ** 2, axis=1)
        residuals = self.response_ - basis @ self._weights
        return self._untransformed(self.response_ - residuals / np.where(freedom > 1e-10, freedom, np.nan))

    def _powers(self) -> np.ndarray:
        return np.array([[term.count(j) for j in range(self.X_.shape[1])] for term in self._trend.terms])

    def _untransformed(self, fitted: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(fitted) if self.transform == "log" else fitted

    def _inputs(self, X: ArrayLike) -> np.ndarray:
        if not hasattr(self, "X_"):
            raise InputError("This regression is not fitted yet. Call fit(X, y) first.")
        inputs = arrays.query(X, self.X_.shape[1], self.feature_names_in_).copy()
        for j in self.log_inputs:
            if j not in range(inputs.shape[1]):
                raise InputError(f"log_inputs lists positions from 0 to {inputs.shape[1] - 1}, not {j!r}.")
            arrays.refuse_rows(inputs[:, j] <= 0, inputs[:, j], f"Input {j}", "Take it out of log_inputs.")
            inputs[:, j] = np.log(inputs[:, j])
        return inputs


def baselines(X: ArrayLike, y: ArrayLike) -> dict[str, Regression]:
    """Those of the linear, log-linear and quadratic regressions that the data can support, fitted."""
    rows = arrays.table(X)
    values = arrays.outputs(y, len(rows))
    positive = np.flatnonzero((rows > 0).all(axis=0)).tolist()
    candidates = {
        "linear": Regression(1),
        "log-linear": Regression(1, transform="log", log_inputs=positive),
        "quadratic": Regression(2),
    }
    fitted = {}
    for name, model in candidates.items():
        with suppress(InputError):
            fitted[name] = model.fit(rows, values)
    return fitted
