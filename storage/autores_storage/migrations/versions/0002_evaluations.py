"""Keep each evaluation of a costly function."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "autores_evaluations",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("created", sa.Text, nullable=False),
        sa.Column("study_id", sa.Integer, nullable=False, index=True),
        sa.Column("function", sa.Text, nullable=False, index=True),
        sa.Column("point", sa.JSON, nullable=False),
        sa.Column("inputs", sa.JSON, nullable=False),
        sa.Column("value", sa.Double),
        sa.Column("seconds", sa.Double),
        sa.ForeignKeyConstraint(["study_id"], ["autores_studies.id"], ondelete="CASCADE"),
        sqlite_autoincrement=True,
    )
