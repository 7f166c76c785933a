"""Estimates of one study at several values of a parameter, each tuned from its neighbour."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from autores._api import options as read
from autores._api import store
from autores._api.estimate import estimate, tuning_budget
from autores._api.load import StudyOrFile, as_study, load_varying
from autores._api.results import Result
from autores._api.tune import tune
from autores._engine.budget import Budget
from autores._errors import InputError, located, shortened
from autores._report.numbers import setting
from autores._study import Study
from autores._tuning import frugal
from autores_storage import PlanRecord

# A study with parameters, or a function from the one parameter's value to a study.
Varying = StudyOrFile | Callable[[Any], Study]
_DECLINE = 4.0  # of the leaders' merit since they won, at which all methods race again
_BRIEF_SECONDS = 1.0  # enough to retune a neighbour's method; a shorter run cannot repay a race
_RIVAL = 3.0  # a method that is less than this factor behind the winner stays in the race


@dataclass(frozen=True)
class _Lead:
    """The best methods at some value, and their merit when they last beat all others."""

    methods: list[str]
    merit: float


class Points:
    def __init__(self, study: Varying, parameter: str, **keywords: Any) -> None:
        """The keywords are those of `estimate`, and hold for each point."""
        self.parameter = parameter
        if isinstance(study, str | os.PathLike):
            study = load_varying(study, parameter, {})
        self.base = None if callable(study) else as_study(study)
        self._given, self._db = study, keywords.get("db")
        self._shared: dict[str, Any] = dict(keywords)  # by tunings and estimates
        self._budget = self._shared.pop("budget", None)
        self.tuning_budget = tuning_budget(read.read_budget(self._budget))
        self.precision = read.read_precision(keywords.get("precision"))
        self.confidence = read.read_confidence(self._shared.pop("confidence", None)) or 0.95
        self.seed = read.read_seed(keywords.get("seed"))
        self._runs = 0
        self._leads: dict[float, _Lead] = {}
        self._raced: set[float] = set()

    def study(self, value: float) -> Study:
        if callable(self._given):
            return as_study(self._given(value))
        if self.base is None or self.base._reload is None:
            raise InputError(
                f"study: it has no parameter '{self.parameter}' to vary. Give a function from the "
                "parameter's value to a Study."
            )
        return self.base._reload({self.parameter: value})

    def check(self, values: Sequence[float]) -> Study:
        """Refuse a bad value or request before any work is done. Gives the first value's study."""
        for value in reversed(values):
            with located(f"{shortened(self.parameter)}={setting(value)}"):
                study = self.study(value)
        self._methods(study)
        with store.opened(self._db, create=True):
            return study

    def estimate(self, value: float, precision: float | None) -> Result:
        """On streams of its own, so that the errors of any two results are independent."""
        study = self.study(value)
        keywords = {**self._shared, "precision": precision, "seed": self.seed + self._runs}
        self._runs += 1

        def run() -> Result:
            return estimate(study, budget=self._budget, confidence=self.confidence, **keywords)

        if study._measure.typical_task().settled is not None:  # certain, so no method is needed
            keywords |= {"method": None, "options": None}
            self._tune(study, self.tuning_budget, keywords)
            return run()
        if self._plan(study) is None and not self._follow_neighbour(study, value, keywords):
            self._race(study, value, keywords)
        result = run()
        if result.status in ("ok", "interrupted") or value in self._raced:
            return result
        tried = self._plan(study)
        self._race(study, value, keywords)
        return result if self._plan(study) == tried else run()

    def _follow_neighbour(self, study: Study, value: float, keywords: dict[str, Any]) -> bool:
        """Tune briefly the methods that led at the nearest value. Whether they still do well."""
        if not self._leads:
            return False
        lead = self._leads[min(self._leads, key=lambda other: abs(other - value))]
        # A merit is one over the seconds that a relative variance of 1 takes.
        effort = (1.96 / (keywords["precision"] or read.DEFAULT_PRECISION)) ** 2
        full, step_seconds = self.tuning_budget, study._measure.typical_task().step_seconds
        seconds = max(_BRIEF_SECONDS, effort / lead.merit)
        brief = min(full.amount, seconds / step_seconds if full.in_steps else seconds)
        with suppress(InputError):  # they may not apply here, or their pilots may fail
            self._tune(study, replace(full, amount=brief), keywords | {"method": lead.methods})
        merit = max((plan.merit for plan in self._plans(study)), default=0.0)
        if merit <= min(lead.merit / _DECLINE, effort / _BRIEF_SECONDS):
            return False
        self._leads[value] = lead
        return True

    def _race(self, study: Study, value: float, keywords: dict[str, Any]) -> None:
        self._tune(study, self.tuning_budget, keywords)
        # Only such a race names the leaders: a stored tuning may have been held to slow methods.
        self._raced.add(value)
        merits: dict[str, float] = {}
        for plan in self._plans(study):
            merits[plan.method] = max(plan.merit, merits.get(plan.method, 0.0))
        if best := max(merits.values(), default=0.0):
            leaders = [name for name, merit in merits.items() if merit * _RIVAL > best]
            self._leads[value] = _Lead(leaders, best)

    def _tune(self, study: Study, budget: Budget, keywords: dict[str, Any]) -> None:
        # A costly function's tuning takes the calls that it needs, however long they last.
        given = None if frugal.applies(study, self._methods(study)[0]) else str(budget)
        if tune(study, budget=given, **keywords).status == "interrupted":
            raise KeyboardInterrupt

    def _methods(self, study: Study) -> tuple[list[str], dict[str, Any]]:
        return read.read_methods(study, self._shared.get("method"), self._shared.get("options"))

    def _plans(self, study: Study) -> list[PlanRecord]:
        methods, _ = self._methods(study)
        with store.opened(self._db, create=True) as database:
            plans = database.plans(store.add_study(database, study))
        return [plan for plan in plans if not methods or plan.method in methods]

    def _plan(self, study: Study) -> int | None:
        methods, pinned = self._methods(study)
        with store.opened(self._db, create=True) as database:
            return store.best_plan_id(database, study, methods, pinned)


def read_number(name: str, given: Any) -> float:
    """As an integer if it is one, which is how it is shown and how a Python model wants it."""
    try:
        number = float(given)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name}: cannot use '{shortened(given)}'. Give a number.")
    return int(number) if number.is_integer() and abs(number) < 1e15 else number
