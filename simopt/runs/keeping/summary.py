"""The `Result` of one optimisation or emulation, finished or not."""

from collections import Counter
from difflib import get_close_matches
from typing import Any

import numpy as np

from simopt.analysis.verdicts import ALPHA
from simopt.engine.store import Store
from simopt.errors import InputError, suggest
from simopt.findings.answer import TIME_LIMIT, TOO_LITTLE_TIME, UNFINISHED, summarize_answer
from simopt.findings.compared import rest_on_own_seeds
from simopt.findings.effects import path_effects
from simopt.findings.evidence import Evidence
from simopt.findings.front import summarize_front
from simopt.findings.headline import sentences
from simopt.findings.importance import importance
from simopt.kriging import Kriging
from simopt.kriging.cross_validation import residuals
from simopt.kriging.model import fit_of
from simopt.magnitudes import unit_of
from simopt.problem.history import History
from simopt.problem.outputs import DOUBT
from simopt.problem.requests import Answer
from simopt.problem.simulator import Simulator
from simopt.runs.keeping.seeding import not_repeated, seed_ignored
from simopt.runs.plan import stored_problem
from simopt.runs.result import Result
from simopt.runs.watching.so_far import SoFar
from simopt.surrogates.metamodel import Metamodel
from simopt.tables.columns import unused_names

_MOST_MODEL_POINTS = 300
MANY_NUMBERS = 30
"""Beyond it the default model's length scales are fixed, at √inputs times each range, and not estimated."""
_POOR_RANKING = 0.7
POOR_R2 = 0.5


def run_result(
    store: Store, history: History, answer: Answer, faults: Counter[str], simulator: Simulator | None = None
) -> Result:
    import pandas as pd

    setting = store.meta("setting")
    if setting["study"] == "pareto":
        claims, model = summarize_front(history, answer), answer.model
    else:
        claims, model = (
            summarize_answer(history, answer, setting["study"]),
            answer.model or default_model(history),
        )
    summary = setting | claims.summary
    summary |= {
        "output": history.output,
        "points": len(history.samples),
        "failures": dict(faults),
        "cross_validation": _cross_validation(model),
        "details": answer.details,
        "same_seed": (finding := store.meta("same_seed")) and not finding["differing"],
    }
    if "time_limit" in setting:
        summary["time_used"] = store.meta("time_used") or 0.0
    if seeding := not_repeated(finding, asks_and_tells=setting["simulator"] is None):
        summary["common_random_numbers"] = False
    if setting["study"] == "optimize" and not seeding and rest_on_own_seeds(history):
        summary["own_seeds"] = True
    warnings = [
        *(seeding or seed_ignored(history, simulator)),
        *_reading_warnings(store),
        *answer.warnings,
        *claims.warnings,
        *_unused_wording(history),
        *_failure_warnings(store, faults),
    ]
    # No answer rests on the default model, and with many numbers no budget would mend it.
    is_incidental = answer.model is None and (
        history.problem.space.dimension > MANY_NUMBERS or "own_seeds" in summary
    )
    if (fit := summary["cross_validation"]) and _is_poor(fit, setting["study"]) and not is_incidental:
        warnings.append(
            f"The model cross-validates poorly (leave-one-out R² {fit['r2']:.2f}): trust its surface only "
            "near simulated points, or raise budget."
        )
    if answer.stop_reason in (TIME_LIMIT, TOO_LITTLE_TIME) or summary["budget"] is None:
        warnings = [_of_time(warning) for warning in warnings]
    tables = {name: pd.DataFrame(rows) for name, rows in (claims.tables | answer.tables).items() if rows}
    if history.incumbents:
        rows = [(spent, estimate, *point) for spent, point, estimate in history.incumbents]
        names = history.problem.space.names
        ours = unused_names(["replications_used", "estimate"], names)
        tables["progress"] = pd.DataFrame(rows, columns=[*ours, *names])
    matters = ""
    if setting["study"] == "emulate" and model is not None and answer.stop_reason not in UNFINISHED:
        matters, sobol = importance(model, summary)
        tables |= {} if sobol is None else {"sobol": sobol}
    is_finished_search = setting["study"] == "optimize" and answer.stop_reason not in UNFINISHED
    if is_finished_search and (effects := path_effects(history, summary)):
        summary["importance"], tables["effects"] = effects.sentence, pd.DataFrame(effects.rows)
    parts = sentences(summary, has_model=model is not None, importance=matters)
    summary = {"headline": " ".join(parts.values()), "sentences": parts, **summary, "warnings": warnings}
    return Result(summary, tables, model)


def _of_time(warning: str) -> str:
    """A method takes the time limit for a budget, but the remedy differs."""
    return warning.replace("aise budget", "aise time_limit").replace("The budget ", "The time ")


