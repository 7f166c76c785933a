"""A line for each study, from the same five queries however many studies there are."""

from typing import Any

import sqlalchemy as sa

from .tables import estimates, plans, studies, trials, tunings


def overview(connection: sa.Connection) -> list[dict[str, Any]]:
    tuned = _counts(connection, tunings.c.study_id, tunings)
    tried = _counts(connection, tunings.c.study_id, trials.join(tunings))
    runs = _latest_runs(connection)
    methods = _best_methods(connection)
    lines = []
    columns = studies.c["id", "name", "created", "parameters", "fingerprint"]
    for study in connection.execute(sa.select(*columns).order_by(studies.c.id)):
        count, status, result = runs.get(study.id, (0, None, {}))
        lines.append(
            {
                "id": study.id,
                "name": study.name,
                "created": study.created,
                "parameters": study.parameters,
                "tunings": tuned.get(study.id, 0),
                "trials": tried.get(study.id, 0),
                "estimates": count,
                "method": methods.get(study.fingerprint),
                "estimate": result.get("estimate"),
                "relative_error": result.get("relative_error"),
                "status": status,
            }
        )
    return lines


def _counts(
    connection: sa.Connection, key: sa.ColumnElement[int], rows: sa.FromClause
) -> dict[int, int]:
    query = sa.select(key, sa.func.count()).select_from(rows).group_by(key)
    return {row[0]: row[1] for row in connection.execute(query)}


def _latest_runs(connection: sa.Connection) -> dict[int, tuple[int, str | None, dict[str, Any]]]:
    """For each study its number of estimates, and the status and result of the latest."""
    latest = (
        sa.select(sa.func.max(estimates.c.id).label("id"), sa.func.count().label("runs"))
        .group_by(estimates.c.study_id)
        .subquery()
    )
    query = sa.select(*estimates.c["study_id", "status", "result"], latest.c.runs).join_from(
        estimates, latest, estimates.c.id == latest.c.id
    )
    return {row.study_id: (row.runs, row.status, row.result) for row in connection.execute(query)}


def _best_methods(connection: sa.Connection) -> dict[str, str]:
    worst_first = (
        sa.select(studies.c.fingerprint, plans.c.method, tunings.c.summary)
        .select_from(plans.join(tunings).join(studies))
        .order_by(plans.c.merit, plans.c.id)
    )
    # A plan with pinned options serves only runs that pin them again, so any other comes first.
    rows = sorted(connection.execute(worst_first), key=lambda row: not row.summary.get("options"))
    return {row.fingerprint: row.method for row in rows}
