"""The run store: an append-only record of replications, from which everything else is rebuilt."""

import functools
import json
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from simopt.engine.database import DECISIONS, DRAWS, FORMAT, connect, damaged, disconnect, explained
from simopt.engine.records import Outcome, Replication
from simopt.errors import InputError

FILE_NAME = "run.sqlite"

_PAGE, _PAGE_CHARACTERS = 10_000, 4_000_000
_LEAST_WORK_PER_COMMIT = 0.01
_LONGEST_WAIT = 0.25
_ALWAYS_COMMIT_FIRST = 16


class Leg(NamedTuple):
    """One start of the method. A new budget or time limit opens one, which inherits all replications."""

    first_id: int
    budget: int
    time_limit: float | None = None


class Store:
    def __init__(self, path: Path | None = None, create: bool = True) -> None:
        self.path = path
        self.on_add: Callable[[Replication, Outcome], None] | None = None
        self._connection = connect(path, create)
        self._unsaved: list[tuple[Any, ...]] = []
        self._unsaved_draws: list[tuple[int, bytes]] = []
        self._unsaved_leg: Leg | None = None
        self._unsaved_work = 0.0
        self._commits = 0
        self._point_text = functools.lru_cache(maxsize=1024)(json.dumps)
        self._commit_cost = 0.0
        self._committed_at = time.monotonic()

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        try:
            self.flush()
        finally:
            disconnect(self._connection)

    def image(self) -> bytes:
        """All that it holds, for a store that is kept in memory or is to be copied."""
        self.flush()
        return zlib.compress(self._connection.serialize(), 1)

    def restore(self, image: bytes) -> None:
        """Fill an empty store from an `image`."""
        if self.meta("about"):
            raise InputError(f"{self.path} already holds a run. Choose another folder.")
        with explained(self.path), closing(sqlite3.connect(":memory:")) as source:
            source.deserialize(zlib.decompress(image))
            source.backup(self._connection)

    def _query(self, sql: str, *values: Any) -> list[Any]:
        with explained(self.path):
            return self._connection.execute(sql, values).fetchall()

    def _write(self, sql: str, rows: Sequence[Sequence[Any]]) -> None:
        with explained(self.path), self._connection:
            self._connection.executemany(sql, rows)

    def _decode(self, text: str) -> Any:
        try:
            return json.loads(text)
        except (ValueError, TypeError) as error:
            raise damaged(self.path, error) from None

    def meta(self, key: str) -> Any:
        rows = self._query("SELECT value FROM meta WHERE key = ?", key)
        return self._decode(rows[0][0]) if rows else None

    def set_meta(self, **values: Any) -> None:
        self._write("REPLACE INTO meta VALUES (?, ?)", [(key, json.dumps(v)) for key, v in values.items()])

    def last_leg(self) -> Leg | None:
        rows = self._query("SELECT first_id, budget FROM legs ORDER BY first_id DESC LIMIT 1")
        return Leg(rows[0][0], rows[0][1], self.meta("time_limit")) if rows else None

    def later_legs(self) -> list[int]:
        """The first id of each leg but the first."""
        return [
            id_ for (id_,) in self._query("SELECT first_id FROM legs WHERE first_id > 1 ORDER BY first_id")
        ]

    def begin_leg(self, first_id: int, budget: int, time_limit: float | None = None) -> Leg:
        """It is saved with the first replication added or handed out, so a refused `tell` changes nothing."""
        self._unsaved_leg = Leg(first_id, budget, time_limit)
        return self._unsaved_leg

    def _save_leg(self) -> None:
        if leg := self._unsaved_leg:
            self._upgrade()
            with explained(self.path), self._connection as saving:
                saving.execute("REPLACE INTO legs VALUES (?, ?)", leg[:2])
                saving.execute("REPLACE INTO meta VALUES ('time_limit', ?)", [json.dumps(leg.time_limit)])
                saving.execute("DELETE FROM decisions WHERE leg >= ?", [leg.first_id])
            self._unsaved_leg = None

    def _upgrade(self) -> None:
        """An older store is about to get newer rows."""
        if self._query("PRAGMA user_version")[0][0] < FORMAT:
            self._query(DECISIONS)
            self._query(f"PRAGMA user_version = {FORMAT}")

    def decisions(self, leg: int) -> list[tuple[int, str, Any]]:
        """The occasion, kind and value of each, in the leg that begins with this id."""
        if self._unsaved_leg or not self._query("SELECT 1 FROM sqlite_master WHERE name = 'decisions'"):
            return []
        rows = self._query("SELECT occasion, kind, value FROM decisions WHERE leg = ?", leg)
        return [(occasion, kind, self._decode(value)) for occasion, kind, value in rows]

    def add_decision(self, leg: int, occasion: int, kind: str, value: Any) -> None:
        """Commit it after the replications that came before it, and before any that follow from it."""
        self.flush()
        self._save_leg()
        self._upgrade()
        self._write("INSERT INTO decisions VALUES (?, ?, ?, ?)", [(leg, occasion, kind, json.dumps(value))])

    def hand_out(self, replications: list[Replication]) -> None:
        self._save_leg()
        self.set_meta(handed_out=replications)

    def handed_out(self) -> dict[int, Replication]:
        """The replications that ask and tell gave to the user, and whose outcomes are not stored yet."""
        given = {row[0]: Replication._make(row) for row in self.meta("handed_out") or ()}
        told = {each.id for each, _ in self.records(min(given, default=1), max(given, default=0))}
        return {id_: each._replace(point=tuple(each.point)) for id_, each in given.items() if id_ not in told}

    def add(self, replication: Replication, outcome: Outcome, more: bool = False) -> None:
        """Commit at once, unless `more` follow now or the unsaved ones took hardly longer than a commit."""
        id_, step, purpose, stream, point, entropy, retry_of = replication
        outputs = None if outcome.outputs is None else json.dumps(outcome.outputs | (outcome.labels or {}))
        address = (id_, step, purpose, stream, self._point_text(point), entropy.to_bytes(16), retry_of)
        if outcome.draws and outputs:
            self._unsaved_draws.append((id_, outcome.draws))
        self._unsaved.append((*address, outputs, *outcome[1:5]))
        self._unsaved_work += outcome.seconds
        worth_it = self._unsaved_work >= max(_LEAST_WORK_PER_COMMIT, 2 * self._commit_cost)
        if (
            (worth_it and not more)
            or self._commits < _ALWAYS_COMMIT_FIRST
            or time.monotonic() - self._committed_at > _LONGEST_WAIT
        ):
            self.flush()
        if self.on_add:
            self.on_add(replication, outcome)

    def flush(self) -> None:
        if not self._unsaved:
            return
        self._save_leg()
        if not self._commits:
            self._upgrade()
        started = time.monotonic()
        if self._unsaved_draws:  # They are committed with their replications.
            self._query(DRAWS)
            with explained(self.path):
                self._connection.executemany("REPLACE INTO draw_sums VALUES (?, ?)", self._unsaved_draws)
        # OR IGNORE: an interrupt may land between the commit and the clearing of the list.
        self._write(f"INSERT OR IGNORE INTO replications VALUES ({', '.join('?' * 12)})", self._unsaved)
        self._unsaved, self._unsaved_draws, self._unsaved_work = [], [], 0.0
        self._committed_at = time.monotonic()
        cost = self._committed_at - started
        self._commit_cost = min(cost, 1.1 * self._commit_cost) if self._commit_cost else cost
        self._commits += 1

    def last_id(self) -> int:
        self.flush()
        return self._query("SELECT coalesce(max(id), 0) FROM replications")[0][0]

    def count(self) -> int:
        self.flush()
        return self._query("SELECT count(*) FROM replications")[0][0]

    def any_succeeded(self) -> bool:
        return bool(self._query("SELECT 1 FROM replications WHERE outputs IS NOT NULL LIMIT 1"))

    def retried_ids(self) -> set[int]:
        return {id_ for (id_,) in self._query("SELECT retry_of FROM replications WHERE retry_of IS NOT NULL")}

    def records(self, first_id: int = 1, last_id: int = 2**62) -> Iterator[tuple[Replication, Outcome]]:
        """In order of id, a page at a time, so that a slow reader never blocks the writer for long."""
        self.flush()
        select = "SELECT * FROM replications WHERE id BETWEEN ? AND ? ORDER BY id LIMIT ?"
        page = self._page()
        while rows := self._query(select, first_id, last_id, page):
            # One decoding for the page costs a fraction of one for each row.
            points = self._decode(f"[{','.join(row[4] for row in rows)}]")
            results = self._decode(f"[{','.join(row[7] or 'null' for row in rows)}]")
            draws = self._draws(rows[0][0], rows[-1][0])
            for row, point, outputs in zip(rows, points, results, strict=True):
                id_, step, purpose, stream, _, entropy, retry_of, _, *rest = row
                replication = Replication(
                    id_, step, purpose, stream, tuple(point), int.from_bytes(entropy), retry_of
                )
                labels = outputs and {name: v for name, v in outputs.items() if v is None or type(v) is str}
                for name in labels or ():
                    del outputs[name]
                yield replication, Outcome._make((outputs, *rest, labels or None, None, draws.get(id_, b"")))
            first_id = rows[-1][0] + 1

    def _draws(self, first_id: int, last_id: int) -> dict[int, bytes]:
        if not self._query("SELECT 1 FROM sqlite_master WHERE name = 'draw_sums'"):
            return {}
        return dict(self._query("SELECT id, sums FROM draw_sums WHERE id BETWEEN ? AND ?", first_id, last_id))

    def _first_outputs(self) -> str:
        rows = self._query("SELECT outputs FROM replications WHERE outputs IS NOT NULL ORDER BY id LIMIT 1")
        return rows[0][0] if rows else "{}"

    def _page(self) -> int:
        """How many rows to read at once: fewer if their outputs have many entries."""
        return min(_PAGE, _PAGE_CHARACTERS // len(self._first_outputs()) + 1)

    def first_output_names(self) -> list[str]:
        self.flush()
        return list(self._decode(self._first_outputs()))

    def first_failure(self) -> tuple[Replication, Outcome] | None:
        self.flush()
        rows = self._query("SELECT id FROM replications WHERE outputs IS NULL ORDER BY id LIMIT 1")
        return next(self.records(rows[0][0], rows[0][0])) if rows else None

    def labelled(self, label: str) -> tuple[int, tuple[Replication, Outcome] | None]:
        """How many replications have this label, and the first of them."""
        self.flush()
        select = "SELECT count(*), min(id) FROM replications WHERE instr(outputs, ?)"
        count, first = self._query(select, f'{json.dumps(label)}: "')[0]
        return count, next(self.records(first, first)) if count else None

    def output_types(self) -> dict[str, type]:
        """Every output and label in order of first appearance: `object` if it was ever text, else `float`."""
        names: dict[str, Any] = {}
        texts: set[str] = set()
        select = "SELECT group_concat(outputs) FROM replications WHERE id BETWEEN ? AND ?"
        for first in range(1, self.last_id() + 1, page := self._page()):
            for outputs in self._decode(f"[{self._query(select, first, first + page - 1)[0][0] or ''}]"):
                names.update(outputs)
                if str in map(type, outputs.values()):
                    texts.update(name for name, value in outputs.items() if type(value) is str)
        return {name: object if name in texts else float for name in names}

    def forget_failures(self) -> None:
        """Empty a store in which nothing ever succeeded."""
        self._write("DELETE FROM replications WHERE outputs IS NULL", [()])
        self._write("DELETE FROM legs", [()])
        self._write("DELETE FROM meta WHERE key IN ('time_used', 'finish')", [()])

    def remove(self, ids: Sequence[int]) -> None:
        """Delete these replications."""
        self.flush()
        self._write("DELETE FROM replications WHERE id = ?", [(id_,) for id_ in ids])

    def cell(self, key: str) -> tuple[bool, Any]:
        rows = self._query("SELECT result FROM cells WHERE key = ?", key)
        return (True, self._decode(rows[0][0])) if rows else (False, None)

    def add_cell(self, key: str, result_json: str) -> None:
        self._write("REPLACE INTO cells VALUES (?, ?)", [(key, result_json)])

    def cell_count(self) -> int:
        return self._query("SELECT count(*) FROM cells")[0][0]
