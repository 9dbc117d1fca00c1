"""The sentences that report a run."""

import math
from collections.abc import Mapping
from typing import Any

from simopt.findings.answer import FINISH_ASKED, NO_FEASIBLE_POINT, TIME_LIMIT, TOO_LITTLE_TIME, UNFINISHED
from simopt.findings.front_headline import front_sentences
from simopt.findings.settings_text import changes, is_cut_short, joined, settings_text
from simopt.findings.wording import (
    effort_text,
    limit_text,
    number,
    settling_text,
    to_width,
    with_interval,
    with_unit,
)

Summary = Mapping[str, Any]

_MOST_CHANGES_NAMED = 8
_REASONS = {
    "budget": "the budget was spent",
    TIME_LIMIT: "its time was up",
    TOO_LITTLE_TIME: "its time limit is too short for a confirmed answer",
    FINISH_ASKED: "it was asked to finish",
    "target": "the target was reached",
    "converged": "the search had converged",
    "space exhausted": "every point had been simulated",
    NO_FEASIBLE_POINT: "no feasible point was found",
    "selected": "one scenario had been selected",
    "all scenarios run": "every scenario had been run",
    "model evaluations spent": "its search on the model had ended",
    "too few results": "too few of them gave a result",
    "max points": "it had reached max_points",
    "interrupted": "it was interrupted",
    "terminated": "it was terminated",
    "failed": "every one of them failed",
}


def sentences(summary: Summary, has_model: bool = True, importance: str = "") -> dict[str, str]:
    """The parts of the headline, in order; those with nothing to say are left out."""
    if summary.get("front"):
        parts = front_sentences(summary)
    elif summary["study"] == "emulate":
        parts = {"answer": _modelled(summary, has_model), "importance": importance}
    elif (best := summary["best"]) is None:
        yet = " so far" * (summary["stop_reason"] in UNFINISHED)
        parts = {"answer": f"There are no settings to recommend{yet}.", "closest": _closest(summary)}
    else:
        unchecked = "Every limit is undecided: nothing was simulated there." * bool(
            summary["output_constraints"]
        )
        parts = {
            "answer": _recommendation(summary, best),
            "limits": " ".join(map(_limit, best.get("output_constraints", ()))) or unchecked,
            "improvement": _improvement(summary),
            "alternative": _alternative(summary),
        }
    return {name: text for name, text in (parts | {"effort": _effort(summary)}).items() if text}


def _effort(summary: Summary) -> str:
    reason = summary["stop_reason"]
    count = effort_text(summary)
    used = f"{count} replication{'s' * (count != '1')}"
    if reason == "unfinished":
        return f"The run is unfinished, with {used} stored."
    if summary["budget"] == 0:
        return "Nothing was simulated: this rests on the given table alone."
    if reason in _REASONS:
        return f"The run used {used} and stopped because {_REASONS[reason]}."
    return f"The run used {used} and stopped ({reason})."


def _modelled(summary: Summary, has_model: bool) -> str:
    output = summary["output"] or "output"
    mse = summary["details"].get("estimated_mse", math.nan)
    quality = f", with an estimated error of {mse**0.5:.2g} (root mean square)" if mse >= 0 else ""
    label = summary.get("labels", {}).get(output, output)
    if summary["stop_reason"] in UNFINISHED:
        if not has_model:
            return f"So far there are too few results to model the mean {label}."
        return f"So far, and not confirmed: a model of the mean {label}{quality}."
    return f"Modelled the mean {label} from {summary['points']:,} points{quality}."


def _recommendation(summary: Summary, best: Summary) -> str:
    so_far = " so far" if summary["stop_reason"] in UNFINISHED else ""
    opening = f"Best settings{so_far}"
    if any(check["miss"] > 0 for check in best.get("output_constraints", ())):
        opening = f"Most promising settings{so_far}, though they seem to miss a limit"
    opening += f": {_plan_text(best['x'], summary)}"
    if best["mean"] is None:
        return f"{opening}, not confirmed by simulation."
    if so_far and best["interval"] and not best["exact"]:
        fresh = f"{best['confirmations']:,} fresh replication{'s' * (best['confirmations'] != 1)}"
        return f"{opening}, with {_objective(summary, best)}, from {fresh} and not confirmed in full."
    return f"{opening}, with {_objective(summary, best)}{'' if best['interval'] else ' (not confirmed)'}."


