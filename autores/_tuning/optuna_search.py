"""One method's Optuna search, which starts from its pilot and from earlier tunings."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from autores._engine.budget import compiling
from autores._methods.base import Choice, Parameters, Range

Space = Mapping[str, Range | Choice]
_PENALTY = -6.0  # log10 efficiency of a trial without hits; a NaN would teach the sampler nothing


def fits(parameters: Parameters, space: Space) -> bool:
    def holds(value: Any, allowed: Range | Choice) -> bool:
        if isinstance(allowed, Choice):
            return value in allowed.choices
        return isinstance(value, int | float) and allowed.low <= value <= allowed.high

    return all(holds(parameters.get(name), allowed) for name, allowed in space.items())


def described(space: Space) -> dict[str, dict[str, Any]]:
    return {
        name: {"choices": list(allowed.choices)} if isinstance(allowed, Choice) else vars(allowed)
        for name, allowed in space.items()
    }


class OptunaSearch:
    """Kept in memory, where a trial costs a tenth of what it does in a database."""

    def __init__(self, space: Space, seed: int) -> None:
        self._space, self._seed = space, seed
        self._unseen: list[tuple[Parameters, float]] = []
        self._asked: Any = None

    def tell(self, parameters: Parameters, efficiency: float) -> None:
        value = max(math.log10(efficiency), _PENALTY) if efficiency else _PENALTY
        if self._asked is not None:
            self._study.tell(self._asked, value)
            self._asked = None
        elif fits(parameters, self._space):
            self._unseen.append((parameters, value))

    def ask(self) -> dict[str, Any]:
        study = self._study
        study.add_trials(self._finished(self._unseen))
        self._unseen = []
        self._asked = study.ask(self._distributions)
        return dict(self._asked.params)

    def _finished(self, results: Sequence[tuple[Parameters, float]]) -> list[Any]:
        from optuna.trial import create_trial

        return [
            create_trial(
                params={name: parameters[name] for name in self._space},
                distributions=self._distributions,
                value=value,
            )
            for parameters, value in results
        ]

    @cached_property
    def _study(self) -> Any:
        with compiling:
            import optuna

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        sampler = optuna.samplers.TPESampler(seed=self._seed, n_startup_trials=4)
        return optuna.create_study(direction="maximize", sampler=sampler)

    @cached_property
    def _distributions(self) -> dict[str, Any]:
        from optuna import distributions

        def convert(allowed: Range | Choice) -> Any:
            if isinstance(allowed, Choice):
                return distributions.CategoricalDistribution(allowed.choices)
            if allowed.integer:
                return distributions.IntDistribution(
                    int(allowed.low), int(allowed.high), allowed.log
                )
            return distributions.FloatDistribution(allowed.low, allowed.high, allowed.log)

        return {name: convert(allowed) for name, allowed in self._space.items()}
