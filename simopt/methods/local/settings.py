"""The tuning constants of the local search.

Lengths are shares of a variable's range, and a gap is the length of one step of an integer. A sweep is a
difference for each variable. Progress runs from 0 to 1 over the search.
"""

# The shares of the budget
START_SHARE = 0.02  # For space-filling candidates for the start.
MOST_STARTS, MOST_SPREAD_DIMENSION = 200, 20  # At most so many of them, and none with more variables.
RACE_SHARE, STEPPED_RACE_SHARE = 0.015, 0.06  # For the race; more if integers leave roundings to choose from.
LIMIT_SHARE = 0.24  # For replications at the answer, where a noisy limit binds.

# The loop
MOST_SWEEPS = 300  # The most batches in a run, so that a large budget makes them larger.
SMALLEST_ROUND = 13  # The fewest replications in a batch of wide moves or of choices.
LEAST_RAISE = 0.75  # A budget raised by a smaller share confirms the answer: a new search would be worse.
LEFTOVER, MOST_IDLE = 3, 30  # It ends with so few calls left, or after so many batches with nothing new.
ROUNDS_IN_BATCH = 4  # A batch of so many rounds of the workers is waited for.
ROUND_SHARE = 1 / 15  # Of the budget: the most to which a batch that is waited for grows to fill the workers.
LAG_SHARE = 0.7  # Behind a smaller one, more are sent up to this share of the usual lag.
DELAY_CORRECTION = 0.5  # The share of the steps since a batch was sent that its own step takes back.
WAITED_SWEEPS = 10  # So many long first steps are each waited for.
RETREATS = 6  # How often a move that breaks a constraint or a limit is tried again.
DEAD_ENDS = 2  # After so many steps to where the simulator fails, wide moves take over.
PENALTY_RATIO = 1000  # A result so many times the usual, and the same at several points, is a failure.

# The kind of noise
PROBES = 4  # Small moves in a probe, and as many wide ones.
FEWEST_TO_PROBE, FEWEST_TO_PROBE_AGAIN = 80, 600  # The calls that must be left for the first and the second.
PROBE_AGAIN_AT = 0.2  # The progress at the second.
NOISE_RATIO = 10.0  # Noise is rough if a small move has so many times the variance of smooth noise.
MOST_PROBES = 3  # A probe is repeated, unless its noise is clear.
CLEAR_RATIOS = (3, 100)  # It is if it lies so many times below the mark, or above it.
SAME_NOISE = 0.4  # Or if, whatever the lengths, it has this share of it.
RIPPLE_SCALE = 0.03  # The length of a move that looks for ripples, as a share of a wide one.
RIPPLE_RATIO = 1.5  # There may be ripples if it is so many times steeper.
RIPPLE_SWEEPS, RIPPLE_SHARE = 20, 0.65  # With calls for so many sweeps, wide moves then get this share first.
FLAT_SWEEPS = 4  # After so many sweeps in which a noisy response never changed, wide moves take over.
FEWEST_SWEEPS = 2.5  # With a budget for fewer sweeps of all variables, wide moves do better than differences.

# Levels of the objective and the limits
MOST_LEVELS, RECENT_LEVELS = 5000, 30  # The results that are remembered, and those that judge the skewness.
SHOWN_LEVELS = 8  # With fewer results behind a level, the estimate in the progress draws on earlier ones.
LEVEL_FADING = 2  # A result's weight is this power of the progress at which it was seen.
SHIFT_ERROR = 0.3  # The relative error of carrying a result along the slope.
BEND_ERROR = 0.5  # The further error, as a share of what the change of slope would add.
QUANTILE_WIDTH = 0.6  # Results within so many standard deviations of a quantile tell how it changes.
SKEWED = 1.0  # Beyond this skewness, the seeds with large results tell most about a mean.

