"""Shows which line of a program's output each value came from."""

from collections.abc import Sequence

from simopt.checking.outcomes import CheckOutcome
from simopt.checking.probe import ProbeResult
from simopt.findings.settings_text import settings_text
from simopt.problem.definition import Problem
from simopt.problem.question import Question
from simopt.problem.simulator import UNNAMED_OUTPUT, seed_from_entropy


def lines_read(probes: Sequence[ProbeResult], problem: Problem) -> CheckOutcome | None:
    """For one replication: the first that left a doubt, or else the first. None for a Python function."""
    read = [(probe, probe.reading) for probe in probes if probe.reading]
    if not read:
        return None
    probe, reading = next((pair for pair in read if pair[1].doubts), read[0])
    values = {
        name: f"{name or Question.of(problem).lone_name or UNNAMED_OUTPUT} = {_brief(value)}"
        for name, value in reading.values.items()
    }
    width = max(map(len, values.values()), default=0)
    listing = [f"    {text:<{width}}  from {reading.origins[name]}" for name, text in values.items()]
    settings = settings_text(problem.space.as_dict(probe.point))
    message = f"At {settings} with seed {seed_from_entropy(probe.entropy)}, the output was read as below."
    if reading.doubts:
        message += f" {' '.join(reading.doubts)} If that is wrong, name the objective or give patterns."
    return CheckOutcome("lines read", "warning" if reading.doubts else "ok", message, "\n".join(listing))


def _brief(value: object) -> object:
    return f"{len(value):,} entries" if isinstance(value, list | dict) and len(value) > 3 else value
