"""Under which conditions, and at which draws, the next confirming replications run.

Most go to the conditions in which a limit is still open, and there to the draws that decide it.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np
from scipy.special import ndtr, ndtri

from simopt import tuning
from simopt.confirmation.conditions import InCondition, OverConditions
from simopt.confirmation.draws import OverDraws
from simopt.confirmation.error_rates import early_rate
from simopt.problem.requests import Request
from simopt.problem.sample import Sample

_OBJECTIVE_SHARE = 0.25
"""Beside up to 1 for each open condition: what a noisy objective gets, shared by the conditions' weights."""
_LEAST_SHARE = 0.15
_SPREAD_EVERY = 4
"""One draw in so many is taken from anywhere, for the other outputs and in case the model is wrong."""
_CRITICAL_WINDOW = (-0.3, 0.5)
"""Of normal scores around the quantile that decides a limit; the positive side is the worse."""
_MOST_DRAWS, _MOST_DRAWS_A_FEATURE = 30, 4
_GOLDEN = (math.sqrt(5) - 1) / 2


def placed(evidence: OverConditions, requests: Sequence[Request], first: int, looks: int) -> list[Request]:
    """`requests`, with a case for each replication that is not on a stream below `first`.

    The plans and the baseline get the same cases on the same seeds.
    """
    inputs, history = evidence.problem.inputs, evidence.history
    new = [each for each in requests if each.first_stream == first]
    if not (count := max((each.replications for each in new), default=0)):
        return list(requests)
    samples = [history.sample("confirm", each.point) for each in new if each.purpose == "confirm"]
    seed, size, groups = inputs.next_seed(first), inputs.runs_of_a_draw, count
    if inputs.draws:
        most = max(_MOST_DRAWS, _MOST_DRAWS_A_FEATURE * inputs.draws.features.shape[1]) * len(inputs.weights)
        groups = math.ceil(count / size / math.ceil(count / size / most))
    draws = [_draws(part, samples, seed, looks) for part in evidence.parts]
    cases = [(c, next(draws[c])) for c in _conditions(evidence, samples, groups, looks)]
    streams = [inputs.stream(seed + i, *cases[i // size % len(cases)]) for i in range(count * bool(cases))]
    if inputs.deterministic and not inputs.draws:
        streams = streams[: len(cases)]
    single = [
        each._replace(replications=1, first_stream=s) for each in new for s in streams[: each.replications]
    ]
    return [each for each in requests if each not in new] + single


def _conditions(
    evidence: OverConditions, samples: Sequence[Sample], groups: int, looks: int
) -> Iterator[int]:
    """One for each of the `groups` among which the replications are shared. A group has one draw."""
    inputs, parts = evidence.problem.inputs, evidence.parts
    had = np.array([min((_groups(part, each) for each in samples), default=0) for part in parts])
    if inputs.deterministic and not inputs.draws:
        yield from np.flatnonzero(had == 0).tolist()
        return
    doubts = np.array([max((_doubt(part, each, looks) for each in samples), default=0) for part in parts])
    # The search has spent most on the conditions that bind.
    searched = np.array([sum(each.attempts for each in part.history.samples) + 1 for part in parts])
    needs = (doubts == max(doubts.max(), 1)) * np.square(searched / searched.max()).clip(_LEAST_SHARE)
    is_noisy = not all(each.measure.known for each in evidence.problem.objectives)
    shares = needs + np.array(inputs.weights) * (_OBJECTIVE_SHARE * is_noisy if needs.any() else 1)
    given, fewest = np.zeros(len(parts)), inputs.draws.fewest if inputs.draws else tuning.FIRST_LOOK
    for _ in range(groups):
        if had.min() < fewest:
            chosen = int(had.argmin())
        else:
            chosen = int(np.argmax(shares / (given + 0.5)))
            given[chosen] += 1
        had[chosen] += 1
        yield chosen


def _groups(part: InCondition, whole: Sample) -> int:
    sample, inputs = part.of(whole), part.problem.inputs
    return (
        len({each % inputs.draw_count for each in (*sample.streams, *sample.failed_streams)})
        if inputs.draws
        else sample.attempts
    )


def _doubt(part: InCondition, whole: Sample, looks: int) -> int:
    """2 while a limit is undecided, 1 if only an early stop needs more replications, and else 0."""
    if not (sample := part.of(whole)).count:
        return 2 * (sample.failures < tuning.FIRST_LOOK)
    if not part.limits:
        return 0
    verdicts = (
        part.verdict(sample, early_rate(part.rate(sample.point), looks)),
        part.early_verdict(sample, looks),
    )
    return verdicts.count("undecided")


def _draws(part: InCondition, samples: Sequence[Sample], seed: int, looks: int) -> Iterator[int]:
    """The draws in their order from `seed` on, which is evenly spread; between those, the critical ones."""
    count, critical = part.problem.inputs.draw_count, []
    # Failures are counted over all draws alike, and each plan of a front has other critical draws.
    if isinstance(part, OverDraws) and len(samples) == 1 and not (sample := part.of(samples[0])).failures:
        for limit in part.limits:
            response = part.response(sample, limit.averaged)
            if (
                response
                and part.verdict_on(limit, sample, early_rate(part.rate(sample.point), looks)) != "met"
            ):
                critical.append(np.argsort(limit.excess(response.means), kind="stable"))
    orders, spread = cycle(critical), seed
    for turn in range(2**62):
        if not critical or turn % _SPREAD_EVERY == 0:
            yield (spread := spread + 1) % count
        else:
            offset = np.interp((seed + turn) * _GOLDEN % 1, (0, 1), _CRITICAL_WINDOW)
            yield int(next(orders)[int(count * ndtr(ndtri(part.problem.inputs.assurance) + offset))])