# Slopes from differences
FIRST_STEP, LONGEST_STEP = 0.1, 0.14  # A variable's step length at first, and its cap, which then shrinks.
LEAST_STEP_IN_GAPS = 0.3  # An integer's step length at least, at the start.
DIFFERENCE_WIDTH = 0.05  # The length of a difference, as a share of the first step length.
REACH = 3.7  # No step is longer than so many step lengths.
COMMON_ADAPTATION, OWN_ADAPTATION = 0.42, 0.05  # How fast the log step lengths change: together, and each.
OWN_SWEEPS = 10  # After so many sweeps, a variable's own rate begins to fall.
STEP_MEMORY = 0.72  # What remains of earlier steps when a new one is compared with them.
MOMENTUM = 0.5  # The greatest share of a real variable's step that is carried over to the next.
PATH_RATE = 0.3  # The weight of the latest sweep in the average from which the recent path is measured.
AFTER_FAILURE = 0.7  # The factor on lengths when a step must be taken back.
IMPORTANCE_FACTOR = 2.8  # A variable so many times less important than usual is not measured in every sweep.
LEAST_SHARE = 0.02  # Each is measured in at least this share of the sweeps.
ALWAYS_MEASURED = 14  # With so few variables that share is 1. It falls with the cube of their number.
STANDING = 0.7  # What remains of an earlier importance each time that a variable is measured.
SLOPE_MEMORY, SCALE_MEMORY = 2, 4  # The sweeps behind a pooled slope, and behind its scale, at first.
MEMORY_GROWTH, SCALE_MEMORY_GROWTH = 0.2, 0.6  # What each sweep adds to a memory, and to that of the scale.
SIZE_MEMORY = 0.4  # The memory of the slopes' common size, as a share of that of their pattern.
SCALE_GROWTH = 9  # The most by which a squared scale grows in a sweep.
PAIR_RIDGE = 0.5  # The ridge that splits a difference between two variables that moved together.
LEVEL_SEEDS = 0.65  # Further seeds at the centre for each difference, where a level matters.
EVEN_CHANCE = 0.25  # The share of the importance sampling of seeds that is uniform.
DIFFERENCE_AVERAGING = 2.2  # The answer averages the positions with this power of the progress as weight.
LATE_AVERAGING = 14  # The same for a second finalist.

# Slopes from wide moves
FIRST_WIDTH, WIDEST = 0.15, 0.25  # The standard deviation of a move at first, and at most.
LEAST_WIDTH_IN_GAPS = 0.5  # The same for an integer, at least.
PROBE_TO_BOUND = 0.75  # The most of the way to a bound that a move goes.
REGRESSION_ROUNDS, REMEMBERED_ROUNDS = 36, 16  # The batches in a run, and those in a fit.
ROUND_MEMORY = 0.9  # The weight of a batch, against the next.
PAIRS, LIMITED_PAIRS = 8, 3  # Opposite pairs on one seed; fewer with limits, whose levels need seeds.
TRUSTED_WIDTHS, MISFIT = 2.5, 0.3  # Beyond so many widths from the centre a point loses weight, this fast.
CALLS_FOR_SPLINES = 25  # With so many calls for each variable, its curve may be skewed or sharp.
KNOTS, KNOT_WIDTH = (-1.3, 0.0, 1.3), 0.8  # Of each variable's spline, in widths.
NEIGHBORHOOD = 3  # So many adjacent entries of a vector share a slope and a bend.
FIRST_SPAN, LAST_SPAN = 1.0, 0.3  # A slope is that of a chord of so many widths each way.
BEND_IN_ERRORS = 3.5  # Widths are set so that a variable's bend is so many standard errors.
MOST_BEND = 2.0  # Or less, so that all bends together stay within so many times the noise.
NOISE_CAP = 1.5  # Noise beyond so many times the spread at the centre is taken for misfit.
LEAST_BEND = 0.4  # A bend counts as at least this share of the wanted one.
TRAVEL = 0.5  # The wanted bend is at least this share of the change along the slope.
WIDTH_RATE, WIDTH_CHANGE = 0.25, (0.7, 1.2)  # The power by which a width follows; its bounds.
FIRST_GAIN, GAIN_RATE = 0.6, 0.3  # The share of Newton's step at first, and how fast it changes.
LEAST_SLOPE_VARIANCE = 2.0  # The prior variance of a slope at least, in squared standard errors.
OUTLIER = (5, 200)  # Changes are cut at so many times the usual one, early and late.
REGRESSION_AVERAGING = 6  # Like DIFFERENCE_AVERAGING.

