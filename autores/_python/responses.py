"""Apply a user's function of static inputs to many points, in the fastest way that it allows.

What the function gives at one point is the truth. A faster way can differ without any error, as
`np.min([a, b])` does on arrays, and often only where it matters. So it is compared with plain calls
at usual points and at far ones before it is used, and at a few points of each later call.
A costly function is spared all that, and gets plain calls alone.
"""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from autores._codegen.coder import Coder
from autores._engine.budget import compiling, cpu_clock, waiting, wall_clock
from autores._engine.ledger import SLOW_SECONDS, ledger
from autores._engine.linker import Kernel
from autores._errors import InputError
from autores._measures.static import Drawn
from autores._models.static import StaticModel
from autores._python import probes
from autores._python.calls import Function, failure, shown
from autores._python.compiling.jit import NotCompiled, jitted, reason_for
from autores._python.distrust import disagreement, reason_to_distrust
from autores._python.evaluations import Evaluator, Point
from autores._python.inputs import is_whole
from autores._python.pace import Stopwatch
from autores._study import digest

Array = np.ndarray
Inputs = Mapping[str, Array]  # as the model gives them: the points lie along the last axis
Way = Callable[["Response", Inputs], Any]
_PROBES = 61
_FEWEST_PROBES = 3
_SECONDS = 0.2
_MOST_FAILED_PROBES = 10  # in a row, after which a function that may fail is taken to be broken
_TIMED_POINTS = 500
_ROUNDING = 1e-7  # of a value
_CANCELLATION = 1e-12  # of the usual values, for one that is near 0


