"""Serve the stored trials with optuna-dashboard.

The dashboard has buttons that edit and delete, so it gets a copy in memory and never the database.
"""

from __future__ import annotations

import importlib.util
import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from optuna.exceptions import ExperimentalWarning
from optuna.trial import FrozenTrial, TrialState

from autores._api import store
from autores._errors import InputError, shortened
from autores._report import numbers
from autores_storage import Database, TrialRecord

_OBJECTIVE = "log10 efficiency"
_NOTED = ("phase", "outcome", "estimate", "relative_error", "steps", "settings")


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True


class _Quiet(WSGIRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        """The page asks for news every few seconds, which is not worth a line each time."""


def dashboard_server(db: store.Location, host: str, port: int) -> WSGIServer:
    """A server that is listening, and has yet to be told to serve."""
    if not importlib.util.find_spec("optuna_dashboard"):
        raise InputError("this needs optuna-dashboard. Run: pip install 'autores[dashboard]'")
    from optuna_dashboard import wsgi  # type: ignore[import-untyped]

    with store.opened(db, create=False) as database, store.decoding(database):
        application = wsgi(_searches(database))
    try:
        # To a socket an empty host means every interface, which is never what a blank was meant as.
        return make_server(host.strip() or "127.0.0.1", port, application, _Server, _Quiet)
    except (OSError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot listen on {shortened(host)}:{port} ({cause}). Change --port or --host."
        ) from None


def _searches(database: Database) -> optuna.storages.InMemoryStorage:
    """An Optuna study for each study and method."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    storage = optuna.storages.InMemoryStorage()
    for study in database.studies():
        by_method = defaultdict(list)
        for trial in database.trials(store.id_of(study)):
            by_method[trial.method].append(trial)
        best = store.plan_in_use(database, study)
        title = f"{study.name} {numbers.settings(study.parameters)}".strip()
        for method, trials in by_method.items():
            name = f"{title[:200]} #{study.id}: {method}"
            name += " (chosen)" if best and best.method == method else ""
            search = optuna.create_study(storage=storage, study_name=name, direction="maximize")
            search.set_user_attr("objective", _OBJECTIVE)
            with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
                search.set_metric_names([_OBJECTIVE])
            ranges = _ranges(trials)
            search.add_trials(_frozen(trial, ranges) for trial in trials)
    return storage


def _ranges(trials: Sequence[TrialRecord]) -> dict[str, BaseDistribution]:
    """What was tried of each parameter. A pinned list of levels is not one that can be plotted."""
    tried = defaultdict(list)
    for trial in trials:
        for name, value in trial.parameters.items():
            tried[name].append(value)
    ranges: dict[str, BaseDistribution] = {}
    for name, values in tried.items():
        if all(isinstance(value, int | float) for value in values):
            ranges[name] = FloatDistribution(min(values), max(values))
        elif all(isinstance(value, str) for value in values):
            ranges[name] = CategoricalDistribution(sorted(set(values)))
    return ranges


def _frozen(trial: TrialRecord, ranges: dict[str, BaseDistribution]) -> FrozenTrial:
    parameters = {name: value for name, value in trial.parameters.items() if name in ranges}
    frozen = optuna.trial.create_trial(
        state=TrialState.COMPLETE if trial.efficiency else TrialState.PRUNED,
        value=math.log10(trial.efficiency) if trial.efficiency else None,
        params=parameters,
        distributions={name: ranges[name] for name in parameters},
        user_attrs={key: getattr(trial, key) for key in _NOTED},
    )
    end = datetime.fromisoformat(trial.created).astimezone().replace(tzinfo=None)
    frozen.datetime_start = end - timedelta(seconds=trial.cpu_seconds or 0)
    frozen.datetime_complete = end
    return frozen
