"""The files of a run folder, beside its store."""

import json
import math
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simopt.engine.store import Store
from simopt.errors import InputError
from simopt.files import atomic_write, cannot_write
from simopt.kriging import Kriging
from simopt.plugins.registry import DISTRIBUTION
from simopt.runs.findings import Findings
from simopt.runs.replications import replication_chunks
from simopt.surrogates.metamodel import Metamodel

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
SUMMARY, MODEL, TABLES, REPLICATIONS = "summary.json", "model.json", "tables", "replications.csv"


@cache
def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "simpy")}
    return {"simopt": metadata.version(DISTRIBUTION), "python": platform.python_version(), **packages}


def plain(value: Any) -> Any:
    """`value` as strict JSON, which has null for NaN and the infinities."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"Cannot make the folder {folder} ({error.strerror}). Choose another (--out)."
        ) from None
    except OSError as error:
        raise cannot_write(folder, error.strerror) from None


def full_summary(about: Mapping[str, Any], findings: Findings) -> dict[str, Any]:
    """`about` says what was run: at least `study`, and from a file also `name`, `seed` and `experiment`."""
    extras = {
        "warnings": findings.warnings,
        "tables": list(findings.tables),
        "model": None if findings.model is None else type(findings.model).__name__,
        "versions": versions(),
    }
    return plain({"format": FORMAT, **findings.summary, **about, **extras})


def write_findings(folder: Path, about: Mapping[str, Any], findings: Findings) -> dict[str, Any]:
    """Returns the summary. It is written last, so that all that it lists is there."""
    from simopt.tables import write_csv

    make_folder(folder / TABLES if findings.tables else folder)
    for name, table in findings.tables.items():
        with atomic_write(folder / TABLES / f"{name}.csv") as stream:
            write_csv(table, stream)
    if findings.model is not None:
        with atomic_write(folder / MODEL) as stream:
            json.dump(findings.model.to_dict(), stream)
    summary = full_summary(about, findings)
    with atomic_write(folder / SUMMARY) as stream:
        stream.write(json.dumps(summary, indent=2) + "\n")
    return summary


def write_replications(folder: Path, store: Store, variables: list[str]) -> None:
    from simopt.tables import write_csv

    with atomic_write(folder / REPLICATIONS) as stream:
        for number, chunk in enumerate(replication_chunks(store, variables)):
            write_csv(chunk, stream, header=number == 0)


def read_findings(folder: Path) -> Findings | None:
    """What `write_findings` wrote; None if it has not yet."""
    if not (folder / SUMMARY).is_file():
        return None
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        if summary["format"] > FORMAT:
            raise InputError(
                f"{folder / SUMMARY} has format {summary['format']}, from a newer simopt. Upgrade simopt."
            )
        tables = {name: _read_own_csv(folder / TABLES / f"{name}.csv") for name in summary["tables"]}
        kinds: dict[str, Any] = {"Metamodel": Metamodel, "Kriging": Kriging}
        model = summary["model"] and kinds[summary["model"]].load(folder / MODEL)
        return Findings(summary, tables, summary["warnings"], model)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, OSError) as error:
        raise InputError(
            f"The files in {folder} are damaged or incomplete ({type(error).__name__}: {error}). "
            "Run the same command again to write them anew from the store."
        ) from None


def _read_own_csv(path: Path) -> "pd.DataFrame":
    """Our own tables need none of the guessing that users' files do."""
    import pandas as pd

    from simopt.tables.writing import unguard

    table = pd.read_csv(path, keep_default_na=False, na_values=[""], low_memory=False)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(lambda cell: unguard(cell) if isinstance(cell, str) else cell)
    return table.rename(columns=unguard)
