"""Alembic's migrations. Imported only when a database has to be upgraded."""

from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from ..tables import PREFIX, VERSION_TABLE, metadata


def _include_name(name: str | None, kind: str, parents: object) -> bool:
    """Hide Optuna's tables, which Alembic would otherwise propose to drop."""
    return kind != "table" or str(name).startswith(PREFIX)


OPTIONS: dict[str, Any] = {
    "target_metadata": metadata,
    "version_table": VERSION_TABLE,
    "include_name": _include_name,
    "render_as_batch": True,
}


def configuration(connection: sa.Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config


def upgrade(connection: sa.Connection) -> None:
    """Bring the tables up to date, inside the caller's transaction."""
    command.upgrade(configuration(connection), "head")
