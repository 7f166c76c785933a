"""The mean reward of a process, as the sum of its rare terms and the rest.

Plain paths never see the loss in `n + 1e9 * (n >= 30)`, and a method that steers towards the loss
serves the `n` badly. So the states are divided: those where a rare term's condition holds, and all
the others. The reward over each set is a measure of its own, and the answer is their sum. Any
division gives the same sum, so a poor one costs time and no accuracy.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from autores._analysis.values import values_of
from autores._measures.base import Frame, Measure, Task
from autores._measures.branches import any_of, branches
from autores._measures.path_task import PathTask
from autores._measures.scores import derive_score
from autores._measures.terms import Term, condition_of, rare_terms
from autores._measures.tracing import trace
from autores._measures.transient import Question
from autores._models.distributions import Array
from autores._spec.formulas import Formula, apply

_WATCHED_SECONDS, _WATCHED_NUMBERS = 0.2, 1e7
_FEWEST_STEPS, _MOST_STEPS = 2_000, 200_000
_MOST_LOOKS = 10  # of that length, for a second event
# Terms within this factor in size are one event, since the likelier is then also the weightier.
_ALIKE = 30.0

# For each event, the largest first, its terms: a branch, and which of its conditions count.
Events = list[list[list[int]]]


class SplitReward(Measure):
    """A frame holds the `events`, whether a `rest` of the reward is left, and the parts' `frames`.

    A frame without them stands for the reward as a whole.
    """

    def __init__(self, question: Question, build: Callable[[Question], Measure]) -> None:
        assert question.reward is not None
        self._question, self._reward, self._build = question, question.reward, build
        self._whole, self._branches = build(question), branches(question.reward)
        self.kind = self._whole.kind
        self._known: dict[str, list[Measure]] = {}

    @property
    def whole(self) -> Measure:
        return self._whole

    @property
    def has_rare_terms(self) -> bool:
        return bool(self._division)

    def choose_frame(self, seed: int) -> Frame:
        if not self._division:
            return self._whole.choose_frame(seed)
        frames = [part.choose_frame(seed) for part in self._parts(self._division)]
        return {**self._division, "frames": frames}

    def typical_task(self) -> Task:
        return self._parts(self._division)[0].typical_task()

    def tasks(self, frame: Frame) -> Sequence[Task]:
        """Each part's gain, and then what those are divided by. A run waits for the first two."""
        own = [part.tasks(its) for part, its in self._framed(frame)]
        return [tasks[0] for tasks in own] + [task for tasks in own for task in tasks[1:]]

    def cautions(self, frame: Frame) -> list[str]:
        doubts = [doubt for part, own in self._framed(frame) for doubt in part.cautions(own)]
        if frame.get("out_of_reach"):
            doubts.append(
                "The reward has rare terms of very different sizes, and only the largest is "
                "steered towards. Estimate each as a study of its own, and add the results."
            )
        return list(dict.fromkeys(doubts))

    def combine(self, frame: Frame, means: Sequence[float]) -> float:
        parts, total = list(self._framed(frame)), 0.0
        others = iter(means[len(parts) :])
        for gain, (part, own) in zip(means, parts, strict=False):
            divisors = list(islice(others, len(part.tasks(own)) - 1))
            # Early in a run, a `given` may not have held yet.
            total += part.combine(own, [gain, *divisors]) if all(divisors) else 0.0
        return total

    def _framed(self, frame: Frame) -> Iterator[tuple[Measure, Frame]]:
        return zip(self._parts(frame), frame.get("frames", [frame]), strict=True)

    def _parts(self, frame: Frame) -> list[Measure]:
        if "events" not in frame:
            return [self._whole]
        if (key := json.dumps([frame["events"], frame["rest"]])) not in self._known:
            self._known[key] = list(map(self._build, self._asked(frame["events"], frame["rest"])))
        return self._known[key]

    def _asked(self, events: Events, rest: bool) -> Iterator[Question]:
        """One question for each event, where no earlier one holds; the last takes what is left."""
        question = self._question
        start = dict(zip(question.model.variables, question.model.start, strict=False))
        left = self._reward
        for index, terms in enumerate(events):
            event = self._event(terms)
            reward = apply("if", event, left, 0) if rest or index < len(events) - 1 else left
            own = None if index else question.score
            score = own or derive_score(event, start, values_of(question.model))
            yield replace(question, reward=reward, score=score)
            left = apply("if", event, 0, left)
        if rest:
            yield replace(question, reward=left, score=None)

    @cached_property
    def _division(self) -> Frame:
        """It rests on a fixed seed, so that all commands see the same parts."""
        task = self._whole.typical_task()
        assert isinstance(task, PathTask)
        if task.settled is not None:
            return {}
        model, states = task.model, self._watched(task)
        sample = {
            name: states[:, slot].astype(float)
            for slot, name in enumerate(model.variables)
            if name in self._reward.variables
        }
        if not (terms := rare_terms(self._reward, sample)):
            return {}
        anywhere = any_of([term.condition for term in terms])
        rest = model.values(apply("if", anywhere, 0, self._reward), states).any()
        events = _by_size(terms)
        # Only one task is tuned. Plain paths can serve a second event, if they get there at all.
        in_reach = len(events) == 1 or (len(events) == 2 and self._is_seen(task, events[1]))
        return {"events": events, "rest": bool(rest), "out_of_reach": not in_reach}

    def _event(self, terms: list[list[int]]) -> Formula:
        return any_of([condition_of(self._branches[branch], kept) for branch, *kept in terms])

    def _is_seen(self, task: PathTask, terms: list[list[int]]) -> bool:
        looks = (self._watched(task, seed) for seed in range(_MOST_LOOKS))
        return any(task.model.values(self._event(terms), states).any() for states in looks)

    def _watched(self, task: PathTask, seed: int = 0) -> Array:
        """States of plain paths, in order, at which the reward counts."""
        steps = min(_WATCHED_SECONDS / task.step_seconds, _WATCHED_NUMBERS / len(task.start))
        rows = int(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS))
        run = trace(task, np.random.SeedSequence(seed), rows)
        return run.states[run.ended] if self.kind == "final" and run.ended.any() else run.states


def _by_size(terms: Sequence[Term]) -> Events:
    events: Events = []
    largest = np.nan
    for term in terms:
        if not _ALIKE * term.size >= largest:
            events.append([])
            largest = term.size
        events[-1].append([term.branch, *term.kept])
    return events
