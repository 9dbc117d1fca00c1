"""Keeps the entries of each output the same throughout a run, and results with many of them small."""

from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from simopt.engine.records import Outcome
from simopt.errors import InputError
from simopt.problem.entries import Listed, difference
from simopt.problem.outputs import DOUBT

_FEWEST_TO_PACK = 40


class SameEntries:
    """`earlier` gives the entries in the results that the run began with."""

    def __init__(self, earlier: Callable[[], Mapping[str, Sequence[str]]] = dict) -> None:
        self._earlier = earlier
        self._first: dict[str, Listed] = {}
        self._left_out: dict[str, str] = {}

    def checked(self, outcome: Outcome) -> Outcome:
        """Raises InputError if the entries of an output have changed. An incidental one is left out."""
        listed, outputs = outcome.listed or {}, outcome.outputs
        if new := [name for name in listed if name not in self._first]:
            before = self._earlier()
            self._first |= {n: listed[n]._replace(names=before.get(n, listed[n].names)) for n in new}
        for name, first in self._first.items():
            if name not in listed and name not in (outputs or ()):
                continue
            now = listed[name].names if name in listed else [name]
            if change := difference(name, first.names, now):
                if not first.is_incidental:
                    raise InputError(change)
                self._left_out.setdefault(name, f"{change} From then on it was left out.")
            if outputs and name in self._left_out:
                for each in now:
                    del outputs[each]
                outcome = outcome._replace(labels={DOUBT: self._left_out[name], **(outcome.labels or {})})
        return outcome


class _Packed(Mapping[str, float]):
    """Outputs in an eighth of the memory that a dict takes."""

    def __init__(self, outputs: Mapping[str, float]) -> None:
        self.places, self.numbers = _places(tuple(outputs)), array("d", list(outputs.values()))

    def __getitem__(self, name: str) -> float:
        return self.numbers[self.places[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)


@lru_cache(maxsize=8)
def _places(names: tuple[str, ...]) -> dict[str, int]:
    return {name: place for place, name in enumerate(names)}


def packed(outcome: Outcome) -> Outcome:
    """For the thousands of outcomes that may wait their turn to enter the history."""
    if outcome.outputs is None or len(outcome.outputs) < _FEWEST_TO_PACK:
        return outcome
    outputs: Any = _Packed(outcome.outputs)
    return outcome._replace(outputs=outputs, listed=None)


def unpacked(outputs: Any) -> Any:
    return dict(zip(outputs.places, outputs.numbers, strict=True)) if type(outputs) is _Packed else outputs
