"""Choose the cycles of a long-run measure, and build the tasks that follow one cycle."""

from __future__ import annotations

import json
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from autores._analysis.events import parts_of
from autores._analysis.upstream import slots_of, upstream
from autores._errors import InputError
from autores._measures import cycles, doubts
from autores._measures.base import Decomposition, Measure
from autores._measures.entrances import WARM_UP, AlongOneRun, FromEquilibrium, Part
from autores._measures.memory import Memory
from autores._measures.path_task import Entrances, PathTask
from autores._measures.regimes import Regime, regimes
from autores._measures.surprisal import SHORT_CYCLE, lowest_level, surprisal, terms_in
from autores._measures.tracing import Trace
from autores._measures.transient import Question
from autores._measures.warm_up import WarmUp
from autores._models.rules import Rules
from autores._spec.formulas import Formula, apply, number, parameter, variable

ALWAYS = number(1)
_USUAL_ORIGINS = 2000  # a state that none of them shows is better brought about than waited for
_MANY_PARTS = 4  # fewer can be solved on a list of their states, if cycles regenerate
_LONG_CYCLE = 3 * SHORT_CYCLE
_MOST_LEVELS = 5  # variables whose usual level is tried for the start of a cycle


class CycleMeasure(Measure):
    """A decomposition says where cycles start, and holds any `doubts` about them.

    They start in a regeneration `state`, on falling to a `level` (`of` a variable, of the
    `surprisal`, or else of the score), or else on entering the user's set. The last two get their
    origins after a `warm_up`, or from the equilibrium of the model's `parts`. A fall to a level
    counts only `within` the bounds of the usual states. With `ticks`, so does a step that stays.
    A chain with slow regimes has `homes` instead, and is cut into excursions.
    """

    def __init__(self, question: Question) -> None:
        self.question, self.model = question, question.model
        self._tasks: dict[str, Sequence[PathTask]] = {}
        self._enterings: dict[str, PathTask] = {}

    def tasks(self, decomposition: Decomposition) -> Sequence[PathTask]:
        if (key := json.dumps(decomposition, sort_keys=True)) not in self._tasks:
            self._tasks[key] = self._build_tasks(decomposition)
        return self._tasks[key]

    @property
    def _first_key(self) -> list[float]:
        return self.model.keys(self.model.start).tolist()

    def typical_task(self) -> PathTask:
        return self.tasks({"state": self._first_key})[0]

    @abstractmethod
    def _build_tasks(self, decomposition: Decomposition) -> Sequence[PathTask]: ...

    def decompose(self, seed: int, any_kind: bool = False) -> Decomposition:
        rng = own_stream(seed)
        decomposition = self._choose_cycles(seed, rng)
        if "level" in decomposition and self.question.scores and not decomposition["doubts"]:
            decomposition["within"] = self._usual_bounds(decomposition, rng)
        return decomposition

    def _usual_bounds(
        self, decomposition: Decomposition, rng: np.random.Generator
    ) -> list[list[Any]]:
        """The least and the most of each count at the cycles' origins, and of the score (None).

        A cycle must not end half way to the target. The next would have to start there, in a state
        too rare to turn up among the origins, and that part of the answer would be lost.
        """
        task = self._cycle(decomposition, Rules(rate=ALWAYS))
        states = cycles.origins(task, rng, _USUAL_ORIGINS if self.model.compiled else WARM_UP)[0]
        bounds: list[list[Any]] = []
        for name in (None, *upstream(self.model, self._asked)):
            values = self.model.values(self._level_of({"of": name} if name else {}), states)
            if name is None or (self.model.derives_scores and not (values % 1).any()):
                bounds.append([name, float(values.min()) if name else None, float(values.max())])
        return bounds

    def _choose_cycles(self, seed: int, rng: np.random.Generator) -> Decomposition:
        plain = PathTask(self.model, Rules(rate=ALWAYS))
        run = cycles.watch(plain, seed)
        decomposition = self._cycles_in(run)
        found = regimes(plain, run, self._slots, rng)
        missed = [regime for regime in found if regime.is_missed_in(run.clock[-1])]
        if "state" in decomposition and not missed:
            return (self._shorter_cycles(decomposition, run, found, rng) or decomposition) | {
                "doubts": []
            }
        if missed and (excursions := self._by_excursions(missed)):
            return excursions
        memory = Memory(math.inf)
        for keys in (
            () if any(r.is_closed for r in found) else self._sets_to_enter(run, decomposition)
        ):
            warm_up = WarmUp(self._entering(keys), run, self._slots, found, rng)
            origins, memory = warm_up.find()
            if origins is None or origins.get("warm_up", 0) > WARM_UP:
                # Cycles of a slow variable hold its rare excursions, which a method can then
                # bring about. Among the origins of shorter cycles, they could only be waited for.
                for slower in self._levels_of(self._slow_variables(memory), run):
                    warm_up = WarmUp(self._entering(slower), run, self._slots, found, rng)
                    if warm_up.is_short():
                        return slower | {"warm_up": WARM_UP, "doubts": []}
            if origins is not None:
                return keys | origins | {"doubts": []}
        if missed:
            return decomposition | {"doubts": [doubts.of_regime(self.model, missed[-1])]}
        return decomposition | {"doubts": [doubts.of_memory(self.model, memory)]}

    def _by_excursions(self, missed: Sequence[Regime]) -> Decomposition | None:
        return None

    def _shorter_cycles(
        self,
        decomposition: Decomposition,
        run: Trace,
        found: Sequence[Regime],
        rng: np.random.Generator,
    ) -> Decomposition | None:
        """A-cycles, for a system of so many parts that it seldom regenerates."""
        returns = np.count_nonzero(
            (self.model.keys(run.states) == decomposition["state"]).all(axis=1)
        )
        if run.steps > _LONG_CYCLE * returns:
            for keys in self._by_surprisal(run):
                origins, _ = WarmUp(self._entering(keys), run, self._slots, found, rng).find()
                return origins and keys | origins
        return None

    def _by_surprisal(self, run: Trace) -> Iterator[Decomposition]:
        if self.question.cycle or not self.question.scores:
            return
        if len(parts_of(self.model)) >= _MANY_PARTS and (terms := terms_in(self.model, run)):
            level = lowest_level(self.model.values(surprisal(terms), run.states))
            if level is not None:
                yield {"surprisal": terms, "level": level}

    def _slow_variables(self, memory: Memory) -> list[str]:
        """Those that cycles may follow, where there is a rare event to gain by that."""
        if self.question.cycle or not self.question.scores:
            return []
        return [name for slot, name in enumerate(self.model.variables) if slot in memory.slots]

    def cautions(self, decomposition: Decomposition) -> list[str]:
        """A decomposition without `doubts` was chosen without any check, so it gets one now."""
        if "doubts" in decomposition:
            return list(decomposition["doubts"])
        try:
            checked = self.decompose(0)
        except InputError as refusal:
            return [str(refusal)]
        is_slow = (
            checked.keys() & {"parts", "of", "homes"} or checked.get("warm_up", WARM_UP) > WARM_UP
        )
        needs_more = is_slow or ("warm_up" in checked and "state" in decomposition)
        return checked["doubts"] or ([doubts.OUTDATED] if needs_more else [])

    def _cycles_in(self, run: Trace) -> Decomposition:
        states, cycle = run.states, self.question.cycle
        if cycle:
            inside = self.model.values(cycle, states) != 0
            entered = states[1:][inside[1:] & ~inside[:-1]]
            state = cycles.commonest_state(self.model, entered)
            if state is not None and not (entered[:, : len(state)] == state).all():
                state = None
        else:
            state = cycles.commonest_state(self.model, states)
        if state is not None:
            return {"state": state.tolist()}
        cycles.check_settles(self.model, states)
        if cycle:
            return {}
        for decomposition in self._levels(run):
            return decomposition
        raise InputError(
            f"measure.cycle: no state or level recurred often in {len(states):,} steps. Check that "
            "the model is stable, or name a condition that it often enters as measure.cycle."
        )

    def _sets_to_enter(self, run: Trace, first: Decomposition) -> Iterator[Decomposition]:
        """The A-cycles to try. A slow regime may hold the score up, but not all else."""
        if self.question.cycle:
            yield {}
        elif "state" not in first:
            if self.question.scores and cycles.only_ticks(self.model, run.states):
                yield first | {"ticks": True}
            yield first
        else:
            yield from self._levels(run)

    def _levels(self, run: Trace) -> Iterator[Decomposition]:
        yield from self._by_surprisal(run)
        yield from self._levels_of([None, *upstream(self.model, self._asked)], run)

    def _levels_of(self, names: Sequence[str | None], run: Trace) -> Iterator[Decomposition]:
        """For each variable, or for the score if None, a level to which it often falls."""
        decompositions: Iterator[Decomposition] = ({"of": name} if name else {} for name in names)
        levels = (
            (f, cycles.usual_level(self.model, run.states, self._level_of(f)))
            for f in decompositions
        )
        found = (
            decomposition | {"level": level} for decomposition, level in levels if level is not None
        )
        return islice(found, _MOST_LEVELS)

    @property
    def _asked(self) -> frozenset[str]:
        """The variables that the measure reads."""
        question = self.question
        formulas = [question.value, question.cycle, self._level_of({})]
        return frozenset().union(*(formula.variables for formula in formulas if formula))

    @cached_property
    def _slots(self) -> np.ndarray:
        """Those of the state that bear on the measure."""
        return slots_of(self.model, upstream(self.model, self._asked))

    def _level_of(self, decomposition: Decomposition) -> Formula:
        if "surprisal" in decomposition:
            return surprisal(decomposition["surprisal"])
        if "of" in decomposition:
            return variable(decomposition["of"])
        scores = [score.formula for score in self.question.scores.values()]
        return [*scores, self.question.reward or variable(self.model.variables[0])][0]

    def _entering(self, decomposition: Decomposition) -> PathTask:
        """The task whose paths, end to end, are the decomposition's A-cycles."""
        key = json.dumps(
            [decomposition.get(name) for name in ("of", "surprisal", "level", "within", "ticks")]
        )
        if key not in self._enterings:
            level = self._level_of(decomposition)
            inside = self.question.cycle or apply("<=", level, parameter(decomposition["level"]))
            if bounds := [*self._inside_bounds(decomposition)]:
                inside = apply("and", inside, *bounds)
            ending = Rules(ends=inside) if "ticks" in decomposition else Rules(ends_on_entry=inside)
            self._enterings[key] = PathTask(self.model, replace(ending, rate=ALWAYS))
        return self._enterings[key]

    def _inside_bounds(self, decomposition: Decomposition) -> Iterator[Formula]:
        for name, least, most in decomposition.get("within", ()):
            value = self._level_of({"of": name} if name else {})
            yield apply("<=", value, parameter(most))
            if least is not None:
                yield apply(">=", value, parameter(least))

    def _cycle(self, decomposition: Decomposition, rules: Rules, **fields: Any) -> PathTask:
        """The task that gains by these rules over one cycle."""
        if "state" in decomposition:
            key = np.array(decomposition["state"], dtype=float)
            rules, state = replace(rules, returns_to=key), self.model.state_with(key)
            return PathTask(self.model, rules, **{"origin": state, **fields})
        task = self._entering(decomposition)
        entrances: Entrances = AlongOneRun(task)
        if "parts" in decomposition:
            parts = [Part(**part) for part in decomposition["parts"]]
            entrances = FromEquilibrium(
                task, parts, decomposition["cycle_time"], decomposition["settling"]
            )
        elif "warm_up" in decomposition:
            entrances = AlongOneRun(task, decomposition["warm_up"], span=decomposition["warm_up"])
        rules = replace(
            rules, ends=rules.ends or task.rules.ends, ends_on_entry=task.rules.ends_on_entry
        )
        return PathTask(self.model, rules, entrances=entrances, **fields)


def own_stream(seed: int) -> np.random.Generator:
    """Apart from those of the watched run, the tuner and production."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))
