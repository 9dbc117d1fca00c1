"""Searches by Optuna and BoTorch, for limits.py and pareto.py. Each spends the budget of its `Trials`."""

import warnings

import numpy as np
import pandas as pd

from simopt import Integer

FIRST_POINTS = 10  # chosen without a model, as is Optuna's default
BATCH = 5  # points that BoTorch chooses, one after another, from each fit of its model
DRAWS = 64  # from BoTorch's posterior
RESTARTS, RAW_SAMPLES, ITERATIONS = 4, 256, 50  # of BoTorch's search over real variables
FREE_REPEATS = 5  # TPE and NSGA-II may ask again for known points, unpaid, this many times their points
GENERATIONS, LEAST_POPULATION = 10, 8  # NSGA-II's default of 50 would leave it no time to evolve


class Trials:
    """The replications that a peer has paid for. The k-th at every point meets the same random numbers."""

    def __init__(self, simulator, budget, replications, seed):
        self.simulator, self.remaining, self.replications, self.seed = simulator, budget, replications, seed
        self.samples = {}

    @property
    def points_left(self):
        """How many more points the budget pays for."""
        return self.remaining // self.replications

    def simulate(self, point):
        """Add replications at a point, new or known."""
        sample = self.samples.setdefault(point, [])
        for _ in range(self.replications):
            sample.append(
                self.simulator(self.as_dict(point), np.random.default_rng([self.seed, len(sample)]))
            )
        self.remaining -= self.replications

    def as_dict(self, point):
        """A point's values by name."""
        return dict(zip(self.simulator.variables, point, strict=True))

    def means(self, point):
        """The sample mean of each output."""
        sample = self.samples[point]
        return {name: sum(outputs[name] for outputs in sample) / len(sample) for name in sample[0]}

    def table(self, statistic="mean"):
        """A statistic of each output, with a row for each point in the order of `samples`."""
        rows = pd.DataFrame([outputs for sample in self.samples.values() for outputs in sample])
        owners = np.repeat(range(len(self.samples)), [len(sample) for sample in self.samples.values()])
        return rows.groupby(owners).agg(statistic)


def optuna_search(trials, sampler, objectives, limits=()):
    """Minimise the outputs `objectives` with the sampler of this name."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    options = {"seed": trials.seed}
    if sampler == "NSGAIISampler":
        options["population_size"] = max(trials.points_left // GENERATIONS, LEAST_POPULATION)
    # The GP sampler returns to a point on purpose, and gets more replications there.
    free = 0 if sampler == "GPSampler" else FREE_REPEATS * trials.points_left
    study = optuna.create_study(
        sampler=getattr(optuna.samplers, sampler)(**options), directions=["minimize"] * len(objectives)
    )
    while trials.points_left:
        trial = study.ask()
        point = tuple(
            (trial.suggest_int if isinstance(variable, Integer) else trial.suggest_float)(
                name, variable.low, variable.high
            )
            for name, variable in trials.simulator.variables.items()
        )
        if free and point in trials.samples:
            free -= 1
        else:
            trials.simulate(point)
        means = trials.means(point)
        for limit in limits:
            trial.set_constraint(str(limit), limit.excess(means))
        study.tell(trial, [means[name] for name in objectives])


def botorch_search(trials, objectives, limits=(), plans=None, reference=None):
    """Minimise by qLogNEI within the limits or, given a reference point, by qLogNEHVI.

    Where `plans` lists the settings, the acquisition function is evaluated at all of them. The model infers
    its noise: a sample's variance would overstate it, since most of that is common to all points.
    """
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.models.transforms import Normalize
    from botorch.optim import optimize_acqf, optimize_acqf_discrete
    from botorch.utils.sampling import draw_sobol_samples
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def tensor(values):
        return torch.tensor(np.array(values, dtype=float))

    torch.manual_seed(trials.seed)
    bounds = tensor([(variable.low, variable.high) for variable in trials.simulator.variables.values()]).T
    choices = plans and tensor([list(x.values()) for x in plans])
    margin = tensor([[-0.499], [0.499]]) if plans else 0  # so that rounding favours no integer
    batch = draw_sobol_samples(bounds + margin, FIRST_POINTS, 1, seed=trials.seed)[:, 0]
    while True:
        for row in (batch.round().int() if plans else batch).tolist():
            trials.simulate(tuple(row))
        if not (size := min(BATCH, trials.points_left)):
            return
        means, points = trials.table(), tensor(list(trials.samples))
        values = tensor(
            [*(-means[name] for name in objectives), *(limit.excess(means) for limit in limits)]
        ).T
        with warnings.catch_warnings(action="ignore"):
            model = SingleTaskGP(points, values, input_transform=Normalize(points.shape[1], bounds=bounds))
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            acquisition = _acquisition(model, points, len(limits), reference)
            if plans:
                batch, _ = optimize_acqf_discrete(acquisition, size, choices, max_batch_size=512)
            else:
                options = {"maxiter": ITERATIONS}
                batch, _ = optimize_acqf(
                    acquisition, bounds, size, RESTARTS, RAW_SAMPLES, options=options, sequential=True
                )


def _acquisition(model, points, limit_count, reference):
    import torch
    from botorch.acquisition.logei import qLogNoisyExpectedImprovement
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.acquisition.objective import GenericMCObjective
    from botorch.sampling import SobolQMCNormalSampler

    sampler = SobolQMCNormalSampler(torch.Size([DRAWS]))
    if reference is not None:
        corner = [-value for value in reference]
        return qLogNoisyExpectedHypervolumeImprovement(model, corner, points, sampler, prune_baseline=True)
    return qLogNoisyExpectedImprovement(
        model,
        points,
        sampler,
        objective=GenericMCObjective(lambda draws, X=None: draws[..., 0]),
        constraints=[lambda draws, k=k: draws[..., k] for k in range(1, limit_count + 1)],
    )
