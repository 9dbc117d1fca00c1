"""Outputs that events rule: a share, an amount that is mostly the same, or a cost with a rare large loss.

A few replications of such an output often agree, so their variance says little about the noise. That follows
instead from the chance of an event and its size, each modelled from all the points together.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simopt import tuning
from simopt.kriging.composite import conditioned
from simopt.kriging.hyperparameters import smoother
from simopt.problem.space import Point
from simopt.problem.variables import Array
from simopt.surrogates.chance import ChanceModel
from simopt.surrogates.observations import INDEPENDENT, Observation


class Events(NamedTuple):
    sizes: list[Array]
    """For each observation, what an event added to each replication; 0 where there was none."""
    regular: list[Array]
    """The replications without that."""
    constant: bool
    """Whether the output is one constant but for the events, as a share is."""


def find_events(observations: Sequence[Observation], output: int = 0) -> Events | None:
    """The events in this output, or None if it is not of that kind."""
    columns, pooled = [each.outputs[:, output] for each in observations], defaultdict(list)
    for each, column in zip(observations, columns, strict=True):
        pooled[each.point].append(column)
    samples = {point: np.concatenate(parts) for point, parts in pooled.items()}
    if (usual := _usual_value(list(samples.values()))) is not None:
        return Events([column - usual for column in columns], [np.full(len(c), usual) for c in columns], True)
    for sign in (1, -1):
        if found := _jumps({point: sign * values for point, values in samples.items()}):
            bases, least = found
            pairs = zip(columns, (sign * bases[each.point] for each in observations), strict=True)
            regular = [np.where(sign * (column - base) > least, base, column) for column, base in pairs]
            return Events(list(map(np.subtract, columns, regular)), regular, False)
    return None


def _usual_value(samples: list[Array]) -> float | None:
    """The commoner of only two values, or one that most replications have, even where others differ."""
    values, counts = np.unique(np.concatenate(samples), return_counts=True)
    usual = float(values[counts.argmax()])
    if set(np.abs(values)) <= {0, 1} and len(values) <= 2:
        return usual
    varied = [each for each in samples if len(each) > 1 and (each != usual).any()]
    if len(samples) < 3 or 2 * counts.max() < counts.sum() or not any(map(np.ptp, varied)):
        return None
    mixed = np.mean(np.concatenate(varied) == usual) >= tuning.LEAST_EVENTLESS_SHARE
    return usual if mixed or len(values) == 2 else None


def _jumps(samples: dict[Point, Array]) -> tuple[dict[Point, float], float] | None:
    """If a few results lie far above the rest of their point's: each point's usual level, and the least
    height that counts as an event."""
    heights = [np.sort(values)[1:] - values.min() for values in samples.values() if len(values) > 1]
    if len(every := np.concatenate([[], *heights])) < tuning.LEAST_EVENT_EVIDENCE:
        return None
    typical = float(np.quantile(every, tuning.REGULAR_QUANTILE))
    regular, least = (factor * typical for factor in tuning.EVENT_HEIGHTS)
    least = max(least, 1e-9 * max(np.abs(values).max() for values in samples.values()))
    if not (count := (every > least).sum()) or ((every > regular) & (every <= least)).sum() > count / 2:
        return None
    # Where the noise is merely larger, the other results at the same points are scattered too.
    beside = np.concatenate([[], *(each for each in heights if len(each) > 1 and each[-1] > least)])
    if not len(beside) or np.mean(beside <= regular) < tuning.LEAST_EVENTLESS_SHARE:
        return None
    calm = {point: values[values - values.min() <= least] for point, values in samples.items()}
    return {point: float(np.median(each)) for point, each in calm.items()}, 0.9 * least


class EventModel:
    """The chance and the size of an event at any point. x holds the observations' features.

    `replays` has, for a seed, the points that were given it because it had brought an event elsewhere.
    """

    def __init__(
        self,
        observations: Sequence[Observation],
        events: Events,
        x: Array,
        previous: "EventModel | None",
        replays: Mapping[int, Collection[Point]],
    ) -> None:
        covariance = previous.chance.covariance if previous else None
        self.chance: ChanceModel = ChanceModel(
            x, *event_counts(observations, np.concatenate(events.sizes) != 0, replays), covariance
        )
        sizes = np.concatenate(events.sizes)
        where = np.repeat(x, [each.count for each in observations], axis=0)[sizes != 0]
        self._fit_sizes(where, sizes[sizes != 0] if sizes.any() else np.ones(1))

    def _fit_sizes(self, x: Array, sizes: Array) -> None:
        logs, self._process = np.log(np.abs(sizes)), None
        self._center, self._limits = logs.mean(), (logs.min(), logs.max())
        if len(sizes) >= tuning.LEAST_EVENT_SIZES and logs.std() > tuning.EVEN_SIZES:
            kept, self._spread = slice(None, None, 1 + len(x) // tuning.NOISE_POINTS), logs.std()
            inputs, z = 2 * x[kept] - 1, (logs[kept] - self._center) / self._spread
            found, identity = smoother(inputs, z, np.zeros((len(z),) * 2), None), np.eye(len(z))
            noise = (found.nugget + tuning.LEAST_SCATTER) * identity
            self._process = conditioned(found.covariance, inputs, z, noise)
        ratios = sizes / self._typical_size(x if len(x) else np.zeros((1, x.shape[1])))
        self._mean, self._mean_square = ratios.mean(), np.square(ratios).mean()

    def _typical_size(self, x: Array) -> Array:
        logs = self._spread * self._process.mean(2 * x - 1) if self._process else np.zeros(len(x))
        return np.exp(np.clip(self._center + logs, *self._limits))

    def mean(self, x: Array, optimism: float = 0.0) -> Array:
        """What events add to the mean, if their log odds are `optimism` standard deviations kinder."""
        return self.chance(x, -optimism * np.sign(self._mean)) * self._mean * self._typical_size(x)

    def __call__(self, x: Array) -> Array:
        """The standard deviation that events give one replication."""
        chance = self.chance(x)
        return self._typical_size(x) * np.sqrt(chance * self._mean_square - (chance * self._mean) ** 2)


def event_counts(
    observations: Sequence[Observation], struck: NDArray[np.bool_], replays: Mapping[int, Collection[Point]]
) -> tuple[Array, Array]:
    """For each observation, how many events in how many independent trials it is worth."""
    owners = np.repeat(np.arange(len(observations)), [each.count for each in observations])
    runs = [(s, each) for each in observations for s in each.streams.tolist()]
    replayed = np.array([each.point in replays.get(s, ()) for s, each in runs])
    # Points on the same seed tend to have their events together, so each counts for less.
    uses = Counter(
        s for s, each in runs if each.block != INDEPENDENT and each.point not in replays.get(s, ())
    )
    weights = np.array([max(uses[s], 1) for s, _ in runs]) ** -0.5
    # A seed that was chosen for its event stands for all those that it took to find one.
    rate = (weights @ (struck & ~replayed) + 0.5) / (weights @ ~replayed + 1)
    trials = np.where(replayed, tuning.REPLAY_WEIGHT / rate, weights)
    hits = struck * np.where(replayed, tuning.REPLAY_WEIGHT, weights)
    return np.bincount(owners, hits).astype(float), np.bincount(owners, trials).astype(float)
