"""Rare-event simulation that tunes itself."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from autores._api.estimate import estimate
    from autores._api.exact import exact
    from autores._api.load import load
    from autores._api.queries import show, studies
    from autores._api.report import report
    from autores._api.reproduce import reproduce
    from autores._api.results import Result, Tuning
    from autores._api.solve import solve
    from autores._api.sweep import sweep
    from autores._api.tune import tune
    from autores._errors import InputError
    from autores._study import Study

# Each name is imported on first use, from this module of the package.
_HOMES = {
    "InputError": "_errors",
    "Result": "_api.results",
    "Study": "_study",
    "Tuning": "_api.results",
    "estimate": "_api.estimate",
    "exact": "_api.exact",
    "load": "_api.load",
    "report": "_api.report",
    "reproduce": "_api.reproduce",
    "show": "_api.queries",
    "solve": "_api.solve",
    "studies": "_api.queries",
    "sweep": "_api.sweep",
    "tune": "_api.tune",
}

__all__ = [
    "InputError",
    "Result",
    "Study",
    "Tuning",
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
