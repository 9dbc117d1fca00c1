"""The tables of a fit that speak of its inputs, where a category is one input and not several features."""

import numpy as np
import pandas as pd

from simopt.analysis.sensitivity import local_sensitivities, sobol_indices
from simopt.kriging import Kriging
from simopt.studies.modeling.table_data import TableData
from simopt.surrogates.metamodel import Metamodel

_MOST_AVERAGED_POINTS = 500


def column_table(data: TableData) -> pd.DataFrame:
    """A row for each input and the output. Text has no statistics but its number of distinct values."""
    values = data.inputs.decode(data.X).assign(**{data.output: data.y})
    numbers = values.drop(columns=list(data.inputs.choices))
    table = numbers.agg(["min", "mean", "max", "std"]).T.reindex(values.columns)
    table.insert(0, "role", ["input"] * len(data.inputs.names) + ["output"])
    return table.assign(distinct=values.nunique()).reset_index(names="column")


def category_means(model: Kriging, data: TableData) -> pd.DataFrame:
    """The mean prediction at the model's points, had they all been in one category.

    Unlike the mean of a category's own rows, this does not depend on which other settings it was run with.
    """
    count = min(len(model.X_), _MOST_AVERAGED_POINTS)
    X = model.X_[np.random.default_rng(0).choice(len(model.X_), count, replace=False)]
    rows = []
    for name, choices in data.inputs.choices.items():
        for choice in choices:
            moved = data.inputs.with_category(X, name, choice)
            rows.append((name, choice, (data.table[name] == choice).sum(), model.predict(moved).mean()))
    return pd.DataFrame(rows, columns=["input", "category", "rows", "mean_prediction"])


def sensitivities(
    model: Kriging | Metamodel, categories: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The slopes and the Sobol indices. The effect of text is the range of its categories' means."""
    if isinstance(model, Kriging):
        return local_sensitivities(model), sobol_indices(model)
    space = model.space
    slopes = local_sensitivities(model.kriging).set_index("input").reindex(space.names)
    if categories is not None:
        effects = categories.groupby("input")["mean_prediction"].agg(np.ptp)
        slopes.loc[effects.index, "effect"] = effects
    cube = [(0, 1)] * space.dimension
    sobol = sobol_indices(lambda unit: model.kriging.predict(space.features(unit)), cube, space.names)
    return slopes.reset_index(names="input"), sobol
