"""Read the options that the commands and the Python functions share."""

from __future__ import annotations

import importlib.util
import math
import multiprocessing
import operator
import os
import random
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

from autores._api.results import plain
from autores._engine.budget import Budget
from autores._errors import InputError, located, shortened
from autores._methods import canonical_name
from autores._running.production import Goal
from autores._running.workers import Workers
from autores._study import Study
from autores._tuning.controller import check_request

DEFAULT_PRECISION = 0.01
DEFAULT_GOAL = Goal(DEFAULT_PRECISION)
MAX_WORKERS = 1024
_SEED_LIMIT = 2**128


def read_share(name: str, given: float | str, example: str) -> float:
    """A number between 0 and 1, written as such or as a percentage."""
    text = str(given).strip().removeprefix("±")
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = math.nan
    if not 0 < share < 1:
        raise InputError(
            f"{name}: cannot use '{shortened(given)}'. Give a share between 0 and 1, as {example}."
        )
    return share


def read_precision(given: float | str | None) -> float | None:
    return None if given is None else read_share("precision", given, "1% or 0.01")


def read_confidence(given: float | str | None) -> float | None:
    return None if given is None else read_share("confidence", given, "95% or 0.95")


def read_budget(given: float | str | None) -> Budget | None:
    return None if given is None else Budget.parse(given)


class AskedGoal:
    """The parts of a goal that the user gave."""

    def __init__(
        self,
        precision: float | str | None,
        budget: float | str | None,
        confidence: float | str | None,
    ) -> None:
        self._precision = read_precision(precision)
        self._budget = read_budget(budget)
        self._confidence = read_confidence(confidence)

    def over(self, usual: Goal) -> Goal:
        if self._precision or self._budget:
            usual = replace(usual, precision=self._precision, budget=self._budget)
        return replace(usual, confidence=self._confidence or usual.confidence)


def read_seed(given: int | None) -> int:
    """The seed, or a fresh one."""
    if given is None:
        return random.SystemRandom().getrandbits(40)
    return _whole("seed", given, range(_SEED_LIMIT), "0 or more, of at most 38 digits")


def read_max_calls(given: int | float | str | None) -> int | None:
    if given is None:
        return None
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(given, bool) and float(given) == int(float(given)) >= 1:
            return int(float(given))
    raise InputError(f"max_calls: cannot use '{shortened(given)}'. Give a whole number, 1 or more.")


def read_methods(
    study: Study, method: str | Sequence[str] | None, options: Mapping[str, Any] | None
) -> tuple[list[str], dict[str, Any]]:
    """The methods named and the settings pinned, once it is known that they suit the study."""
    names = [] if method is None else method if isinstance(method, list | tuple) else [method]
    methods = list(dict.fromkeys(canonical_name(str(name)) for name in names))
    if not isinstance(options, Mapping | None):
        raise InputError("options: give a dictionary from each setting's name to its value.")
    if options and len(methods) != 1:
        raise InputError("options pin the settings of one method. Name that one with --method.")
    pinned = {key.strip().lower(): value for key, value in plain(options or {}).items()}
    with located(study._place):
        check_request(study, methods, pinned)
    return methods, pinned


def open_workers(
    study: Study, workers: int | None, cluster: Any, say: Callable[[str], None]
) -> closing[Workers]:
    """No local process starts until there is work for it."""
    count = usable_cores()
    if workers is not None:
        count = _whole("workers", workers, range(1, MAX_WORKERS + 1), f"from 1 to {MAX_WORKERS}")
    if cluster is not None:
        if not importlib.util.find_spec("distributed"):
            raise InputError("cluster: this needs Dask. Run: pip install 'autores[cluster]'")
        from autores._running.cluster import Cluster

        return closing(Cluster(study, cluster, say))
    if count == 1 or multiprocessing.current_process().daemon:  # a daemon may have no children
        return closing(Workers(study))
    from autores._running.pool import Pool

    return closing(Pool(study, count, say))


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _whole(name: str, given: Any, allowed: range, rule: str) -> int:
    if hasattr(given, "__index__") and operator.index(given) in allowed:
        return operator.index(given)
    raise InputError(f"{name}: cannot use '{shortened(given)}'. Give a whole number, {rule}.")
