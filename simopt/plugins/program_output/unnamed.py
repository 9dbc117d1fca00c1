"""Picks the result from a transcript, for an experiment that does not name its objective."""

import re

from simopt.plugins.program_output.numbers import is_attempt, pattern_for
from simopt.plugins.program_output.reading import Line, Reading, UnreadableError
from simopt.plugins.program_output.rivals import doubts_about
from simopt.plugins.program_output.statements import Form, Statement
from simopt.plugins.program_output.transcript import Transcript, lone_value, unreadable

_NAME_IT = 'Name the objective, like minimize = "cost" under [objective]'
# What a log reports about the run itself. Such an output is the objective only if the experiment says so.
_BOOKKEEPING = re.compile(
    r"(?:^|[ _.-])(?:elapsed|seed|steps?|iter|iterations?|progress|version|pid|status|code|errors?|warnings?"
    r"|threads|replications?)(?:$|[ _.-])|^(?:(?:cpu|wall|run|total)[ _]?)?time$",
    re.IGNORECASE,
)


def read_unnamed(transcript: Transcript) -> Reading:
    """The last of the standard forms or, if there is none, what the other forms leave no doubt about."""
    lone = transcript.lone
    outputs = [s for s in transcript.statements if s.value is not None and not transcript.is_echo(s)]
    standard = [s for s in transcript.statements if s.standard]
    if lone and lone.standard:
        if outputs and transcript.lone_is_clock():
            raise _in_doubt(outputs[-1].line, lone.line)
        overflown = [s for s in transcript.statements if s.text.startswith("*")]
        return _noting_rivals(_lone(transcript), lone.line, outputs + overflown, lone.text)
    if standard and (reading := _standard(transcript, standard[-1], outputs)):
        return reading
    if lone:
        if rivals := [s for s in outputs if not _BOOKKEEPING.search(s.name) and s.value != lone.value]:
            raise _in_doubt(rivals[-1].line, lone.line)
        return _lone(transcript)
    return _other_forms(transcript, outputs)


def _lone(transcript: Transcript) -> Reading:
    assert transcript.lone
    reading = Reading()
    reading.add(None, lone_value(transcript), transcript.lone.line)
    return reading


def _standard(transcript: Transcript, last: Statement, outputs: list[Statement]) -> Reading | None:
    """The last object or the pairs. None if they hold no more than one echoed input."""
    reading = transcript.companions(last)
    earlier = {s.name for s in outputs if s.standard and s.form is last.form}
    latest = {s.name: s for s in transcript.statements if s.form in (Form.PAIR, Form.OBJECT)}.values()
    unread = [s for s in latest if s.value is None]
    for each in unread:
        # Were it passed over, an earlier value or another output would take its place.
        if each.name in earlier and (each.line.number >= last.line.number or last.form is Form.PAIR):
            raise unreadable(each)
    overflown = [s for s in unread if s.text.startswith("*")]
    if overflown and all(_BOOKKEEPING.search(str(name)) for name in reading.values):
        raise unreadable(overflown[-1])
    if len(reading.values) > 1:
        return reading  # The caller is asked which of them matters.
    only = next((s for s in reversed(transcript.statements) if s.standard and s.name in reading.values), None)
    if only is None or transcript.is_echo(only):
        return None
    rivals = [s for s in outputs if s.name != only.name or s.line.number > only.line.number]
    if not _BOOKKEEPING.search(only.name):
        rivals = [s for s in rivals if s.line.number > only.line.number]
    reading = _noting_rivals(reading, only.line, rivals + overflown, only.text)
    reading.doubts = reading.doubts or doubts_about(transcript, only)
    if not reading.doubts and _BOOKKEEPING.search(only.name) and (lines := transcript.unread_numbers()):
        reading.doubts.append(f"The result was taken from {only.line}, not from {lines[-1]}.")
    return reading


def _other_forms(transcript: Transcript, outputs: list[Statement]) -> Reading:
    """Logs are full of labels and numbers, so one is taken only if it has no rival."""
    outputs = [s for s in outputs if s.form is not Form.INNER or "." not in s.name]
    names = {s.name for s in outputs}
    for each in {s.name: s for s in transcript.statements}.values():
        if each.value is None and (
            each.name in names or (not names and (each.problem or is_attempt(each.text)))
        ):
            raise unreadable(each)
    unread = transcript.unread_numbers()
    if not outputs:
        echoes = [s.line for s in transcript.statements if s.value is not None]
        echo = f" {str(echoes[-1]).replace('line', 'Line', 1)} only repeats an input." if echoes else ""
        raise UnreadableError(
            f"There is no result in the text, which ends {transcript.ending!r}.{echo} Print a number alone "
            "on the last line, a JSON object, or name=value lines; or pick the result from other text, like "
            f"{pattern_for('cost', unread[-1].text if unread else '')}."
        )
    last = outputs[-1]
    if len(names) == 1 and unread:
        raise _in_doubt(last.line, unread[-1])
    if len(names) == 1 and _BOOKKEEPING.search(last.name):
        raise UnreadableError(f"The only output, on {last.line}, does not look like a result. {_NAME_IT}.")
    reading = Reading()
    for each in outputs:
        reading.add(each.name, each.value, each.line)
    reading.doubts = doubts_about(transcript, last)
    return reading


def _noting_rivals(reading: Reading, line: Line, others: list[Statement], text: str) -> Reading:
    if rivals := [s for s in others if not _BOOKKEEPING.search(s.name) and not s.text.endswith(text)]:
        reading.doubts.append(f"The result was taken from {line}, not from {rivals[-1].line}.")
    return reading


def _in_doubt(first: Line, second: Line) -> UnreadableError:
    return UnreadableError(f"The result may be on {first} or on {second}. {_NAME_IT}, or give patterns.")
