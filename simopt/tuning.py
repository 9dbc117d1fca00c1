"""The tuning constants of the default optimiser and of the parts that it is built from.

d is the number of variables. Distances are in the unit cube, and a surrogate's outputs have variance 1.
`benchmarks/ablation.py` measures what each mechanism is worth.
"""

import math
from typing import NamedTuple


class ByDimension(NamedTuple):
    """A count that grows with the number of variables."""

    constant: float
    linear: float
    square: float = 0.0

    def __call__(self, d: int) -> int:
        return int(self.constant + self.linear * d + self.square * d * d)


class Hyperprior(NamedTuple):
    """A normal prior within bounds. For a length scale or a variance, it is on the logarithm."""

    mean: float
    sd: float
    low: float
    high: float


# The choice of search
LOCAL_FROM = ((10, 30), (20, 12), (30, 7), (100, 3), (200, 1))  # By d, the calls a variable for `local`.
LOCAL_LATER_FROM = ((10, 100), (20, 25), (30, 12), (100, 3), (200, 1))  # Without noise, or with choices.

# The surrogate's covariance
LENGTH_SCALE = Hyperprior(math.log(0.7), 0.7, -4.5, 5)  # Its mean is raised by log √d.
SHARED_LENGTH_VARIANCE = 2.0  # What the log length scales share, as a multiple of each one's own variance.
MATERN = Hyperprior(-0.5, 2, -23, 7)
QUADRATIC = Hyperprior(-2, 3, -16, 7)
INTERACTION = Hyperprior(-4, 3, -23, 7)
ADDITIVE = Hyperprior(-2, 3, -23, 5)
EXTRA = Hyperprior(-2, 3, -16, 3)  # The noise-scaled term, or the error that a seed gives log variances.
NUGGET = Hyperprior(-9, 4, -25, 1)  # Where the noise is known, or absent.
NOISY_NUGGET = Hyperprior(-2, 3, -16, 3)  # Where the nugget stands for the noise.
CONSTANT_VARIANCE = 4.0  # The prior variance of the overall level.
ADDITIVE_FREQUENCIES = (1.0, 2.2, 3.6, 5.4, 8.0)  # Of the cosines in each input's own curve.
NOISE_SCALED_LENGTH = 0.4  # The length scale of the noise-scaled term, over √d.
NOISE_SCALE_SMOOTHER = (1, 1, 0.01, 0.3, 0.01)  # v₀ to v₃ and the nugget that interpolate its scale.
RIPPLED_BOWL = (0.08, 0.3, 3.0, 0.01, 1e-3)  # A second start for fits: ℓ / √d, then v₀ to v₃.
MOST_PAIRED_ITEMS = 8  # Up to this length, each pair of a permutation's items is an input: adjacent or not.
THINNEST_AXIS = 0.02  # No axis of the points is scaled as narrower than this share of the widest.

# Inputs on a logarithmic scale, in a noisy search with limits
FOCUS_STEP = 0.02  # Only for variables whose steps are finer than this.
NEAR_BOUND, BOUND_RADIUS = 0.25, 1 / 30  # About a bound this near; linear for this share of the way from it.
CROWD_SHARE, CROWD_RADIUS = 1 / 3, 0.1  # About the incumbent, if this share of the points lies this near.
LEAST_FOCUS_RADIUS = 1e-8  # The linear part is no shorter.
FOCUS_EVIDENCE = 3.0  # The gain in log density that such a scale must bring.
MOST_TESTED_COLUMNS, COLUMN_EVIDENCE = 6, 1.0  # Of up to so many variables, each must bring this much.
FOCUS_POINTS, FOCUS_GROWTH = 50, 2.0  # Past so many observations, models are compared after this growth only.

