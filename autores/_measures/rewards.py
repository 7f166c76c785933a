"""The mean reward of a process, as the sum of its rare terms and the rest.

Plain paths never see the loss in `n + 1e9 * (n >= 30)`, and a method that steers towards the loss
serves the `n` badly. So the states are divided: those where a rare term's condition holds, and all
the others. The reward over each set is a measure of its own, and the answer is their sum. Any
division gives the same sum, so a poor one costs time and no accuracy.

Where no condition marks the large values, as in a Python function or in `exp(n)`, they are looked
for among explored states, and the condition is that the reward lies beyond some bounds.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from autores._analysis.values import may_hold, values_of
from autores._measures.base import Decomposition, Measure, Task
from autores._measures.branches import any_of, branches
from autores._measures.exploring import explore
from autores._measures.large_values import Bounds, hidden_values, is_uneven
from autores._measures.long_run import Mttf
from autores._measures.moments import power_tails
from autores._measures.path_task import PathTask
from autores._measures.scores import derive_score
from autores._measures.terms import Term, condition_of, rare_terms
from autores._measures.tracing import Trace, affordable_steps, trace
from autores._measures.transient import Question, Transient
from autores._models.distributions import Array
from autores._models.rules import Rules
from autores._spec.formulas import Formula, apply, parameter

_WATCHED_SECONDS, _WATCHED_NUMBERS = 0.2, 1e7
_FEWEST_STEPS, _MOST_STEPS = 2_000, 200_000
# Terms within this factor in size are one event, since the likelier is then also the weightier.
_ALIKE = 30.0

_OUT_OF_REACH = (
    "The reward has rare values of very different sizes, and no one run can be steered to them "
    "all. Estimate each term or range of sizes as a study of its own, and add the results."
)
_UNDIVIDED = "The stored plan does not look for the reward's rare large values. Tune again."
_TWO_RARITIES = (
    "The reward has rare large values, and the target is rare too: no one run can be steered to "
    "both. Ask for the long-run mean of the reward, and for the mean time to the target."
)

# For each event, the largest first, its terms: a branch, and which of its conditions count.
Events = list[list[list[int]]]


class SplitReward(Measure):
    """A decomposition holds the events, whether a `rest` is left, and the parts' own `frames`.

    The events are the formula's own `events`, or else that the reward is `beyond` some bounds.
    A decomposition without them stands for the reward as a whole.
    """

    sought = "a rare large value of the reward"
    _undivided = _UNDIVIDED

    def __init__(self, question: Question, build: Callable[[Question], Measure]) -> None:
        assert question.reward is not None
        self._question, self._reward, self._build = question, question.reward, build
        self._whole, self._branches = build(question), branches(question.reward)
        self.kind = self._whole.kind
        self._known: dict[str, list[Measure]] = {}

    @property
    def whole(self) -> Measure:
        return self._whole.whole

    @property
    def has_rare_terms(self) -> bool:
        return bool(self._division)

    def decompose(self, seed: int, any_kind: bool = False) -> Decomposition:
        if "events" not in self._division:
            return self._whole.decompose(seed, any_kind) | self._division
        decompositions = [part.decompose(seed, any_kind) for part in self._parts(self._division)]
        notes = decompositions[0].get("notes")
        return self._division | {"frames": decompositions} | ({"notes": notes} if notes else {})

    def typical_task(self) -> Task:
        return self._parts(self._division)[0].typical_task()

    def tasks(self, decomposition: Decomposition) -> Sequence[Task]:
        """Each part's gain, and then what those are divided by. A run waits for the first two."""
        own = [part.tasks(its) for part, its in self._decomposed(decomposition)]
        return [tasks[0] for tasks in own] + [task for tasks in own for task in tasks[1:]]

    def cautions(self, decomposition: Decomposition) -> list[str]:
        doubts = [
            doubt for part, own in self._decomposed(decomposition) for doubt in part.cautions(own)
        ]
        if decomposition.get("out_of_reach"):
            doubts.append(_OUT_OF_REACH)
        elif "events" not in decomposition and self._division.get("rest"):
            doubts.append(self._undivided)
        return list(dict.fromkeys(doubts))

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        if "events" not in decomposition:
            return self._whole.combine(decomposition, means)
        parts, total = list(self._decomposed(decomposition)), 0.0
        others = iter(means[len(parts) :])
        for gain, (part, own) in zip(means, parts, strict=False):
            divisors = list(islice(others, len(part.tasks(own)) - 1))
            # Early in a run, a `given` may not have held yet.
            total += part.combine(own, [gain, *divisors]) if all(divisors) else 0.0
        return total

    def _decomposed(self, decomposition: Decomposition) -> Iterator[tuple[Measure, Decomposition]]:
        return zip(
            self._parts(decomposition), decomposition.get("frames", [decomposition]), strict=True
        )

    def _parts(self, decomposition: Decomposition) -> list[Measure]:
        if "events" not in decomposition:
            return [self._whole]
        if (
            key := json.dumps(
                [decomposition["events"], decomposition.get("beyond"), decomposition["rest"]]
            )
        ) not in self._known:
            self._known[key] = list(
                map(self._part, self._asked(self._events(decomposition), decomposition["rest"]))
            )
        return self._known[key]

    def _part(self, question: Question) -> Measure:
        return self._build(question)

    def _events(self, decomposition: Decomposition) -> list[Formula]:
        beyond = [_beyond(self._reward, Bounds(*pair)) for pair in decomposition.get("beyond", ())]
        return [*map(self._event, decomposition["events"]), *beyond]

    def _asked(self, events: Sequence[Formula], rest: bool) -> Iterator[Question]:
        """One question for each event, where no earlier one holds; the last takes what is left."""
        question = self._question
        start = question.model.initial_values
        left = self._reward
        for index, event in enumerate(events):
            reward = apply("if", event, left, 0) if rest or index < len(events) - 1 else left
            own = None if index else question.score
            score = own or derive_score(event, start, values_of(question.model))
            yield replace(question, reward=reward, score=score)
            left = apply("if", event, 0, left)
        if rest:
            yield replace(question, reward=left, score=None)

    @cached_property
    def _task(self) -> PathTask:
        """One whose plain paths gain the whole reward."""
        task = self._whole.typical_task()
        assert isinstance(task, PathTask)
        return task

    @cached_property
    def _division(self) -> Decomposition:
        """It rests on a fixed seed, so that all commands see the same parts."""
        if self._task.settled is not None or self._reward.is_constant:
            return {}
        model, run = self._task.model, self._watched()
        states = self._counted(run)
        sample = {
            name: states[:, slot].astype(float)
            for slot, name in enumerate(model.variables)
            if name in self._reward.variables
        }
        terms = rare_terms(self._reward, sample) if self._branches else []
        decomposition: Decomposition = {"events": self._possible(_by_size(terms))}
        beyond, uneven = self._explored(run, self._events(decomposition))
        if beyond and not terms:  # more than two are out of reach, and may as well be one
            decomposition["beyond"] = list(map(list, beyond if len(beyond) <= 2 else beyond[-1:]))
        if not (events := self._events(decomposition)):
            return {}
        rest = model.values(apply("if", any_of(events), 0, self._reward), states).any()
        in_reach = not uneven and len(beyond) <= (0 if terms else 2)
        if not terms and not rest and len(events) == 1 and self._question.score:
            return {} if in_reach else {"out_of_reach": True}  # the user steers there already
        return decomposition | {"rest": bool(rest), "out_of_reach": not in_reach}

    def _possible(self, events: Events) -> Events:
        """Without those that hold only where a larger one does, as no run could show that."""
        values, kept = values_of(self._task.model), events[:1]
        for terms in events[1:]:
            larger = any_of(list(map(self._event, kept)))
            if may_hold(apply("and", self._event(terms), apply("not", larger)), values):
                kept.append(terms)
        return kept

    def _explored(self, run: Trace, events: Sequence[Formula]) -> tuple[list[Bounds], bool]:
        """The values that are hidden outside the events, and whether any are within them."""
        task, given = self._task, self._question.given
        if power_tails(task):  # the result is flagged for that
            return [], False
        value = apply("if", given, self._reward, 0) if given else self._reward
        found, views = explore(task, run, value), []
        if self.kind == "final" and run.ended.any():
            views.append((run.states[run.ended], found.at_ends))
        # Few paths end, but at a horizon they may do so in any state.
        if self.kind != "final" or task.rules.has_horizon:
            views.append((run.states, found.on_the_way))
        for plain, (states, weights) in views:
            values, usual = (task.model.values(value, one).astype(float) for one in (states, plain))
            outside, uneven = np.isfinite(values) & (weights > 0), False
            for event in events:  # each is a part of its own, where no earlier one holds
                inside = outside & (task.model.values(event, states) != 0)
                uneven = uneven or is_uneven(values[inside], weights[inside])
                outside &= ~inside
            beyond = hidden_values(usual, values[outside], weights[outside])
            if uneven or beyond:
                return beyond, uneven
        return [], False

    def _event(self, terms: list[list[int]]) -> Formula:
        return any_of([condition_of(self._branches[branch], kept) for branch, *kept in terms])

    def _watched(self) -> Trace:
        task = self._task
        steps = min(_WATCHED_SECONDS / task.lone_step_seconds, _WATCHED_NUMBERS / len(task.start))
        rows = int(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS))
        return trace(task, np.random.SeedSequence(0), affordable_steps(task, rows))

    def _counted(self, run: Trace) -> Array:
        """Its states, in order, at which the reward counts."""
        return run.states[run.ended] if self.kind == "final" and run.ended.any() else run.states


