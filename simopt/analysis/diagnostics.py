"""Tests of a regression's assumptions and of differences between models, as in Liu (2009), chapter 6."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri, fdtrc, fdtri, stdtr, stdtrit

from simopt.analysis.regression import Regression
from simopt.errors import InputError
from simopt.kriging import arrays


class HypothesisTest(NamedTuple):
    """The outcome of a test. Its `statistic` is significant at 5% if it lies beyond `critical`."""

    statistic: float
    degrees_of_freedom: int
    p_value: float
    critical: float


def correlations(X: ArrayLike, names: Sequence[str]) -> pd.DataFrame:
    """Test each pair of inputs for correlation, two-sided, by t = r √(n - 2) / √(1 - r²)."""
    rows = arrays.table(X)
    _need_rows(len(rows), 3, "A test of correlation")
    pairs = []
    for i, j in combinations(np.flatnonzero(np.ptp(rows, axis=0)).tolist(), 2):
        r = np.corrcoef(rows[:, i], rows[:, j])[0, 1]
        with np.errstate(divide="ignore"):
            t = r * np.sqrt((len(rows) - 2) / (1 - r**2))
        pairs.append((names[i], names[j], r, *_student(t, len(rows) - 2)))
    return pd.DataFrame(pairs, columns=["first", "second", "correlation", *HypothesisTest._fields])


def white_test(model: Regression) -> HypothesisTest:
    """White's test of whether the variance of a regression's errors changes with the inputs.

    The statistic is n R² of the squared residuals, regressed on the terms and their products.
    """
    from statsmodels.stats.diagnostic import het_white

    fit = _least_squares(model, "White's test")
    basis = fit.model.exog
    i, j = np.triu_indices(basis.shape[1])
    _need_rows(len(basis), len(i) + 1, "White's test")
    freedom = int(np.linalg.matrix_rank(basis[:, i] * basis[:, j])) - 1
    statistic = float(het_white(fit.resid, basis)[0])
    return HypothesisTest(statistic, freedom, float(chdtrc(freedom, statistic)), float(chdtri(freedom, 0.05)))


def reset_test(model: Regression, power: int = 2) -> HypothesisTest:
    """Ramsey's test of whether a regression has missed curvature: the F for adding ŷ², ..., ŷ^power."""
    if power < 2:
        raise InputError(f"RESET adds powers from 2 up, not {power}.")
    fit = _least_squares(model, "RESET")
    wider = _least_squares(model, "RESET", fit.fittedvalues[:, None] ** np.arange(2, power + 1))
    statistic, p_value, added = wider.compare_f_test(fit)
    critical = fdtri(added, wider.df_resid, 0.95)
    return HypothesisTest(float(statistic), int(added), float(p_value), float(critical))


def j_test(model: Regression, rival: Regression) -> HypothesisTest:
    """Davidson and MacKinnon's test of whether the predictions of `rival` add to `model`.

    If they do, `model` is rejected. Each of two models may reject the other.
    """
    fit = _least_squares(model, "The J test", _standardized(rival.predict(model.X_))[:, None])
    return _student(fit.tvalues[-1], int(fit.df_resid))


def paired_t_test(first: ArrayLike, second: ArrayLike, *, one_sided: bool = False) -> HypothesisTest:
    """Test whether paired values differ in mean, or with `one_sided` whether `first` is the larger."""
    differences = np.subtract(*_samples({"first": first, "second": second}, paired=True))
    _need_rows(count := len(differences), 2, "A paired t test")
    with np.errstate(divide="ignore"):
        t = differences.mean() * np.sqrt(count) / differences.std(ddof=1) if differences.any() else 0
    return _student(t, count - 1, one_sided)


