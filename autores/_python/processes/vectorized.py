"""A process whose functions take an array of states, with a row for each path."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from autores._errors import InputError
from autores._models.swept import Paths
from autores._python.calls import failure, shown
from autores._python.processes.ending import Ending
from autores._python.processes.layout import MAX_NUMBERS, Layout, layout_of
from autores._python.processes.process import FlatProcess, SweptProcess
from autores._python.processes.simulator import Simulator

Array = np.ndarray
_NUMBERS_AT_ONCE = 2**16  # in the rows of a sweep, which then stay in the processor's cache
_FEWEST_AT_ONCE, _MOST_AT_ONCE = 256, 8192
# The trial of independence: so many times over, a step from so many copies of each of a few states.
_REPEATS, _COPIES, _STATES = 16, 128, 4
_SHARED = 10.0  # an F ratio that independent rows do not reach by chance
_TRIAL_SECONDS = 0.5
_ALONE = 4  # rows whose readings are compared with those of the row by itself


class ArraySimulator(Simulator):
    """A single state is given to the user's functions as an array of one row."""

    def following(self, state: Any, event: Any) -> Any:
        drawn = np.reshape(event, (-1, 1)) if self.inputs else ()
        return self.following_each(np.array([state]), drawn, event)[0]

    def read(self, state: object) -> list[float]:
        return [float(values[0]) for values in self.read_each(np.array([state]))]

    def _stepped(self, states: Array, drawn: Sequence[Array], rng: Any) -> Array:
        keywords = {
            name: values.astype(int if whole else float)
            for name, whole, values in zip(self.inputs, self.whole, drawn, strict=True)
        }
        try:
            new = self.step(states, **keywords) if keywords else self.step(states, rng)
        except Exception as error:
            raise failure("step", error, _given(states)) from error
        new = states if new is None else new
        if not isinstance(new, np.ndarray) or new.shape != states.shape:
            raise InputError(
                f"step: it gave {_described(new)} {_given(states)}. With vectorized=True, return "
                "an array of the same shape, with a row for each path."
            )
        return new

    def read_each(self, states: Array) -> list[Array]:
        found = []
        for role, function in self.readings.items():
            try:
                result = function(states)
                values = np.asarray(result, dtype=float)
            except Exception as error:
                raise failure(role, error, _given(states)) from error
            if values.shape != (len(states),):
                raise InputError(
                    f"{role}: it gave {_described(result)} {_given(states)}. With "
                    "vectorized=True, return one value for each row, as states[:, 0] does."
                )
            if not values.min() >= (least := self.least(role)):
                wrong = np.argmin(values >= least)
                raise self.refusal(role, values[wrong], states[wrong])
            found.append(values)
        return found


def _given(states: Array) -> str:
    return f"for an array of states of shape {states.shape}"


def _described(value: object) -> str:
    return f"one of shape {value.shape}" if isinstance(value, np.ndarray) else shown(value)


def first_row(initial: object) -> Any:
    """The state of one path, as the row that the user's functions will see."""
    try:
        row = np.array([initial])[0]
    except ValueError:
        row = None
    if layout_of(row) is None:
        raise InputError(
            f"initial: cannot use {shown(initial)}. With vectorized=True, give the state of one "
            f"path: a number, or an array of up to {MAX_NUMBERS:,}."
        )
    return row


class ArrayProcess(SweptProcess, FlatProcess):
    vectorized = True

    def __init__(self, simulator: Simulator, layout: Layout) -> None:
        super().__init__(simulator, layout)
        row = np.asarray(self.state_in(self.start))
        self._shape, self._dtype = row.shape, row.dtype
        affordable = _NUMBERS_AT_ONCE // len(self.start)
        self.paths_at_once = int(np.clip(affordable, _FEWEST_AT_ONCE, _MOST_AT_ONCE))

    def _states_in(self, rows: Array) -> Array:
        numbers = rows[:, self.first : len(self.start)]
        states = numbers.astype(self._dtype, order="C")
        if self._dtype.kind != "f" and not (states == numbers).all():
            states = numbers.copy()  # a rare branch has made floats of them
        return states.reshape(-1, *self._shape)

    def stepped(self, paths: Paths, drawn: Array, rng: np.random.Generator, recurs: bool) -> Paths:
        new = self.simulator.following_each(self._states_in(paths.rows), drawn, rng)
        readings = self.simulator.read_each(new)
        after = np.empty((len(new), len(self.start)))
        after[:, self.first :] = new.reshape(len(new), -1)
        for slot, values in enumerate(readings):
            after[:, slot] = values
        if np.isnan(new.min()):
            wrong = np.isnan(after).any(axis=1).argmax()
            raise self.misshapen(paths.rows[wrong], new[wrong])
        return Paths(after)

    def try_rows(self, ends: Ending) -> float:
        """Refuse functions that mix up their rows. Gives the seconds for one path's step."""
        rng, deadline = np.random.default_rng(0), time.thread_time() + _TRIAL_SECONDS

        def step(rows: Array) -> Array:
            drawn = [law.sample(rng, len(rows)) for law in self.inputs.values()]
            return self.stepped(Paths(rows), np.array(drawn), rng, recurs=False).rows

        with self.running(np.zeros(1, int)):
            row, departure = self.start, ends.departure(self.start)
            for age in range(1, _STATES + 1):
                after = np.array([step(np.tile(row, (_COPIES, 1))) for _ in range(_REPEATS)])
                _check_independent(after)
                self._check_readings(rows := after.reshape(-1, len(row)))
                departures = ends.departure(rows, departure)
                going = np.flatnonzero(~ends.is_over(rows, age, departures))
                if not len(going) or time.thread_time() > deadline:
                    break
                chosen = going[np.abs(rows[going] - self.start).sum(axis=1).argmax()]
                row, departure = rows[chosen], departures[chosen]
            rows, began = np.tile(self.start, (_REPEATS * _COPIES, 1)), time.thread_time()
            step(rows)
            return (time.thread_time() - began) / len(rows)

    def _check_readings(self, rows: Array) -> None:
        rows = np.unique(rows, axis=0)
        together = np.transpose(self.simulator.read_each(self._states_in(rows)))
        for index in np.linspace(0, len(rows) - 1, _ALONE, dtype=int):
            alone = self.simulator.read(self.state_in(rows[index]))
            if not (same := np.isclose(alone, together[index], rtol=1e-7, atol=1e-12)).all():
                raise InputError(
                    f"{self.variables[same.argmin()]}: its value in the state "
                    f"{self.show(rows[index])} depends on the other rows. Treat each by itself, "
                    "as with axis=1 in a sum or a maximum."
                )


def _check_independent(after: Array) -> None:
    """By an analysis of variance of [call, row, slot]: a shared draw moves a call's rows alike."""
    with np.errstate(all="ignore"):
        after = after - after[0, 0]
        between, within = _COPIES * after.mean(axis=1).var(axis=0), after.var(axis=1).mean(axis=0)
    if (between > _SHARED * within).any():
        raise InputError(
            "step: its rows share a random number, so the paths would not be independent. Draw "
            "one for each row, as in rng.normal(size=len(states))."
        )