# The monotone trend of a limit. Each prior is a mean and a deviation; heights are in that of the limit.
TREND_FLOOR = (0.0, 0.5)  # Of its least value, above the least mean.
TREND_PART, TREND_RATE = (0.0, 1.5), (0.7, 0.8)  # Of the logarithms of d times a part, and of its rate.
TREND_CASE = (0.0, 0.6)  # Of a condition's or an input's effect on the logarithm of all parts, and of each.
TREND_MISFIT = 0.15  # The share of its height by which the trend is expected to miss a mean.
TREND_EVIDENCE = 2.0  # The gain in log density that each direction must bring, if it is not the expected one.
TREND_PREFERENCE = 4.0  # The log density that a fit with the trend may lack, since most limits have one.
TREND_RESIDUAL = 0.25  # Beside a trend, the rest of the surrogate is expected to be so much smaller.

# The output warp
WARP = Hyperprior(0.5, 0.6, 0, 1)
WARP_SPAN = 10.0  # The knee lies from 1/10 of the lower quartile's height to 10 times the range.
WARP_LEEWAY = 4.0  # In standard errors: the least knee, and how far a tangent may lie from its mean.

# Fitting
FIT_TOLERANCE = 0.1  # A fit ends when a step promises less than this in log density.
SUSPECT_NUGGET = 0.1  # A fit with a greater nugget is always tried from short length scales too.
COLD_FIT_STEPS, WARM_FIT_STEPS = 15, 4  # The most Newton steps without and with an earlier fit.
NEWTON_REACH, WARP_REACH = 1.0, 0.3  # The longest step, in prior standard deviations; that of the warp.
REFIT_GROWTH = 1.15  # Hyperparameters are fitted again when the data have grown by this factor.
GLOBAL_REFIT_GROWTH = 1.08  # The same for the global model of a deterministic search.
NOISY_RESTARTS, GLOBAL_RESTARTS, LOCAL_RESTARTS = 0.2, 0.6, 0.15  # The chance that a fit also starts afresh.

# Noise, gradients and failures
SEED_LENGTHS = (0.6, 0.15, 0.4)  # Of a seed's effect, over the diameter: two smooth parts and a rough one.
SEED_GROUP, SEED_ITERATIONS = 16, 25  # The most points in a group, and the steps, when fitting their shares.
SEED_DAMPING = 0.8  # The power of each of those multiplicative steps.
SEED_SCATTER = 0.03  # The share of a seed's varying effect that is taken never to cancel.
LEAST_SCATTER = 0.02  # A floor on relative variances, and on the noise of the models of noise and failures.
NOISE_POINTS, FAILURE_POINTS = 150, 200  # About the most points in those two models.
MOST_SLOPES = 160  # The simulator's slopes that enter a surrogate, from its best points.
SLOPE_SPACING = 1e-3  # The half-width of a slope's central difference, in length scales.
SLOPE_NUGGETS = (1e-7, 1e-4, 1e-2, 1.0)  # Noise that slopes may be given, as shares of their mean square.
SLOPE_EVIDENCE = 3.0  # The gain in log density that each further level of it must bring.
SMOOTH = (0.03, 0.3, 0.03, 0.003)  # The v₀ to v₃ from which a fit to slopes may start: mostly trend.
SLOPE_RETUNING = ((1, 0.1, 1), (2, 1, 1), (1, 1, 4), (0.5, 1, 1), (1, 10, 1))  # Factors on ℓ, detail, trend.
TOLERATED_FAILURES = 0.25  # A point is avoided if its chance of failure is this much above the usual one.
EXPLORED_FAILURES = 0.42  # The same for a point that a noisy search only tries.
USUAL_FAILURE_QUANTILE = 0.1  # The usual chance is this quantile over the points that have worked.
FAILURE_MARGIN = 0.5  # The standard deviations added to a predicted chance of failure.

# Formulas and statistics
CERTAIN_MARGIN = 30.0  # In standard deviations: what stands for a limit that is known to hold.
LEAST_DISTINCT_VALUES, MOST_TIED_SHARE = 4, 0.1  # For a limit on a probability to be modelled as a quantile.
PENALTY_GAP, PLATEAU_GAP = 1e3, 20.0  # A penalty lies so many ranges above the other losses; a constant one.
UNPENALIZED_POINTS = 4  # The fewest separate points that show that range.
WORKING_REACH = 0.4  # Of the way to the nearest failure: how far a design extends a small working region.

