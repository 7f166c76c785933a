import pytest
from postgres import postgres_server, postgres_url  # noqa: F401
from stored_samples import fill

from autores_storage import open_database


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    """Where a new database can be made, on each backend in turn."""
    if request.param == "sqlite":
        return str(tmp_path / "studies.db")
    return request.getfixturevalue("postgres_url")


@pytest.fixture
def database(location):
    with open_database(location, create=True) as opened:
        yield opened


@pytest.fixture
def filled_file(tmp_path):
    """A closed SQLite file that holds the sample study."""
    path = tmp_path / "studies.db"
    with open_database(path, create=True) as opened:
        fill(opened)
    return path