def anova(groups: Mapping[str, ArrayLike], *, blocked: bool = False) -> pd.DataFrame:
    """The analysis of variance table, whose F tests whether the groups' means differ.

    With `blocked`, the i-th values of all groups belong together, and the blocks' own variation is set aside.
    """
    samples = _samples(groups, paired=blocked)
    if len(samples) < 2 or min(map(len, samples)) < 2:
        raise InputError("An analysis of variance needs at least two groups of at least two values.")
    values = np.concatenate(samples)
    sources = {"groups": (len(samples) - 1, sum(len(s) * (s.mean() - values.mean()) ** 2 for s in samples))}
    if blocked:
        blocks = np.mean(samples, axis=0)
        sources["blocks"] = (len(blocks) - 1, len(samples) * np.sum((blocks - values.mean()) ** 2))
    total = np.array([len(values) - 1, np.sum((values - values.mean()) ** 2)])
    error = np.maximum(total - np.sum(list(sources.values()), axis=0), 0)
    freedom, squares = np.array([*sources.values(), error, total]).T
    is_effect = np.arange(len(freedom)) < len(sources)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_squares = squares / freedom
        statistic = np.where(is_effect, mean_squares / mean_squares[-2], np.nan)
        r_squared, adjusted = 1 - squares[-2] / squares[-1], 1 - mean_squares[-2] / mean_squares[-1]
    return pd.DataFrame(
        {
            "source": [*sources, "error", "total"],
            "degrees_of_freedom": freedom.astype(int),
            "sum_of_squares": squares,
            "mean_square": mean_squares,
            "statistic": statistic,
            "p_value": fdtrc(freedom, freedom[-2], statistic),
            "r_squared": r_squared,
            "adjusted_r_squared": adjusted,
        }
    )


def regression_diagnostics(models: Mapping[str, Regression]) -> tuple[pd.DataFrame, list[str]]:
    """White, RESET and pairwise J tests of fitted regressions, and why any could not be made."""
    rows, skipped = [], []
    for name, model in models.items():
        tests: list[tuple[str, str, Any, tuple[Any, ...]]] = [("White", "", white_test, ())]
        tests += [("RESET", f"powers to {power}", reset_test, (power,)) for power in (2, 3, 4)]
        rivals = {other: rival for other, rival in models.items() if _non_nested(rival, model)}
        tests += [("J", other, j_test, (rival,)) for other, rival in rivals.items()]
        for test, against, function, arguments in tests:
            try:
                rows.append((name, test, against, *function(model, *arguments)))
            except InputError as error:
                skipped.append(f"The {name} regression: {error}")
    table = pd.DataFrame(rows, columns=["model", "test", "against", *HypothesisTest._fields])
    return table, list(dict.fromkeys(skipped))


def _non_nested(rival: Regression, model: Regression) -> bool:
    """Whether neither model is a special case of the other, as the J test requires."""
    return (rival.transform, rival.log_inputs) != (model.transform, model.log_inputs)


def _least_squares(model: Regression, test: str, extra: np.ndarray | None = None) -> Any:
    """Refit to the standardised response, since powers of large fitted values would be nearly collinear."""
    from statsmodels.regression.linear_model import OLS

    basis = model.basis(model.X_) if extra is None else np.hstack([model.basis(model.X_), extra])
    _need_rows(len(basis), basis.shape[1] + 1, test)
    if basis.shape[1] < 2 or np.linalg.matrix_rank(basis) < basis.shape[1]:
        raise InputError(f"{test} has nothing to add to this regression's own terms.")
    fit = OLS(_standardized(model.response_), basis).fit()
    if extra is None and fit.ssr < 1e-20 * len(basis):
        raise InputError(f"{test} has no errors to examine, as the fit is exact.")
    return fit


def _standardized(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() or 1.0)


def _student(t: float, freedom: int, one_sided: bool = False) -> HypothesisTest:
    p_value = stdtr(freedom, -t) if one_sided else 2 * stdtr(freedom, -abs(t))
    critical = stdtrit(freedom, 0.95 if one_sided else 0.975)
    return HypothesisTest(float(t), freedom, float(p_value), float(critical))


def _samples(groups: Mapping[str, ArrayLike], paired: bool) -> list[np.ndarray]:
    samples = [arrays.numbers(group, name).ravel() for name, group in groups.items()]
    if paired and len(set(map(len, samples))) > 1:
        lengths = ", ".join(f"{name} has {len(sample)}" for name, sample in zip(groups, samples, strict=True))
        raise InputError(f"Paired values must be equally many, but {lengths}.")
    return samples


def _need_rows(count: int, least: int, test: str) -> None:
    if count < least:
        raise InputError(f"{test} needs at least {least} rows here, and there are {count}.")
