"""Explore in rounds, each longer than the last, until nothing that matters is left to find.

The first rounds go a little rarer each time, so the likeliest way to the target is met first. From
then on the answer itself says how rare a cell can be and still matter, and each round refits h.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._guides.cells.ensemble import Round, plain_moves, spread
from autores._guides.cells.gaps import gap_in, telling_readings
from autores._guides.cells.grid import Grid
from autores._guides.cells.lumping import improve
from autores._guides.cells.moves import IMPORTANCE, SCORE, SLOTS, distinct_readings, pooled
from autores._guides.cells.tree import importance_of, importances_at, level_tree
from autores._guides.profile import Profile
from autores._kernels.sampling import Guide
from autores._kernels.sweeps import root_follower
from autores._measures.cycles import origins
from autores._measures.path_task import PathTask

Array = np.ndarray
_PLAIN_STEPS, _ORIGINS = 5000, 1000
_FIRST_STEPS, _FIRST_PATHS = 20_000, 100  # the first round has at least this many of each
# So has the last, which then meets single steps whose chance is as low as about 1e-4.
_LAST_STEPS, _LAST_PATHS = 250_000, 1500
_ENDLESS_STEPS = 100.0  # stands for the length of paths that drift away, until roulette ends them
_SEEKING_GROWTH, _GROWTH = 1.4, 2.0  # of a round's steps: before the first gain, and after it
_OVERRUN = 12  # the most steps that a round takes, over those planned: new cells cost extra
_SAMPLES = 14  # states sampled at random in a round, over the square root of its steps
_POOLED = 3  # the last rounds, whose moves are kept
_DEEPER, _DEEPER_SHARE = 5.0, 0.3  # the least rise in −log visits from round to round
_DEEPEST = 600.0  # weights must stay within the range of a float
_NEGLIGIBLE = 0.03  # a cell's share of the answer, if every visit to it led to the target
_CLOSE, _ROUGH = 1.6, 4.0  # the ratio of the last estimates: at first, and once patience is over
_PATIENCE_SECONDS = 2.5
_KEPT = 0.4  # of the ensemble's estimate, that a trial of the guide must find
_TRIAL_STEPS, _MOST_TRIALS = 2, 3  # each over the last round's steps; and how many
_TRIAL_RUNG = 0.5
_LEAST_RARITY = 0.1  # a profile must rise
# It gives up after this long or this share of its allowance, whichever is more.
_LONGEST_SECONDS, _LONGEST_SHARE = 4.0, 0.3
_FIRST_FITS, _SCORE_IMPORTANCE = (
    3,
    12.0,
)  # the first fit starts from the score, on a scale this long
# What the work costs besides the model's own steps, so that a budget in steps can pay for it.
_USUAL_SWEEP = 100  # paths, where they take their steps together
_VIEW_SECONDS, _INTERPRETED_VIEW_SECONDS, _READING_SECONDS = 1.5e-8, 4e-6, 4e-7


class Exploration(NamedTuple):
    tree: Array
    start: float  # the log of a path's mean gain
    top: float  # the importance of the target
    path_steps: float  # of a plain path

    @property
    def profile(self) -> Profile:
        """No climb is needed: a rise of 1 in log h is a fall of 1 in the log of the chance."""
        rarities = np.array([0.0, max(self.top - self.start, _LEAST_RARITY)])
        return Profile(self.start + rarities, rarities, whole=False, open_below=True)


def explore(task: PathTask, context: PilotContext) -> Exploration:
    """Raises `PilotFailed` if the allowance ends while a way to the target may still be unknown."""
    explorer = _Explorer(task, context)
    last = min(max(_LAST_STEPS, _LAST_PATHS * explorer.path_steps), explorer.affordable / 6)
    steps = int(min(max(_FIRST_STEPS, _FIRST_PATHS * explorer.path_steps), last / 8))
    while 0 < 2 * steps < explorer.affordable:  # a round winds down from half of what it may take
        taken = explorer.run_round(steps)
        ratio = _CLOSE if explorer.seconds < _PATIENCE_SECONDS else _ROUGH
        if taken >= last and not explorer.doubt(ratio):
            return explorer.result
        steps = math.ceil(steps * (_GROWTH if explorer.gain else _SEEKING_GROWTH))
    if doubt := explorer.doubt(_ROUGH):
        raise PilotFailed(f"its exploration did not finish: {doubt}")
    return explorer.result


class _Explorer:
    def __init__(self, task: PathTask, context: PilotContext) -> None:
        self.task, self.context, self.rng = task, context, np.random.default_rng(context.seed())
        self.origins, steps = origins(task, self.rng, _ORIGINS if task.entrances else 1)
        lone_steps = context.steps_left * (task.step_seconds / task.lone_step_seconds)
        plain_steps = int(np.clip(lone_steps / 100, 100, _PLAIN_STEPS))
        self.moves = plain_moves(task, self.rng, self.origins[0], plain_steps)
        context.spend(steps + plain_steps)
        self.path_steps = float(self.moves.visits.sum())
        if self.path_steps >= plain_steps and not task.rules.has_horizon:
            self.path_steps = _ENDLESS_STEPS
        clock = task.slots.get("time") or task.slots.get("steps")
        self.time = SLOTS + clock if clock else None
        self.seconds, self.allowance = 0.0, context.steps_left * task.step_seconds
        longest = max(_LONGEST_SECONDS, _LONGEST_SHARE * self.allowance)
        self.longest = longest if task.model.compiled else self.allowance
        self.telling = telling_readings(task)
        self.views = len(self.telling)
        self.rounds: list[Round] = []
        self.tree = level_tree(self.moves.readings.shape[1])
        self.gain = self.top = 0.0
        self.depth, self.guided_rounds = 0.0, 0
        self.trial: float | None = None  # of the present tree

    @property
    def affordable(self) -> int:
        """How many steps of the ensemble are left, with a fit and a trial to follow."""
        left = self.context.steps_left * self.task.step_seconds
        # Under a budget in seconds, the clock may run through it faster than was reckoned.
        pace = max((self.allowance - left) / self.seconds, 1.0) if self.seconds else 1.0
        seconds = min(self.longest - self.seconds, left / pace) - 2 * self._fit_seconds
        return int(seconds / (self._step_seconds + _TRIAL_STEPS * self.task.step_seconds))

    @property
    def _step_seconds(self) -> float:
        task = self.task
        is_native = task.model.compiled or task.model.vectorized
        each = _VIEW_SECONDS if is_native else _INTERPRETED_VIEW_SECONDS
        return task.step_seconds + task.call_seconds / _USUAL_SWEEP + each * self.views

    @property
    def _fit_seconds(self) -> float:
        return _READING_SECONDS * self.moves.readings.size

    def _spend(self, seconds: float) -> None:
        self.seconds += seconds
        self.context.charge(seconds)

    def run_round(self, steps: int) -> int:
        """Returns the steps that it took, which may be several times those planned."""
        if self.gain:
            start, self.guided_rounds = math.log(self.gain), self.guided_rounds + 1
            floor = _NEGLIGIBLE * self.gain / math.exp(self.top)
        else:
            start, self.guided_rounds = None, 0
            self.depth = min(self.depth + max(_DEEPER, _DEEPER_SHARE * self.depth), _DEEPEST)
            floor = math.exp(-self.depth)
        grid = Grid(self.moves, self._readings(), floor, self.time, start, steps)
        self.views = len(grid.views)
        most = max(min(_OVERRUN * steps, self.affordable), steps)
        lag = max(math.sqrt(steps) / _SAMPLES, 2.0)
        new = spread(self.task, self.rng, self.origins, grid, self.tree, most, lag)
        self._spend(new.steps * self._step_seconds + self._fit_seconds / 4)
        self.context.stage("cells", steps=new.steps, estimate=new.gain)
        if len(new.moves):
            self._learn_from(new)
        return new.steps

    def _learn_from(self, new: Round) -> None:
        self.rounds = [*self.rounds[1 - _POOLED :], new]
        efforts = [one.planned for one in self.rounds]
        self.moves = pooled([one.moves for one in self.rounds], efforts)
        if self.moves.gains.any():
            self._fit()
            self.gain = float(np.average([one.gain for one in self.rounds], weights=efforts))
        else:
            self.gain = 0.0

    def _readings(self) -> list[int]:
        return distinct_readings(self.moves, self.telling)

    @property
    def _edge(self) -> float | None:
        """The highest score outside the target, where the time spent within it is the gain."""
        score = self.task.score
        if score.goal is None or self.task.rules.rate is None:
            return None
        return score.goal if score.strict else math.nextafter(score.goal, -math.inf)

    def _fit(self) -> None:
        moves, used = self.moves, self._readings()
        importances = importances_at(moves.readings, self.tree)
        if not self.gain:
            scores = moves.readings[:, SCORE]
            importances = _SCORE_IMPORTANCE * (scores - scores.min()) / (np.ptp(scores) or 1.0)
        for _ in range(1 if self.gain else _FIRST_FITS):
            self.tree = improve(moves, used, importances, self._edge, self.rng)
            importances = importances_at(moves.readings, self.tree)
            self._spend(self._fit_seconds)
        moves.readings[:, IMPORTANCE], self.trial = importances, None
        self.top = 0.0 if self.task.is_probability else float(importances.max())

    def doubt(self, ratio: float) -> str | None:
        """Why a way to the target may be missing, if the last estimates must be within `ratio`."""
        if not self.gain:
            return "no path got to the target"
        if self.guided_rounds < 2:
            return "the budget ran out"
        gains = [one.gain for one in self.rounds[-2:]]
        if max(*gains, self.gain) > ratio * min(*gains, self.gain):
            return "its estimates had not settled"
        if gap := gap_in(self.task, self.moves, self.gain, self.top):
            return gap
        if self.trial is None:
            self.trial = self._trial()
        return "its guide lost ways that it had found" if self.trial < _KEPT * self.gain else None

    def _trial(self) -> float:
        """The mean gain under splitting by the tree alone, which a flaw could bar from a way."""
        profile = self.result.profile
        levels = profile.levels(_TRIAL_RUNG)
        level_table = profile.level_table(levels, profile.rarity_at(levels), 1.0, depth=_TRIAL_RUNG)
        guide, steps = (
            Guide("cells", importance_of, self.tree),
            _TRIAL_STEPS * self.rounds[-1].steps,
        )
        means: list[float] = []
        while True:  # a short run is often low by chance
            run = root_follower(self.task)(
                self.task, self.rng, steps, steps, level_table, guide, origins=self.origins
            )
            self._spend(run.steps * self.task.step_seconds)
            means.append(abs(run.mean))
            mean, is_last = sum(means) / len(means), len(means) == _MOST_TRIALS
            if mean >= _KEPT * self.gain or is_last or self.context.steps_left < steps:
                return mean

    @property
    def result(self) -> Exploration:
        return Exploration(self.tree, math.log(self.gain), self.top, self.path_steps)
