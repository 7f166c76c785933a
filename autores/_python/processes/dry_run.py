"""Run the user's process for a moment, to learn its form and to see that it can be cloned."""

from __future__ import annotations

import pickle
import random
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from autores._engine.ledger import ledger
from autores._errors import InputError
from autores._python.pace import Stopwatch
from autores._python.processes.cloning import copier, generators_in
from autores._python.processes.ending import Ending
from autores._python.processes.layout import Layout, joined, layout_of
from autores._python.processes.simulator import Simulator, seeded_globals

STEPS = 200
_FEWEST_STEPS = 5
_SECONDS = 0.5
_COPY_EVERY = 10
_CAP_SHARE = 0.02  # of the calls that the command may make


@dataclass
class DryRun:
    layout: Layout | None  # None unless every state was the same few numbers
    rows: list[list[float]] = field(default_factory=list)  # what each step showed
    stepping: Stopwatch = field(default_factory=Stopwatch)
    copying: Stopwatch = field(default_factory=Stopwatch)
    drew: bool = False  # from `rng`
    # The last state of each global generator that it drew from.
    global_states: set[bytes] = field(default_factory=set)


def dry_run(simulator: Simulator, ends: Ending) -> DryRun:
    first = _run(simulator, ends, 0)
    if not first.drew and not first.global_states:
        raise InputError(
            f"step: it drew nothing from rng in {len(first.rows):,} steps, so clones of a state "
            "would never diverge. Draw every random number from rng."
        )
    steps = len(first.rows)
    again = _run(simulator, ends, 0, steps, copying=True)
    if again.rows != first.rows and simulator.copy:
        raise InputError(
            "copy: a copy of a state went another way with the same random numbers. Copy all that "
            "the step changes, lists and arrays too, and draw every random number from rng."
        )
    if again.rows != first.rows:
        raise InputError(
            "step: a copy of a state went another way with the same random numbers. Draw every "
            "random number from rng, and keep all that changes in the state, not in a global "
            "variable or a closure."
        )
    if first.global_states and first.global_states & _run(simulator, ends, 1, steps).global_states:
        raise InputError(
            "step: it seeds the global generator, so clones of a state would never diverge. "
            "Remove that call: autores seeds it."
        )
    return again


def _global_states() -> set[bytes]:
    return {pickle.dumps(random.getstate()), pickle.dumps(np.random.get_state())}


def _run(
    simulator: Simulator, ends: Ending, seed: int, steps: int | None = None, copying: bool = False
) -> DryRun:
    rng, run = np.random.default_rng(seed), DryRun(layout_of(simulator.initial))
    unused, deadline = rng.bit_generator.state, time.perf_counter() + _SECONDS
    state, age = None, 0
    departure = first_departure = ends.departure(np.array(simulator.first_readings))
    carried: dict[Any, bytes] = {}  # the generators in the state, as they were when it was copied

    def goes_on(done: int) -> bool:
        run.drew = rng.bit_generator.state != unused
        if steps is not None or done < _FEWEST_STEPS:
            return done < (steps or _FEWEST_STEPS)
        wanted = done < min(STEPS, _CAP_SHARE * ledger().cap) or not (
            run.drew or _global_states() != seeded
        )
        return wanted and time.perf_counter() < deadline

    with seeded_globals(np.array([seed])), np.errstate(all="ignore"):
        seeded = _global_states()
        while goes_on(len(run.rows)):
            if age == 0 or (copying and age % _COPY_EVERY == 0):
                _check_unused(carried)
                original = state if age else simulator.initial
                with run.copying:
                    state = simulator.copy_of(original) if simulator.copy else copier(original)()
                if age and simulator.copy:  # a copy must not share what the step changes
                    _step_aside(simulator, original, np.random.default_rng([age, len(run.rows)]))
                carried = {one: pickle.dumps(one) for one in generators_in(state)}
            event = simulator.event(rng)
            with run.stepping:
                state = simulator.following(state, event)
                readings = simulator.read(state)
            run.layout = run.layout and joined(run.layout, layout_of(state))
            run.rows.append(readings + (run.layout.flat(state) if run.layout else []))
            age, departure = age + 1, ends.departure(np.array(readings), departure)
            if ends.is_over(np.array(readings), age, departure):
                age, departure = 0, first_departure
        _check_unused(carried)
        run.global_states = _global_states() - seeded
    return run


def _step_aside(simulator: Simulator, state: object, rng: np.random.Generator) -> None:
    """On random numbers of its own."""
    with seeded_globals(rng.integers(2**32, size=1)):
        simulator.following(state, simulator.event(rng))


def _check_unused(carried: dict[Any, bytes]) -> None:
    for generator, before in carried.items():
        if pickle.dumps(generator) != before:
            raise InputError(
                "the state carries its own random generator, so its clones would "
                "draw the same numbers and not diverge. Take it out of the state, and draw from "
                "the step's rng (in SciPy: random_state=rng)."
            )
