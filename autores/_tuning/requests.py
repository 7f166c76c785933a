"""Check the methods and options that a user names, before anything runs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from autores._errors import InputError, nearest, shortened
from autores._measures.base import Measure, Task
from autores._measures.path_task import PathTask
from autores._methods import canonical_name, method_for, obstacle_to, obstacles
from autores._methods.base import Option
from autores._models.changes import ChangeModel
from autores._study import Study


def check_request(study: Study, methods: Sequence[str], options: Mapping[str, Any]) -> None:
    measure = study._measure
    task = (formulas_for(measure, methods) or measure.as_written).typical_task()
    names = serving(task, methods)
    checked_options(task, names if methods else [], options)


def formulas_for(measure: Measure, methods: Sequence[str]) -> Measure | None:
    """The measure in formulas, unless methods are named that can run the functions themselves."""
    if measure.in_formulas and methods:
        task = measure.as_written.typical_task()
        if not any(obstacle_to(task, canonical_name(name)) for name in methods):
            return None
    return measure.in_formulas


def serving(task: Task, methods: Sequence[str]) -> list[str]:
    """The methods to race, in order: those named, or else all that apply."""
    reasons = obstacles(task)
    able = [name for name, reason in reasons.items() if reason is None]
    named = [canonical_name(name) for name in methods]
    for name in named:
        if name not in able:
            raise InputError(
                f"method '{name}' cannot serve this study: {reasons[name]}. "
                f"These can: {', '.join(able)}."
            )
    if isinstance(task, PathTask) and isinstance(task.model, ChangeModel) and task.model.is_large:
        # Under another law a step works out every rate, and under the true one only a few.
        able.sort(key=lambda name: method_for(task, name).changes_law)
    return [name for name in able if name in named or not named]


def checked_options(task: Task, names: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
    if not options:
        return {}
    if len(names) != 1:
        raise InputError("options belong to one method. Name exactly one with --method.")
    known = method_for(task, names[0]).options
    checked = {}
    for given, value in options.items():
        if (key := given.strip().lower()) not in known:
            raise InputError(
                f"{names[0]} has no option '{shortened(given)}'. {nearest(key, known)}"
            )
        checked[key] = _checked_value(key, value, known[key])
    return checked


def _checked_value(key: str, value: Any, option: Option) -> Any:
    if option.choices:
        if (word := str(value).strip().lower()) not in option.choices:
            raise InputError(
                f"option {key}: unknown '{shortened(value)}'. {nearest(word, option.choices)}"
            )
        return word
    items: Any = value.split(",") if isinstance(value, str) else value
    try:
        numbers = [float(item) for item in (items if hasattr(items, "__iter__") else [items])]
    except (TypeError, ValueError, OverflowError):
        numbers = []
    valid = all(
        math.isfinite(number)
        and option.low <= number <= option.high
        and not option.integer * number % 1
        for number in numbers
    )
    if not valid or not 1 <= len(numbers) <= (10_000 if option.many else 1):
        wanted = "numbers" if option.many else "a whole number" if option.integer else "a number"
        low = f" from {option.low:g}" if math.isfinite(option.low) else ""
        high = f" up to {option.high:g}" if math.isfinite(option.high) else ""
        raise InputError(
            f"option {key} ({option.meaning}): cannot use '{shortened(value)}'. "
            f"Give {wanted}{low}{high}."
        )
    return numbers if option.many else int(numbers[0]) if option.integer else numbers[0]
