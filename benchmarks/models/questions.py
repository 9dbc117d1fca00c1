"""Three questions of the form "what is the cheapest plan within the targets?", with every plan's truth."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import simopt_simulators
from simopt import Simulator

from . import ship_spares
from .call_center import CALL_CENTER

# Release 0.1.0 has no clinic, so when it is the one installed it borrows this checkout's.
simopt_simulators.__path__.append(str(Path(__file__).parents[2] / "simulators"))
CLINIC = import_module("simopt_simulators.clinic").CLINIC

DATA = Path(__file__).parent / "data"
LEVEL = 0.9  # of the quantile in each table of truth


class Limit(NamedTuple):
    """A bound on the mean of an output."""

    output: str
    relation: str
    bound: float

    def __str__(self):
        return f"{self.output} {self.relation} {self.bound:g}"

    def excess(self, outputs):
        """By how much these means break the limit: zero or less where they meet it."""
        over = outputs[self.output] - self.bound
        return over if self.relation == "<=" else -over


@dataclass(frozen=True)
class Question:
    """A model with a manager's question about it.

    cost    the formula of the model's output `cost`
    today   the plan in use
    tail    an output and a threshold, for the true chance above the threshold and the true 0.9 quantile
    delay   the output that is traded against cost when there are two objectives
    """

    name: str
    simulator: Simulator
    cost: str
    limits: tuple[Limit, ...]
    today: dict[str, int]
    tail: tuple[str, float]
    delay: str

    @property
    def tail_columns(self):
        """The names of the chance and the quantile in `truth`."""
        output, threshold = self.tail
        return f"P({output} > {threshold:g})", f"quantile({output}, {LEVEL})"

    @cached_property
    def plans(self):
        """Every plan, in the order of the rows of `truth`."""
        variables = self.simulator.variables
        ranges = (range(variable.low, variable.high + 1) for variable in variables.values())
        return [dict(zip(variables, row, strict=True)) for row in itertools.product(*ranges)]

    @cached_property
    def truth(self):
        """A row for each plan: each output's mean and the `tail_columns`.

        Where these come from simulation, a column NAME has its standard error in NAME.se.
        """
        return self._table().astype(float).set_index(pd.MultiIndex.from_frame(pd.DataFrame(self.plans)))

    def _table(self):
        with np.load(DATA / f"{self.name}.npz") as stored:
            return pd.DataFrame(dict(stored))

    def at(self, x):
        """The row of `truth` for one plan."""
        return self.truth.loc[tuple(int(x[name]) for name in self.simulator.variables)]

    def meets_limits(self, outputs):
        """Whether a row of means, or each row of a table, meets every limit."""
        return np.all([limit.excess(outputs) <= 0 for limit in self.limits], axis=0)

    @cached_property
    def optimum(self):
        """The cheapest plan that truly meets the limits."""
        return self.plans[self.truth["cost"].where(self.meets_limits(self.truth)).argmin()]


class SparesQuestion(Question):
    """The truth is computed, since theory gives it."""

    def _table(self):
        chance, quantile = self.tail_columns
        at_most = np.cumsum([ship_spares.law_of_short(x) for x in self.plans], axis=1)
        tail = {chance: 1 - at_most[:, self.tail[1]], quantile: (at_most >= LEVEL).argmax(axis=1)}
        return pd.DataFrame(map(ship_spares.true_mean, self.plans)).assign(**tail)


QUESTIONS = {
    question.name: question
    for question in (
        Question(
            "clinic",
            CLINIC,
            cost="700 * doctors + 320 * nurses + 110 * beds + 4 * overtime",
            limits=(Limit("wait", "<=", 8),),
            today={"doctors": 6, "nurses": 14, "beds": 28},
            tail=("wait", 20),
            delay="wait",
        ),
        Question(
            "call_center",
            CALL_CENTER,
            cost="66 * morning + 72 * midday + 69 * afternoon + 93 * evening",
            limits=(Limit("abandoned", "<=", 4), Limit("service_level", ">=", 90)),
            today={"morning": 12, "midday": 12, "afternoon": 12, "evening": 9},
            tail=("abandoned", 6),
            delay="wait",
        ),
        SparesQuestion(
            "ship_spares",
            ship_spares.SHIP_SPARES,
            cost="410 * pumps + 260 * boards + 170 * valves + 120 * injectors + 75 * bearings",
            limits=(Limit("fill_rate", ">=", 95),),
            today={"pumps": 3, "boards": 5, "valves": 6, "injectors": 7, "bearings": 8},
            tail=("short", 8),
            delay="short",
        ),
    )
}
