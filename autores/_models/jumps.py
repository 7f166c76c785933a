"""What one huge value of an input does to a recursion, in that step and in the next few."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from autores._models.distributions import Array, Distribution
from autores._models.extremes import (
    CHANCES,
    DEPTHS,
    POWER_LAW,
    SIDES,
    Scenarios,
    depth_count,
    growth,
    last_finite,
)
from autores._spec.formulas import Formula

_SCENARIOS = 96
_LEAD_IN = 64  # steps, within which each scenario finds the state that it starts from
_MOST_STEPS = 100  # followed from a jump on, for all inputs together
_UNUSUAL = int(np.argmax(CHANCES < 2e-3))  # the depth from which a value counts as a jump
_DECADES = np.append(0.5, np.logspace(-1, -300, 300))


class Jumps:
    def __init__(
        self,
        start: Mapping[str, float],
        inputs: Mapping[str, Distribution],
        update: Mapping[str, Formula],
    ) -> None:
        self.inputs, self.update, self.scenarios = inputs, update, Scenarios(_SCENARIOS)
        state = self.states = {name: np.full(_SCENARIOS, value) for name, value in start.items()}
        # Half stay at the start. The others go on for a while, in case the start hides something.
        lead_ins = self.scenarios.rng.integers(-_LEAD_IN, _LEAD_IN, _SCENARIOS, endpoint=True)
        lead_ins[0] = 0
        for step in range(_LEAD_IN):
            state = self._step(state, self._draws())
            sound = np.all(
                [np.isfinite(values) for values in np.broadcast_arrays(*state.values())], 0
            )
            moves = sound & (step < lead_ins)
            self.states = {name: np.where(moves, state[name], self.states[name]) for name in state}
        # Time for a jump to pass through every variable, and to be seen to stay or fade.
        steps = min(len(start) + 2, max(_MOST_STEPS // max(len(inputs), 1), 3))
        self._drawn = [self._draws() for _ in range(steps)]
        self._unmoved = list(accumulate(self._drawn, self._step, initial=self.states))[1:]

    def sources(self, formula: Formula) -> frozenset[str]:
        """The variables and inputs that the formula rests on, through any number of steps."""
        found = formula.variables
        while True:
            read = (self.update[name].variables for name in found if name in self.update)
            if (more := found.union(*read)) == found:
                return found
            found = more

    def follow(self, name: str, values: Array, formulas: Sequence[Formula]) -> Array:
        """The formulas after the input takes each value: [formula, step, value, scenario]."""
        found = np.empty((len(formulas), len(self._drawn), len(values), _SCENARIOS))
        state, moving = self.states, {name}
        for step, (drawn, unmoved) in enumerate(zip(self._drawn, self._unmoved, strict=True)):
            known = state | drawn | ({} if step else {name: values[:, None]})
            moved = {key: new for key, new in self.update.items() if new.variables & moving}
            results = self.scenarios.evaluate(list(moved.values()), known, moving)
            state, moving = unmoved | dict(zip(moved, results, strict=True)), set(moved)
            for index, value in enumerate(self.scenarios.evaluate(formulas, state, moving)):
                found[index, step] = value
        return found

    def heavy_sides(self, name: str, score: Formula) -> list[int]:
        """The input's tails along which the score can rise by a heavy-tailed jump."""
        if name not in self.sources(score):
            return []
        law = self.inputs[name]
        if any(map(law.is_heavy, SIDES)) and self.is_hidden(name, score):
            return [side for side in SIDES if law.is_heavy(side)]
        return [side for side in SIDES if self._jumps(name, side, score)]

    def chance_to_gain(self, name: str, side: int, score: Formula, goal: float) -> float:
        """A rough bound on the chance that one draw covers a third of the way to the goal."""
        if self.is_hidden(name, score):
            return 1.0
        law = self.inputs[name]
        [before] = self.scenarios.evaluate([score], self.states, self.states)
        third = (goal - before[0]) / 3
        with np.errstate(all="ignore"):
            values = (law.upper_quantile if side > 0 else law.quantile)(_DECADES)
            [scores] = self.follow(name, values, [score])
            covers = ~(scores - scores[:, :1] < third) & np.isfinite(scores[:, :1])
        covers = covers.any(axis=0) & (before <= before[0] + max(third, 0))
        return 10 * float((covers * _DECADES[:, None] * self.scenarios.chances).max())

    def _jumps(self, name: str, side: int, score: Formula) -> bool:
        law, columns = self.inputs[name], np.arange(_SCENARIOS)
        depths = DEPTHS[_UNUSUAL : max(depth_count(law, side), _UNUSUAL + 1)]
        [steps] = self.follow(name, law.from_normal(side * depths), [score])
        if law.is_heavy(side):
            return any((scores[last_finite(scores), columns] > scores[0]).any() for scores in steps)
        # A formula can give a light tail a power, as exp(u / shape) does to an exponential.
        with np.errstate(all="ignore"):
            rises = np.maximum(steps - steps[:, :1], 0)[..., self.scenarios.ordinary]
        return any(growth(rise, CHANCES[_UNUSUAL:]).max() > POWER_LAW for rise in rises)

    def is_hidden(self, name: str, score: Formula) -> bool:
        """Whether no scenario shows what the input does to a score that rests on it."""
        if name not in self.sources(score):
            return False
        values = self.inputs[name].from_normal(np.append(DEPTHS, -DEPTHS))
        [scores] = self.follow(name, values, [score])
        return not (
            np.isfinite(scores) & np.isfinite(scores[:, :1]) & (scores != scores[:, :1])
        ).any()

    def _draws(self) -> dict[str, Array]:
        scores = self.scenarios.scores
        return {name: law.from_normal(scores(law)[0]) for name, law in self.inputs.items()}

    def _step(self, state: dict[str, Array], drawn: dict[str, Array]) -> dict[str, Array]:
        values = self.scenarios.evaluate(list(self.update.values()), state | drawn, ())
        return state | dict(zip(self.update, values, strict=True))