# Shares and rare losses
LEAST_EVENTLESS_SHARE = 0.3  # Of the results at points with events; with less, the noise is just uneven.
REGULAR_QUANTILE = 0.6  # The typical height of a result above the least at its point is this quantile.
EVENT_HEIGHTS = (5.0, 20.0)  # In typical heights: the most for regular noise, and the least for an event.
LEAST_EVENT_EVIDENCE = 6  # The fewest heights from which to tell.
LEAST_EVENT_SIZES, EVEN_SIZES = 4, 0.1  # Sizes are kriged from so many, if their logarithms spread by more.
CHANCE_LENGTHS, CHANCE_VARIANCES = (0.2, 0.5, 1.2), (1.0, 4.0, 16.0)  # Tried for the log odds; ℓ over √d.
EVENT_OPTIMISM = (1.0, -3.0)  # Deviations taken off a rare loss's log odds, at the start and at the end.
REPLAY_SHARE = 0.15  # Of the calls left: the most for running the first seed with a rare loss elsewhere.
REPLAY_WEIGHT = 0.7  # Such a run counts as this share of the new seeds that bring one event.
EVENT_SEED_SHARES = (0.2, 0.3, 0.0, 0.2, 0.3)  # The θ of the noise, which a few events cannot estimate.

# Maximising an acquisition function
FEASIBLE_POOL = 1024  # A space with fewer feasible points is searched in full.
REDRAWN_CHOICES = 0.4  # The chance that a move in a categorical variable draws a new choice.
BISECTIONS, DISCRETE_BISECTIONS = 12, 4  # To draw an infeasible candidate in to the boundary.
PARENTS, MOVES = 4, ByDimension(48, 8)  # Each round makes this many random moves from the best few rows.
MOVE_SCALES = (0.01, 0.2)  # The shortest and longest of them. The shortest shrinks fourfold each round.
CLIMB_EVALUATIONS, MOST_CLIMB_EVALUATIONS = ByDimension(8, 1), 28  # Of the quasi-Newton search that follows.
FIRST_CLIMB_STEP = 0.02  # As a share of the box.
RIVALS = 60  # The candidates whose regret is counted.
INFEASIBLE_EXPLORATION = 0.1  # The weight of log uncertainty while no feasible point is known.

# Feasible points that random draws miss
THIN_SHARE = 0.02  # With less of the box feasible, moves also exchange an amount between two variables.
PROJECTED_SHARE = 0.01  # Linear constraints that leave less of it are always met by projection.
TRADED_SHARE = 0.5  # Under constraints, this share of moves is a transfer in a vector or a reordering.
EXCHANGE_RATIO = 5  # The largest weight on either side of an exchange.
WALK_STEPS = ByDimension(30, 10)  # Of the random walks that spread such points out.
SCARCE_SHARE = 0.1  # A choice with less than this much of an even share of the feasible points is sought out.
SCARCE_ROWS, MOST_SCARCE_CHOICES = 64, 50  # The points kept for each; the most choices of one variable.

# Sharing out a noisy run's budget
CLOSING_SHARE = 1 / 14  # Of the budget: left out, with the confirmations, when the design is sized.
OBSERVATIONS, MOST_OBSERVATIONS = (2, 0.5), 400  # The search makes about √budget (2 + d/2) observations.
REPLICATED_FROM = ByDimension(6, 6)  # A search with fewer calls gives each point one replication.
DESIGN_POINTS, MOST_DESIGN_POINTS = ByDimension(4, 2), ByDimension(12, 12)
DESIGN_SHARE, DESIGN_REPLICATIONS = 0.2, 0.35  # Of the search's calls; of its usual replications a point.
CONFIRMATION_SHARES = (1 / 4, 1 / 8, 1 / 40)  # Of a tiny, a small and (with 2√budget more) a large budget.
USUAL_CONFIRMATIONS = 10  # For a budget between tiny and small, and for a simulator that showed no noise.
SKEWED_CONFIRMATIONS, MOST_CONFIRMATION_SHARE = 15, 0.2  # Skewness γ calls for 15γ², within this share.
SKEWNESS_UNTIL = 0.7  # The share of the budget after which that plan stays fixed.

