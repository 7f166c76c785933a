"""A study as a Python module with a `Process` or a `Static` model."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping

from validation.description import Chain, Gsmp, Problem, Recursion, Static
from validation.expressions import enclosed, is_not, parsed, rewritten
from validation.laws import Law, number

_DRAWS = {
    "constant": "{value}",
    "exponential": "rng.exponential({mean})",
    "gamma": "rng.gamma({shape}, {scale})",
    "normal": "rng.normal({mean}, {sd})",
    "lognormal": "rng.lognormal({mu}, {sigma})",
    "uniform": "rng.uniform({low}, {high})",
    "weibull": "{scale} * rng.weibull({shape})",
    "lomax": "{scale} * rng.pareto({shape})",
    "bernoulli": "1.0 * (rng.random() < {p})",
}
_HEAD = """\
import numpy as np
from numpy import exp, log, sqrt

import autores
"""
_TAIL = """\
study = autores.Study("generated", model, measure)

if __name__ == "__main__":
    print(autores.estimate(study, precision=0.05, budget="20s"))
"""


def fits_python(problem: Problem) -> bool:
    """A `ctmc` lasts its mean holding times, which is exact only without a horizon."""
    match problem.model:
        case Chain(kind="ctmc"):
            return not problem.measure.time
        case Gsmp(events=events):  # our own sums of times would decide a tie with the horizon
            return not any(event.delay.is_constant for event in events)
    return isinstance(problem.model, Chain | Recursion | Static)


def as_python(problem: Problem, declare_inputs: bool) -> str:
    model, measure = problem.model, problem.measure
    if isinstance(model, Static):
        arguments = ", ".join(model.inputs)
        preamble = [f"{name} = {_code(text)}" for name, text in model.let.items()]
        inputs, pairs = _declared(model.inputs), list(model.correlation)
        blocks = [f"model = autores.Static(inputs={inputs}, correlation={pairs})\n"]
    else:
        arguments, preamble = "state", _unpacked(model.state)
        if isinstance(model, Recursion):
            blocks = _recursion(model, declare_inputs)
        else:
            blocks = _chain(model) if isinstance(model, Chain) else _gsmp(model)
    readings = measure.expressions
    if measure.target and not measure.score:
        readings["score"] = _closeness(parsed(measure.target))
    for role, text in readings.items():
        value = _code(f"1.0 * ({text})" if role in ("score", "reward") else text)
        blocks.append(_function(f"{role}({arguments})", [*preamble, f"return {value}"]))
    asked = [f"{role}={role}" for role in readings]
    asked += [f"{k}={number(v)}" for k in ("steps", "time") if (v := getattr(measure, k))]
    ending = f"measure = autores.{measure.kind.capitalize()}({', '.join(asked)})\n{_TAIL}"
    return "\n\n".join([_HEAD, *blocks, ending])


def _recursion(model: Recursion, declare_inputs: bool) -> list[str]:
    values = "".join(f"float({_code(model.update[name])}), " for name in model.state)
    body = [*_unpacked(model.state), f"return ({values.strip()})"]
    initial = tuple(map(float, model.state.values()))
    if declare_inputs or any(given.name not in _DRAWS for given in model.inputs.values()):
        step = _function(f"step(state, {', '.join(model.inputs)})", body)
        return [
            step,
            f"model = autores.Process({initial}, step, inputs={_declared(model.inputs)})\n",
        ]
    draws = [f"{name} = {_draw(given)}" for name, given in model.inputs.items()]
    step = _function("step(state, rng)", draws + body)
    return [step, f"model = autores.Process({initial}, step)\n"]


def _chain(model: Chain) -> list[str]:
    rates = [_code(f"{m.rate!r} * ({m.factor}) * ({m.when})") for m in model.transitions]
    unpacked, continuous = _unpacked(model.state), model.kind == "ctmc"
    body = [*unpacked, f"left = rng.random(){' / duration(state)' * continuous}"]
    for move, rate in zip(model.transitions, rates, strict=True):
        changes = [*_assigned(model.state, move.set), "return state"]
        body += [f"left -= {rate}", "if left < 0:", *_indented(changes)]
    blocks = [_function("step(state, rng)", [*body, "return state"])]
    if continuous:
        total = ["total = 0.0", *(f"total += {rate}" for rate in rates), "return 1 / total"]
        blocks.append(_function("duration(state)", unpacked + total))
    initial = f"np.array({list(map(float, model.state.values()))})"
    return [
        *blocks,
        f"model = autores.Process({initial}, step{', duration=duration' * continuous})\n",
    ]


def _gsmp(model: Gsmp) -> list[str]:
    """The state ends with each event's remaining time, and a clock at 0 that draws the first."""
    count, unpacked = len(model.state), _unpacked(model.state)
    body = [
        *unpacked,
        f"clocks = state[{count}:]",
        "due = np.argmin(clocks)",
        "passed = clocks[due]",
        "for index in range(len(clocks)):",
        "    if clocks[index] < OFF:",
        "        clocks[index] -= passed",
        "clocks[due] = OFF",
    ]
    for index, event in enumerate(model.events):
        body += [
            f"if due == {index} and passed < OFF:",
            *_indented(_assigned(model.state, event.set)),
        ]
    body += unpacked
    for index, event in enumerate(model.events):
        body += [
            f"if not ({_code(event.when)}):",
            f"    clocks[{index}] = OFF",
            f"elif clocks[{index}] == OFF:",
            f"    clocks[{index}] = {_draw(event.delay)}",
        ]
    initial = (
        f"np.array({list(map(float, model.state.values()))} + [OFF] * {len(model.events)} + [0.0])"
    )
    return [
        "OFF = 1e200  # the time left on a clock that is not running\n",
        _function("step(state, rng)", [*body, "return state"]),
        _function("duration(state)", [f"return state[{count}:].min()"]),
        f"model = autores.Process({initial}, step, duration=duration)\n",
    ]


