"""Describes the public interface of the installed simopt as JSON.

To record a release, run this with that release's Python: `python interface.py > release-VERSION.json`.
"""

import inspect
import json
import re
import runpy
from fnmatch import fnmatch
from pathlib import Path
from pkgutil import resolve_name
from typing import Literal, get_args, get_origin

import pydantic
import typer

import simopt
from simopt.cli.app import app
from simopt.plugins.registry import DISTRIBUTION, registry
from simopt.studies.kinds import KINDS

# What the manual shows beyond the exported names.
SHOWN = {
    "simopt.analysis.bootstrap": "distribution_free_variance parametric_variance",
    "simopt.analysis.diagnostics": "anova correlations j_test paired_t_test reset_test white_test",
    "simopt.analysis.output": "batch_means mser replications_needed welch",
    "simopt.analysis.regression": "Regression Regression.fit Regression.leave_one_out Regression.predict "
    "Regression.predict_gradient Regression.term_names",
    "simopt.analysis.sensitivity": "local_sensitivities sobol_indices",
    "simopt.kriging.kernels": "KERNELS Kernel Kernel.correlation Kernel.decay Kernel.higher_decays "
    "Kernel.smooth",
    "simopt.kriging.variogram": "empirical_variogram fit_variogram",
    "simopt.tables": "numeric_columns read_table",
}
# These are only subclassed or received, so their constructors are no promise.
NOT_CONSTRUCTED = {"simopt:Method", "simopt.kriging.kernels:Kernel", "simopt.testing:CheckReport"}
# Members of exported classes that only simopt calls, and that the manual does not show.
INTERNAL = {"coerce", "encode", "features", "from_unit", "known_keys", "size", "to_unit", "values"}


# A class that is only received may also take another name.
RELEASED_NAMES = {"CheckOutcome": "Finding", "Finding": "Finding of a result"}
REFERENCE = runpy.run_path(str(Path(__file__).parents[2] / "docs/public_names.py"))


def reference_entries():
    """(module, name, members) of each entry of the reference, without the members that it does not show."""
    hidden = REFERENCE["CONTENTS"]["internal"]
    for page in REFERENCE["entries_by_page"]().values():
        for path, entry in page.items():
            shown = [
                m for m in entry.members if not any(fnmatch(f"{entry.name}.{m.name}", h) for h in hidden)
            ]
            yield path.rpartition(".")[0], entry.name, shown


def documented_members():
    """The parameters of each, by class and not by path, since a class that is only received may move."""
    return {
        f"{RELEASED_NAMES.get(name, name)}.{member.name}{parameter}": member.kind
        if member.kind == "function"
        else "value"
        for _, name, members in reference_entries()
        for member in members
        for parameter in ["", *(f"({re.split('[:=]', each)[0]})" for each in member.parameters or ())]
    }


def public_paths():
    """Each as MODULE:NAME, or MODULE:CLASS.MEMBER."""
    for module in (simopt, simopt.plot, simopt.testing):
        for name in module.__all__:
            yield f"{module.__name__}:{name}"
            if inspect.isclass(found := getattr(module, name)):
                yield from (f"{module.__name__}:{name}.{member}" for member in own_members(found))
    for module, names in SHOWN.items():
        yield from (f"{module}:{name}" for name in names.split())
    received = REFERENCE["CONTENTS"]["received"]
    yield from (f"{module}:{name}" for module, name, _ in reference_entries() if name not in received)


def own_members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("simopt")]
    names = {name for base in ours for name in vars(base) if hasattr(kind, name)}
    return sorted(name for name in names - INTERNAL if not name.startswith(("_", "model_")))


def parameters(path):
    """[name, kind] for each parameter, followed by its default if it has one. None if it is not called."""
    found = resolve_name(path)
    is_error = inspect.isclass(found) and issubclass(found, BaseException)
    if not callable(found) or is_error or path in NOT_CONSTRUCTED or path == "simopt:hookimpl":
        return None
    return [
        [each.name, each.kind.name.lower(), *([] if each.default is each.empty else [repr(each.default)])]
        for each in inspect.signature(found).parameters.values()
    ]


def commands():
    """The default of each flag, and of each positional argument by its place."""
    root, found = typer.main.get_command(app), {}
    for name, command in {"": root, **root.commands}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            words = [f"#{arguments.index(each)}"] if each in arguments else each.opts + each.secondary_opts
            for word in words:
                found[f"{name} {word}".strip()] = "required" if each.required else str(each.default)
    return found | dict.fromkeys(root.commands, "command")


def keys(table, prefix):
    """The default of each key of a table and of the tables within it, and each word that a key may be."""
    table.model_rebuild()
    for name, field in table.model_fields.items():
        key = f"{prefix}.{field.alias or name}"
        default = field.default_factory() if field.default_factory else field.default
        is_table = isinstance(default, pydantic.BaseModel)
        yield key, "required" if field.is_required() else "table" if is_table else repr(default)
        for part in parts(field.annotation):
            if get_origin(part) is Literal:
                yield from ((f"{key} = {word}", "choice") for word in get_args(part))
            elif inspect.isclass(part) and issubclass(part, pydantic.BaseModel):
                yield from keys(part, key)


def parts(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from parts(argument)


def experiment_keys():
    tables = dict(KINDS)
    for (goal, name), (method, origin) in registry().methods.items():
        if origin == DISTRIBUTION:
            tables[f"{goal} by {name}"] = method
    found = {key: default for name, table in tables.items() for key, default in keys(table, name)}
    return found | dict.fromkeys(tables, "table")


def built_in_names():
    simulators = [name for name, (_, origin) in registry().simulators.items() if origin == DISTRIBUTION]
    kernels = resolve_name("simopt.kriging.kernels:KERNELS")
    return dict.fromkeys(simulators, "simulator") | {f"kernel {name}": "kernel" for name in kernels}


if __name__ == "__main__":
    sections = {
        "python": {path: parameters(path) for path in public_paths()},
        "commands": commands(),
        "experiment_keys": experiment_keys(),
        "built_in_names": built_in_names(),
        "documented_members": documented_members(),
    }
    blocks = []
    for title, section in sections.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(section[key])}" for key in sorted(section))
        blocks.append(f'"{title}": {{\n{lines}\n}}')
    print("{" + ",\n".join(blocks) + "}")
