"""The user's process and the functions that a measure applies to its state, as plain Python."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from autores._engine.ledger import ledger
from autores._errors import InputError
from autores._models.distributions import Distribution
from autores._python.calls import Function, failure, shown
from autores._python.inputs import is_whole
from autores._python.processes.cloning import cloned, is_immutable

_WANTED = {"score": "one number", "reward": "one number", "duration": "a time of 0 or more"}


@dataclass(frozen=True, eq=False)
class Simulator:
    initial: Any
    step: Function
    inputs: Mapping[str, Distribution]
    readings: Mapping[str, Function]  # of the state, by their roles: score, stop and so on
    copy: Function | None = None  # the user's own way to clone a state

    @cached_property
    def whole(self) -> list[bool]:
        """For each input, whether the step gets it as an int."""
        return [is_whole(law) for law in self.inputs.values()]

    @cached_property
    def first_readings(self) -> list[float]:
        with np.errstate(all="ignore"):
            return self.read(self.copy_of(self.initial))

    def copy_of(self, state: object) -> Any:
        if self.copy is None:
            return cloned(state)
        try:
            return self.copy(state)
        except Exception as error:
            raise failure("copy", error, f"in the state {shown(state)}") from error

    def following(self, state: Any, event: Any) -> Any:
        """The event is the generator, or else the values of the declared inputs."""
        drawn = [[value] for value in event] if self.inputs else ()
        return self.following_each([state], drawn, event)[0]

    def following_each(self, states: Any, drawn: Any, rng: Any) -> Any:
        """Every step in Python passes through here. `drawn` has each input's values in a row."""
        ledger().charge(len(states))
        return self._stepped(states, drawn, rng)

    def _stepped(self, states: Any, drawn: Any, rng: Any) -> Any:
        step, keywords = self.step, self._keywords(drawn) if self.inputs else []
        found: list[Any] = []
        try:
            if keywords:
                found.extend(step(one, **own) for one, own in zip(states, keywords, strict=True))
            else:
                found.extend(map(step, states, itertools.repeat(rng)))
        except Exception as error:
            own = keywords[len(found)] if keywords else {}
            values = "".join(f", {name} = {value:g}" for name, value in own.items())
            place = f"in the state {shown(states[len(found)])}{values}"
            raise failure("step", error, place) from error
        if found[0] is None and is_immutable(states[0]):
            raise InputError(
                f"step: it returned None from the state {shown(states[0])}. Return the next state."
            )
        return [old if new is None else new for old, new in zip(states, found, strict=True)]

    def _keywords(self, drawn: Any) -> list[dict[str, Any]]:
        pairs = zip(self.whole, drawn, strict=True)
        columns = [map(int if whole else float, values) for whole, values in pairs]
        return [dict(zip(self.inputs, row, strict=True)) for row in zip(*columns, strict=True)]

    def read(self, state: object) -> list[float]:
        values = []
        for role, function in self.readings.items():
            try:
                result = function(state)
            except Exception as error:
                raise failure(role, error, f"in the state {shown(state)}") from error
            try:
                value = float(result)
            except (TypeError, ValueError, OverflowError):
                value = np.nan
            if value != value or (value < 0 and role == "duration"):
                raise self.refusal(role, result, state)
            values.append(value)
        return values

    def read_each(self, states: Any) -> list[np.ndarray]:
        """An array for each reading."""
        with suppress(Exception):
            found = [np.fromiter(map(one, states), float) for one in self.readings.values()]
            if all(
                v.min() >= self.least(role) for role, v in zip(self.readings, found, strict=True)
            ):
                return found
        return list(np.transpose([self.read(state) for state in states]))  # this names the fault

    @staticmethod
    def least(role: str) -> float:
        return 0.0 if role == "duration" else -np.inf

    @staticmethod
    def refusal(role: str, result: object, state: object) -> InputError:
        return InputError(
            f"{role}: it is {shown(result)} in the state {shown(state)}. "
            f"Return {_WANTED.get(role, 'True or False')} in every state."
        )

    def event(self, rng: np.random.Generator) -> Any:
        return [law.sample(rng, 1)[0] for law in self.inputs.values()] if self.inputs else rng


@contextmanager
def seeded_globals(words: np.ndarray) -> Iterator[None]:
    """Tie Python's and NumPy's global generators to a stream, since many simulators use them.

    Otherwise runs could not be repeated.
    """
    usual = random.getstate(), np.random.get_state()
    # Both are Mersenne twisters, which would give the same numbers from the same key.
    keys = np.random.SeedSequence(words.tolist(), spawn_key=(1,)).generate_state(16)
    random.seed(int.from_bytes(keys[:8].tobytes()))
    np.random.seed(keys[8:])
    try:
        yield
    finally:
        random.setstate(usual[0])
        np.random.set_state(usual[1])