class RewardUntil(SplitReward):
    """The mean reward that is gathered until a target. It can be divided if that comes soon."""

    _undivided = _TWO_RARITIES

    def __init__(self, question: Question) -> None:
        super().__init__(question, Mttf)
        self._question = replace(question, score=None)  # the user's leads to the target

    def decompose(self, seed: int, any_kind: bool = False) -> Decomposition:
        decomposition = self._whole.decompose(seed, any_kind)
        if "direct" not in decomposition:
            return decomposition
        return super().decompose(seed, any_kind) | {"doubts": decomposition["doubts"]}

    def typical_task(self) -> Task:
        return self._whole.typical_task()

    def cautions(self, decomposition: Decomposition) -> list[str]:
        return list(
            dict.fromkeys([*decomposition.get("doubts", ()), *super().cautions(decomposition)])
        )

    @cached_property
    def _task(self) -> PathTask:
        return self._part(self._question).tasks({})[0]

    def _part(self, question: Question) -> Transient:
        rules = Rules(rate=question.reward, ends=question.target)
        scores = {"score": question.score} if question.score else {}
        settled = 0.0 if question.at_start(question.value) else None
        task = PathTask(question.model, rules, scores, settled=settled)
        return Transient(self.kind, question, [task])

    def _watched(self) -> Trace:
        """Nothing is gathered in the state that ends a path, so the next one's start stands in."""
        run = super()._watched()
        return replace(run, states=np.where(run.ended[:, None], self._task.start, run.states))


def _beyond(value: Formula, bounds: Bounds) -> Formula:
    sides = zip("<>", bounds, strict=True)
    return any_of([apply(sign, value, parameter(at)) for sign, at in sides if at is not None])


def _by_size(terms: Sequence[Term]) -> Events:
    events: Events = []
    largest = np.nan
    for term in terms:
        if not _ALIKE * term.size >= largest:
            events.append([])
            largest = term.size
        events[-1].append([term.branch, *term.kept])
    return events
