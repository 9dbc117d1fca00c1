"""Tells the study in a folder to finish, whether it is running or not."""

from pathlib import Path

from simopt.engine.lock import FolderInUse, claim
from simopt.errors import InputError
from simopt.findings.answer import TOO_LITTLE_TIME, UNFINISHED
from simopt.problem.definition import MAX_BUDGET
from simopt.runs.keeping.folder import load, open_store
from simopt.runs.timing.finishing import ask_to_finish
from simopt.studies.experiment import Experiment, stored_experiment


def prepare_finish(folder: Path) -> tuple[Experiment | None, str]:
    """The experiment to resume, if the study has stopped and its file is known. Else what to say."""
    with open_store(folder) as store:
        origin, about, setting = store.meta("file"), store.meta("about"), store.meta("setting")
    if not (about and setting):
        raise InputError(
            f"{folder} holds no single optimisation, trade-off or emulation, so there is no search to end. "
            "Stop a study of many runs with Ctrl-C."
        )
    if setting["simulator"] is None and not origin:
        raise InputError(f"The run in {folder} is driven by ask and tell. Call its finish().")
    budget, time_limit = setting["budget"] or MAX_BUDGET, setting.get("time_limit")
    try:
        claim(folder).close()
    except FolderInUse:
        ask_to_finish(folder, budget, time_limit)
        return None, f"The run in {folder} will end its search, confirm its answer and write its report."
    if (reason := load(folder).stop_reason) == TOO_LITTLE_TIME:
        raise InputError(f"The run in {folder} has no time left to confirm. Run it with a longer time_limit.")
    if reason not in UNFINISHED:
        return None, f"The run in {folder} has already finished."
    with open_store(folder) as store:
        experiment = stored_experiment(store)
    if experiment is None:
        ask_to_finish(folder, budget, time_limit)
        return (
            None,
            f"The run in {folder} is stopped. Start it as before, and it will only confirm its answer.",
        )
    plan = experiment.study.runs()[0]
    ask_to_finish(folder, plan.problem.budget, plan.time_limit)
    return experiment, ""
