"""Picks from a transcript the outputs that an experiment names."""

import re
from collections.abc import Sequence

from simopt.plugins.program_output.numbers import agrees, is_attempt, pattern_for
from simopt.plugins.program_output.reading import Reading, UnreadableError
from simopt.plugins.program_output.rivals import doubts_about, named_elsewhere
from simopt.plugins.program_output.statements import Form, Statement, folded
from simopt.plugins.program_output.transcript import Transcript, conflict, lone_value, unreadable

# The forms in which a later statement simply replaces an earlier one.
_DIRECT = (Form.PAIR, Form.OBJECT, Form.HEADING)


def read_named(transcript: Transcript, names: Sequence[str], objective: str | None) -> Reading:
    """The outputs `names`, with those printed beside the first. A lone number can only be `objective`."""
    reading, doubts = Reading(), list[str]()
    for name in names:
        candidates = _candidates(transcript, name, names)
        if name == objective and transcript.lone:
            candidates = [each for each in candidates if not transcript.is_echo(each)]
            if _lone_counts(transcript, name, candidates, doubts):
                reading.add(None if len(names) == 1 else name, lone_value(transcript), transcript.lone.line)
                continue
        if not candidates:
            # With other outputs to show, the run stops at once and suggests the nearest name.
            others = _outputs_despite_missing(transcript, name)
            return reading if reading.values and None not in reading.values else others
        chosen = _last(name, candidates, doubts)
        if chosen.value is None:
            raise unreadable(chosen)
        _heed_later_mention(transcript, chosen, candidates, doubts)
        doubts += doubts_about(transcript, chosen)
        if name == names[0]:
            reading = transcript.companions(chosen)
        if chosen.name not in names:
            reading.values.pop(chosen.name, None)  # It is the same output, in other letter case.
        reading.add(name, chosen.value, chosen.line)
    reading.doubts = list(dict.fromkeys(doubts))
    return reading


def _candidates(transcript: Transcript, name: str, names: Sequence[str]) -> list[Statement]:
    """The statements of `name`: in its own spelling if there are any, and else in any letter case."""
    # JSON lines are records of progress, so an output must not come from one that a later record outdates.
    records = [s.owner for s in transcript.statements if s.form is Form.OBJECT and s.name in names]
    current = [s for s in transcript.statements if s.form is not Form.OBJECT or s.owner in records[-1:]]
    key = folded(name)
    found = [s for s in current if s.name == name] or [s for s in current if folded(s.name) == key]
    return [s for s in found if s.form is not Form.INNER] or found


def _last(name: str, candidates: list[Statement], doubts: list[str]) -> Statement:
    """The last statement, unless it is in a looser form than an earlier one."""
    last = candidates[-1]
    direct = [each for each in candidates if each.form in _DIRECT]
    if not direct:
        return last
    firm = direct[-1]
    if firm.value is None and len(direct) > 1 and _says_the_same(firm, direct[-2]):
        firm = direct[-2]  # "wait = 3.2", and then "wait = 3.2 minutes" for the human reader
    if last is firm or firm.value is None:
        return last
    if _says_the_same(last, firm):
        return firm
    if last.text.startswith("*"):
        return last
    if last.form is Form.LOGGED:
        raise conflict(name, firm.line, last.line)
    doubts.append(f"{name!r} was taken from {firm.line}, not from {last.line}.")
    return firm


def _says_the_same(statement: Statement, other: Statement) -> bool:
    if not isinstance(other.value, int | float):
        return False
    return statement.value == other.value or agrees(statement.text, other.value)


def _lone_counts(transcript: Transcript, name: str, candidates: list[Statement], doubts: list[str]) -> bool:
    """Whether the lone last number is the objective, and not a stray one such as a running time."""
    lone = transcript.lone
    assert lone
    if not candidates or candidates[-1].form is Form.INNER:
        if transcript.lone_is_clock() or any(
            name.casefold() in folded(s.name) for s in transcript.statements
        ):
            doubts.append(f"{name!r} was taken from {lone.line}, which does not name it.")
        elif line := named_elsewhere(transcript, name):
            doubts.append(f"{name!r} was taken from {lone.line}, not from {line}.")
        return True
    named = _last(name, candidates, doubts)
    if lone.value is not None and (named.value == lone.value or agrees(named.text, lone.value)):
        return True
    if folded(lone.caption).rstrip(" =:") == folded(name):
        return True
    under_other_heading = (
        named.form is Form.HEADING and lone.caption.endswith("=") and lone.caption != "ans ="
    )
    if transcript.lone_is_clock() or under_other_heading or (named.standard and not lone.standard):
        doubts += [] if transcript.lone_is_clock() else [f"The number on {lone.line} was passed over."]
        return False
    is_prose = named.value is None and not named.problem and not is_attempt(named.text)
    is_progress = named.form in (Form.LABEL, Form.LOGGED) and named.value is not None and len(candidates) > 1
    if is_prose or (is_progress and lone.standard):
        doubts.append(f"{name!r} was taken from {lone.line}, not from {named.line}.")
        return True
    if named.value is None:
        raise unreadable(named)
    raise UnreadableError(
        f"{name!r} may be on {named.line}, or be the lone number on {lone.line}. Print only one of them, or "
        f"say which is meant: {pattern_for(name, named.line.text)} for the first, or the pattern "
        r"'(\S+)\s*\Z' for the second."
    )


def _heed_later_mention(
    transcript: Transcript, chosen: Statement, candidates: list[Statement], doubts: list[str]
) -> None:
    """A line like "Final cost is 3" may be the result, and the line that was read a report of progress."""
    line = transcript.later_mention(chosen.name, candidates[-1].line)
    if line is None or any(agrees(word.strip(",;."), chosen.value) for word in re.split(r"[\s=]", line.text)):
        return
    # "Holding cost: 3" is another output.
    others = [s.name for s in transcript.statements if s.line.number == line.number]
    if others and not any(re.match(r"(?i)final|total|overall", other) for other in others):
        return
    if not chosen.standard:
        raise conflict(chosen.name, line, chosen.line)
    doubts.append(f"{chosen.name!r} was taken from {chosen.line}, not from {line}.")


def _outputs_despite_missing(transcript: Transcript, name: str) -> Reading:
    """The outputs that are there, if `name` is merely not among them. Otherwise an error with a remedy."""
    stated = [s for s in transcript.statements if s.standard and not transcript.is_echo(s)]
    near = [line for line in transcript.lines if name.casefold() in line.text.casefold()]
    is_outdated = any(s.name == name for s in transcript.statements)
    if stated and not near and not is_outdated:
        return transcript.companions(stated[-1])
    if near:
        hint = f"If it is on {near[-1]}, add {pattern_for(name, near[-1].text)} under [simulator]."
    elif is_outdated:
        hint = "An earlier value is not used. Print it with the final result."
    else:
        hint = f"Print {name}=VALUE, or pick it from other text with {pattern_for(name, '')}."
    raise UnreadableError(
        f"There is no output {name!r} in the text, which ends {transcript.ending!r}. {hint}"
    )