def unfinished_result(store: Store, stop_reason: str, live: History | None = None) -> Result:
    """The result so far. It is rebuilt from the store, since an interrupt can leave a method in any state."""
    if not (setting := store.meta("setting")):  # A study of many runs stores tasks, not replications.
        if not store.meta("about"):
            raise InputError(f"{store.path} holds no run yet. Start one with simopt run.")
        parts = store.cell_count()
        text = f"The study is unfinished, with {parts:,} of its parts stored. Run it again to resume."
        return Result({"headline": text, "replications_used": 0, "stop_reason": stop_reason, "warnings": []})
    so_far = SoFar(live.problem if live else stored_problem(setting), store)
    so_far.history.incumbents = list(live.incumbents) if live else []
    if live and so_far.wants_fit(live):
        so_far.fit(live)
    answer = so_far.answer(setting["study"], stop_reason, live)
    if store.path:
        remedy = "Run the same command again to resume it."
    elif setting["simulator"] is None:
        remedy = "Go on asking and telling to finish it."
    else:
        remedy = "To carry on from its replications, give this result to a new run as warm_start."
    answer.warnings.append(f"The run is not finished, so its answer is not confirmed. {remedy}")
    result = run_result(store, so_far.history, answer, so_far.faults)
    result.summary["stop_reason"] = stop_reason
    return result


def default_model(history: History) -> Metamodel | None:
    """A model for a method that has none of its own; None if the points are too few, or for a quantile."""
    space, count = history.problem.space, min(len(history.samples), _MOST_MODEL_POINTS)
    if count < max(5, space.dimension + 2) or history.problem.objectives[0].measure.level:
        return None
    losses = Evidence(history, ALPHA).losses
    samples = sorted(losses, key=losses.__getitem__)
    if len(samples) > _MOST_MODEL_POINTS:
        samples = [samples[i] for i in np.linspace(0, len(samples) - 1, _MOST_MODEL_POINTS).astype(int)]
    kriging = Kriging(nugget=0.0 if history.problem.deterministic else None)
    if space.dimension > MANY_NUMBERS:
        ranges = np.ptp(space.encode([sample.point for sample in samples]), axis=0)
        kriging.set_params(length_scale=np.where(ranges > 0, ranges, 1.0) * len(ranges) ** 0.5)
    try:
        return Metamodel.fit(space, samples, kriging)
    except InputError:
        return None


def _cross_validation(model: Any) -> dict[str, float] | None:
    if model is None:
        return None
    try:
        predicted, _ = model.kriging.leave_one_out()
    except InputError:
        return None
    unit = unit_of(model.kriging.y_)
    observed, predicted = model.kriging.y_ / unit, predicted / unit
    squared_error = float(np.mean((predicted - observed) ** 2))
    if not np.isfinite(squared_error) or np.ptp(observed) == 0:
        return None
    fit = fit_of(model.kriging)
    misses, _ = residuals(fit)
    noise = (fit.process.data.noise.blocks[:, 0, 0] - fit.parameters.nugget).clip(0).sum()
    ranks = np.argsort(np.argsort([predicted, observed]))
    return {
        "rmse": unit * squared_error**0.5,
        "r2": 1 - squared_error / float(observed.var()),
        "rank_correlation": float(np.corrcoef(ranks).flat[1]),
        "noise_share": float(noise / max(misses @ misses, noise)) if noise else 0.0,
    }


def _is_poor(fit: dict[str, float], study: str) -> bool:
    # A low R² is harmless to an optimiser if the model still ranks the points well, or if most of its
    # error is the points' own noise.
    serves_a_search = fit["rank_correlation"] >= _POOR_RANKING or fit["noise_share"] >= 0.5
    return fit["r2"] < POOR_R2 and not (study == "optimize" and serves_a_search)


def _unused_wording(history: History) -> list[str]:
    problem = history.problem
    names = {name for sample in history.samples for name in sample.output_names}
    valid = [
        *problem.space.declared,
        *problem.space.names,
        *sorted(names),
        *problem.measures,
        *(each.label for each in problem.objectives),
    ]
    return [
        f"There is a label or unit for {name!r}, which nothing is called. {suggest(name, valid)}"
        for name in {**problem.labels, **problem.units}
        if names and name not in valid and get_close_matches(name, valid, cutoff=0.75)
    ]


def _reading_warnings(store: Store) -> list[str]:
    count, first = store.labelled(DOUBT)
    if first is None or not first[1].labels:
        return []
    return [
        f"The program's output may have been misread in {count:,} of the replications. In that with id "
        f"{first[0].id}: {first[1].labels[DOUBT]} To settle it, name the objective and give it a pattern "
        "under [simulator]; simopt check shows what is read."
    ]


def _failure_warnings(store: Store, faults: Counter[str]) -> list[str]:
    if not (first := store.first_failure()):
        return []
    kinds = ", ".join(f"{count} {fault}" for fault, count in sorted(faults.items()))
    remedy = f" (to debug it: simopt replay FOLDER {first[0].id})" if store.meta("file") else ""
    return [
        f"{faults.total()} of the replications failed ({kinds}); no estimate includes them. "
        f"The first has id {first[0].id}: {first[1].error}{remedy}"
    ]
