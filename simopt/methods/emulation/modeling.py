"""Keeps a kriging model up to date with a growing design, at little cost per step."""

from typing import Literal

from simopt.kriging import Kriging
from simopt.kriging.kernels import KERNELS
from simopt.methods.emulation.results import Results
from simopt.problem.history import History

KernelName = Literal["auto", "gaussian", "matern52", "matern32", "exponential", "power-exponential"]
TransformName = Literal["auto", "none", "log"]

MOST_POINTS = 1000
MOST_EQUATIONS = 3000
"""Points times (1 + slopes). A fit takes about a second at these sizes."""
MANY_POINTS = 100
"""Beyond this, one more point or resample moves the parameters too little to be worth a search."""


class Modeler:
    """Most steps refit from the last parameters. A review starts afresh, and settles every "auto" anew."""

    def __init__(
        self,
        history: History,
        *,
        kernel: KernelName,
        transform: TransformName,
        gradients: bool,
        weight: str | None,
        interpolate: bool,
        refit: bool,
    ) -> None:
        self.history, self._kernel, self._transform = history, kernel, transform
        self._gradients, self._weight, self._interpolate, self._refit = gradients, weight, interpolate, refit
        self._nugget = 0.0 if interpolate or history.problem.deterministic else None
        self._reviewed_at = (0, 0)
        self._kriging: Kriging | None = None
        self.warnings: list[str] = []
        """About the latest model."""

    @property
    def kriging(self) -> Kriging:
        assert self._kriging is not None
        return self._kriging

    @property
    def reviewed(self) -> bool:
        return not self._refit or self._reviewed_at == self._size

    @property
    def _size(self) -> tuple[int, int]:
        return len(self.results.counts), len(self.results.rows)

    @property
    def most_points(self) -> int:
        return min(MOST_POINTS, MOST_EQUATIONS // self.results.rows.shape[1])

    def update(self, review: bool = False) -> None:
        self.warnings = []
        self.results = self._gather()
        (points, rows), (points_then, rows_then) = self._size, self._reviewed_at
        outgrown = self._refit and (points >= 1.4 * points_then or rows >= 2 * rows_then)
        if review or outgrown or not self._still_applies():
            kriging = Kriging(self._kernel, transform=self._possible_transform(), nugget=self._nugget)
            self._kriging = self.results.fit(kriging, averages=self._interpolate)
            self._reviewed_at = self._size
        else:
            self._possible_transform()
            self._kriging = self.refitted(self.results, keep_parameters=not self._refit)

    def refitted(self, results: Results, keep_parameters: bool) -> Kriging:
        """A model like the current one, of other results."""
        last = self.kriging
        kriging = Kriging(
            last.kernel_, transform=last.transform_ if _positive(results) else None, nugget=self._nugget
        )
        if keep_parameters and kriging.transform == last.transform_:
            kriging.set_params(
                length_scale=last.length_scale_,
                variance=last.variance_,
                nugget=last.nugget_,
                exponent=last.exponent_,
            )
        return results.fit(kriging, last, self._interpolate)

    def _still_applies(self) -> bool:
        last = self._kriging
        if last is None or last.uses_gradients_ != self.results.has_slopes:
            return False
        return not last.transform_ or _positive(self.results)

    def _possible_transform(self) -> str | None:
        if self._transform == "log" and not _positive(self.results):
            self.warnings.append("Some mean outputs are not above 0, so the model is not of their logarithm.")
        return self._transform if self._transform != "none" and _positive(self.results) else None

    def _gather(self) -> Results:
        samples = self.history.samples
        smooth = self._kernel == "auto" or KERNELS[self._kernel].smooth
        fits = len(samples) * (1 + self.history.problem.space.dimension) <= MOST_EQUATIONS
        results = Results.of(self.history, samples, self._weight, self._gradients and smooth and fits)
        if self._gradients and not results.has_slopes and samples[-1].gradients is not None:
            self.warnings.append(
                "The gradient estimates are not used. They need a slope for every variable in every "
                f"replication, no categorical variable, a smooth kernel and at most {MOST_EQUATIONS:,} values "
                "and slopes in all."
            )
        return results


def _positive(results: Results) -> bool:
    return bool(results.replications[:, 0].min() > 0)
