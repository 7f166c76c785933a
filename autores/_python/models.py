"""The models that users write in Python: `Process` and `Static`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from autores._errors import InputError
from autores._measures.base import Measure
from autores._models.distributions import Distribution
from autores._models.notation import Sources
from autores._python.calls import Function, as_text, check_call, shown
from autores._python.fingerprint import fingerprint, unjitted
from autores._python.inputs import read_correlation, read_inputs
from autores._python.measures import Asked, Final, Quantile, Shortfall
from autores._python.processes.cloning import is_immutable
from autores._python.processes.paths import build_path_measure
from autores._python.processes.simulator import Simulator
from autores._python.processes.vectorized import ArraySimulator, first_row
from autores._python.responses import arguments_of
from autores._python.static import build_static_measure
from autores._study import AnyModel, Blueprint, digest

_LATER_FIELDS = ("copy", "vectorized", "on_error")


@dataclass(frozen=True, eq=False)
class Process(AnyModel):
    """A Markov process: `step(state, rng)` returns the next state, or changes it in place.

    With `inputs`, a distribution for each name, the step takes their values as keywords in place
    of `rng`. Time counts steps, unless `duration(state)` says how long each state lasts.

    `copy(state)` clones a state, in place of a deep copy. With `vectorized`, `initial` is still one
    state, but every function takes an array of them, with a row for each path.
    """

    initial: Any
    step: Callable[..., Any]
    _: KW_ONLY
    inputs: Mapping[str, Any] = field(default_factory=dict)
    duration: Callable[[Any], float] | None = None
    copy: Callable[[Any], Any] | None = None
    vectorized: bool = False

    def _blueprint(self, measure: Any) -> Blueprint:
        sources = Sources(Path())
        inputs = read_inputs(self.inputs or {}, sources, vectors=False)
        if inputs:
            check_call("step", self.step, f"step(state, {', '.join(inputs)})", None, **inputs)
        else:
            check_call("step", self.step, "step(state, rng)", None, None)
        readings = measure._functions() | ({"duration": self.duration} if self.duration else {})
        for role, function in readings.items():
            check_call(role, function, "a function of the whole state", None)

        laws = {name: given.distribution for name, given in inputs.items()}
        simulator = self._simulator(laws, readings)
        build = functools.partial(build_path_measure, simulator, measure._kind, measure._numbers())
        return _blueprint(self, measure, sources, build, self.step)

    def _simulator(
        self, laws: Mapping[str, Distribution], readings: Mapping[str, Function]
    ) -> Simulator:
        if self.vectorized:
            if self.copy:
                raise InputError("copy: the rows of a vectorized process need none. Leave it out.")
            return ArraySimulator(first_row(self.initial), self.step, laws, readings)
        if self.copy is not None:
            check_call("copy", self.copy, "copy(state)", None)
        simulator = Simulator(self.initial, self.step, laws, readings, self.copy)
        initial = simulator.copy_of(self.initial)
        if self.copy and (
            initial is None or (initial is self.initial and not is_immutable(initial))
        ):
            raise InputError("copy: it gave no new state. Return one, as copy.deepcopy does.")
        return replace(simulator, initial=initial)


@dataclass(frozen=True, eq=False)
class Static(AnyModel):
    """Random inputs without time. The measure's functions take them by name.

    `correlation` lists `(name, name, coefficient)`, or is a matrix, for a Gaussian copula.
    `on_error` counts a point at which a function raises or returns NaN as a "hit" or a "miss".
    """

    inputs: Mapping[str, Any]
    _: KW_ONLY
    correlation: Iterable[Any] = ()
    on_error: Literal["hit", "miss"] | None = None

    def _blueprint(self, measure: Any) -> Blueprint:
        timed = measure._fields.keys() & {"steps", "time", "stop", "cycle"}
        if timed or not isinstance(measure, Final | Quantile | Shortfall):
            raise InputError(
                "measure: a static model has no time. Use Final, without steps, time or stop, or "
                "likewise Quantile or Shortfall."
            )
        sources, functions = Sources(Path()), measure._functions()
        inputs = read_inputs(self.inputs, sources, vectors=True)
        for role, function in functions.items():
            taken = dict.fromkeys(arguments_of(function, inputs))
            check_call(role, function, f"a function of ({', '.join(inputs)})", **taken or inputs)
        correlation = read_correlation(self.correlation, inputs)
        self._check_on_error(measure)
        keys = {
            role: digest(fingerprint(function, self.inputs, correlation), sources.digests)
            for role, function in functions.items()
        }
        asked = functions, keys, self.on_error, measure._kind, measure._numbers()
        build = functools.partial(build_static_measure, inputs, correlation, *asked)
        return _blueprint(self, measure, sources, build, next(iter(functions.values())))

    def _check_on_error(self, measure: Asked) -> None:
        if self.on_error not in (None, "hit", "miss"):
            raise InputError(
                f"on_error: cannot use {shown(self.on_error)}. Give 'hit' or 'miss', or leave it "
                "out to have a failed call end the run."
            )
        if self.on_error and not measure._fields.keys() & {"level", "target"}:
            raise InputError(
                "on_error: only a probability has hits and misses. Catch the error in the "
                "function, and return the value that is to stand for it."
            )


def _blueprint(
    model: Process | Static,
    measure: Asked,
    sources: Sources,
    build: Callable[[str, list[str]], Measure],
    main: Callable[..., Any],
) -> Blueprint:
    """Studies are of one family if their main function reads the same, whatever its values."""
    # A field that came with a later release must not make a new study of one that does without.
    given = {k: v for k, v in vars(model).items() if k not in _LATER_FIELDS or v}
    key = digest(fingerprint(given, measure._kind, measure._fields), sources.digests)
    parts = {name: _described(value) for name, value in given.items()}
    definition = {
        "model": {
            "kind": "python",
            **{k: v for k, v in parts.items() if v not in (None, {}, "()")},
        },
        "measure": {"kind": measure._kind, **_described(measure._fields)},
    }
    code = getattr(unjitted(main), "__code__", None)
    family = digest(measure._kind, fingerprint(code) if code else key, list(model.inputs or ()))
    bound = functools.partial(build, key, sources.notices)
    return Blueprint(definition, family, key, bound, sources.notices, sources.warnings)


def _described(value: object) -> Any:
    if isinstance(value, Mapping):
        return {str(name): as_text(item) for name, item in value.items()}
    return value if value is None else as_text(value)
