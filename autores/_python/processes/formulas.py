"""Turn a user's process into a built-in model, if its functions can be read as formulas."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from autores._errors import InputError
from autores._models.base import PathModel
from autores._models.recursion import Recursion
from autores._python.processes.dry_run import DryRun
from autores._python.processes.layout import Grid, Group, Layout, Number
from autores._python.processes.simulator import Simulator
from autores._readers.python.chain import as_chain
from autores._readers.python.clocks import as_gsmp
from autores._readers.python.draws import UNIFORM, Call
from autores._readers.python.interpreter import Interpreter
from autores._readers.python.source import Unreadable
from autores._readers.python.step import Step, changed, refuse_divisions
from autores._readers.python.values import Term, Value, formula_of, kind_of, vector
from autores._readers.terms import FALSE, any_of, make, variable
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, as_condition, evaluate_together

_KINDS = (bool, int, float)
_MOVED = 0.3  # the share of a state's numbers that are moved, to make up an unusual state


def read_process(
    simulator: Simulator, run: DryRun, numbers: Mapping[str, float]
) -> tuple[PathModel, dict[str, Formula]] | None:
    """The model, and a formula for each of the measure's functions."""
    if run.layout is None or run.global_states:
        return None
    # Whatever goes wrong in code that is run on terms, the code can still be run on numbers.
    with suppress(Exception), np.errstate(all="ignore"):
        reading = _Reading(simulator, run.layout)
        reading.verify(np.array(run.rows)[:, len(simulator.readings) :])
        refuse_divisions(reading.asked.values())
        return reading.model(numbers), reading.asked
    return None


class _Reading:
    def __init__(self, simulator: Simulator, layout: Layout) -> None:
        self._simulator, self._layout = simulator, layout
        self._names, code = list(_names(layout, "state")), Interpreter()
        self.asked = {
            role: formula_of(code.call(function, self._state()))
            for role, function in simulator.readings.items()
        }
        self._readings = list(self.asked.values())
        state, kinds = self._state(), [int if whole else float for whole in simulator.whole]
        labels = [f"input {name}" for name in simulator.inputs]
        if labels:
            drawn = map(Term, map(variable, labels), kinds)
            after = code.call(
                simulator.step, state, **dict(zip(simulator.inputs, drawn, strict=True))
            )
        else:
            after = code.call(simulator.step, state, code.rng)
        self._rng, inputs = code.rng, dict(zip(labels, simulator.inputs.values(), strict=True))
        update = _flat(layout, state if after is None else after)
        self._step = Step(
            dict(zip(self._names, layout.flat(simulator.initial), strict=True)),
            inputs or code.rng.inputs,
            dict(zip(self._names, update, strict=True)),
            self.asked.pop("duration", None),
        )

    def _state(self) -> Value:
        return _terms(self._layout, map(variable, self._names))

    def model(self, numbers: Mapping[str, float]) -> PathModel:
        step = self._step
        if step.duration is not None:
            with suppress(Unreadable):
                return self._gsmp(numbers)
            if numbers.keys() & {"time", "after"}:
                raise Unreadable("within a horizon, a fixed time is not as good as its mean")
            return as_chain(step)
        if UNIFORM in step.inputs.values():
            with suppress(Unreadable, InputError, ValueError):
                return as_chain(step)
        refuse_divisions(step.update.values())
        read = frozenset[str]().union(*(value.variables for value in step.update.values()))
        inputs = {name: law for name, law in step.inputs.items() if name in read}
        if self._rng.may_refuse or not inputs:
            raise Unreadable("a draw may fail")
        return Recursion(step.start, inputs, changed(step.update), Scope())

    def _gsmp(self, numbers: Mapping[str, float]) -> PathModel:
        ends = [as_condition(self.asked.get(role, FALSE)) for role in ("target", "stop")]
        if "level" in numbers:
            ends.append(make(">=", self.asked["score"], numbers["level"]))
        model = as_gsmp(self._step, any_of(ends))
        if "steps" in numbers or any(
            not one.variables <= {*model.variables} for one in self.asked.values()
        ):
            raise Unreadable("the measure counts events, or reads a clock")
        return model

    def verify(self, seen: np.ndarray) -> None:
        """Hold the formulas against the functions, in states that were seen and in made-up ones."""
        rng = np.random.default_rng(0)
        moves = rng.geometric(0.2, seen.shape) * rng.choice([1, 1, -1], seen.shape)
        states = np.vstack([seen, seen + moves * (rng.random(seen.shape) < _MOVED)])
        values = dict(zip(self._names, states.T, strict=True))
        for name, law in self._step.inputs.items():  # more often in the tails than a run would be
            values[name] = law.from_normal(2 * rng.normal(size=len(states)))

        def table(formulas: Sequence[Formula]) -> np.ndarray:
            columns = evaluate_together(formulas, values)
            return np.transpose([np.broadcast_to(one, len(states)) for one in columns])

        expected = table([*self._readings, *self._step.update.values()])
        calls = [(table([call.when]), table(_drawn(call))) for call in self._rng.calls]
        for at, state in enumerate(states):
            replay = _Replay(
                _as_drawn(call, drawn[at])
                for call, (made, drawn) in zip(self._rng.calls, calls, strict=True)
                if made[at, 0]
            )
            declared = [values[name][at] for name in self._step.inputs]
            try:
                found = self._plain(state, declared if self._simulator.inputs else replay)
            except InputError:
                if at < len(seen):
                    raise
            else:
                agrees = np.isclose(found, expected[at], rtol=1e-9, atol=1e-12)
                if not (agrees | (np.isnan(expected[at]) & (at >= len(seen)))).all():
                    raise Unreadable("its formulas give another value")

    def _plain(self, row: np.ndarray, event: Any) -> list[float]:
        simulator, layout = self._simulator, self._layout
        readings = simulator.read(layout.load(row, 0))
        return readings + layout.flat(simulator.following(layout.load(row, 0), event))