# Steps
STEP_TO_BOUND, NEAR_BOUND = 0.45, 0.003  # A step goes this share of the way to a bound, unless it is so near.
CUTS, CUT_DEPTH = 4, 1.2  # Cutting planes for a constraint that is not linear, and how far each overshoots.
SLACK_PRICE = 3.0  # What missing a limit costs, as a multiple of the most that a step could gain.
LEVEL_GAIN = 0.5  # The share of the distance to a limit that a step makes up.
MULTIPLIER_MEMORY = 3  # The steps behind a limit's multiplier, at first.
LARGEST_MULTIPLIER = 4.0  # As a multiple of the ratio of the objective's slope to the limit's.
OVERSHOOT, STEP_BACK = 2, 0.6  # A step that breaks a limit by so many times its room is undone by this share.

# Quasi-Newton steps, without noise
NEWTON_WIDTH, NEWTON_WIDTHS = 1e-3, (1e-7, 1e-4)  # A difference, as a share of the last step; its bounds.
NEWTON_GROWTH = 4  # The most by which the step length changes.
NEWTON_TO_BOUND = 0.9  # Like STEP_TO_BOUND.
FLATTENING = 0.5  # The most by which all curvatures fall when a step finds less than they promised.
BACKTRACK = 0.35  # The factor of the line search.
INSIDE = 0.003  # Limits are aimed at from inside, by this share of the step length.
SCAN_AT = 1e-3  # The scan begins when a step promises this share of the gain so far.
SCAN_POINTS = 6  # The values that it tries for each variable.
CONVERGED = 1e-10  # The search ends when a step promises this share of the gain so far.

# Orders and choices
CHOICE_ROUNDS = 70  # The batches in a run.
CHOICE_GROUP, LIMITED_GROUP = 12, 7  # Moves on one seed; fewer with limits.
SCREENED, MOST_SCREENED = 10, 400  # Moves that the model judges for each one that is run, and in all.
BOLDNESS = 2.5  # The mean bonus of a move that is tried, in standard errors.
CAUTION = (0.0, 0.5)  # By how many of them a move must seem better to be kept, at the start and the end.
STALL_BONUS = 0.6  # So much less is asked for each batch in which no move was kept.
STALL_BONUS_UNTIL = 0.8  # Up to this progress.
FAVORITES = 7  # So many of the plans that stood longest enter the race.
CHOICE_RACE_SHARE = 0.1  # Its share of the budget then.
MOVES_PER_ROUND = 3  # The most that are kept after a batch.
SECOND_MOVE, SWAP_SHARE = 0.25, 0.2  # The chance of two moves at once; of a swap, in a move of a choice.
MOST_TERMS = 550  # In the model.
FLAT_NOISE = 0.5  # The noise of a difference that is the same for all moves, against that of a usual move.
NEAR_SHARE = 0.03  # A move that was tried further away than this share of them has under half its weight.
LARGE_CHANGE = 8.0  # So has one whose change was so many times the usual.

# Many limits. Their levels are logarithms of a ratio to the limit.
MANY_LIMITS, VARIABLES_PER_LIMIT = 6, 4  # Replaying needs so many in series, and one for so many variables.
LIMIT_ROUNDS, LIMIT_REACH = (
    12,
    (2.5, 0.7),
)  # The batches in a run; the longest step in widths, first and last.
WIDTH_EFFECT = 0.3  # By how much a move of one width should change a level.
DAMPING = 0.25  # A variable with this share of the usual slope takes the longest step.
REPLAYED_WIDTHS = 2.0  # Replications within so many widths of the position are replayed.
FAILING = 0.25  # If a greater share of a batch fails, the usual search takes over.
UNEXPLAINED = 0.25  # It also does if the model of the objective misses so much, in the first half.

# The race
ROUNDINGS, CALLS_PER_FINALIST = 12, 7  # The most finalists, and the fewest calls for each.
HURDLE, START_HURDLE = 0.3, 2.5  # In standard errors: by how much another rounding must win, and the start.
RACE_PENALTY, RACE_CREDIT = 1.5, 0.6  # In multipliers: the cost of missing a limit, and the worth of room.

# The ending at a limit
LIMIT_MARGIN = 2.3  # The search aims so many standard errors inside a noisy limit.
LEVEL_SHARE = 0.65  # In that error, this share of the confirming replications counts as known.
CORRECTION = 0.05  # The longest step of a correction.
CORRECTION_ROUNDINGS = 200  # Those that are compared, if it has integers.
STEP_DOUBT = 0.2  # The share of its slope by which a whole step may disappoint.
