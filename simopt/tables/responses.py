"""Which columns of numbers look like results of a simulation rather than its settings.

No test can be sure, so these only lead to warnings. A design sets its inputs independently of each other,
repeats them exactly in replications, and lists them apart from the results. A response breaks one of these.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from simopt.tables.columns import words

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 2_000
"""The tests for dependence use a random sample of this many rows."""
_MOST_COLUMNS = 60
"""Beyond this many inputs, only names and positions are looked at."""
_LEAST_FILLED = 0.8
"""A column with more gaps would cost the tests too many rows."""
_CLEARLY_BETTER = 0.25
_EXPLAINING = 4
"""In choosing between two readings of a table: the lead that the unusual one needs, and the weight of
explaining the results against that of looking like a design."""
_CHANCE, _CHANCE_IF_NAMED = 1e-4, 1e-2
"""The p-value below which a column follows from the others: for any name, and for one like a result's."""
_EXPLAINED = 0.5
"""The least share of its variance that they must explain, so that a mere constraint does not count."""

_RESPONSE_NAME = re.compile(
    r"(response|obj|objective|nln (in)?eq con|least sq term|output|result|outcome)( fn)?( \d+)?"
    r"|(fits|resi|sres)( \d+)?|(pred|predicted|fitted|residuals?)( .*)?"
    r"|half ?width|std? ?(dev|err|error)|best( .*)? so far|(exit|return) (code|status)|runtime( s| ms)?"
    r"|(started|finished|created)( at)?|(peak|max) (mem|memory|rss)( .*)?"
)
_STATISTIC = r"(mean|avg|average|std|stdev|sd|se|sem|var|variance|ci|half ?width|low|high|min|max|log|ln|\d+)"
_MEASURE = re.compile(
    r"\b(wait\w*|delay|throughput|utili[sz]ation|util|busy|idle|queue|latency|loss|accuracy|error|rmse|score"
    r"|profit|revenue|cost|makespan|tardiness|wip|served|lost|yield|mean|avg|average|total|count|std)\b"
)


def likely_responses(
    table: pd.DataFrame, inputs: Sequence[str], output: str, known: Collection[str] = ()
) -> dict[str, str]:
    """Those of `inputs` that look like results, each with the reason. The `known` ones are surely none.

    Text columns count by position only.
    """
    free = [name for name in inputs if name not in known and not is_designed(table[name])]
    found = {name: "is named like a result" for name in free if _is_named_like(name, output)}
    numbers = table[[name for name in inputs if name not in found and table[name].dtype.kind in "if"]]
    numbers = numbers.loc[:, np.isfinite(numbers).mean() > _LEAST_FILLED]
    numbers = numbers[np.isfinite(numbers).all(axis=1)]
    scattered = _scattered_in_replications(numbers, [name for name in free if name in numbers])
    found |= dict.fromkeys(scattered, "differs between rows that repeat the other inputs")
    numbers = numbers.drop(columns=scattered)
    numbers = numbers.sample(min(len(numbers), _MOST_ROWS), random_state=0)
    # Inputs follow from many results as well as results do from inputs. So start from the end of the table
    # at which the inputs stand: the left, unless the columns at the right look more like a design.
    order = [name for name in table.columns if name == output or (name in inputs and name not in found)]
    left = _results_along(order, "after", output, free, numbers)
    right = _results_along(order[::-1], "before", output, free, numbers)
    may_be_reversed = right and left.keys() != right.keys() and order[0] in (output, *free)
    is_reversed = may_be_reversed and (
        _plausibility(numbers, right) > _plausibility(numbers, left) + _CLEARLY_BETTER
    )
    found |= right if is_reversed else left
    return {name: found[name] for name in inputs if name in found}


def _results_along(
    order: list[str], side: str, output: str, free: list[str], numbers: pd.DataFrame
) -> dict[str, str]:
    """The results among the `free` columns, if the inputs come first in this `order`."""
    position, found = order.index(output), {}
    if position > 0:
        apart = [name for name in order[position + 1 :] if name in free]
        found = dict.fromkeys(apart, f"stands {side} {output!r}, apart from the other inputs")
    kept = [name for name in numbers if name not in free]
    suspects = [name for name in order if name in free and name in numbers and name not in found]
    in_results = False
    for name in sorted(suspects, key=_is_measure):
        sample = numbers[[*kept, name]].drop_duplicates()
        if len(kept) < _MOST_COLUMNS and _follows_from_others(sample, name):
            found[name], in_results = "largely follows from the other inputs", True
        elif in_results and not _is_evenly_spread(sample[name].to_numpy(float)):
            found[name] = "stands among other results"
        else:
            kept.append(name)
    return found


def _plausibility(numbers: pd.DataFrame, results: Collection[str]) -> float:
    """High if the other columns look like a design, and explain much of these `results`."""
    numbers = numbers.loc[:, numbers.nunique() > 1]
    inputs = [name for name in numbers if name not in results]
    if not inputs:
        return np.nan  # Text cannot be judged, so neither reading is the better.
    ranks = numbers.rank(pct=True)
    related = (ranks[inputs].corr().abs() - np.eye(len(inputs))).max() * len(numbers) ** 0.5
    designed = [
        2.5 - 2 * _unevenness(numbers[name].to_numpy(float)) - _is_measure(name) - max(related[name] - 2, 0)
        for name in inputs
    ]
    unexplained = [
        _regressed(ranks[name].to_numpy(), list(ranks[inputs].to_numpy().T))[0]
        for name in numbers
        if name in results
    ]
    return float(np.clip(designed, -1, 1).mean() - _EXPLAINING * np.mean(unexplained or 0))


