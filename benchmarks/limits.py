"""The cheapest plan within limits: simopt beside Optuna and BoTorch, and without some of its parts.

Each run is appended to results/limits.csv, and a run already there is not repeated. Then the tables of all
stored runs are printed. A run has 300 replications, or 600 for a limit on a chance or a quantile.

A peer tries 30 points of 10 replications, on common random numbers. Each run is scored under two rules:
"means" recommends the cheapest plan whose sample means meet the limits, as Optuna's best trial does, and
"bounds" the cheapest whose one-sided 95% confidence bounds meet them.
"""

import math
from contextlib import nullcontext
from functools import partial
from unittest import mock

from models.questions import QUESTIONS
from models.tandem import TANDEMS
from peer_searches import Trials, botorch_search, optuna_search
from scipy import stats
from stored_runs import parse_arguments, print_table, run_missing

import simopt

BUDGET, REPLICATIONS, CONFIDENCE = 300, 10, 0.95
PROBLEMS = QUESTIONS | TANDEMS
COLUMNS = ["rule", "excess", "broken", "plan", "met"]


def auto(question, seed, control_variates=True, trend=True):
    """The plan that simopt recommends, or None, and its verdict."""
    limits = [str(limit) for limit in question.limits]
    no_trend = mock.patch("simopt.surrogates.surrogate.likeliest_trend", return_value=None)
    with nullcontext() if trend else no_trend:
        result = simopt.optimize(
            question.simulator,
            output=question.cost,
            output_constraints=limits,
            budget=BUDGET * (1 + (question.limits[0].output in question.tail_columns)),
            seed=seed,
            control_variates=control_variates,
        )
    return {"own": result.x}, {"met": int(result.verdict == "met")}


def optuna_gp(question, seed):
    """Optuna's GP sampler with constraints."""
    trials = Trials(question.simulator, BUDGET, REPLICATIONS, seed)
    optuna_search(trials, "GPSampler", ["cost"], question.limits)
    return recommend(question, trials)


def botorch(question, seed):
    """BoTorch's constrained log noisy expected improvement."""
    trials = Trials(question.simulator, BUDGET, REPLICATIONS, seed)
    botorch_search(trials, ["cost"], question.limits, question.plans)
    return recommend(question, trials)


METHODS = {
    "auto": auto,
    "no control variates": partial(auto, control_variates=False),
    "no trend": partial(auto, trend=False),
    "neither": partial(auto, control_variates=False, trend=False),
    "optuna-gp": optuna_gp,
    "botorch": botorch,
}
SEEDS = dict.fromkeys(METHODS, 12) | {"auto": 48}


def recommend(question, trials):
    """A peer's plan under each rule, or None where no plan passes."""
    means, points = trials.table(), list(trials.samples)
    margins = trials.table("sem") * stats.t.ppf(CONFIDENCE, trials.table("count") - 1)

    def cheapest(margins):
        costs = means["cost"]
        for limit in question.limits:
            costs = costs.where(limit.excess(means) + margins[limit.output] <= 0)
        return trials.as_dict(points[costs.idxmin()]) if costs.notna().any() else None

    return {"means": cheapest(0 * margins), "bounds": cheapest(margins)}, {}


def score(question, x):
    """The true excess cost in percent, and whether a limit is truly broken."""
    if x is None:
        return {}
    truth = question.at(x)
    return {
        "excess": f"{100 * (truth['cost'] / question.at(question.optimum)['cost'] - 1):.3f}",
        "broken": int(not question.meets_limits(truth)),
        "plan": " ".join(str(x[name]) for name in question.simulator.variables),
    }


def measure(problem, method, seed):
    """A row for each rule."""
    plans, more = METHODS[method](question := PROBLEMS[problem], seed)
    return ({"rule": rule} | score(question, x) | more for rule, x in plans.items())


def print_tables(runs):
    """For each question, a row for each method and rule."""
    header = ["method", "runs", "excess cost, %", "worst tenth, %", "break a limit", "no answer", "all, %"]
    header += ["met", "CPU s"]
    print("Excess cost (± standard error) and the mean of its worst tenth count the answers that truly meet")
    print('the limits. "all" counts every answer, so plans that are too cheap to meet them lower it.')
    for problem, rows in runs.groupby("problem", sort=False):
        question = PROBLEMS[problem]
        limits, least = ", ".join(map(str, question.limits)), question.at(question.optimum)["cost"]
        print(f"\n{problem}: {limits}. The least cost is {least:.0f}, at {question.optimum}.\n")
        groups = rows.groupby(["method", "rule"], sort=False)
        print_table(header, [table_row(*key, group) for key, group in groups])
    has_tail = runs.problem.str.endswith(("chance", "quantile"))
    kinds = {
        "The clinic, the call centre and the ship": runs.problem.isin(QUESTIONS),
        "The lines, with a limit on the mean": runs.problem.isin(TANDEMS) & ~has_tail,
        "The lines, with a limit on a chance or a quantile": has_tail,
    }
    for title, chosen in kinds.items():
        print(f"\n{title}\n")
        groups = runs[chosen].groupby(["method", "rule"], sort=False)
        print_table(header, [table_row(*key, group) for key, group in groups])


def percent(value):
    """A dash where no run gives the figure."""
    return "–" if math.isnan(value) else f"{value:.2f}"


def table_row(method, rule, runs):
    """The figures of one method under one rule."""
    answers, sound = runs.dropna(subset="excess"), runs.excess[runs.broken == 0]
    return [
        method if rule == "own" else f"{method}, by {rule}",
        len(runs),
        percent(sound.mean()) + (f" ± {percent(sound.sem())}" if len(sound) > 1 else ""),
        percent(sound.nlargest(math.ceil(len(sound) / 10)).mean()),
        f"{answers.broken.sum():.0f} of {len(answers)} ({answers.broken.mean():.0%})",
        len(runs) - len(answers),
        percent(answers.excess.mean()),
        f"{runs.met.mean():.0%}" if rule == "own" else "–",
        f"{runs.cpu_seconds.mean():.1f}",
    ]


def main():
    """Run what is missing, and print the tables."""
    arguments = parse_arguments(__doc__, PROBLEMS, METHODS, ["auto"], "limits.csv")
    print_tables(run_missing(arguments, SEEDS, COLUMNS, measure))


if __name__ == "__main__":
    main()
