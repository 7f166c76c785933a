"""A study as a study file."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import fields

from validation.description import Event, Problem, Transition
from validation.laws import Law, number


def as_toml(problem: Problem) -> str:
    model = problem.model
    lines = ["[model]", f'kind = "{model.kind}"']
    for name in (field.name for field in fields(model) if field.name != "kind"):
        value = getattr(model, name)
        if name in ("transitions", "events"):
            rows = (f"  {_value(_row(move, model.kind))}," for move in value)
            lines += [f"{name} = [", *rows, "]"]
        elif name in ("inputs", "update", "let"):
            lines += [f"{name}.{key} = {_value(item)}" for key, item in value.items()]
        elif name == "state":  # in full, as a rounded start could miss a state that is tested for
            lines.append(f"state = {{ {', '.join(f'{x} = {v:.17g}' for x, v in value.items())} }}")
        elif value != ():
            lines.append(f"{name} = {_value(value)}")
    asked = [f"{key} = {_value(value)}" for key, value in vars(problem.measure).items() if value]
    return "\n".join([*lines, "", "[measure]", *asked, ""])


def _row(move: Transition | Event, kind: str) -> dict[str, object]:
    row: dict[str, object] = {} if move.when == "1" else {"when": move.when}
    if isinstance(move, Event):
        row["delay"] = move.delay
    elif kind == "dtmc":
        row["probability"] = repr(move.rate)  # in full, lest the sum exceed 1
    else:
        row["rate"] = move.rate if move.factor == "1" else f"{number(move.rate)} * ({move.factor})"
    return row | {"set": move.set}


def _value(value: object) -> str:
    match value:
        case str() | Law():
            return json.dumps(str(value))
        case Mapping():
            return f"{{ {', '.join(f'{key} = {_value(item)}' for key, item in value.items())} }}"
        case list() | tuple():
            return f"[{', '.join(map(_value, value))}]"
    return number(value)