def _plan_text(x: Summary, summary: Summary) -> str:
    return settings_text(x, summary) + " (the table plan has them all)" * is_cut_short(x)


def _objective(summary: Summary, plan: Summary) -> str:
    objective = summary["objective"]
    label, unit = objective["label"], objective["unit"]
    if plan["exact"]:
        value = with_unit(number(plan["mean"], objective["resolution"] or math.inf), unit)
        equals = "" if label.replace(" ", "").isidentifier() else "= "
        return f"{label} {equals}{value}{'' if summary['deterministic'] else ' exactly'}"
    says_mean = objective["statistic"] != "mean" or label.casefold().startswith(("mean", "average"))
    equals = "" if label.replace(" ", "").isidentifier() else "= "
    return (
        f"{'' if says_mean else 'mean '}{label} {equals}{with_interval(plan['mean'], plan['interval'], unit)}"
    )


def _limit(check: Summary) -> str:
    opening = f"The limit {limit_text(check)} is {check['verdict']}, "
    has_two_formulas = not check["constraint"].startswith(check["measure"]) and check["bound"] == 0
    opening += "the left side less the right being" if has_two_formulas else "at"
    if check["exact"]:
        return f"{opening} {number(check['mean'], abs(check['mean'] - check['bound']))}."
    end = check["one_sided"][check["upper"]]
    if check["verdict"] != "met" or not math.isfinite(end):
        return f"{opening} {with_interval(check['mean'], check['interval'])}."
    interval = (
        check["interval"] if all(map(math.isfinite, check["interval"])) else sorted([check["mean"], end])
    )
    return (
        f"{opening} {to_width(check['mean'], interval)} ({'at most' if check['upper'] else 'at least'} "
        f"{to_width(end, interval)} with {100 * (1 - max(check['alpha'], 1e-4)):.4g}% confidence)."
    )


def _improvement(summary: Summary) -> str:
    if not (gain := summary.get("improvement")):
        return ""
    baseline, unit = summary["baseline"], summary["objective"]["unit"]
    if baseline["x"] == summary["best"]["x"]:
        return "These are the baseline's own settings, so there is no gain."
    low, high = gain["interval"]
    amount = with_interval(gain["mean"], (low, high), unit)
    if low > 0:
        text = f"That is better than the baseline by {amount}."
    elif high < 0:
        loss = with_interval(-gain["mean"], (-high, -low), unit)
        text = f"There is no gain: that is worse than the baseline by {loss}."
    else:
        text = f"No gain over the baseline is shown: the improvement is {amount}."
    checks = baseline.get("output_constraints", ())
    if high < 0 and checks and all(check["verdict"] == "met" for check in checks):
        return f"{text} The baseline meets every limit."
    broken = [check for check in checks if check["verdict"] == "broken"]
    return f"{text} The baseline breaks {' and '.join(map(limit_text, broken))}." if broken else text


def _alternative(summary: Summary) -> str:
    if not (other := summary.get("alternative")):
        return ""
    best, objective = summary["best"]["x"], summary["objective"]
    changed = joined(changes(best, other["x"], summary), _MOST_CHANGES_NAMED)
    kind, direction = ("better", "more") if summary["maximize"] else ("cheaper", "less")
    gain = number(other["gain"], digits=6 if summary["best"]["exact"] else 2)
    return (
        f"A {kind} plan may also do: with {changed}, the objective is "
        f"{'' if summary['best']['exact'] else 'about '}{with_unit(gain, objective['unit'])} {direction}. "
        + settling_text(other["to_settle"])
    )


def _closest(summary: Summary) -> str:
    if not (closest := summary.get("closest")):
        return ""
    misses = [
        f"{limit_text(check)} by {with_unit(number(check['miss'], digits=3), check['unit'])}"
        for check in closest["output_constraints"]
        if check["miss"] > 0
    ]
    missing = f", which miss {' and '.join(misses)}" if misses else ", which are not shown to meet the limits"
    return " ".join([f"The closest are {_plan_text(closest['x'], summary)}{missing}.", *closest["remedies"]])
