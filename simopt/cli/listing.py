"""simopt list"""

import sys
from collections.abc import Sequence


def list_() -> None:
    """Show the simulators, methods and packaged experiments."""
    from simopt.plugins.registry import DISTRIBUTION, registry
    from simopt.studies.experiment import packaged_experiments, parse

    found = registry()
    _show(
        "Simulators",
        [(name, origin, item.description) for name, (item, origin) in sorted(found.simulators.items())],
    )
    for goal, aim in (("optimize", "optimise"), ("emulate", "emulate"), ("pareto", "find a trade-off")):
        methods = sorted((name, entry) for (kind, name), entry in found.methods.items() if kind == goal)
        _show(f"Methods that {aim}", [(name, origin, item.__doc__ or "") for name, (item, origin) in methods])
    files = {name: parse(path.read_text("utf-8")) for name, path in packaged_experiments().items()}
    _show("Experiments", [(name, DISTRIBUTION, keys.get("description", "")) for name, keys in files.items()])
    for problem in found.problems:
        print(f"Warning: {problem}", file=sys.stderr)


def _show(title: str, rows: Sequence[tuple[str, str, str]]) -> None:
    names, origins = (max((len(row[column]) for row in rows), default=0) for column in (0, 1))
    print(title)
    for name, origin, about in rows:
        first_line = about.strip().partition("\n")[0]
        print(f"  {name:<{names}}  {origin:<{origins}}  {first_line}".rstrip())
    print()
