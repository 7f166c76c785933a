"""Work out how cycles can be started in the long run, or why they cannot."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import chain

import numpy as np

from autores._analysis.events import linked_groups
from autores._analysis.upstream import slots_of, submodel, upstream, writers
from autores._errors import InputError
from autores._measures.base import Decomposition
from autores._measures.entrances import WARM_UP, FromEquilibrium, Part, looks_at, own_slots
from autores._measures.memory import MEMORIES, Memory, longest_clock, measure_memory, memory_in
from autores._measures.path_task import PathTask
from autores._measures.regimes import FEW_CHANGES, Regime, regimes
from autores._measures.state_graph import NEGLIGIBLE
from autores._measures.tracing import Trace, trace
from autores._models.base import PathModel
from autores._models.chain import Chain
from autores._models.gsmp import Gsmp
from autores._models.rules import Rules

Array = np.ndarray
# Nominal seconds: for a first look at the memory, for the longest, and for one sample's warm-up.
_QUICK, _PATIENT, _LONGEST_WARM_UP = 0.2, 2.0, 0.3
_PART_STEPS = 10_000  # in the run that shows a part's pace and regimes
_LOOK_STEPS = 2  # for each look at a part: its own, and one of the part's
_OFTEN_ENOUGH = 20_000  # cycles between visits to a regime; a result rests on five times as many
_LOOKS, _MOST_MODES = 4000, 8  # at slow drivers, and their values in which the rest is watched
_TRIES = 3  # for a run in which the drivers keep their value


class WarmUp:
    """For the cycles of a task, in the slots that bear on the measure, given a run of the model."""

    def __init__(
        self,
        task: PathTask,
        run: Trace,
        slots: Array,
        found: Sequence[Regime],
        rng: np.random.Generator,
    ) -> None:
        self.task, self.model, self.run, self.slots, self.rng = task, task.model, run, slots, rng
        self.plain, self.found = PathTask(self.model, Rules()), found
        self.missed = [regime for regime in found if regime.is_missed_in(run.clock[-1])]
        self.cycle_steps = run.steps / max(int(self._entered(run.states).sum()), 1)
        self.cycle_time = self.cycle_steps * float(run.times.mean())
        scales = _time_scales(self.model, run, slots, found)
        self.foreseen = [Memory(time / self.cycle_time, held) for time, held in scales]

    def _entered(self, states: Array) -> Array:
        rules = self.task.rules
        if rules.ends:
            return self.model.values(rules.ends, states) != 0
        assert rules.ends_on_entry is not None
        inside = self.model.values(rules.ends_on_entry, states) != 0
        return np.append(False, inside[1:] & ~inside[:-1])

    def memory(self, seconds: float) -> Memory:
        """The longest of what a run shows, and what the clocks and the regimes tell."""
        measured = measure_memory(self.task, self.slots, self.rng, self.cycle_steps, seconds)
        known = [*self.foreseen, measured]
        known.sort(key=lambda memory: -memory.cycles)
        slow = [memory.slots for memory in known if MEMORIES * memory.cycles > WARM_UP]
        return Memory(known[0].cycles, tuple(dict.fromkeys(chain(*slow))))

    def is_short(self) -> bool:
        return not self.missed and MEMORIES * self.memory(_QUICK).cycles <= WARM_UP

    def find(self) -> tuple[Decomposition | None, Memory]:
        """The keys that say how to draw the origins, if that can be done, and the memory."""
        if not all(map(self._shows_in_origins, self.missed)):
            return None, Memory(math.inf)
        memory = self.memory(_QUICK)
        if MEMORIES * memory.cycles <= WARM_UP:
            return {"warm_up": WARM_UP}, memory
        if by_parts := self._by_parts(memory.slots):
            return by_parts, memory
        seconds = self.cycle_steps * self.task.lone_step_seconds
        if memory.cycles == math.inf and all(_afforded(m.cycles, seconds) for m in self.foreseen):
            memory = self.memory(_PATIENT)
        cycles = _afforded(memory.cycles, seconds)
        return ({"warm_up": cycles} if cycles else None), memory

    def _shows_in_origins(self, regime: Regime) -> bool:
        """Whether it is entered often enough, or else holds its share of the cycles' origins."""
        if regime.rate * self.cycle_time * _OFTEN_ENOUGH >= 1:
            return True
        steps = math.ceil(WARM_UP * self.cycle_steps)
        states = trace(self.plain, self.rng, steps, regime.state).states
        modes = list(regime.modes)
        within = np.logical_and.accumulate((states[:, modes] == regime.state[modes]).all(axis=1))
        pace = int((self._entered(states) & within).sum()) / WARM_UP
        return bool(modes) and regime.share * pace * _OFTEN_ENOUGH >= 1

    def _by_parts(self, slow: Sequence[int]) -> Decomposition | None:
        """Sample apart what runs by itself: independent parts, and slow drivers of the rest."""
        model = self.model
        if not isinstance(model, Chain | Gsmp) or not model.continuous:
            return None
        names = [model.variables[slot] for slot in self.slots if slot < len(model.variables)]
        is_slow = {n for n in names if not set(slots_of(model, [n]).tolist()).isdisjoint(slow)}
        groups = _independent(model, names)
        alone = [upstream(model, is_slow & {*group}) or group for group in groups]
        groups = _independent(model, list(chain(*alone)))
        rest = [name for name in names if name not in {*chain(*groups)}]
        # Clocks that tick for ever stay in step with each other, however long they run.
        ticking = [group for group in groups if self._keeps_time(group)]
        groups = [g for g in groups if g not in ticking] + [tuple(chain(*ticking))] * bool(ticking)
        if (len(groups) < 2 and not rest) or (rest and self._keeps_time(rest)):
            return None
        parts = []
        for group in groups:
            if writers(model, group):
                if (part := _part(submodel(model, group), self.rng)) is None:
                    return None
                parts.append(part)
        settling = self._settling(parts, rest) if rest else 0.0
        if settling is None:
            return None
        shown = [{**asdict(part), "variables": list(part.variables)} for part in parts]
        return {"parts": shown, "cycle_time": self.cycle_time, "settling": settling}

    def _keeps_time(self, names: Sequence[str]) -> bool:
        model = self.model
        if not isinstance(model, Gsmp):
            return False
        states = self.run.states[len(self.run.states) // 4 :]
        running = np.zeros(len(states), bool)
        for index in writers(model, names):
            if not model.delays[index].distribution.is_continuous:
                running |= model.values(model.changes[index].when, states) != 0
        return bool(running.all())

    def _settling(self, parts: Sequence[Part], rest: Sequence[str]) -> float | None:
        """The time in which the other variables forget their start, whatever the parts' state."""
        model = self.model
        assert isinstance(model, Chain | Gsmp)
        driving = list(chain(*(part.variables for part in parts)))
        slots = np.setdiff1d(slots_of(model, rest), slots_of(model, driving))
        sampler = FromEquilibrium(self.task, parts, self.cycle_time, 0.0)
        starts = sampler.starts(self.rng, _LOOKS)[0][:, : len(model.start)]
        columns = [model.variables.index(name) for name in driving]
        _, first, counts = np.unique(starts[:, columns], True, False, True, axis=0)
        modes = starts[first[counts > NEGLIGIBLE * _LOOKS]]
        if not 0 < len(modes) <= _MOST_MODES:
            return None
        time, own = WARM_UP * self.cycle_time, [model.variables.index(name) for name in rest]
        for start in modes:
            plain = PathTask(model, Rules(), origin=start)
            runs = (trace(plain, self.rng, self.run.steps // 4) for _ in range(_TRIES))
            run = max((_while_held(one, start, columns) for one in runs), key=lambda one: one.steps)
            # A variable that stands still in one mode may carry into it what another mode left.
            changes = np.count_nonzero(np.diff(run.states[:, own], axis=0), axis=0)
            steps = memory_in(run.states, slots).cycles
            if changes.min() < FEW_CHANGES or steps == math.inf or run.ended.any():
                return None
            found = regimes(plain, run, slots, self.rng)
            if any(regime.is_missed_in(run.clock[-1]) for regime in found):
                return None
            scales = [scale for scale, _ in _time_scales(model, run, slots, found)]
            time = max(time, MEMORIES * max(steps * float(run.times.mean()), 0.0, *scales))
        return time if time <= _OFTEN_ENOUGH * self.cycle_time else None


def _while_held(run: Trace, start: Array, columns: list[int]) -> Trace:
    held = np.logical_and.accumulate((run.states[:, columns] == start[columns]).all(axis=1))
    steps = int(held.sum())
    return Trace(run.states[:steps], run.times[:steps], run.ended[:steps], steps)


def _time_scales(
    model: PathModel, run: Trace, slots: Array, found: Sequence[Regime]
) -> Iterator[tuple[float, tuple[int, ...]]]:
    """Memories that a run need not show, in units of time, and the slots that hold them."""
    if isinstance(model, Gsmp):
        time, slot = longest_clock(model, run, slots)
        yield time / MEMORIES, (slot,)
    for regime in found:
        if regime.is_missed_in(run.clock[-1]):  # every warm-up must be long enough to meet it
            between = 1 / regime.rate if regime.rate else math.inf
            yield max(regime.duration, between / MEMORIES), regime.modes
        elif regime.share > NEGLIGIBLE or not regime.rate:
            yield regime.duration, regime.modes


def _afforded(memory: float, cycle_seconds: float) -> int | None:
    """The cycles in a warm-up for this memory, unless it would take too long."""
    if (cycles := MEMORIES * memory) <= WARM_UP:
        return WARM_UP
    return math.ceil(cycles) if cycles * cycle_seconds <= _LONGEST_WARM_UP else None


def _independent(model: Chain | Gsmp, names: Sequence[str]) -> list[tuple[str, ...]]:
    links = [frozenset(upstream(model, [name])) for name in names]
    links += [frozenset(change.assignments.keys() & names) for change in model.changes]
    return linked_groups(names, links)


def _part(model: Chain | Gsmp, rng: np.random.Generator) -> Part | None:
    """How to sample its equilibrium, if it is sure to have one that a run can reach."""
    plain = PathTask(model, Rules())
    try:
        run = trace(plain, rng, _PART_STEPS)
    except InputError:
        return None
    if run.ended.any() or not run.clock[-1] > 0:
        return None
    gap, slots = float(run.times.mean()), np.arange(len(model.start))
    looks = looks_at(model, gap)
    scales = _time_scales(model, run, slots, regimes(plain, run, slots, rng))
    foreseen = max((time / gap for time, _ in scales), default=0.0)
    if not _afforded(foreseen, seconds := _LOOK_STEPS * looks.step_seconds):
        return None
    measured = measure_memory(looks, own_slots(looks), rng, _LOOK_STEPS, _PATIENT).cycles
    warm_up = _afforded(max(foreseen, measured), seconds)
    return Part(model.variables, gap, warm_up) if warm_up else None
