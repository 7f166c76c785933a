"""The first format: studies, tunings, stages, trials, plans and estimates."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_NULLABLE = {"estimate", "relative_error", "efficiency", "cpu_seconds"}
_INDEXED = {"fingerprint", "family", "study_id", "tuning_id", "plan_id"}


def _create(table: str, /, *constraints: sa.Constraint, **columns: Any) -> None:
    op.create_table(
        table,
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("created", sa.Text, nullable=False),
        *(
            sa.Column(name, kind, nullable=name in _NULLABLE, index=name in _INDEXED)
            for name, kind in columns.items()
        ),
        *constraints,
        sqlite_autoincrement=True,
    )


def _owned_by(**owners: str) -> list[sa.Constraint]:
    return [
        sa.ForeignKeyConstraint([column], [f"{table}.id"], ondelete="CASCADE")
        for column, table in owners.items()
    ]


def upgrade() -> None:
    _create(
        "autores_studies",
        sa.UniqueConstraint("name", "fingerprint", name="uq_autores_studies_name_fingerprint"),
        name=sa.Text,
        fingerprint=sa.Text,
        family=sa.Text,
        definition=sa.JSON,
        parameters=sa.JSON,
    )
    _create(
        "autores_tunings",
        *_owned_by(study_id="autores_studies"),
        study_id=sa.Integer,
        seed=sa.Text,
        budget=sa.Text,
        versions=sa.JSON,
        status=sa.Text,
        summary=sa.JSON,
    )
    _create(
        "autores_stages",
        *_owned_by(tuning_id="autores_tunings"),
        tuning_id=sa.Integer,
        part=sa.BigInteger,
        method=sa.Text,
        number=sa.BigInteger,
        figures=sa.JSON,
    )
    _create(
        "autores_trials",
        *_owned_by(tuning_id="autores_tunings"),
        tuning_id=sa.Integer,
        part=sa.BigInteger,
        method=sa.Text,
        phase=sa.Text,
        parameters=sa.JSON,
        space=sa.JSON,
        settings=sa.JSON,
        outcome=sa.Text,
        estimate=sa.Double,
        relative_error=sa.Double,
        efficiency=sa.Double,
        steps=sa.BigInteger,
        cpu_seconds=sa.Double,
        note=sa.Text,
        mirrored=sa.Boolean,
    )
    _create(
        "autores_plans",
        *_owned_by(tuning_id="autores_tunings"),
        tuning_id=sa.Integer,
        method=sa.Text,
        settings=sa.JSON,
        efficiency=sa.Double,
        merit=sa.Double,
        recipe=sa.JSON,
        arrays=sa.LargeBinary,
    )
    _create(
        "autores_estimates",
        *_owned_by(study_id="autores_studies", plan_id="autores_plans"),
        study_id=sa.Integer,
        plan_id=sa.Integer,
        seed=sa.Text,
        versions=sa.JSON,
        request=sa.JSON,
        status=sa.Text,
        checkpoint=sa.JSON,
        result=sa.JSON,
    )
