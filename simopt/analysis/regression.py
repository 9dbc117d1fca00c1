"""Least-squares baselines for a kriging model: linear, log-linear and polynomial regression."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from simopt.errors import InputError


class Regression:
    """g(y) = Σ b_k u^k + error, over the monomials u^k of total degree at most `degree`.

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
        self.X_, self.y_ = as_rows(X), np.asarray(y, dtype=float).ravel()
        if len(self.X_) != len(self.y_):
            raise InputError(f"X has {len(self.X_)} rows and y has {len(self.y_)}. Give one y for each row.")
        _refuse_rows(~np.isfinite(self.y_), "y is not a finite number", "Remove the row.")
        if self.transform == "log":
            _refuse_rows(self.y_ <= 0, "y is not positive", "A log-linear regression needs y > 0.")
        inputs = self._logged(self.X_)
        varying = np.flatnonzero(np.ptp(inputs, axis=0)) if len(inputs) else np.arange(0)
        terms = math.comb(len(varying) + self.degree, self.degree)
        if terms > len(inputs):
            raise InputError(
                f"A regression of degree {self.degree} in {len(varying)} inputs has {terms} terms, but there "
                f"are only {len(inputs)} rows. Add points or lower the degree."
            )
        self.powers_ = _powers(varying, inputs.shape[1], self.degree)
        # Standardised inputs keep high powers of large numbers from swamping the rest.
        self._center = inputs.mean(axis=0)
        self._scale = np.where(np.ptp(inputs, axis=0) > 0, inputs.std(axis=0), 1.0)
        self._weights, _, rank, _ = np.linalg.lstsq(self.basis(self.X_), self.response_, rcond=1e-10)
        if rank < terms:
            raise InputError(
                f"These points determine only {rank} of the {terms} terms of a regression of degree "
                f"{self.degree}: an input has too few levels, or follows from the others. Lower the degree."
            )
        return self

    @property
    def response_(self) -> np.ndarray:
        """g(y)."""
        return np.log(self.y_) if self.transform == "log" else self.y_

    @property
    def coefficients_(self) -> np.ndarray:
        """b in the user's units, one for each row of `powers_`; the intercept comes first."""
        expanded = np.ones((len(self.powers_), len(self.powers_)))
        for power, center, scale in zip(self.powers_.T, self._center, self._scale, strict=True):
            kept = power[:, None]
            expanded *= comb(power, kept) * (-center) ** np.maximum(power - kept, 0) / scale**power
        return expanded @ self._weights

    def term_names(self, names: Sequence[str]) -> list[str]:
        inputs = [f"ln({name})" if j in self.log_inputs else name for j, name in enumerate(names)]
        factors = (
            [
                name if power == 1 else f"{name}^{power}"
                for name, power in zip(inputs, row, strict=True)
                if power
            ]
            for row in self.powers_
        )
        return [" * ".join(term) or "intercept" for term in factors]

    def basis(self, X: ArrayLike) -> np.ndarray:
        """The monomials of the standardised inputs, of shape (rows, terms)."""
        return _monomials(self._standardized(X), self.powers_)

    def predict(self, X: ArrayLike) -> np.ndarray:
        return self._untransformed(self.basis(X) @ self._weights)

    def predict_gradient(self, X: ArrayLike) -> np.ndarray:
        """∂y/∂x in the user's units, of shape (rows, inputs)."""
        standardized = self._standardized(X)
        slopes = np.empty_like(standardized)
        for j, step in enumerate(np.eye(standardized.shape[1], dtype=int)):
            lowered = _monomials(standardized, np.maximum(self.powers_ - step, 0))
            slopes[:, j] = lowered @ (self.powers_[:, j] * self._weights) / self._scale[j]
        slopes[:, self.log_inputs] /= as_rows(X)[:, self.log_inputs]
        return slopes * self.predict(X)[:, None] if self.transform == "log" else slopes

    def leave_one_out(self) -> np.ndarray:
        """g(y_i) - e_i / (1 - h_ii), transformed back: each row predicted from the others, or NaN."""
        basis = self.basis(self.X_)
        freedom = 1 - np.sum(np.linalg.qr(basis)[0] ** 2, axis=1)
        residuals = self.response_ - basis @ self._weights
        return self._untransformed(self.response_ - residuals / np.where(freedom > 1e-10, freedom, np.nan))

    def _untransformed(self, fitted: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(fitted) if self.transform == "log" else fitted

    def _standardized(self, X: ArrayLike) -> np.ndarray:
        if not hasattr(self, "_center"):
            raise InputError("This regression has not been fitted. Call fit(X, y) first.")
        rows = as_rows(X)
        if rows.shape[1] != len(self._center):
            raise InputError(f"X must have {len(self._center)} columns, but its shape is {rows.shape}.")
        return (self._logged(rows) - self._center) / self._scale

    def _logged(self, rows: np.ndarray) -> np.ndarray:
        inputs = rows.copy()
        for j in self.log_inputs:
            if j not in range(rows.shape[1]):
                raise InputError(f"log_inputs lists positions from 0 to {rows.shape[1] - 1}, not {j!r}.")
            _refuse_rows(rows[:, j] <= 0, f"input {j} is not positive", "Take it out of log_inputs.")
            inputs[:, j] = np.log(rows[:, j])
        return inputs


def baselines(X: ArrayLike, y: ArrayLike) -> dict[str, Regression]:
    """Those of the linear, log-linear and quadratic regressions that the data can support, fitted."""
    rows = as_rows(X)
    positive = np.flatnonzero((rows > 0).all(axis=0)).tolist()
    candidates = {
        "linear": Regression(1),
        "log-linear": Regression(1, transform="log", log_inputs=positive),
        "quadratic": Regression(2),
    }
    fitted = {}
    for name, model in candidates.items():
        try:
            fitted[name] = model.fit(rows, y)
        except InputError:
            continue
    return fitted


def as_rows(X: ArrayLike) -> np.ndarray:
    """X as a finite matrix; a flat sequence is one input."""
    rows = np.asarray(X, dtype=float)
    rows = rows.reshape(-1, 1) if rows.ndim < 2 else rows
    if rows.ndim != 2:
        raise InputError(
            f"X must have a row for each point and a column for each input, not shape {rows.shape}."
        )
    _refuse_rows(~np.isfinite(rows).all(axis=1), "X holds a value that is not finite", "Remove the row.")
    return rows


def _refuse_rows(wrong: np.ndarray, cause: str, remedy: str) -> None:
    if wrong.any():
        raise InputError(f"Row {np.argmax(wrong)} (counting from 0): {cause}. {remedy}")


def _powers(varying: np.ndarray, inputs: int, degree: int) -> np.ndarray:
    terms = (term for total in range(degree + 1) for term in combinations_with_replacement(varying, total))
    return np.array([np.bincount(np.array(term, dtype=int), minlength=inputs) for term in terms])


def _monomials(rows: np.ndarray, powers: np.ndarray) -> np.ndarray:
    basis = np.ones((len(rows), len(powers)))
    for term, j in zip(*np.nonzero(powers), strict=True):
        basis[:, term] *= rows[:, j] ** powers[term, j]
    return basis
