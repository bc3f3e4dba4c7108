"""The store's SQLite file: its format, its lock, and a plain message for each way in which it can fail."""

import contextlib
import errno
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path

from linksim.errors import InputError
from linksim.montecarlo.errors import RunError

FILE_NAME = "store.sqlite"
FORMAT = 1
_LOCK_NAME = ".lock"
_APPLICATION_ID = int.from_bytes(b"LSIM")
_WAIT_SECONDS = 60  # a reader and the writer wait for each other

_SCHEMA = f"""
BEGIN IMMEDIATE;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE info (key TEXT PRIMARY KEY, value TEXT, crc INTEGER);
CREATE TABLE layouts (id INTEGER PRIMARY KEY, arrays TEXT);
CREATE TABLE points (id INTEGER PRIMARY KEY, identity TEXT);
CREATE TABLE units (
    point INTEGER, unit INTEGER, trials INTEGER, layout INTEGER, counts BLOB, crc INTEGER,
    PRIMARY KEY (point, unit, trials)
);
CREATE TABLE records (position INTEGER PRIMARY KEY, head TEXT, layout INTEGER, counts BLOB, crc INTEGER);
COMMIT;
"""


def connect_temporary() -> sqlite3.Connection:
    """A database that SQLite spills to a nameless file, so that memory stays flat."""
    connection = sqlite3.connect("")
    connection.executescript(_SCHEMA)
    return connection


def connect(folder: Path, write: bool) -> sqlite3.Connection:
    path = folder / FILE_NAME
    if not write and not path.is_file():
        raise InputError(f"{folder} holds no {FILE_NAME}. Name the output folder of `linksim run` or `linksim region`.")
    # A reader too needs to write, where it may, to roll back the commit that a killed run left half done.
    uri = f"{path.resolve().as_uri()}?mode={'rwc' if write else 'rw'}"
    connection = sqlite3.connect(uri, uri=True, timeout=_WAIT_SECONDS)
    try:
        _check(connection, path, write)
    except BaseException:
        connection.close()
        raise
    return connection


def _check(connection: sqlite3.Connection, path: Path, write: bool) -> None:
    (pages,), (application,), (version,) = (
        connection.execute(f"PRAGMA {name}").fetchone() for name in ("page_count", "application_id", "user_version")
    )
    if pages == 0:
        if not write:
            raise InputError(f"{path} holds no results yet.")
        connection.executescript(_SCHEMA)
    elif application != _APPLICATION_ID or version < 1:
        raise InputError(f"{path} is not a store of linksim. Move it away, or choose another folder.")
    elif version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this linksim reads up to format {FORMAT}. "
            "A newer linksim wrote it: upgrade, or choose another folder."
        )
    elif write and connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
        raise sqlite3.DatabaseError("its pages do not fit together")


def lock(folder: Path) -> sqlite3.Connection:
    """Make the folder, and hold it until the result is closed. The system frees the lock if the process dies."""
    folder.mkdir(parents=True, exist_ok=True)
    connection = sqlite3.connect(folder / _LOCK_NAME, timeout=0, isolation_level=None)
    try:
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        connection.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(
                f"{folder} is busy: another run is writing to it. Wait for it to end, or choose another --out."
            ) from None
        raise
    return connection


@contextlib.contextmanager
def explained(folder: Path | None) -> Iterator[None]:
    """Turn the failures of SQLite, of the file system and of damaged rows into messages."""
    place = folder / FILE_NAME if folder else "the temporary store"
    try:
        yield
    except (InputError, sqlite3.ProgrammingError):
        raise
    except OSError as error:
        raise file_failure(folder or place, error) from error
    except (sqlite3.DatabaseError, zlib.error, ValueError, KeyError, TypeError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise _disk_full(place, error) from error
        if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM):
            raise InputError(
                f"Cannot open {place} ({error}). Check its permissions, or choose another --out."
            ) from error
        if code == sqlite3.SQLITE_BUSY:
            raise RunError(f"Another program keeps {place} locked. Close it, and run again to resume.") from error
        raise InputError(
            f"{place} is damaged ({error}). Restore it from a backup, or choose another --out to compute it anew."
        ) from error


def file_failure(place: object, error: OSError) -> Exception:
    """The error to raise for a file that could not be written."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
        return _disk_full(place, error.strerror)
    reason = "a file is in the way" if error.errno in (errno.EEXIST, errno.ENOTDIR) else error.strerror
    return InputError(f"Cannot write to {place}: {reason}. Choose another --out.")


def _disk_full(place: object, reason: object) -> RunError:
    return RunError(
        f"Cannot write to {place}: the disk is full or failing ({reason}). "
        "What was stored is safe. Free some space, and run again to resume."
    )
