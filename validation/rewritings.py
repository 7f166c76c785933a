"""Changes to a study that must not change its answer. Each returns None where it does not apply."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from dataclasses import replace

from numpy.random import Generator

from validation import conversions
from validation.conversions import with_expressions
from validation.description import (
    Chain,
    Event,
    Gsmp,
    Network,
    Problem,
    Queue,
    Recursion,
    Ruin,
    Static,
    Transition,
)
from validation.expressions import enclosed, evaluated, nesting, parsed, rewritten, substituted
from validation.laws import law
from validation.random_studies.draws import pick, rounded, spread

UNITS = (1e-6, 0.001, 0.1, 0.3, 24, 3600, 1e6)
MOST_NESTING = 120  # a study file allows 150 levels, and the measure adds a few
_SWAPPED = {ast.Gt: "<", ast.GtE: "<=", ast.Lt: ">", ast.LtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_NEGATED = {ast.Gt: "<=", ast.GtE: "<", ast.Lt: ">=", ast.LtE: ">", ast.Eq: "!=", ast.NotEq: "=="}


def other_unit(rng: Generator, problem: Problem) -> Problem | None:
    """Every time is multiplied by one factor. Where time counts steps, the variables are."""
    unit, model, measure = pick(rng, UNITS), problem.model, problem.measure
    match model:
        case Chain(kind="ctmc"):
            moves = tuple(replace(move, rate=move.rate / unit) for move in model.transitions)
            model = replace(model, transitions=moves)
        case Gsmp():
            events = tuple(replace(event, delay=event.delay.times(unit)) for event in model.events)
            model = replace(model, events=events)
        case Network():
            arrival, service = (
                [r / unit for r in rates] for rates in (model.arrival, model.service)
            )
            model = replace(model, arrival=arrival, service=service)
        case Ruin():
            gap = model.interarrival.times(unit)
            model = replace(model, premium_rate=model.premium_rate / unit, interarrival=gap)
        case Queue():  # its own time counts customers, so only the waits change
            model = Queue(model.interarrival.times(unit), model.service.times(unit))
            measure = with_expressions(
                measure, lambda t: substituted(t, {"wait": f"wait / {unit}"})
            )
            return replace(problem, model=model, measure=measure)
        case _:
            return _rescaled(rng, problem)
    measure = replace(measure, time=measure.time and measure.time * unit)
    answer = problem.answer * (unit if measure.is_time else 1)
    return replace(problem, model=model, measure=measure, answer=answer)


def other_kind(rng: Generator, problem: Problem) -> Problem | None:
    model, measure = problem.model, problem.measure
    match model:
        case Network():
            model, measure = conversions.network_as_ctmc(model, measure)
        case Queue():
            model = conversions.queue_as_recursion(model)
        case Ruin():
            model, measure = conversions.ruin_as_recursion(model, measure)
        case Chain(kind="ctmc") if all(move.factor == "1" for move in model.transitions):
            model = conversions.ctmc_as_gsmp(model)
        case Recursion() if all(given.atoms for given in model.inputs.values()):
            model = conversions.recursion_as_dtmc(model)
        case _:
            return None
    return replace(problem, model=model, measure=measure)


def unrolled(rng: Generator, problem: Problem) -> Problem | None:
    """A recursion with a horizon, as a static model."""
    model, measure = problem.model, problem.measure
    if not isinstance(model, Recursion) or not measure.steps:
        return None
    depth = max(nesting(parsed(text)) for text in model.update.values())
    if measure.steps * depth > MOST_NESTING or (measure.kind == "interval" and measure.given):
        return None
    model, measure = conversions.recursion_as_static(model, measure)
    return replace(problem, model=model, measure=measure)


def respelled(rng: Generator, problem: Problem) -> Problem | None:
    """Gates as sums, products, extremes or by De Morgan's laws, and comparisons turned round."""

    def rule(node: ast.expr) -> str | None:
        match node:
            case ast.BoolOp(op, values):
                terms, either = [enclosed(value) for value in values], isinstance(op, ast.Or)
                spellings = [
                    f"{' + '.join(terms)} >= {1 if either else len(terms)}",
                    f"{'max' if either else 'min'}({', '.join(terms)}) > 0",
                    f"not ({(' and ' if either else ' or ').join(f'not {t}' for t in terms)})",
                    f"{(' + ' if either else ' * ').join(terms)} > 0",
                ]
                return pick(rng, spellings)
            case ast.Compare(left, [op], [right]):
                left, right = enclosed(left), enclosed(right)
                swapped = f"{right} {_SWAPPED[type(op)]} {left}"
                return pick(rng, [None, None, swapped, f"not {left} {_NEGATED[type(op)]} {right}"])
        return None

    if isinstance(problem.model, Ruin):
        return None
    return replace(problem, measure=with_expressions(problem.measure, lambda t: rewritten(t, rule)))


