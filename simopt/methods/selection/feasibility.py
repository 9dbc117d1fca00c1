"""Finds which scenarios meet the limits, spending replications only where that could change the choice."""

import math

from scipy.special import ndtr

from simopt.analysis.verdicts import Verdict
from simopt.confirmation.evidence import Evidence
from simopt.magnitudes import deviation
from simopt.problem.history import History
from simopt.problem.pace import Pace
from simopt.problem.requests import Request, Steps
from simopt.problem.sample import Sample

_SCREENING_ALPHA = 0.01
"""Stricter than the final verdict, since each scenario is looked at again and again."""
_MOST_AT_ONCE = 3
_GROWTH = 0.5


def verdicts(history: History, samples: list[Sample], alpha: float | None = None) -> list[Verdict]:
    """For each sample, the verdict on all the limits together; by default one that holds for all at once."""
    evidence = Evidence(history)
    return [evidence.verdict(sample, alpha) for sample in samples]


def screen(history: History, samples: list[Sample], spare: int) -> Steps[list[Sample]]:
    """The scenarios to choose among: those shown to meet the limits, or else the likeliest to."""
    last, pace = history.spent + spare, Pace(history)
    while True:
        found = verdicts(history, samples, _SCREENING_ALPHA)
        met = [sample for sample, each in zip(samples, found, strict=True) if each == "met"]
        samples = [sample for sample, each in zip(samples, found, strict=True) if each != "broken"]
        to_beat = min((sample.loss for sample in met), default=math.inf)
        open_ = [sample for sample in samples if sample not in met and _hope(sample) < to_beat]
        if not open_ or history.spent >= last or history.remaining <= 0:
            if not history.pending:
                break
            yield from pace.wait()
            continue
        to_beat = to_beat if met else max(sample.loss for sample in samples)
        pending = pace.pending
        open_.sort(key=lambda sample: -_worth(history, sample, to_beat, pending[sample.point]))
        chosen = open_[: min(_MOST_AT_ONCE, last - history.spent)]
        most = (last - history.spent) // len(chosen)
        least = math.ceil(pace.batch / len(chosen))
        yield pace.lagged(
            Request(s.point, min(max(math.ceil(_GROWTH * s.attempts), least), most)) for s in chosen
        )
    likely = [sample for sample in samples if sample.excess == 0]
    return met or likely or sorted(samples, key=lambda sample: sample.excess)[:1]


def _worth(history: History, sample: Sample, to_beat: float, pending: int) -> float:
    """The gain that showing the sample feasible would bring, against the replications that it has been given.

    Its chance counts twice, since one that is only just feasible takes long to show.
    """
    chance = 1.0
    for limit in history.problem.output_constraints:
        values = sample.output(limit.output)
        excess, error = limit.excess(values.mean()), deviation(values, 0) / math.sqrt(len(values))
        chance *= float(ndtr(-excess / error)) if error else float(excess <= 0)
    return chance**2 * (to_beat - _hope(sample)) / math.sqrt(sample.attempts + pending)


def _hope(sample: Sample) -> float:
    """The loss, less two standard errors."""
    return sample.loss - 2 * math.sqrt(sample.variance / sample.count) if sample.count > 1 else sample.loss
