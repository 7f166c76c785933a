"""The user's process and the functions that a measure applies to its state, as plain Python."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from autores._errors import InputError
from autores._models.distributions import Distribution
from autores._python.calls import Function, failure, shown
from autores._python.cloning import cloned, is_immutable
from autores._python.inputs import is_whole

_WANTED = {"score": "one number", "reward": "one number", "duration": "a time of 0 or more"}


@dataclass(frozen=True, eq=False)
class Simulator:
    initial: Any
    step: Function
    inputs: Mapping[str, Distribution]
    readings: Mapping[str, Function]  # of the state, by their roles: score, stop and so on

    @cached_property
    def whole(self) -> list[bool]:
        """For each input, whether the step gets it as an int."""
        return [is_whole(law) for law in self.inputs.values()]

    @cached_property
    def first_readings(self) -> list[float]:
        with np.errstate(all="ignore"):
            return self.read(cloned(self.initial))

    def following(self, state: Any, event: Any) -> Any:
        """The event is the generator, or else the values of the declared inputs."""
        keywords = {}
        try:
            if self.inputs:
                for name, whole, value in zip(self.inputs, self.whole, event, strict=True):
                    keywords[name] = int(value) if whole else float(value)
                new = self.step(state, **keywords)
            else:
                new = self.step(state, event)
        except Exception as error:
            drawn = "".join(f", {name} = {value:g}" for name, value in keywords.items())
            raise failure("step", error, f"in the state {shown(state)}{drawn}") from error
        if new is None and is_immutable(state):
            raise InputError(
                f"step: it returned None from the state {shown(state)}. Return the next state."
            )
        return state if new is None else new

    def read(self, state: Any) -> list[float]:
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
                wanted = _WANTED.get(role, "True or False")
                raise InputError(
                    f"{role}: it is {shown(result)} in the state {shown(state)}. "
                    f"Return {wanted} in every state."
                )
            values.append(value)
        return values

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
