"""A run's folder and store: claiming, resuming, writing and reading them.

Every format carries a version, and what one release wrote opens in all later ones. A file from a newer
release is refused and left as it is. Nothing stored is a pickle. CSV files are UTF-8, and text that a
spreadsheet would run as a formula is written behind an apostrophe, which simopt's reader removes.

- `run.sqlite` (format 3) has every replication. All else in the folder is rebuilt from it.
- `summary.json` (format 1) has the answer and what was run.
- `replications.csv` has a row for each replication, and `tables/` has the study's tables.
- `model.json` (format 1 or 2) is the fitted model, `report.html` the page, and `model.log` what the model
  printed. A log that passes 50 MB is cut to its last 5 MB.
- `explorer.html` is written by `simopt explore` alone, so write it again once the run has gone further.
- `finish.json` is a request from `simopt finish`, and `run.lock` is held by a running process.

**summary.json** has these keys. An open end of an interval is null.

- `format`, `versions`, `study`, `seed`; from an experiment file, `name`, `description`, `experiment`,
  `quick`.
- `headline`, `warnings`: the answer as a paragraph, and any doubts about it.
- `replications_used`, `stop_reason`. A finished run's reason is "budget", "settled", "target", "converged",
  "space exhausted", "no feasible point", "time limit", "asked to finish" or a method's own. An unfinished
  one's is "interrupted", "terminated", "too little time" or "failed".
- `tables`, `text_columns`, `model`: the tables' names, their columns of text, and the class of the model.

A single run adds:

- `findings`, each with `code`, `level`, `text` and `table`; `sentences`, the headline's parts by their codes.
- The problem: `simulator`, `method`, `budget`, `variables`, `output`, `maximize`, `deterministic`,
  `common_random_numbers`, `constraints`, `output_constraints`, `labels`, `units`, `formula_parameters`.
- `parameters`, `simulator_source`: the parameters that were set, and a hash of the simulator's code.
- `time_limit`, `time_used`: in seconds, and only with a limit. `budget` is then null if none was given.
- `points`, `failures`, `details`: the distinct points, the failures by kind, and the method's own figures.
- `cross_validation`: the model's leave-one-out `rmse`, `r2`, `rank_correlation` and `noise_share`.
- `control_variates`: by measure, how many plain replications each of the answer's is worth. `known_means` has
  the means that were declared. Each is there only if it has an entry.
- `same_seed`: whether a repeated replication gave the same result; null if that is not known.
- `workers`: their highest `count`, and the share of time that they were `busy`, from `busy_seconds` and
  `worker_seconds`. Starting them counts as idle. This is measured, so it differs between equal runs.
- `entries`: the names of each output's entries, in order. Everywhere else an entry is an output of its own.

An optimisation adds the keys below. A *plan* has `x`, the objective's `mean` and `interval`, whether that is
`exact`, its `replications` and `failures`, and a row in `output_constraints` for each limit.

- `objective`: its `measure`, `statistic`, `label`, `unit`, and the `resolution` of an exact value.
- `best`: a plan with its number of `confirmations`, or null. `rejected`: a plan that its confirmation broke.
- `closest`: without `best`, the nearest plan, with `remedies` as sentences.
- `baseline`, `improvement`: today's plan; the gain's `mean`, `interval`, `pairs` and whether it is `shown`.
- `alternative`: a cheaper plan that may do, with `x`, `mean`, `gain`, `source` and `to_settle`.
- `own_seeds`: true if most plans met seeds of their own, so that they compare only in pairs.
- `importance`, `outputs`: which variables mattered, in words; the rows of `result.outputs`.

A trade-off adds `objectives`, `front`, `balanced` and `baseline`. An objective has `label`, `text`,
`maximize`, `statistic`, `exact`, `title` and `unit`. A plan of the front has `x`, `replications`,
`confirmations`, `output_constraints`, and by label its `objectives` and `changes`. `balanced` is a place in
the front. With entries it has the table `profiles`, whose `plan` is empty for today's.

With conditions, a search adds `conditions`, the weight of each. A limit's row is then that of its tightest
`condition`, and has the rows of all in `conditions`. With uncertain inputs it adds `uncertain`, `assurance`
and the rows of the table `uncertainty`; a limit's row gains `chance`, `chance_low` and `chance_high`. In
`details` are `saving_without` each condition, and the plan for `exact_inputs`. The store keeps the draws.

A stress test adds `cases`: the `cells` as points, the `parameters` of each condition, the coordinate that is
its `key`, and the `further` coordinates that are no settings. A what-if study also adds `precision`, the
plans `holding` everywhere, and about how many replications it needs `to_settle`.

A validation and a calibration add `cases`, their `verdict` and the `records`. Those have `totals`, or else
`columns` and for each period the cell that is among the `cases`. A validation adds its `tolerance`. A
calibration adds each `unknown`, with its prior's distribution function at equal steps or null for a flat one,
and the `fit`: the least `misfit`, its `limit`, and any `conflicts`, `combinations` and `modes`. Its tables
are `parameters`, `draws`, `outputs` and `days`. One within an experiment file has the folder `calibration`.

A limit's row has `constraint`, `measure`, `bound`, `upper`, `label` and `unit`. Its estimate is `mean`,
`interval` (also as `one_sided`), `exact` and `replications`. It has a `verdict` at the one-sided rate
`alpha`, is `certain` if the whole interval meets the limit, and gives its `miss` and the replications
`to_settle` it.

**replications.csv** has these columns, then the variables and the outputs, and last the `error`.

- `id` counts the simulator calls in the order asked for, and `step` is the method's request.
- `purpose` is `search`, `confirm`, `baseline` or `check`.
- `replication` is the stream's number, and `seed` is the stream as one integer.

A vector has columns such as `staff[0]`, and an order has `order.cut` for an item's position from 0. Slopes
are named `gradient.VARIABLE`. A column whose name a variable has taken gets a leading underscore.

**run.sqlite** has the `application_id` "SOPT", and its `user_version` is the format. Format 2 lacks the table
`decisions`, and format 1 also labels and the purposes `check` and `baseline`. Both become format 3 when they
gain a row. Points, outputs and metadata are JSON, in which an output may be `NaN`.

- `replications`: `id`, `step`, `purpose`, `stream`, `point`, `entropy` (16 bytes, big-endian), `retry_of`,
  `outputs`, `seconds`, `fault`, `error`, `traceback`.
- `draw_sums`, only with control variates: by `id`, the `sums` of a replication's draws. Each source has
  a 32-bit `site`, an 8-bit `part` and six 32-bit floats, all little-endian. A reader may ignore the table.
- `legs`: the `first_id` and `budget` of each start of the method. Each is a new try at the verdict.
- `decisions`: what the clock decided, by `leg` and `occasion`. Its `kind` is `budget`, `confirm`, `withdraw`
  or `end`, with a JSON `value`.
- `cells`: for a study of many runs, each part's `result` under a hash `key` of all that decides it.
- `meta`: what was run, the trials `handed_out`, `time_limit`, `time_used` and `finish`. For settling, `calls`
  says how to call the simulator, and `settled` has the budget and time limit on which the run finished.

A replication's generator is `Generator(PCG64(entropy))`. The entropy is the 16-byte BLAKE2b hash, read
little-endian, of the text `seed/macro/purpose/stream/point`. The point is a Python tuple in ASCII, or empty
under common random numbers. With a warm start, `seed` there is a hash of the seed and the earlier outputs.
What-if studies and stress tests hash it too, so that they never meet the numbers that chose a plan.
"""