class _Replay:
    """Stands in for the generator, and gives these values whatever is asked for."""

    def __init__(self, values: Iterator[Any]) -> None:
        self._values = values

    def __getattr__(self, method: str) -> Any:
        return lambda *_, **__: next(self._values)


def _drawn(call: Call) -> list[Formula]:
    return list(map(formula_of, np.ravel(call.value)))


def _as_drawn(call: Call, values: np.ndarray) -> Any:
    kind = kind_of(np.ravel(call.value)[0])
    return values.astype(kind) if np.ndim(call.value) else kind(values[0])


def _names(layout: Layout, name: str) -> Iterator[str]:
    match layout:
        case Number():
            yield name
        case Grid():
            yield from (f"{name}[{index}]" for index in range(layout.size))
        case Group(maker, parts):
            own = getattr(maker, "_fields", None)
            for index, part in enumerate(parts):
                yield from _names(part, f"{name}.{own[index]}" if own else f"{name}[{index}]")


def _terms(layout: Layout, variables: Iterator[Formula]) -> Value:
    """A state of this form."""
    match layout:
        case Number(kind):
            return Term(next(variables), _KINDS[kind])
        case Grid(shape, dtype):
            flat = [Term(next(variables), dtype.type) for _ in range(layout.size)]
            return vector(np.reshape(np.array(flat, dtype=object), shape))
    parts = [_terms(part, variables) for part in layout.parts]
    return getattr(layout.maker, "_make", tuple)(parts)


def _flat(layout: Layout, state: Value) -> Iterator[Formula]:
    if isinstance(layout, Group) and isinstance(state, tuple):
        for part, own in zip(layout.parts, state, strict=True):
            yield from _flat(part, own)
        return
    if np.shape(state) != getattr(layout, "shape", ()) or isinstance(layout, Group):
        raise Unreadable("the form of the state varies")
    for value in np.ravel(state):
        if not np.can_cast(kind_of(value), _KINDS[layout.kind]):
            raise Unreadable("a rare branch turns an int into a float")
        yield formula_of(value)