def _closeness(node: ast.expr, sign: int = 1) -> str:
    """The score that a user might write: the best branch of an `or`, the worst of an `and`."""
    match node:
        case ast.UnaryOp(ast.Not(), operand):
            return _closeness(operand, -sign)
        case ast.BoolOp(op, values):
            function = "max" if isinstance(op, ast.Or) == (sign > 0) else "min"
            return f"{function}({', '.join(f'1.0 * ({_closeness(v, sign)})' for v in values)})"
        case ast.Compare(left, [op], [right]):
            gap = f"({enclosed(left)} - {enclosed(right)})"
            if isinstance(op, ast.Eq | ast.NotEq):
                gap = f"abs{gap}"
            rising = isinstance(op, ast.Gt | ast.GtE | ast.NotEq) == (sign > 0)
            return gap if rising else f"-{gap}"
    raise ValueError(f"not a condition: {ast.unparse(node)}")


def _code(text: str) -> str:
    """NumPy adds truth values as `or` does, so a condition in arithmetic is made a number."""

    def counted(node: ast.expr) -> ast.expr:
        is_condition = isinstance(node, ast.Compare | ast.BoolOp) or is_not(node)
        return parsed(f"1.0 * {enclosed(node)}") if is_condition else node

    def rule(node: ast.expr) -> None:
        if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Mult):
            node.left, node.right = counted(node.left), counted(node.right)
        elif isinstance(node, ast.Call):
            node.args = [counted(argument) for argument in node.args]
        elif isinstance(node, ast.UnaryOp) and not is_not(node):
            node.operand = counted(node.operand)

    return rewritten(text, rule)


def _draw(given: Law) -> str:
    return _DRAWS[given.name].format(**{k: float(number(v)) for k, v in given.arguments.items()})


def _declared(inputs: Mapping[str, Law]) -> dict[str, str]:
    return {name: str(given) for name, given in inputs.items()}


def _unpacked(state: Iterable[str]) -> list[str]:
    return [f"{name} = state[{index}]" for index, name in enumerate(state)]


def _assigned(state: Iterable[str], change: Mapping[str, str]) -> list[str]:
    return [f"state[{i}] = {_code(change[name])}" for i, name in enumerate(state) if name in change]


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _function(signature: str, body: Iterable[str]) -> str:
    return "\n".join([f"def {signature}:", *_indented(body), ""])
