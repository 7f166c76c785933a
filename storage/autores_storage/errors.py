"""Why a database cannot be used, and what to do about it."""

from enum import Enum


class StorageError(Exception):
    """A database cannot be used. The message names it, the cause and the remedy."""


class DamagedValueError(Exception):
    """A stored value cannot be decoded."""


class Fault(Enum):
    """The causes, each completing the sentence "The database X ..."."""

    MISSING = "does not exist. Check --db, or create it by tuning a study."
    NO_FOLDER = "is in a folder that does not exist. Create the folder, or change --db."
    NOT_A_FILE = "is not a file. Give --db a file name, such as autores.db."
    NO_ACCESS = "cannot be opened. Check the permissions, or choose another with --db."
    LOCKED = "is locked by another program. Close that program or let it finish, then try again."
    READ_ONLY = "is read-only. Get write access to it and its folder, or choose another with --db."
    FULL = "is full, or its disk is. Free some space, or choose another with --db."
    DISK = "cannot be read or written: its disk is full or failing. Check the disk."
    DAMAGED = "is damaged. Restore it from a backup, or start another with --db."
    NOT_SQLITE = "is not a SQLite file, or its start is damaged. Choose another with --db."
    FOREIGN = "belongs to another program. Choose a new or empty one with --db."
    NEWER = "was written by a newer version of autores. Upgrade autores, or change --db."
    BAD_URL = (
        "is not a usable address. Give a file name or postgresql://USER:PASSWORD@HOST:PORT/NAME, "
        "with any other @ written as %40."
    )
    NO_DRIVER = "needs the PostgreSQL driver. Run: pip install 'autores[postgresql]'"
    UNREACHABLE = (
        "cannot be reached. Check the address, the login (a password may be in PGPASSWORD), "
        "and that the server runs."
    )
    DELETED = "no longer holds this study. Tune the study again."
    OPTUNA = "has Optuna tables of another version. Run `optuna storage upgrade` on it."
    OTHER = "refused a request. Try again, or choose another with --db."

    def error(self, location: str, detail: str = "") -> StorageError:
        suffix = f" ({detail})" if detail else ""
        return StorageError(f"The database {location} {self.value}{suffix}")


# By the start of SQLite's error name or PostgreSQL's SQLSTATE; the first match counts.
_FAULTS = {
    Fault.LOCKED: ("SQLITE_BUSY", "SQLITE_LOCKED", "55P03"),
    Fault.READ_ONLY: ("SQLITE_READONLY", "25006"),
    Fault.FULL: ("SQLITE_FULL", "53100"),
    Fault.DISK: ("SQLITE_IOERR", "58030"),
    Fault.DAMAGED: ("SQLITE_CORRUPT", "SQLITE_ERROR", "XX001", "XX002", "42P01", "42703"),
    Fault.NOT_SQLITE: ("SQLITE_NOTADB",),
    Fault.NO_ACCESS: ("SQLITE_CANTOPEN", "SQLITE_PERM", "42501", "3F000"),
    Fault.DELETED: ("SQLITE_CONSTRAINT_FOREIGNKEY", "23503"),
    Fault.UNREACHABLE: ("08", "28", "57P"),
}


def diagnose(error: BaseException) -> Fault:
    """The cause behind a driver's exception."""
    if isinstance(error, DamagedValueError):
        return Fault.DAMAGED
    code = getattr(error, "sqlite_errorname", None) or getattr(error, "sqlstate", "")
    if code is None:  # psycopg has no SQLSTATE when no server answered
        return Fault.UNREACHABLE
    return next((fault for fault, codes in _FAULTS.items() if code.startswith(codes)), Fault.OTHER)