# Many workers. A round is one replication for each.
LAG_ROUNDS, LAG_PER_WORKER = (5, 30), (1.5, 2.6)  # The lag grows between budgets of so many rounds.
BATCH_PER_WORKER = 1 / 3  # The fewest replications in a decision.
FILLING_SHARE = 0.4  # Of the search's calls: the most for points that only keep workers busy after a design.
WHOLE_ROUND_GROWTH = 1.3  # Confirmations grow by up to this factor to fill their last round.
NEGLIGIBLE_LAG = 0.1  # Of the budget: with less pending, a first plan at a limit is chosen without waiting.
POLISHED_POINTS = 2  # Of a batch without noise. The others are picked from the candidates as they are.
CANDIDATES_PER_PICK = 8  # The fewest candidates for each point of such a batch.
RESCORED = 24  # The candidates for a front whose gain is computed again after each pick.
DOUBTFUL_RATIO = 4.0  # A last incumbent is in doubt with this many times a simulated rival's standard error.
DOUBTFUL_CAUTION = 2.0  # It is then chosen again, with this in the place of CAUTION.
INTERIM_SHARE = 0.05  # Of a run's time: the most for fits to all finished results, for the best so far.
INTERIM_FIRST_COST = 0.05  # The seconds that the first such fit is expected to take.
INTERIM_GROWTH = 1.05  # One is made only for this many times the results that the plan on show rests on.
INTERIM_DIMENSION, INTERIM_POINTS = 20, 300  # With more variables or points, a fit is too slow to keep up.
STALLED_LAGS = 6  # A search has not converged before its best has stood for so many lags.

# The noisy search
NOISY_POINTS, RECENT_POINTS = 450, 20  # The most observations in a surrogate, and the newest always kept.
NOISY_BATCH_GROWTH = 60  # A batch grows by one point for each this many observations.
BLOCK_POINTS = ByDimension(2, 2)  # The most points that share one block of seeds.
EXPLORATION = (1.2, 0.5)  # The factor on the model's uncertainty at the start and at the end.
CANDIDATES, MOST_CANDIDATES = ByDimension(60, 10), 360  # Drawn anywhere; twice as many near the incumbent.
NEAR_INCUMBENT, NEAR_GOOD_POINTS = (0.005, 0.4), (0.02, 0.3)  # The shortest and longest moves to candidates.
REPEATABLE = 10  # The best simulated points, which are candidates again.
GAP_EVERY, GAPS_UNTIL = 6, 0.6  # Every sixth point fills the largest gap, for this share of the search.
CAUTION = 0.3  # The standard deviations added to a prediction when the incumbent is chosen.
SAFE_MARGIN = 2.0  # The standard deviations by which the answer should meet each output constraint.
LIMIT_PENALTY, FAILURE_PENALTY = 10.0, 1e3  # What a point loses for a smaller margin, or for likely failure.
FINALISTS = 4  # The best points, which the result lists.

# An answer at a noisy limit. Margins are in standard errors of the limit's model.
LEADING_MARGIN = 1.1  # Asked of the incumbent during the search.
LIMITED_REPLICATIONS = 2.0  # The factor on an observation's replications: a limit's level needs many seeds.
FEWEST_LIMITED_OBSERVATIONS = ByDimension(12, 4)  # But the whole budget must pay for this many.
KNOWLEDGE_GROWTH = 2.0  # An observation is at most this many times what is known there, in replications.
BINDING_MARGIN = 4.0  # A limit binds if the incumbent meets it by less.
BOUNDARY_SHARE = 0.5  # Of the budget: kept from the search, for confirming.