def arguments_of(function: Function, names: Iterable[str]) -> list[str]:
    """The inputs that the function takes."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return list(names)
    takes_all = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
    return [name for name in names if takes_all or name in parameters]


@dataclass(frozen=True)
class Keys:
    study: str
    function: str  # with the law of its inputs, but without the level


class Response:
    def __init__(
        self, role: str, function: Function, model: StaticModel, keys: Keys, may_fail: bool
    ) -> None:
        self.role, self.function, self.model, self._key = role, function, model, keys.study
        self._may_fail = may_fail
        self._whole = {
            name: is_whole(model.blocks[name].distribution)
            for name in arguments_of(function, model.blocks)
        }
        self._single: Way = Response._by_numbers  # for one point
        self._many: Way | None = None
        self.waits, self.seconds = False, 0.0  # for each point
        self.slow_because: str | None = None
        self._usual_size = 0.0  # of its values
        self._first = math.nan  # its value at the first probe
        self._is_rationed = ledger().is_tight
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            self._choose_ways()
        self.evaluator: Evaluator | None = None  # if it is costly
        if self._is_rationed or self.seconds > SLOW_SECONDS:
            # No fingerprint sees a change in a program that it runs, but a probe may.
            key = digest(keys.function, f"{self._first:.6g}")
            self.evaluator = Evaluator(self._value_at, key, self.seconds, may_fail)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_kernel"}

    def __call__(self, inputs: Inputs) -> Array:
        """NaN where it fails."""
        if self.evaluator:
            plain = [
                {name: np.asarray(value).tolist() for name, value in point.items()}
                for point in self._points(inputs)
            ]
            return self.evaluator.values(
                plain, inputs.points if isinstance(inputs, Drawn) else None
            )
        with np.errstate(all="ignore"), waiting.counted(self.waits):
            values = self._attempt(self._many, inputs) if self._many else None
            if self._many is None or values is None:
                return self._plain(inputs)
            if reason := self._difference(self._many, inputs, values, probes.spot_checks(values)):
                raise disagreement(self.role, self._key_of(self._many), reason)
            return values

    def check(self, inputs: Inputs) -> float:
        """The value at the one point given; an `InputError` that shows the point if it has none."""
        ledger().charge(1)
        try:
            with np.errstate(all="ignore"):
                result = self._single(self, inputs)
        except Exception as error:
            raise failure(self.role, error, self._place(inputs)) from error
        value = _number(result)
        if math.isnan(value) or (math.isinf(value) and self.role == "reward"):
            raise InputError(
                f"{self.role}: it is {shown(result)} {self._place(inputs)}. "
                "Return one finite number at every point."
            )
        return value

    def _place(self, inputs: Inputs) -> str:
        [point] = self._points(inputs)
        return "at " + ", ".join(f"{name} = {shown(value)}" for name, value in point.items())

    def _value_at(self, point: Point) -> float:
        single = {name: np.asarray(value)[..., None] for name, value in point.items()}
        with np.errstate(all="ignore"):
            return _tried(self._single, self, single)

    def _plain(self, inputs: Inputs) -> Array:
        ledger().charge(_count(inputs))
        if self._single is Response._by_numbers:
            return np.array([_tried(self.function, **one) for one in self._points(inputs)])
        singles = (_point(inputs, index) for index in range(_count(inputs)))
        return np.array([_tried(self._single, self, single) for single in singles])

    def _attempt(self, way: Way, inputs: Inputs) -> Array | None:
        ledger().charge(_count(inputs))
        with suppress(Exception):  # some point is to blame, or suits no array
            return way(self, inputs)
        return None

    def _key_of(self, way: Way) -> str:
        return f"{self._key[:32]}-{self.role}{way.__name__}"

    def _difference(self, way: Way, inputs: Inputs, values: Array, places: Array) -> str | None:
        """A clause on the first of these places where a plain call gives another value."""
        if not len(places):
            return None
        chosen = {name: drawn[..., places] for name, drawn in inputs.items()}
        fast, plain = values[places], self._plain(chosen)
        if fast.tolist() == plain.tolist():  # as nearly always, and much quicker to see
            return None
        # A score is compared with a level, so near 0 it needs no more digits than elsewhere.
        slack = self._usual_size * (_ROUNDING if self.role == "score" else _CANCELLATION)
        slack = slack + _ROUNDING * np.fmin(abs(fast), abs(plain))
        alike = (fast == plain) | (abs(fast - plain) <= slack)
        # Arrays may give an infinity where Python's floats raise, and that is the user's meaning.
        alike |= np.isnan(plain) & (np.isnan(fast) | (way is not Response._compiled))
        if alike.all():
            return None
        at = int(np.argmin(alike))
        how = "compiled" if way is Response._compiled else "on arrays"
        return (
            f"{how} it gave {fast[at]:.9g} {self._place(_point(chosen, at))}, "
            f"where a plain call gives {plain[at]:.9g}"
        )

    @property
    def _array_ways(self) -> list[Way]:
        has_vector = any(self.model.blocks[name].size for name in self._whole)
        return [Response._by_rows, Response._by_columns] if has_vector else [Response._by_rows]

    def _choose_ways(self) -> None:
        """Keep the first of the faster ways that agrees with plain calls."""
        normal = np.random.default_rng(0).standard_normal((self.model.dimension, _TIMED_POINTS))
        start = wall_clock() - cpu_clock()
        inputs = self._from_first_value(self.model.inputs(normal))
        plain, watch = self._probe(inputs)
        self.waits, self.seconds = watch.waits, watch.seconds
        waiting.seconds += max(wall_clock() - cpu_clock() - start, 0.0) * self.waits
        if self._is_rationed:
            return
        self._usual_size = float(np.nan_to_num(np.nanmedian(abs(plain)), posinf=0.0))
        usual = {name: values[..., : len(plain)] for name, values in inputs.items()}
        on_arrays = "it does not take arrays"
        for way in (*self._array_ways, Response._compiled):
            try:
                self._verify(way, usual, plain)
            except Exception as error:
                if way is Response._compiled:
                    self.slow_because = f"{on_arrays}, and {reason_for(error)}"
                elif isinstance(error, NotCompiled):
                    on_arrays = str(error)
                continue
            self._many, watch = way, Stopwatch()
            timed = inputs if self.seconds < _SECONDS / _TIMED_POINTS else usual
            with watch:
                self._attempt(way, timed)
            self.seconds = (watch.total if self.waits else watch.seconds) / _count(timed)
            return

    def _verify(self, way: Way, usual: Inputs, plain: Array) -> None:
        if reason := reason_to_distrust(self._key_of(way)):
            raise NotCompiled(reason)
        if way is Response._compiled:
            # On no points, so that a function which does not compile is charged for none.
            way(self, {name: values[..., :0] for name, values in usual.items()})
        ledger().charge(len(plain))
        values = way(self, usual)
        if reason := self._difference(way, usual, values, np.flatnonzero(values != plain)):
            raise NotCompiled(reason)
        ledger().charge(len(plain))
        with (watch := Stopwatch()):
            way(self, usual)
        count = _affordable((watch.total if self.waits else watch.seconds) / len(plain))
        varies = np.nanmin(values) < np.nanmax(values)
        for points in probes.far_points(self.model.dimension, count):
            inputs = self.model.inputs(points)
            if (far := self._attempt(way, inputs)) is None:
                continue
            places = probes.extremes_first(far)[: _affordable(self.seconds)]
            if reason := self._difference(way, inputs, far, places):
                raise NotCompiled(reason)
            varies |= (abs(far[places] - values[0]) > 0).any()
        # Compiled code sees one point at a time, so it cannot mix points up as arrays can.
        if not varies and way is not Response._compiled:
            raise NotCompiled("it had one value at every probe, so arrays could not be checked")

    def _probe(self, inputs: Inputs) -> tuple[Array, Stopwatch]:
        values: list[float] = []
        watch = Stopwatch()
        fewest, most = (1, 1) if self._is_rationed else (_FEWEST_PROBES, _PROBES)
        while len(values) < fewest or (len(values) < most and watch.total < _SECONDS):
            single = _point(inputs, len(values))
            with watch:
                values.append(self._plain(single)[0] if self._may_fail else self.check(single))
        if not math.isnan(values[0]) and not math.isclose(self._first, values[0], rel_tol=1e-9):
            raise InputError(
                f"{self.role}: it gave {self._first:g} and then {values[0]:g} at the same point. "
                "Declare every random number that it uses among the inputs."
            )
        return np.array(values), watch

    def _from_first_value(self, inputs: Inputs) -> Inputs:
        """The points from the first at which it has a value."""
        for skipped in range(_MOST_FAILED_PROBES):
            try:
                self._first = self._first_value(_point(inputs, skipped))
                break
            except InputError:
                if not self._may_fail or skipped == _MOST_FAILED_PROBES - 1:
                    raise
        return {name: values[..., skipped:] for name, values in inputs.items()}

    def _first_value(self, single: Inputs) -> float:
        self._single = Response._by_numbers
        try:
            return self.check(single)
        except InputError:
            for way in self._array_ways:  # it may need arrays
                self._single = way
                with suppress(InputError):
                    return self.check(single)
            raise

    def _typed(self, inputs: Inputs) -> dict[str, Array]:
        """Copies, which the function is free to change."""
        return {
            name: np.array(inputs[name], dtype=np.int64 if whole else float)
            for name, whole in self._whole.items()
        }

    def _points(self, inputs: Inputs) -> Iterator[dict[str, Any]]:
        typed = self._typed(inputs)
        columns = [row.tolist() if row.ndim == 1 else row.T.copy() for row in typed.values()]
        return (dict(zip(typed, point, strict=True)) for point in zip(*columns, strict=True))

    def _by_numbers(self, single: Inputs) -> Any:
        return self.function(**next(self._points(single)))

    def _by_rows(self, inputs: Inputs) -> Array:
        return _one_each(self.function(**self._typed(inputs)), inputs)

    def _by_columns(self, inputs: Inputs) -> Array:
        typed = self._typed(inputs)
        return _one_each(self.function(**{name: v.T for name, v in typed.items()}), inputs)

    def _compiled(self, inputs: Inputs) -> Array:
        values = np.empty(_count(inputs))
        self._kernel(values, *(np.ascontiguousarray(v.T) for v in self._typed(inputs).values()))
        return values

    @cached_property
    def _kernel(self) -> Kernel:
        columns = {name: f"column{index}" for index, name in enumerate(self._whole)}
        body = Coder().function(f"respond(values, {', '.join(columns.values())})")
        call = f"function({', '.join(f'{name}={column}[i]' for name, column in columns.items())})"
        body.add("for i in range(len(values)):", "    try:", f"        values[i] = {call}")
        body.add("    except Exception:", "        values[i] = math.nan")
        with compiling:
            return Kernel(body.build(function=jitted(self.function)), {}, managed=True)


def _affordable(seconds_each: float) -> int:
    """How many far points to try at each spread."""
    count = _SECONDS / len(probes.SPREADS) / max(seconds_each, 1e-9)
    return int(np.clip(count, _FEWEST_PROBES, probes.FAR_POINTS))


def _point(inputs: Inputs, index: int) -> Inputs:
    return {name: values[..., index : index + 1] for name, values in inputs.items()}


def _tried(function: Function, /, *arguments: object, **keywords: object) -> float:
    try:
        return _number(function(*arguments, **keywords))
    except Exception:
        return math.nan


def _count(inputs: Inputs) -> int:
    return next(iter(inputs.values())).shape[-1]


def _one_each(result: Any, inputs: Inputs) -> Array:
    if np.shape(result) != (_count(inputs),) or np.iscomplexobj(result):
        raise ValueError("it gave no number for each point")
    return np.asarray(result, dtype=float)


def _number(result: Any) -> float:
    try:
        return float(result.item() if isinstance(result, np.ndarray) else result)
    except (TypeError, ValueError, OverflowError):
        return math.nan
