"""Opens SQLite files safely: a format check, and errors in the user's terms."""

import errno
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simopt.errors import InputError, RunError
from simopt.files import cannot_write

FORMAT = 3
"""Format 2 adds labels and the purpose "check", and format 3 a table. Earlier ones are read as they are."""
APPLICATION_ID = int.from_bytes(b"SOPT")

DECISIONS = """CREATE TABLE IF NOT EXISTS decisions (
    leg INTEGER NOT NULL, occasion INTEGER NOT NULL, kind TEXT NOT NULL, value TEXT NOT NULL
)"""
DRAWS = "CREATE TABLE IF NOT EXISTS draw_sums (id INTEGER PRIMARY KEY, sums BLOB NOT NULL)"
"""Only a run with control variates has this table. A reader that ignores it gets plain averages."""
_SCHEMA = f"""
BEGIN;
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE legs (first_id INTEGER PRIMARY KEY, budget INTEGER NOT NULL);
CREATE TABLE replications (
    id INTEGER PRIMARY KEY, step INTEGER NOT NULL, purpose TEXT NOT NULL, stream INTEGER NOT NULL,
    point TEXT NOT NULL, entropy BLOB NOT NULL, retry_of INTEGER,
    outputs TEXT, seconds REAL NOT NULL, fault TEXT, error TEXT, traceback TEXT
);
CREATE TABLE cells (key TEXT PRIMARY KEY, result TEXT NOT NULL);
{DECISIONS};
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_NO_ACCESS = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM)


def damaged(path: Path | None, cause: object) -> InputError:
    return InputError(
        f"{path} is damaged or is not a run store ({cause}). It was left as it is. "
        "Restore it from a copy, or start again in another folder (--out)."
    )


@contextmanager
def explained(path: Path | None) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            # SQLite hides the system's error number, and calls both a quota and a read-only disk "I/O error".
            is_read_only = path and path.parent.is_dir() and not os.access(path.parent, os.W_OK)
            raise cannot_write(path, OSError(errno.EROFS, str(error)) if is_read_only else error) from None
        if code in _NO_ACCESS:
            raise InputError(
                f"Cannot open {path} ({error}). Check its permissions, or use another folder."
            ) from None
        if code == sqlite3.SQLITE_BUSY:
            raise RunError(
                f"Another program keeps {path} locked. Close it, and run again to resume."
            ) from None
        raise damaged(path, error) from None


def connect(path: Path | None, create: bool) -> sqlite3.Connection:
    """The store at `path`, or one in memory. It keeps the rollback journal: WAL fails on network disks."""
    with explained(path):
        connection = sqlite3.connect(path or ":memory:", timeout=60, check_same_thread=False)
        try:
            _prepare(connection, path, create)
        except BaseException:
            connection.close()
            raise
    return connection


def _prepare(connection: sqlite3.Connection, path: Path | None, create: bool) -> None:
    def ask(query: str) -> int | str:
        return connection.execute(query).fetchone()[0]

    if ask("SELECT count(*) FROM sqlite_master") == 0 and ask("PRAGMA user_version") == 0:
        if not create:
            raise InputError(f"{path} holds no run yet. Start one with simopt run.")
        connection.executescript(_SCHEMA)
    if ask("PRAGMA application_id") != APPLICATION_ID:
        raise damaged(path, "it belongs to another program")
    if (found := int(ask("PRAGMA user_version"))) > FORMAT:
        raise InputError(
            f"{path} has format {found}, from a newer simopt; this one reads up to format {FORMAT}. "
            "It was left as it is. Upgrade simopt."
        )
    if (verdict := ask("PRAGMA quick_check(1)")) != "ok":
        raise damaged(path, " ".join(str(verdict).split()))
    if create:
        # Emptying the journal at each commit is several times quicker than deleting it.
        connection.execute("PRAGMA journal_mode = TRUNCATE")


def disconnect(connection: sqlite3.Connection) -> None:
    with suppress(sqlite3.Error):  # closed before, or the disk is failing
        connection.execute("PRAGMA journal_mode = DELETE")
    connection.close()