# Confirming
FIRST_LOOK, LOOK_GROWTH = 10, 1.7  # The fewest replications at a look, and the factor between two looks.
EARLY_LOOK_PER_SKEWNESS, LATEST_FIRST_LOOK = 2, 40  # An early "met" needs 2 × skewness² values, or else 40.
FIRST_PAIRS, LEFTOVER_PAIRS = 8, 50  # Of the baseline: the fewest; the most if the method confirms nothing.
PAIRED_SHARE, MOST_FIRST_PAIRS = 0.04, 20  # A large budget affords it more, for the other outputs.
POWERS = (0.75, 0.75)  # The chance of being shown met that a first plan needs, and one that replaces it.
TREND_POWERS = (0.6, 0.35)  # The same with a trend, which makes it unlikely that the plan is broken.
LONG_SHOT_POWER = 0.35  # The same once a plan is met.
FUTILE = 0.2  # A plan is given up when its chance is this share of what its replacement needs.
EARLIEST_FUTILITY = 0.2  # But it has this share of its calls first.
EASY_LIMIT_CONFIRMATIONS = 30  # The fewest that are kept for showing a limit.

# The deterministic search
EXACT_POINTS, ARCHIVE_POINTS = 200, 600  # The most points in a surrogate, and in the archive.
EXACT_BATCH_GROWTH = 150  # A batch grows by one point for each this many points.
RECHECK_EVERY = 10  # The fewest calls between two looks for noise, where none has shown but it may.
NOISE_CHECK_SHARE, MOST_NOISE_CHECKS = 0.02, 30  # One look takes this share of the calls left, up to this.
BASIN_RADIUS, BASINS = 0.05, ByDimension(3, 1)  # Progress is measured against the spread of this many basins.
CLUSTER_RADIUS = 2e-4  # The global model leaves out a point this near to a better one.
GLOBAL_CANDIDATES, GLOBAL_MOVES = ByDimension(100, 20), (0.01, 0.3)  # Anywhere; as many near the best basins.
GLOBAL_PARENTS = 5  # The number of those basins.
POOR_R2, GOOD_R2 = 0.6, 0.9  # Leave-one-out R²: under one, gaps are filled; over the other, go local.
EARLY_POINTS, EARLY_SHARE = ByDimension(0, 10), 1 / 3  # Otherwise it begins after the lesser of these.
EARLY_GAP_CYCLE, GAP_CYCLE = 4, 2  # Under a poor R², one global step in so many follows the model.
BOWL_EVERY, BOWL_EVIDENCE = 1.2, 10.0  # Growth between looks for a rippled bowl; the log density it may lack.
OTHER_BASIN_DISTANCE, OTHER_BASINS = 0.04, 40  # From a better point, over √d; the most that are examined.
CLOSING_STEPS = ByDimension(2, 2)  # The last steps of a run all go to the best basin.
STALLED_POINTS, LEAST_PROGRESS = ByDimension(250, 50), 1e-7  # Converged: so many points without this gain.

# Trust regions. Gains are shares of the spread among the best basins.
FIRST_RADIUS, LEAST_FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.15, 1e-4, 0.4, 1e-7
LEAST_SHRINKING = 0.7  # After a success the radius is twice the step, but at least this share of the last.
LOCAL_POINTS, MOST_LOCAL_POINTS = ByDimension(3, 3, 0.5), ByDimension(8, 5, 1)  # In a local model.
LOCAL_REACH = 3.0  # Between those limits, it takes the points within this many radii, times √d.
LOCAL_CANDIDATES, LOCAL_MOVES = ByDimension(60, 20), (0.003, 0.5)
LOCAL_EXPLORATION = (0.15, 0.5)  # The factor on the model's uncertainty after a success and after a failure.
PROMISE_DECAY = 0.1  # The expected gain falls to no less than this share of itself in one step.
REAL_GAIN, POLISHING_GAIN, NO_GAIN = 1e-4, 1e-3, 1e-9  # To keep the turn; to let another basin start; to end.
CATCHING_UP = 0.02  # The share of its lag behind the best point that a step must gain, or expect to.
MOST_FAILURES = ByDimension(4, 2)  # Steps in a row without improvement.