def mirrored(rng: Generator, problem: Problem) -> Problem | None:
    """Some variables count the other way: x is kept as -x, or as 1 - x."""
    model = problem.model
    if not isinstance(model, Chain | Gsmp | Recursion):
        return None
    names, origin = list(model.state), pick(rng, [0, 1])
    chosen = [name for name in names if rng.random() < 0.5] or names
    if isinstance(model, Recursion):
        origin = 0  # 1 - x would round a tiny x away

    flip = f"{origin or ''} - ({{}})".strip()
    return _recoded(problem, chosen, flip, flip)


def _rescaled(rng: Generator, problem: Problem) -> Problem | None:
    """A recursion's variables are kept in another unit: a power of two, so nothing is rounded."""
    if not isinstance(problem.model, Recursion):
        return None
    unit = pick(rng, [2**10, 2**30])
    smaller, larger = f"({{}}) / {unit}", f"({{}}) * {unit}"
    coding = pick(rng, [(smaller, larger), (larger, smaller)])
    return _recoded(problem, list(problem.model.state), *coding)


def _recoded(problem: Problem, chosen: list[str], encode: str, decode: str) -> Problem:
    """Keep the chosen variables in another form. `encode` and `decode` have {} for the value."""
    model = problem.model

    def read(text: str) -> str:
        return substituted(text, {name: decode.format(name) for name in chosen})

    def written(change: Mapping[str, str]) -> dict[str, str]:
        return {x: (encode if x in chosen else "{}").format(read(t)) for x, t in change.items()}

    starts = written({name: repr(float(value)) for name, value in model.state.items()})
    state = {name: evaluated(text, {}, 1).item() for name, text in starts.items()}
    if isinstance(model, Chain):
        moves = (
            Transition(read(move.when), move.rate, written(move.set), read(move.factor))
            for move in model.transitions
        )
        model = Chain(model.kind, state, tuple(moves))
    elif isinstance(model, Gsmp):
        events = (
            Event(read(event.when), event.delay, written(event.set)) for event in model.events
        )
        model = Gsmp(state, tuple(events))
    else:
        model = Recursion(state, model.inputs, written(model.update))
    return replace(problem, model=model, measure=with_expressions(problem.measure, read))


def idle_part(rng: Generator, problem: Problem) -> Problem | None:
    """One more variable, which nothing reads. In continuous time it keeps the others' pace."""
    model, pace, flip = problem.model, spread(rng, 0.03, 3), {"idle": "1 - idle"}
    noise = {"noise": law("normal", mean=0, sd=1)}
    match model:
        case Chain(kind="ctmc"):
            rate = pace * max(move.rate for move in model.transitions)
            moves = (*model.transitions, Transition("1", rounded(rate), flip))
            model = Chain("ctmc", {**model.state, "idle": 0}, moves)
        case Chain():
            first, *others = model.transitions
            moves = (replace(first, set={**first.set, **flip}), *others)
            model = Chain("dtmc", {**model.state, "idle": 0}, moves)
        case Gsmp():
            scale = rounded(min(event.delay.mean for event in model.events) / pace)
            event = Event("1", law("weibull", shape=1.5, scale=scale), flip)
            model = Gsmp({**model.state, "idle": 0}, (*model.events, event))
        case Recursion():
            update = {**model.update, "idle": "0.5 * idle + noise"}
            model = Recursion({**model.state, "idle": 0}, {**model.inputs, **noise}, update)
        case Static():
            model = replace(model, inputs={**model.inputs, **noise})
        case _:
            return None
    return replace(problem, model=model)


# In the order in which they are applied.
REWRITINGS: dict[str, Callable[[Generator, Problem], Problem | None]] = {
    "unit": other_unit,
    "kind": other_kind,
    "mirror": mirrored,
    "idle": idle_part,
    "static": unrolled,
    "gates": respelled,
}