def is_designed(column: pd.Series) -> bool:
    """Whether the values are laid out as by a design: levels used equally often, or evenly spaced."""
    counts = column.value_counts()
    if len(counts) < 2 or counts.min() == counts.max() > 1:
        return True
    if column.dtype.kind not in "if" or not np.isfinite(counts.index).all():
        return False
    gaps = np.diff(np.sort(counts.index.to_numpy(float)))
    # Counts, too, are evenly spaced, but they are not used once each.
    return len(gaps) > 1 and bool(np.ptp(gaps) <= 0.02 * gaps.mean()) and counts.max() == 1


def _is_named_like(name: str, output: str) -> bool:
    own, stem = words(name), re.escape(re.sub(rf"^{_STATISTIC} | {_STATISTIC}$", "", words(output)))
    sibling = re.fullmatch(rf"{_STATISTIC} {stem}|{stem} {_STATISTIC}", own)
    # Where every column is called V1, V2, ... or x1, x2, ..., the stem says nothing.
    return bool(_RESPONSE_NAME.fullmatch(own) or (sibling and not re.fullmatch(r"[a-xz]|var|col\w*", stem)))


def _is_measure(name: str) -> bool:
    return _MEASURE.search(words(name)) is not None


def _scattered_in_replications(numbers: pd.DataFrame, suspects: list[str]) -> list[str]:
    """The columns that break up what would be the same number of replications at every point."""
    levels = [name for name in numbers if name not in suspects and numbers[name].nunique() > 1]
    if not levels:
        return []
    groups = numbers.groupby(levels)
    sizes = groups.size()
    if not sizes.min() == sizes.max() > 1:
        return []
    varying = [name for name in suspects if (groups[name].nunique() > 1).mean() > 0.5]
    # A Latin hypercube over whole numbers also uses its levels equally often, beside evenly spread reals.
    return [name for name in varying if not _is_evenly_spread(numbers[name].to_numpy(float))]


def _is_evenly_spread(values: np.ndarray) -> bool:
    """Whether the values pass for a uniform sample, on a linear or a log scale (Kolmogorov's test at 5%)."""
    return _unevenness(values) < 1.36


def _unevenness(values: np.ndarray) -> float:
    """Kolmogorov's statistic for the distinct values, times the root of their number."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return 0.0
    expected = np.linspace(0, 1, len(distinct))
    scales = [distinct, np.log(distinct)] if distinct[0] > 0 else [distinct]
    return min(np.abs((s - s[0]) / np.ptp(s) - expected).max() for s in scales) * len(distinct) ** 0.5


def _follows_from_others(sample: pd.DataFrame, name: str) -> bool:
    """An F test of a linear and of a quadratic regression on the other columns, in ranks to tame outliers."""
    varying = sample.loc[:, sample.nunique() > 1]
    if name not in varying or varying.shape[1] < 2 or _is_share_of_a_total(varying, name):
        return False
    ranks = varying.rank(pct=True) - 0.5
    target, others = ranks[name].to_numpy(), list(ranks.drop(columns=name).to_numpy().T)
    bases = [others]
    if (len(others) + 1) * (len(others) + 2) <= len(target):
        bases.append(others + [a * b for a, b in combinations_with_replacement(others, 2)])
    level = _CHANCE_IF_NAMED if _is_measure(name) else _CHANCE
    fits = (_regressed(target, terms) for terms in bases)
    return any(1 - unexplained >= _EXPLAINED and chance < level for unexplained, chance in fits)


def _regressed(target: np.ndarray, terms: list[np.ndarray]) -> tuple[float, float]:
    """The share of the variance that the terms leave, adjusted for their number, and its p-value."""
    from scipy.special import fdtrc

    basis = np.column_stack([np.ones(len(target)), *terms])
    weights, _, rank, _ = np.linalg.lstsq(basis, target, rcond=None)
    if (freedom := len(target) - rank) < 3:
        return 1.0, 1.0
    left = max(np.var(target - basis @ weights) / np.var(target), 1e-15)
    return left * (len(target) - 1) / freedom, fdtrc(rank - 1, freedom, (1 / left - 1) * freedom / (rank - 1))


def _is_share_of_a_total(sample: pd.DataFrame, name: str) -> bool:
    """Whether `name` and some other columns add up to a constant, as the inputs of a mixture do."""
    centred = (sample - sample.mean()).replace([np.inf, -np.inf, np.nan], 0.0)
    target, others = centred[name].to_numpy(), centred.drop(columns=name).to_numpy()
    parts = np.abs(np.linalg.lstsq(others, target, rcond=None)[0] + 1) < 0.1
    return bool(parts.any() and np.std(target + others[:, parts].sum(axis=1)) < 0.05 * np.std(target))
