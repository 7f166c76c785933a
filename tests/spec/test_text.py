import gzip
import os

import pytest

from autores._errors import InputError
from autores._spec.text import read_text

TEXT = "# Schadenhöhe in € – “größer”\nrate = 2\n"
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.fixture
def read(tmp_path):
    def read(content, limit=10_000):
        path = tmp_path / "file"
        path.write_bytes(content)
        return read_text(path, limit)

    return read


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_with_or_without_a_mark(read, encoding, mark):
    assert read((mark + TEXT).encode(encoding)) == TEXT
    assert read(mark.encode(encoding)) == ""


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "cp1252"),
        ("é", "cp1252"),
        ("Дата;Сумма убытка\n" + "1;2\n" * 1000, "cp1251"),
        ("日付,保険金の支払額です\n1,2\n", "shift_jis"),
    ],
    ids=["western", "one letter", "cyrillic", "japanese"],
)
def test_legacy_encodings(read, text, encoding):
    assert read(text.encode(encoding)) == text


def test_line_ends(read):
    assert read(b"a\r\nb\rc\n\x1a") == "a\nb\nc\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (gzip.compress(TEXT.encode(), mtime=0), "not a text file"),
        (bytes(64), "not a text file"),
        (TEXT.encode("utf-16")[:-1], "UTF-16 but is damaged"),
        (TEXT.encode() + b"\xe9", "line 3"),
    ],
    ids=["image", "archive", "zeros", "cut short", "stray byte"],
)
def test_what_is_not_text_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_limit(read):
    assert read(b"12345", limit=5) == "12345"
    with pytest.raises(InputError, match="limit is 4"):
        read(b"12345", limit=4)


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "no such file"), ("a\0b", "no such file"), (".", "folder"), ("x" * 999, "read")],
    ids=["absent", "nul", "folder", "long"],
)
def test_bad_paths(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name, 10)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_does_not_hang(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not an ordinary file"):
        read_text(tmp_path / "pipe", 10)
