import sqlite3
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import pytest

from autores_storage.location import sqlite_uri


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\server\share\a b.db"), "file:////server/share/a%20b.db"),
        (PureWindowsPath(r"C:\work\a.db"), "file:///C:/work/a.db"),
        (PurePosixPath("/data/50%?#.db"), "file:///data/50%25%3F%23.db"),
    ],
)
def test_a_uri_has_no_host(path, uri):
    assert sqlite_uri(path) == uri


def test_sqlite_opens_a_path_of_the_unc_form(tmp_path):
    if tmp_path.drive:
        pytest.skip("only POSIX reads //folder/file as a local file")
    sqlite3.connect(tmp_path / "a.db").executescript("CREATE TABLE t (x)").connection.close()
    uri = sqlite_uri(PureWindowsPath(f"/{tmp_path}/a.db"))
    with closing(sqlite3.connect(f"{uri}?mode=ro", uri=True)) as connection:
        assert connection.execute("SELECT count(*) FROM t").fetchone() == (0,)
