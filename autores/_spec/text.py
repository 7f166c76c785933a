"""Reading a user's text file, whatever program saved it."""

from __future__ import annotations

import codecs
import locale
import re
import stat
from contextlib import suppress
from pathlib import Path

from autores._errors import InputError, shortened

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_SAMPLE = 1 << 16
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Western text has its accented letters in ones and twos; other scripts come in runs.
_FOREIGN_RUN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}")
_EAST_ASIAN = {"GBK": "gbk", "EUC-KR": "cp949", "Big5": "cp950", "Shift JIS": "cp932"}
_TELLING_LETTERS = 40  # beyond ASCII, from which on their frequencies show the language
_NOT_TEXT = "this is not a text file. Save it as plain text in UTF-8."


def path_in(folder: Path, file: str) -> Path:
    """Of a file that a study names, perhaps as Windows does."""
    return folder / file.replace("\\", "/")


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with every line ended by a line feed."""
    return decode(read_bytes(path, limit))


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError("this is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):  # Reading a pipe or a device might never end.
            raise InputError("this is not an ordinary file. Save its content to one.")
        if status.st_size > limit:
            raise InputError(f"the file has {status.st_size:,} bytes; the limit is {limit:,}.")
        return path.read_bytes()
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(f"there is no such file. {_whereabouts(path)}") from None
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None


def _whereabouts(missing: Path) -> str:
    """Names the file that differs only in its ending or its letter case, if there is one."""
    with suppress(OSError, ValueError):
        for other in sorted(missing.parent.iterdir()):
            if missing.name.casefold() in (other.name.casefold(), other.stem.casefold()):
                return f"Did you mean '{shortened(other.name)}'?"
    return "Check its name and folder."


def decode(content: bytes) -> str:
    """Text from bytes in an unknown encoding, with every line ended by a line feed."""
    text = _decode_marked(content)
    if text is None:
        text = _decode_wide(content) if b"\0" in content[:_SAMPLE] else _decode_narrow(content)
    if "\0" in text or _CONTROL.search(text, 0, _SAMPLE):
        raise InputError(_NOT_TEXT)
    # Old DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode_marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            try:
                return content.decode(encoding)
            except UnicodeDecodeError:
                raise InputError(
                    f"the file starts as {encoding} but is damaged. Save it again in UTF-8."
                ) from None
    return None


def _decode_wide(content: bytes) -> str:
    """UTF-16 or UTF-32 without a mark: the reading in which much is ASCII."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        start = text[:_SAMPLE]
        if 4 * len(start.encode("ascii", "ignore")) >= len(start):
            return text
    raise InputError(_NOT_TEXT)


def _decode_narrow(content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError as error:
        # Other encodings seldom spell a valid UTF-8 letter by chance.
        mended = content.decode("utf-8", "replace")
        if len(mended) - len(mended.encode("ascii", "ignore")) >= 3 * mended.count("\ufffd"):
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"line {line} has a character that is not UTF-8, unlike the rest. Type it again."
            ) from None
    # Detection is unreliable on a few accented letters, so the likeliest encoding goes first.
    if not _FOREIGN_RUN.search(content):
        try:
            return content.decode("cp1252")
        except UnicodeDecodeError:
            pass
    return content.decode(_detected(content))


def guessed_encoding(content: bytes) -> str | None:
    """The encoding that `decode` takes, if it has to guess among those of other scripts."""
    if _decode_marked(content) is not None or b"\0" in content[:_SAMPLE]:
        return None
    with suppress(UnicodeDecodeError):
        content.decode("utf-8")
        return None
    return _detected(content) if _FOREIGN_RUN.search(content) else None


def rival_readings(content: bytes, words: str) -> dict[str, str]:
    """By encoding, what these words of the decoded text may say, if nothing tells which is meant.

    Chinese, Japanese and Korean use the same bytes, and only a long text shows its language.
    """
    guess = guessed_encoding(content)
    letters = len(re.sub(r"[\x00-\x7f]", "", decode(content)))
    if not guess or guess == _own_east_asian() or letters >= _TELLING_LETTERS:
        return {}
    readings = {}
    for name, encoding in _EAST_ASIAN.items():
        with suppress(UnicodeError):
            content.decode(encoding)
            readings[name] = words.encode(guess).decode(encoding)
    return readings if words in readings.values() and len(set(readings.values())) > 1 else {}


def _own_east_asian() -> str | None:
    """The encoding in which this machine's older programs save text, if it is one of those."""
    with suppress(LookupError):
        if (own := codecs.lookup(locale.getencoding()).name) in _EAST_ASIAN.values():
            return own
    return None


def _detected(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # Rows of digits say nothing about the encoding, and would drown the lines that do.
    telling = b"\n".join(line for line in content.splitlines() if not line.isascii())
    guesses = [match.encoding for match in from_bytes(telling[:_SAMPLE])]
    for encoding in [*filter(None, [_own_east_asian()]), *guesses, "cp1252"]:
        with suppress(UnicodeDecodeError):
            if b"0,\n".decode(encoding) == "0,\n" and content.decode(encoding):
                return encoding
    raise InputError(_NOT_TEXT)
