"""simopt init"""

import os
import re
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from simopt.errors import InputError, shell_word

_TEMPLATES = Path(__file__).with_name("templates")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")] = Path(),
    plugin: Annotated[
        bool, typer.Option("--plugin", help="Write an installable package, named after the folder.")
    ] = False,
) -> None:
    """Write a small SimPy model and its experiment file."""
    files = _plugin_files(folder) if plugin else _model_files()
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder / taken[0]} exists, so nothing was written. Name a new folder: simopt init DIR"
        )
    try:
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("x", encoding="utf-8") as stream:
                stream.write(text)
            print(f"Wrote {folder / name}")
    except OSError as error:
        raise InputError(f"Cannot write {error.filename}: {error.strerror}. Choose another folder.") from None
    print("\nNext:")
    if plugin:
        print(f"  pip install -e {shell_word(folder)}")
    for command in ("check", "run"):
        print(f"  simopt {command} {shell_word(folder / 'experiment.toml')}")


def _filled(template: str, **values: str) -> str:
    return Template((_TEMPLATES / f"{template}.in").read_text("utf-8")).substitute(values)


def _model_files() -> dict[str, str]:
    return {
        "model.py": _filled("model.py"),
        "experiment.toml": _filled("experiment.toml", source='python = "model.py:help_desk"'),
    }


def _plugin_files(folder: Path) -> dict[str, str]:
    from simopt.plugins.registry import DISTRIBUTION, registry

    name = "-".join(re.findall("[a-z0-9]+", folder.resolve().name.lower())).removeprefix("simopt-")
    package = f"simopt_{name.replace('-', '_')}"
    ours = f"simopt-{name}" == DISTRIBUTION or package in ("simopt_simulators", "simopt_experiments")
    if not name or ours or name in registry().simulators:
        cause = f"{name!r} is taken" if name else "this one has no letter from a to z"
        raise InputError(
            f"A plug-in is named after its folder, and {cause}. Name another: simopt init --plugin help-desk"
        )
    return {
        "pyproject.toml": _filled("pyproject.toml", name=name, package=package),
        f"{package}/__init__.py": _filled("plugin.py", name=name),
        f"{package}/model.py": _filled("model.py"),
        "tests/test_simulator.py": _filled("test_simulator.py", name=name),
        "experiment.toml": _filled("experiment.toml", source=f'name = "{name}"'),
    }
