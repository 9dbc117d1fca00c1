"""The page of one optimisation or emulation."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from simopt.report import diagnostics, runs, surfaces
from simopt.report.blocks import Contents, Picture, Section, Table, rounded, text
from simopt.report.model_view import ModelView
from simopt.runs.result import Result
from simopt.runs.wording import settings_text

_MOST_CROSS_SECTIONS = 4
_MOST_SOBOL_VARIABLES = 30


def run_contents(result: Result) -> Contents:
    tables = [*_settings(result), pairs("Method", _method(result.summary))]
    sections = [Section("The run", pictures=[_progress_picture(result)], tables=tables, side_by_side=True)]
    if result.model is not None:
        sections += model_sections(result)
    if "scenarios" in result.tables:
        sections.insert(1, Section("Scenarios", tables=list(_scenario_tables(result))))
    return Contents(list(_facts(result)), sections, ["scenarios", "differences"])


def _scenario_tables(result: Result) -> Iterator[Table]:
    yield Table.of("", result.tables["scenarios"], "Low and high bound a 95% interval for the mean.")
    if "differences" in result.tables:
        note = "The first scenario minus the second, with a 95% interval for each pair alone."
        yield Table.of("Differences", result.tables["differences"], note, folded=True)


def pairs(title: str, values: Mapping[str, Any]) -> Table:
    rows = [(key.replace("_", " "), text(value)) for key, value in values.items()]
    return Table(title, (), [row for row in rows if row[1]], [False, False])


def fit_facts(result: Result) -> Iterator[tuple[str, str]]:
    if fit := result.summary.get("cross_validation"):
        yield "leave-one-out error", text(fit["rmse"], 4)
        yield "leave-one-out R²", text(fit["r2"], 3)


def _facts(result: Result) -> Iterator[tuple[str, str]]:
    summary = result.summary
    width = result.interval[1] - result.interval[0] if result.interval else 0.0
    is_mean = summary.get("objective", {}).get("statistic", "mean") == "mean"
    if result.mean is not None:
        yield f"{'mean ' if width and is_mean else ''}{summary['output']}", rounded(result.mean, width)
    if result.interval and width:
        yield "95% interval", " to ".join(rounded(end, width) for end in result.interval)
    if summary["study"] == "emulate":
        yield from fit_facts(result)
    yield "replications", f"{result.replications_used:,} of {summary['budget']:,}"
    yield "points", f"{summary['points']:,}"
    yield "stopped", result.stop_reason


def _range(variable: Mapping[str, Any]) -> str:
    if "choices" in variable:
        return text(variable["choices"])
    notes = ["whole numbers"] * (variable["type"] == "integer") + ["log scale"] * variable["log"]
    if variable.get("step", 1) != 1 or (variable.get("step") and variable["type"] != "integer"):
        notes.append(f"steps of {text(variable['step'])}")
    return ", ".join([f"{text(variable['low'])} to {text(variable['high'])}", *notes])


def _settings(result: Result) -> Iterator[Table]:
    summary, best = result.summary, result.x
    ranges = {name: _range(variable) for name, variable in summary["variables"].items()}
    limits = [*summary["constraints"], *summary["output_constraints"]]
    note = f"Subject to {'; '.join(limits)}." if limits else ""
    if best is None:
        yield Table("Settings", ["variable", "range"], list(ranges.items()), [False, False], note)
        return
    rows = [(name, text(best[name], 6), extent) for name, extent in ranges.items()]
    yield Table("Settings", ["variable", "best", "range"], rows, [False, True, False], note)
    if checks := summary["best"].get("output_constraints"):
        found = [
            (
                c["constraint"],
                text(c["mean"], 3),
                " to ".join("open" if end is None else text(end, 3) for end in c["interval"]),
                text(c["certain"]),
            )
            for c in checks
        ]
        yield Table(
            "", ["constraint", "mean", "95% interval", "certainly met"], found, [False, True, True, False]
        )


def _method(summary: Mapping[str, Any]) -> dict[str, Any]:
    keys = ("method", "simulator", "common_random_numbers", "deterministic", "failures")
    return {key: summary.get(key) for key in keys} | (summary.get("details") or {})


def _progress_picture(result: Result) -> Picture:
    if "scenarios" in result.tables:
        caption = "Best first. Each interval is for that scenario alone."
        return Picture("scenarios", "Scenarios", caption, partial(runs.scenarios, result))
    if result.summary["study"] == "emulate":
        caption = "The model's own estimate of its error, averaged over the space."
        return Picture("progress", "Progress", caption, partial(runs.progress, result))
    caption = "The worst points may lie beyond the axis. The answer carries its 95% interval."
    return Picture("progress", "Progress", caption, partial(runs.progress, result))


def model_sections(result: Result) -> list[Section]:
    view = ModelView.of(result)
    kriging = view.kriging
    trend = "a known mean" if kriging.trend_ is None else f"a trend of degree {kriging.trend_}"
    scale = ", on the log scale" if kriging.transform_ else ""
    about = f"Kriging on {len(kriging.X_):,} points, with the {kriging.kernel_} kernel and {trend}{scale}."
    calibration = (
        "Points steeper than the line mean that the model is too sure of itself; flatter, too cautious."
    )
    if result.summary.get("common_random_numbers") and not result.summary["deterministic"]:
        calibration += " Common random numbers flatten them too, since points then share their noise."
    checks = [
        Picture(
            "leave-one-out",
            "Leave-one-out predictions",
            "Each point is predicted from all the others. A good model keeps to the diagonal.",
            partial(diagnostics.leave_one_out, result),
        ),
        Picture(
            "residuals",
            "Are the error bars honest?",
            calibration,
            partial(diagnostics.residuals, result),
        ),
    ]
    if "variogram" in result.tables:
        caption = "How fast outputs drift apart with distance. A larger dot rests on more pairs of points."
        checks.append(Picture("variogram", "Variogram", caption, partial(diagnostics.variogram, result)))
    return [
        Section("The fitted surface", about, list(_surface_pictures(result, view))),
        Section("Checks of the model", pictures=checks),
    ]


def _surface_pictures(result: Result, view: ModelView) -> Iterator[Picture]:
    if not (free := view.by_effect):
        return
    shown = surfaces.shown_variables(view)
    held = {name: value for name, value in view.held.items() if name in free and name not in shown}
    where = "the best settings" if view.best else "the middle of the space"
    holding = f" Held at {settings_text(held) if len(held) <= 4 else where}." if held else ""
    caption = (
        "Each shade covers about the same area." if len(shown) == 2 else "The band is for the true mean."
    )
    yield Picture("surface", "Prediction", caption + holding, partial(surfaces.surface, result, shown))
    caption = "The standard error of the prediction: where the model knows least."
    yield Picture(
        "uncertainty", "Uncertainty", caption + holding, partial(surfaces.uncertainty, result, shown)
    )
    for number, name in enumerate(free[:_MOST_CROSS_SECTIONS] if held else (), 1):
        draw = partial(surfaces.cross_section, result, name)
        yield Picture(f"cross-section-{number}", f"Along {name}", f"A cross-section through {where}.", draw)
    if len(free) > 1 and (len(free) <= _MOST_SOBOL_VARIABLES or "sobol" in result.tables):
        caption = "Sobol indices of the model, with every variable uniform over its whole range."
        yield Picture("sensitivity", "What matters", caption, partial(diagnostics.sensitivity, result))
