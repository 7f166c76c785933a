"""Where a database is, and how to say so without giving away a password."""

import os
import re
from pathlib import Path, PurePath
from urllib.parse import quote

import sqlalchemy as sa

from .errors import Fault

# A URL that has passed through pathlib has lost one of its slashes.
_SERVER = re.compile(r"postgres(ql)?(\+\w+)?:[/\\]{1,2}", re.IGNORECASE)
_OTHER_ADDRESS = re.compile(r"[\w+:]{2,}://|.*\bpassword\s*=", re.IGNORECASE)
# Up to the last @, or to the end if the host was forgotten and what follows the colon is no port.
_LOGIN_PASSWORD = re.compile(r"(\w\w:[/\\]+[^:/\[]*:)(.*(?=@)|(?!\d+([/?]|$)).*)", re.DOTALL)
_OPTION_PASSWORD = re.compile(r"(password\s*=)[^&]*", re.IGNORECASE)


def printable_location(location: str | Path) -> str:
    """The location with any password starred out, even if it is not a valid URL."""
    return _LOGIN_PASSWORD.sub(r"\1***", _OPTION_PASSWORD.sub(r"\1***", str(location)))


def parse_location(location: str | Path) -> Path | sa.URL:
    """The path of a SQLite file, or the URL of a PostgreSQL database."""
    text = str(location)
    refusal = Fault.BAD_URL.error(printable_location(text))
    if server := _SERVER.match(text):
        if text.count("@") > 1:  # the password's tail would pass for the host
            raise refusal
        try:
            return sa.make_url("postgresql+psycopg://" + text[server.end() :])
        except (ValueError, sa.exc.ArgumentError):
            raise refusal from None
    text = text.removeprefix("sqlite:///")
    if not text or "\0" in text or _OTHER_ADDRESS.match(text):
        raise refusal
    return Path(os.path.realpath(os.path.expanduser(text)))


def sqlite_uri(path: PurePath) -> str:
    """`as_uri` would make a host of the server in a Windows UNC path, and SQLite takes none."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"
