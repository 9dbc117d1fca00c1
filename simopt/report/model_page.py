"""The pages of a fitted table, a comparison of models and a sensitivity study."""

from functools import partial

from simopt.report import diagnostics, models, style
from simopt.report.blocks import Contents, Picture, Section, Table
from simopt.report.run_page import fit_facts, model_sections, pairs
from simopt.runs.result import Result

_MOST_PROBLEMS_DRAWN, _MODELS_LISTED = 16, 8
_SLOPES = "Slopes, in the output's units for each unit of the input"


def _held_out(result: Result, problem: str | None = None) -> Picture:
    caption = "The leading models, at points that they had not seen."
    name = "held-out" if problem is None else f"{problem}-held-out"
    return Picture(name, "Predictions", caption, partial(models.held_out, result, problem))


def _tables(result: Result, titles: dict[str, str]) -> list[Table]:
    return [Table.of(title, result.tables[name]) for name, title in titles.items() if name in result.tables]


def fit_contents(result: Result) -> Contents:
    summary = result.summary
    facts = [
        ("rows", f"{result.replications_used:,}"),
        ("points", f"{summary['points']:,}"),
        *fit_facts(result),
    ]
    titles = {
        "columns": "Columns",
        "errors": "Errors at points left out, beside those of regression",
        "sensitivities": _SLOPES,
    }
    sections = [Section("The data and the model", tables=_tables(result, titles)), *model_sections(result)]
    sections.append(Section("Parameters", tables=[pairs("", summary["parameters"])]))
    return Contents(facts, sections, list(titles))


def _ranking_section(result: Result, problem: str, drawn: bool) -> Section:
    rows = style.rows_with(result.tables["ranking"], "problem", problem).dropna(axis=1, how="all")
    measure = result.summary["measure"]
    columns = [
        "model",
        *["replications"] * (rows["replications"].nunique() > 1),
        measure,
        "standard_error",
        "r2",
    ]
    best = Table.of("", rows[[name for name in columns if name in rows]], most=_MODELS_LISTED)
    pictures = [
        Picture(
            f"{problem}-ranking",
            "The best models",
            "Bars are two standard errors over the macro-replications.",
            partial(models.ranking, result, problem),
        ),
        _held_out(result, problem),
        Picture(
            f"{problem}-replications",
            "Error by replications",
            "The leading models, with two standard errors.",
            partial(models.error_by_replications, result, problem),
        ),
    ]
    return Section(problem, pictures=pictures if drawn else [], tables=[best])


def models_contents(result: Result) -> Contents:
    ranking = result.tables["ranking"]
    problems = enumerate(ranking["problem"].unique())
    sections = [_ranking_section(result, str(problem), n < _MOST_PROBLEMS_DRAWN) for n, problem in problems]
    facts = {
        "models": ranking["model"].nunique(),
        "problems": len(sections),
        "macro-replications": result.summary["macro_replications"],
        "replications": result.replications_used,
    }
    return Contents([(label, f"{count:,}") for label, count in facts.items() if count], sections)


def sensitivity_contents(result: Result) -> Contents:
    by_leader = f"By the model {result.summary['leading_model']}."
    pictures = [
        Picture(
            "sensitivity",
            "Shares of the variance",
            f"Sobol indices. {by_leader}",
            partial(diagnostics.sensitivity, result),
        ),
        Picture("slopes", "Local slopes", by_leader, partial(models.slopes, result)),
    ]
    effects = {"sensitivities": _SLOPES}
    errors = {"errors": "Errors at points left out", "diagnostics": "Tests of the regressions"}
    sections = [
        Section("What matters", pictures=pictures, tables=_tables(result, effects)),
        Section("Checks of the models", pictures=[_held_out(result)], tables=_tables(result, errors)),
    ]
    return Contents([], sections, [*effects, *errors])
