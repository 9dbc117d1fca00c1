"""simopt fit"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from simopt.cli.options import Out, option
from simopt.errors import InputError


def fit(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A table of results: CSV, TSV, xlsx or text.")],
    output: Annotated[str | None, option("--output", "COLUMN", "The column to model.")] = None,
    inputs: Annotated[
        list[str] | None, option("--inputs", "A,B", "The inputs; by default all columns but bookkeeping.")
    ] = None,
    predict: Annotated[
        Path | None, option("--predict", "FILE", "Print predictions for this table's rows, as CSV.")
    ] = None,
    level: Annotated[float, option("--level", "P", "Of the predictions' intervals; 0.95 by default.")] = 0.95,
    out: Out = None,
    explain: Annotated[
        bool, option("--explain", None, "Also write weights, multipliers, dual coefficients and matrices.")
    ] = False,
    diagnostics: Annotated[
        bool, option("--diagnostics", None, "Also test correlations and the regression baselines.")
    ] = False,
    noise_variance: Annotated[
        str | None, option("--noise-variance", "COLUMN", "The column with each output's noise variance.")
    ] = None,
    kernel: Annotated[
        str | None, option("--kernel", "NAME", "Such as matern52 or gaussian, or auto.")
    ] = None,
    trend: Annotated[str | None, option("--trend", "DEGREE", "A polynomial degree, none or auto.")] = None,
    transform: Annotated[str | None, option("--transform", "NAME", "log, none or auto.")] = None,
    length_scale: Annotated[
        str | None, option("--length-scale", "L[,L...]", "One for all inputs, or one for each.")
    ] = None,
    influence_sd: Annotated[
        float | None, option("--influence-sd", "K", "A length scale of K standard deviations of the output.")
    ] = None,
    variance: Annotated[float | None, option("--variance", "V", "The variance of the process.")] = None,
    nugget: Annotated[float | None, option("--nugget", "V", "The noise variance; 0 interpolates.")] = None,
    mean: Annotated[float | None, option("--mean", "M", "The known mean, with --trend none.")] = None,
    exponent: Annotated[float | None, option("--exponent", "P", "Of the power kernels.")] = None,
    estimation: Annotated[str | None, option("--estimation", "NAME", "reml, ml or variogram.")] = None,
    drop_missing: Annotated[bool, option("--drop-missing", None, "Leave out incomplete rows.")] = False,
    encoding: Annotated[str | None, option("--encoding", "NAME", "A code page, such as cp1251.")] = None,
    delimiter: Annotated[str | None, option("--delimiter", "CHAR", "One character, tab or space.")] = None,
    decimal: Annotated[str | None, option("--decimal", "CHAR", "The decimal mark: '.' or ','.")] = None,
    sheet: Annotated[str | None, option("--sheet", "NAME", "The sheet of DATA, in a workbook.")] = None,
    predict_sheet: Annotated[
        str | None, option("--predict-sheet", "NAME", "The sheet with the rows to predict.")
    ] = None,
    header_row: Annotated[
        int | None, option("--header-row", "N", "The line of DATA with the names; 0 for none.")
    ] = None,
) -> None:
    """Fit a kriging model to a table of results, and predict with it.

    Repeated rows are replications. Unless an option from --kernel to --estimation is given, the kernel,
    trend and transform are chosen by cross-validation.
    """
    from simopt.report import write_report
    from simopt.studies.modeling import fit as fitting
    from simopt.studies.modeling.fit_text import fit_text
    from simopt.studies.modeling.table_data import points_to_predict, read_data
    from simopt.studies.running import RUNS
    from simopt.tables import write_csv

    words = {"kernel": kernel, "trend": trend, "transform": transform, "estimation": estimation}
    numbers = {"variance": variance, "nugget": nugget, "mean": mean, "exponent": exponent}
    options = _model_options(words, numbers | {"influence_sd": influence_sd}, length_scale)
    if not 0 < level < 1:
        raise InputError(f"--level must lie between 0 and 1, like 0.95, not {level:g}.")
    folder = out or RUNS / f"{data.stem}-fit"
    fitting.check_folder(folder)
    with _collecting_warnings() as doubts:
        reading: dict[str, Any] = {"encoding": encoding, "decimal": decimal}
        layout: dict[str, Any] = {"delimiter": delimiter, "sheet": sheet, "header_row": header_row}
        exclude = [noise_variance] if noise_variance else []
        table = read_data(data, output, inputs or (), drop_missing, exclude, **reading, **layout)
        predict = predict or (data if predict_sheet else None)
        wanted, X = points_to_predict(table, predict, predict_sheet, **reading)
        if explain:
            fitting.check_explainable(table, X)
        model = fitting.fit_model(table, options, noise_variance)
        result = fitting.describe_fit(table, model, diagnostics)
        if X is not None:
            fitting.add_predictions(result, model, table, wanted, X, level)
    result.warnings[:0] = doubts
    if explain:
        result.tables |= fitting.explanation_tables(model, X)
    # With predictions, standard output is for the CSV alone.
    console = sys.stdout if X is None else sys.stderr
    print(fit_text(result), file=console)
    if X is not None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8")
        write_csv(result.tables["predictions"], sys.stdout)
    sys.stdout.flush()
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(f"Report: {write_report(fitting.write_fit(folder, data.name, result))}", file=console)


@contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    """The list is filled on leaving. On an error the warnings are printed, as one of them may explain it."""
    from simopt.tables.doubts import collected

    try:
        with collected() as doubts:
            yield doubts
    except InputError:
        for message in doubts:
            print(f"Warning: {message}", file=sys.stderr)
        raise


def _model_options(
    words: dict[str, str | None], numbers: dict[str, float | None], length_scale: str | None
) -> dict[str, Any]:
    """The arguments of `Kriging` that were given."""
    options: dict[str, Any] = {key: number for key, number in numbers.items() if number is not None}
    for key, word in words.items():
        if word is not None:
            options[key] = None if word.lower() == "none" else int(word) if word.isdecimal() else word.lower()
    if length_scale is not None:
        try:
            options["length_scale"] = [float(part) for part in length_scale.split(",")]
        except ValueError:
            raise InputError(
                f"--length-scale takes numbers, like 20 or 20,0.5, not {length_scale!r}."
            ) from None
    return options
