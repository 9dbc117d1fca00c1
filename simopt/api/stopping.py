"""What becomes of a run in Python that is stopped before its end."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from simopt.engine.signals import Terminated, terminable, undisturbed
from simopt.errors import InputError
from simopt.runs.result import Result

_WHERE = "simopt.result_so_far() gives the result so far. So does this exception, as its attribute result."

_latest: Result | None = None


class TerminatedScript(Terminated, SystemExit):
    """Uncaught, it ends the script without a traceback, with the exit status of SIGTERM."""


def result_so_far() -> Result:
    """The result of the run that was last stopped in this process by Ctrl-C, SIGTERM or its callback's error.

    Unless only its page was left to draw, it is not confirmed. Give it as `warm_start` to carry on from
    its replications.
    """
    if _latest is None:
        raise InputError(
            "No run has been stopped in this process. For a stored run, use simopt.load(FOLDER)."
        )
    return _latest


@contextmanager
def reported_stop(finished: Result | None = None) -> Iterator[None]:
    """If a run inside is stopped, keep its result so far, print it and write its page.

    `finished` is that result, if only its page was left to do.
    """
    global _latest
    try:
        yield
    except BaseException as stop:
        if finished and isinstance(stop, KeyboardInterrupt):
            vars(stop)["result"] = finished
        if not isinstance(result := vars(stop).get("result"), Result):
            raise
        _latest = result
        with terminable(), undisturbed():
            _report(result)
        if isinstance(stop, Terminated):
            ending = TerminatedScript(128 + stop.signal_number)
            vars(ending).update(result=result)
            ending.code = 128 + stop.signal_number
            raise ending from None
        if _WHERE not in getattr(stop, "__notes__", ()):
            stop.add_note(_WHERE)
        raise


def _report(result: Result) -> None:
    _say(result)
    if result.folder is None:
        _say("simopt.result_so_far() gives this result.")
        return
    from simopt.report import write_report

    try:
        _ = result.history  # It is read now, since the folder may change later.
        _say(f"simopt.result_so_far() gives this result. Report: {write_report(result)}")
    except Exception as error:  # It must not take the place of the interrupt.
        _say(f"simopt.result_so_far() gives this result. Its page could not be written: {error}")


def _say(text: object) -> None:
    with suppress(OSError):  # Ctrl-C also ends the reader of a pipe.
        print(text, file=sys.stderr, flush=True)
