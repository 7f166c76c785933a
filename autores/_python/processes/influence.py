"""How declared inputs move the score, found by trying them. It guides the choice of a tilt only:
likelihood ratios are exact whatever is found here."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from autores._errors import InputError
from autores._models.distributions import Distribution
from autores._python.processes.simulator import Simulator, seeded_globals

_CLIMB = 40  # steps
_TRIES = 8  # for each of them
_PLACES = 3  # halfway up, from which steps must be alike
_TAILS = np.array([1e-3, 1e-12])
_GATE = np.array([1e-9])  # the tail at which an input is taken to be at its end
_DELAY = 4  # steps within which an input is expected to show


class Influence:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._laws = simulator, list(simulator.inputs.values())

    def _after(self, state: object, event: object, role: str = "score") -> tuple[float, Any]:
        state = self._simulator.following(self._simulator.copy_of(state), event)
        return self._reading(state, role), state

    def _reading(self, state: object, role: str = "score") -> float:
        return self._simulator.read(state)[list(self._simulator.readings).index(role)]

    @cached_property
    def random_walk(self) -> tuple[np.ndarray, float] | None:
        """If a step adds a·inputs + b to the score, away from any barrier: a and b."""
        rng, count = np.random.default_rng(0), 8 + 4 * len(self._laws)

        def events(size: int) -> np.ndarray:
            return np.transpose([self._spread(law, size, rng) for law in self._laws])

        with seeded_globals(np.zeros(1, int)), np.errstate(all="ignore"):
            # These made-up paths go beyond the target, where the step need not work.
            path = [(self._reading(self._simulator.initial), self._simulator.initial)]
            with suppress(InputError):
                for _ in range(_CLIMB):
                    tries = [self._after(path[-1][1], event) for event in events(_TRIES)]
                    path.append(max(tries, key=lambda pair: pair[0]))
            states, drawn, moves = dict(path), [], []
            middle = (path[0][0] + max(states)) / 2
            if len(states) < _PLACES + 2:
                return None
            for score in sorted(states, key=lambda score: abs(score - middle))[:_PLACES]:
                drawn.append(events(count))
                try:
                    moves += [self._after(states[score], one)[0] - score for one in drawn[-1]]
                except InputError:
                    return None
        return _exact_fit(np.concatenate(drawn), np.array(moves))

    @staticmethod
    def _spread(law: Distribution, size: int, rng: np.random.Generator) -> np.ndarray:
        """Values from all over a distribution, its rarer ones too."""
        return law.from_normal(rng.permutation(np.linspace(-2.5, 2.5, size)))

    def heavy_inputs(self, role: str) -> list[str]:
        """Those with a heavy tail along which the reading rises."""
        usual = [float(law.quantile(np.array([0.5]))[0]) for law in self._laws]
        # Another input may switch the jump on, so each is tried at both its ends as well.
        lows = [float(law.quantile(_GATE)[0]) for law in self._laws]
        highs = [float(law.upper_quantile(_GATE)[0]) for law in self._laws]
        settings = [usual, lows, highs] + [
            [*usual[:index], ends[index], *usual[index + 1 :]]
            for ends in (lows, highs)
            for index in range(len(usual))
        ]

        def peak(others: list[float], index: int, value: float) -> float:
            event = [*others[:index], value, *others[index + 1 :]]
            state, readings = self._simulator.initial, []
            for _ in range(_DELAY):
                reading, state = self._after(state, event, role)
                readings.append(reading)
                event = usual
            return max(readings)

        def rises(index: int, values: np.ndarray) -> bool:
            try:
                return any(
                    peak(one, index, values[-1]) > peak(one, index, values[0]) for one in settings
                )
            except InputError:
                return True

        with seeded_globals(np.zeros(1, int)), np.errstate(all="ignore"):
            return [
                name
                for index, (name, law) in enumerate(self._simulator.inputs.items())
                for side, quantile in ((1, law.upper_quantile), (-1, law.quantile))
                if law.is_heavy(side) and rises(index, quantile(_TAILS))
            ]


def _exact_fit(inputs: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, float] | None:
    centre, spreads, size = inputs.mean(axis=0), np.ptp(inputs, axis=0), np.ptp(moves)
    if not 0 < size < np.inf:
        return None
    units = np.where(spreads > 0, spreads, np.inf)
    scaled = (inputs - centre) / units
    fitted = np.linalg.lstsq(scaled, moves - moves.mean())[0]
    if np.abs(scaled @ fitted + moves.mean() - moves).max() > 1e-7 * size:
        return None
    slopes = np.where(np.abs(fitted) > 1e-7 * size, fitted, 0.0) / units
    return slopes, float(moves.mean() - slopes @ centre)
