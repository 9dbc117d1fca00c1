"""Control variates: numbers that come with a replication, and whose means are known to be 0."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from simopt.errors import InputError, located
from simopt.problem.formulas import Scope
from simopt.problem.measures import Measure
from simopt.problem.variables import Array

PARTS = 8
"""The most sources that one line of a model has."""
SUMS = 6
SOURCE = np.dtype([("site", "<u4"), ("part", "u1"), ("sums", "<f4", SUMS)])
"""The draws of one source in one replication. Stores keep these records, so the layout must not change.

The sums are of 1, z, z² - γz - 1, z³ - γ, i z and i² z, for standardised draws z from laws of skewness γ.
The source's draws are numbered i = 0, 1, 2 and so on.
"""
_MOST_SOURCES = 24
_FEWEST_DRAWS = 10
"""A model that draws fewer numbers is a formula with noise added, and too fast to be worth the trouble."""


class Controls(NamedTuple):
    """Each array has a row for each replication."""

    sums: Array
    """For each source, those of `SOURCE`."""
    shares: Array
    """Of each source in the output's noise, as far as can be guessed without the output. They add up to 1."""
    declared: Array
    """For each output with a known mean, how far it was from that."""

    @classmethod
    def of(cls, draws: Sequence[bytes], declared: Array) -> "Controls":
        records = np.frombuffer(b"".join(draws), SOURCE)
        if records["sums"][:, 0].sum() < _FEWEST_DRAWS * max(sum(map(bool, draws)), 1):
            return cls(np.empty((len(draws), 0, SUMS)), np.empty(0), declared)
        keys, columns = np.unique(records["site"].astype(int) * PARTS + records["part"], return_inverse=True)
        rows = np.repeat(np.arange(len(draws)), [len(each) // SOURCE.itemsize for each in draws])
        sums = np.zeros((len(draws), len(keys), SUMS))
        np.add.at(sums, (rows, columns), records["sums"].astype(float))
        # Each line counts alike, whether it draws once for the day or once for each customer.
        counts, sites = sums[..., 0].sum(axis=0), np.unique(keys // PARTS, return_inverse=True)[1]
        shares = np.sqrt(counts / np.bincount(sites, counts)[sites]) * (sums[..., 0] > 0).mean(axis=0)
        kept = np.sort(np.argsort(-shares, kind="stable")[:_MOST_SOURCES])
        return cls(sums[:, kept], shares[kept] / shares[kept].sum(), declared)

    def over_time(self) -> tuple[Array, Array]:
        """For each source, the sums of z weighted by 1, a line and a parabola in i; and their covariances.

        The weights are orthogonal in a replication with the usual number of draws.
        """
        n = self.sums[..., 0]
        usual = n.sum(axis=0) / np.maximum(np.count_nonzero(n, axis=0), 1)
        middle, one = (usual - 1) / 2, np.ones_like(usual)
        basis = np.array(
            [[one, 0 * one, 0 * one], [-middle, one, 0 * one], [middle * (usual - 2) / 3, -2 * middle, one]]
        )
        basis *= np.sqrt([[1], [12], [180]] / usual ** np.array([[1], [3], [5]]))[:, None]
        lines, squares = n * (n - 1) / 2, n * (n - 1) * (2 * n - 1) / 6
        powers = np.array([n, lines, squares, lines**2, squares * (6 * lines - 1) / 5])  # Σ iᵏ
        products = powers[np.add.outer(range(3), range(3))]
        return (
            np.einsum("kis,nsi->nsk", basis, self.sums[..., [1, 4, 5]]),
            np.einsum("kis,ijns,ljs->nskl", basis, products, basis, optimize=True),
        )


def parse_known_means(given: Any, scope: Scope) -> dict[str, Measure]:
    """By output, its mean: a number, or a formula of variables and parameters."""
    if not isinstance(given, Mapping):
        raise InputError(
            "control_variates must be True, False, or a mapping from outputs to their known means, "
            f"like {{'arrivals': 160}}. It is {given!r}."
        )
    found = {}
    for name, mean in given.items():
        with located(f"control_variates.{name}"):
            if not (isinstance(mean, str) or (isinstance(mean, Real) and np.isfinite(float(mean)))):
                raise InputError(f"Its mean must be a finite number or a formula, not {mean!r}.")
            found[str(name)] = measure = Measure.parse(
                mean if isinstance(mean, str) else repr(float(mean)), scope
            )
            if not measure.known:
                raise InputError(
                    f"{measure.formula.outputs[0]!r} is neither a variable nor a parameter. "
                    "A known mean can depend only on those."
                )
    return found
