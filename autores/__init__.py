"""Rare-event simulation that tunes itself."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from autores._api.estimate import estimate
    from autores._api.exact import exact
    from autores._api.load import load
    from autores._api.reproduce import reproduce
    from autores._api.results import Result, Tuning
    from autores._api.tune import tune
    from autores._design.comparing import compare
    from autores._design.solve import solve
    from autores._design.sweep import sweep
    from autores._errors import InputError
    from autores._inspection.queries import show, studies
    from autores._inspection.report import report
    from autores._loading import Model
    from autores._python.measures import (
        Final,
        Interval,
        Mtbf,
        Mttf,
        Quantile,
        Reach,
        Shortfall,
        Steady,
    )
    from autores._python.models import Process, Static
    from autores._study import Study

# Each name is imported on first use, from this module of the package.
_HOMES = {
    "Final": "_python.measures",
    "InputError": "_errors",
    "Interval": "_python.measures",
    "Model": "_loading",
    "Mtbf": "_python.measures",
    "Mttf": "_python.measures",
    "Process": "_python.models",
    "Quantile": "_python.measures",
    "Reach": "_python.measures",
    "Result": "_api.results",
    "Shortfall": "_python.measures",
    "Static": "_python.models",
    "Steady": "_python.measures",
    "Study": "_study",
    "Tuning": "_api.results",
    "compare": "_design.comparing",
    "estimate": "_api.estimate",
    "exact": "_api.exact",
    "load": "_api.load",
    "report": "_inspection.report",
    "reproduce": "_api.reproduce",
    "show": "_inspection.queries",
    "solve": "_design.solve",
    "studies": "_inspection.queries",
    "sweep": "_design.sweep",
    "tune": "_api.tune",
}

__all__ = [
    "Final",
    "InputError",
    "Interval",
    "Model",
    "Mtbf",
    "Mttf",
    "Process",
    "Quantile",
    "Reach",
    "Result",
    "Shortfall",
    "Static",
    "Steady",
    "Study",
    "Tuning",
    "compare",
    "estimate",
    "exact",
    "load",
    "report",
    "reproduce",
    "show",
    "solve",
    "studies",
    "sweep",
    "tune",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'autores' has no attribute '{name}'")
    return getattr(import_module(f"autores.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