# Trade-offs. A table by the number of objectives keeps the work of a hypervolume in bounds.
FRONT_PLANS, SHORT_FRONT = 20, 12  # The most plans by default; the number that a small budget stretches to.
FRONT_SHARE, MOST_FRONT_SHARE = 0.27, 0.4  # Of the budget, to confirm them: usually, and if it is small.
FEWEST_FRONT_CONFIRMATIONS = 5  # For each plan. A budget too small for that gets a shorter front.
LONG_FRONT_CONFIRMATIONS = 4  # The same for a front that is longer than the short one.
REFERENCE_MARGIN = 0.1  # The reference point lies this share of the front's extent beyond its worst values.
SWAP_ROUNDS, MOST_SWAP_BOXES = 4, 400  # How often a chosen plan may be replaced, if the front is this simple.
FRONT_OBSERVATIONS = (3.0, 0.5)  # The search makes about √budget (3 + d/2) observations.
FRONT_POINTS = 300  # The most observations in a surrogate.
FRONT_DESIGN_SHARE, FRONT_DESIGN_REPLICATIONS = 0.25, 0.5  # Of the search's calls; of its usual replications.
FRONT_BLOCK, FRONT_BATCH_GROWTH = 6, 12  # Points on one block of seeds, or one for each 12 observations.
EXACT_FRONT_BATCH_GROWTH = 25  # The same growth without noise, from one point.
FRONT_REFIT_GROWTH = 1.2  # Hyperparameters are fitted again when the data have grown by this factor.
FRONT_SAMPLE, FRONT_MOVES = 400, 400  # Rows drawn anywhere, and near the front.
FRONT_MOVE_SCALES = (0.01, 0.3)  # The shortest and longest moves.
FRONT_CANDIDATES, FRONT_RIVALS = 250, 150  # The best of those rows, and the ones whose regret is counted.
DENSE_FRONT = {2: 30, 3: 20, 4: 12}  # The points that stand for the whole front in a noisy search.
DENSE_EXACT_FRONT = {2: 100, 3: 40, 4: 16}  # The same without noise.
QUADRATURE_NODES = 12  # Of the Gauss-Hermite rule for an expected gain.
FRONT_EXPLORATION = 1.8  # The factor on the models' uncertainty.
FRONT_SEARCH_CAUTION, FRONT_CAUTION = (
    0.3,
    0.3,
)  # Standard deviations added: in the search, and to choose plans.
FRONT_MARGIN, FRONT_KEPT_MARGIN = 1.8, 1.0  # By which a plan meets each limit, before and after confirming.
FRONT_ROUNDS = 6  # Of moves that refine the plans on the models.
FRONT_INTERVAL = 2.0  # The half-width of a model's interval, in standard deviations.

# A time limit. Shares are of that limit.
PILOT_BUDGET = ByDimension(13, 3)  # By concurrency: the budget of the first step, which times the simulator.
SECONDS_PER_CALL = 1e-4  # What the loop and the store take, until the pace has been measured.
TIMED_REPLICATIONS, TIMED_NEIGHBORS = 6, 5  # The fewest behind a mean cost; behind the cost at a point.
TIMED_DECISIONS, MOST_DECIDING_SHARE = 5, 0.05  # The longest of so many is kept free twice, up to this share.
FORECAST_EVERY, LEAST_REVISION = 0.004, 0.03  # A share; the share of what remains that is worth revising.
RESTART_BETWEEN = (0.05, 0.5)  # The shares within which a method starts again if its budget was far off:
RESTART_IF_SMALLER, RESTART_IF_LARGER = 1.7, 2.5  # by these factors.
USED_UP_SHARE, SPARE_TIME_SHARE = 0.5, 0.08  # It also does if it spent this much and left this share unused.
KEPT_TIME_SHARES = (0.04, 0.12)  # No search runs into these: for one mean; for limits or a trade-off.
FEWEST_TIMED_CONFIRMATIONS = 3  # Nor into the time for these, which may start right up to the deadline.
OVERBOOKING = 1.3  # The factor on the confirmations that fit. Those that do not are withdrawn.
FINISH_CONFIRMATIONS = ByDimension(6, 1)  # When asked to finish, by the square root of the search's calls.
