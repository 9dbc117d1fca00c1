"""Slopes from one paired difference for each variable, or from the simulator. They need common seeds.

Each variable has a step length of its own. It grows while successive steps agree and shrinks when they
alternate, as in the rule of Kesten (1958). Variables that matter little are seldom measured.
"""

import math

import numpy as np

from simopt.methods.local import settings
from simopt.methods.local.box import Box
from simopt.methods.local.moves import center_near, single_moves
from simopt.methods.local.responses import Response
from simopt.methods.local.slopes import Slopes
from simopt.methods.local.trials import Batch, Trials
from simopt.problem.coordinates import Mask
from simopt.problem.space import Point
from simopt.problem.variables import Array


class Differences:
    averaging: float = settings.DIFFERENCE_AVERAGING
    at_origin = True

    def __init__(
        self, trials: Trials, responses: list[Response], box: Box, lengths: Array, rng: np.random.Generator
    ) -> None:
        self.trials, self.responses, self.box, self.rng = trials, responses, box, rng
        self.lengths, self._used = lengths.copy(), lengths.copy()
        self.widths = settings.DIFFERENCE_WIDTH * lengths
        """They do not shrink with the steps, or any noise that seeds do not share would swamp the slopes."""
        self._counts, self._squares, self._heading, self._standing = np.zeros((4, box.size))
        self._pooled, self._magnitudes = np.zeros((2, len(responses), box.size))
        self._flat_sweeps = np.zeros(len(responses), int)
        self._seen = np.zeros(box.size, bool)
        self._spare: list[tuple[Array, Array]] = []
        self._turns = rng.random(box.size)
        self._signs = rng.choice([-1, 1], box.size)
        self.given = np.zeros(box.size, bool)
        """The variables whose slopes the simulator returns."""

    @property
    def sweeps(self) -> int:
        return int(self._counts.max(initial=0))

    @property
    def shares(self) -> Array:
        """The share of the sweeps in which each variable is measured."""
        shares = (settings.IMPORTANCE_FACTOR * np.maximum(self._importance(), self._standing)).clip(0, 1) ** 2
        # Where most variables are measured anyway, it saves little to leave out the rest.
        least = max(
            settings.LEAST_SHARE, max(min(settings.ALWAYS_MEASURED / self.box.size, 1), shares.mean()) ** 3
        )
        return np.where((self._counts > 0) & shares.any(), shares.clip(least), 1) * ~self.given

    @property
    def momentum(self) -> float:
        """Less where sweeps leave variables out, since it would carry those on unchecked."""
        return settings.MOMENTUM * float(np.mean(self.shares + self.given))

    @property
    def too_short(self) -> bool:
        """Whether a noisy response that matters hardly ever shows a difference, as a count or a yes or no."""
        flat = np.flatnonzero(self._flat_sweeps >= settings.FLAT_SWEEPS)
        responses = [(k, self.responses[k]) for k in flat if not self.box.stepped.all()]
        return any(each.noisy and (not k or each.level > -each.spread) for k, each in responses)

    def _importance(self) -> Array:
        """Against that of the leading variables, for the response to which each matters most."""
        squares = np.vstack([np.sqrt(self._squares), self._magnitudes[1:]]) * self.lengths
        usual = np.sum(squares**1.5, axis=1) / squares.sum(axis=1).clip(1e-300)
        return np.max(np.sqrt(squares) / usual.clip(1e-300)[:, None], axis=0)

    def _lengths(self, position: Array, progress: float) -> Array:
        lengths = np.minimum(self.lengths, settings.LONGEST_STEP * max(1 - progress, 0.05))
        return np.maximum(lengths, settings.LEAST_STEP_IN_GAPS * self.box.gaps(position) * (1 - progress))

    def design(self, position: Array, least: int, progress: float) -> Batch:
        box, batch, shares = self.box, Batch(), self.shares
        widths = self.widths * box.stretch(position)
        steps = np.where(box.stepped, box.steps, 1)
        widths = np.where(box.stepped, np.maximum(widths // steps, 1) * steps, widths)
        for _ in range(max(round(least / (1 + shares.sum())), 1)):
            self._turns += shares
            due, self._turns = self.rng.permutation(np.flatnonzero(self._turns >= 1)), self._turns % 1
            if not (center := center_near(box, position, self.rng)).allowed[0]:
                continue
            # Between two steps, the slope is the difference of those two.
            toward = (box.values(position) - center.values[0]) * box.stepped
            signs = np.where(np.abs(toward) > 1e-9 * steps, np.sign(toward), self._signs)
            self._signs[due] *= -1  # The errors of one-sided differences then cancel.
            due = due[box.active(center.values)[0, due]]
            moves = single_moves(box, center.values[0], due, signs * widths, self.rng)
            stream, weight = self._telling_seed()
            batch.add(center.points + moves.points, stream, weight)
            if self._levelled and not self.trials.deterministic:
                # Only further seeds show the level of a limit or a quantile.
                for _ in range(math.ceil(settings.LEVEL_SEEDS * len(due))):
                    batch.add(center.points, self.trials.stream())
        return batch

    @property
    def _levelled(self) -> list[int]:
        """The responses whose level matters, and not only their slope."""
        return [k for k, each in enumerate(self.responses) if each.may_vary and (k or not each.is_mean)]

    def _telling_seed(self) -> tuple[int, float | None]:
        """A seed that was run for the level, drawn by importance sampling, with its weight; or a new seed.

        Only a few seeds, such as those of busy days, say much about a quantile or a skewed mean.
        """
        if not self._spare:
            return self.trials.stream(), None
        streams, results = self._spare.pop()
        shares = [(r := self.responses[k].relevance(results[:, k])) / r.sum() for k in self._levelled or [0]]
        chances = settings.EVEN_CHANCE / len(streams) + (1 - settings.EVEN_CHANCE) * np.mean(shares, axis=0)
        drawn = self.rng.choice(len(streams), p=chances)
        return int(streams[drawn]), 1 / len(streams) / chances[drawn]

    def observe(self, batch: Batch, changes: Array, position: Array, progress: float) -> Slopes | None:
        alone = np.flatnonzero(
            (np.bincount(batch.references, minlength=len(batch)) == 1) & ~np.isnan(changes[:, 0])
        )
        if self._levelled and len(alone) > 2 * (sweeps := len(batch.firsts) - len(alone)) > 0:
            streams, results = np.array(batch.streams), self.trials.results(batch, self.responses)
            self._spare = [(streams[part], results[part]) for part in np.array_split(alone, sweeps)]
        latest, self._seen = slopes_from(self.box, batch, changes, settings.PAIR_RIDGE)
        if not self.responses[1:] and (given := self._given(batch)) is not None:
            self.given = ~np.isnan(given)
            latest[0, self.given], self._seen = given[self.given], self._seen | self.given
        if not self._seen.any():
            return None
        self._counts += self._seen
        self._flat_sweeps = (self._flat_sweeps + 1) * ~latest.any(axis=1)
        # Slopes may change a hundredfold on the way, so their size has a shorter memory than their pattern.
        sizes, usual = (np.abs(each[:, self._seen]).sum(axis=1) for each in (latest, self._magnitudes))
        memory = self._memory(settings.SLOPE_MEMORY, settings.MEMORY_GROWTH)
        ratios = np.where(usual > 0, sizes / usual.clip(1e-300), 1)
        factors = 1 + (ratios[:, None] - 1) / max(
            memory.mean() * settings.SIZE_MEMORY, min(memory.mean(), 1.5)
        )
        self._pooled, self._magnitudes = self._pooled * factors, self._magnitudes * factors
        self._pooled += self._seen * (latest - self._pooled) / memory
        self._magnitudes += self._seen * (np.abs(latest) - self._magnitudes) / memory
        return Slopes(np.where(self._seen, latest, self._pooled), self._pooled)

    def _given(self, batch: Batch) -> Array | None:
        found = [
            given_slopes(self.trials, self.responses[0], self.box, batch.points[i], batch.streams[i])
            for i in batch.firsts
        ]
        return np.mean(rows, axis=0) if (rows := [each for each in found if each is not None]) else None

    def _memory(self, first: float, growth: float) -> Array:
        return np.minimum(self._counts, first + growth * self._counts).clip(1)

    def scales(self, slopes: Slopes, weights: Array, position: Array, progress: float) -> tuple[Array, Array]:
        # A scale that a limit has set must not outlast that limit's multiplier.
        most = np.where(self._seen, settings.SCALE_GROWTH * (weights @ self._magnitudes) ** 2, np.inf)
        self._squares = np.minimum(self._squares, most)
        # The latest slope counts toward its own scale, so that no outlier can throw the search far.
        memory = self._memory(settings.SCALE_MEMORY, settings.SCALE_MEMORY_GROWTH)
        change = ((weights @ slopes.latest) ** 2 - self._squares) / memory
        squares = self._squares + self._seen * change
        capped = (self._counts > settings.SCALE_MEMORY) & (self._squares > 0)
        self._squares = np.where(capped, np.minimum(squares, settings.SCALE_GROWTH * self._squares), squares)
        self._used = self._lengths(position, progress)
        sizes = np.sqrt(squares).clip(1e-6 * np.sqrt(squares.max()) or 1e-12)
        # A variable that mattered when it was measured is not dropped because another has run into a wall.
        self._standing = np.where(
            self._seen, np.maximum(self._importance(), settings.STANDING * self._standing), self._standing
        )
        return sizes / self._used, settings.REACH * self._used * self._seen

    def adapt(self, step: Array) -> None:
        moved, direction = step != 0, step / self._used
        if not moved.any():
            if self._seen.any() and not self._squares.any():  # A plateau, which only a wider look can leave.
                self.lengths = np.minimum(2 * self.lengths, settings.LONGEST_STEP)
            return
        weights = moved * np.sqrt(np.sqrt(self._squares) * self._used)
        ours, before = weights * direction, weights * self._heading
        if lengths := np.linalg.norm(ours) * np.linalg.norm(before):
            own = (direction * self._heading).clip(-2, 2)
            own = (own - own[moved].mean()) * np.sqrt(
                settings.OWN_SWEEPS / self._counts.clip(settings.OWN_SWEEPS)
            )
            change = settings.COMMON_ADAPTATION * (ours @ before / lengths) + settings.OWN_ADAPTATION * own
            self.lengths = (self.lengths * np.exp(moved * change)).clip(1e-9, settings.LONGEST_STEP)
        direction = direction / np.sqrt(np.mean(direction[moved] ** 2))
        self._heading = np.where(self._seen, settings.STEP_MEMORY * self._heading + direction, self._heading)

    def shrink(self) -> None:
        self.lengths = self._used * settings.AFTER_FAILURE


def slopes_from(box: Box, batch: Batch, changes: Array, ridge: float) -> tuple[Array, Mask]:
    """By least squares, with a row for each response; and which variables were moved."""
    values = box.space.numbers_of(batch.points)[:, box.columns]
    active, positions = box.active(values), box.positions(values)
    moves = (positions - positions[batch.references]) * active * active[batch.references]
    worked = ~np.isnan(changes[:, 0])
    moves, changes = moves[worked] * (np.abs(moves[worked]) > 1e-13), changes[worked]
    sizes = np.sum(moves**2, axis=0)
    seen, moments = sizes > 0, moves.T @ changes
    slopes = moments / np.where(seen, sizes, 1)[:, None]
    if (np.count_nonzero(moves, axis=1) > 1).any():
        gram = moves[:, seen].T @ moves[:, seen] + ridge * np.diag(sizes[seen])
        slopes[seen] = (1 + ridge) * np.linalg.solve(gram, moments[seen])
    return slopes.T, seen


def given_slopes(trials: Trials, objective: Response, box: Box, point: Point, stream: int) -> Array | None:
    """The simulator's own slopes of the objective by position; NaN where it gives none."""
    sample = trials.history[point]
    if not objective.is_mean or not sample.count or (gradients := sample.gradients) is None:
        return None
    if not len(rows := gradients if trials.deterministic else gradients[sample.streams == stream]):
        return None
    slopes = rows[0, box.columns] * box.stretch(box.position_of(point)) * trials.history.problem.sign
    return np.where(box.stepped | ~np.isfinite(slopes), np.nan, slopes / objective.unit)
