"""Measures that are ratios of means over cycles: steady, mtbf and mttf.

The numerator and the denominator are sampled independently, so that the rare one can be tuned and
each can get the effort that it deserves.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from autores._errors import InputError
from autores._measures import cycles, doubts
from autores._measures.base import Decomposition
from autores._measures.cycle_measure import ALWAYS, CycleMeasure, own_stream
from autores._measures.excursions import Excursions, by_excursions
from autores._measures.path_task import PathTask
from autores._measures.regimes import Regime, regimes
from autores._measures.transient import Question
from autores._models.chain import Chain
from autores._models.rules import Rules
from autores._spec.formulas import apply

_FEW_ENDS = 3  # in a watched run; with fewer, paths are too long to follow to the target


class _Ratio(CycleMeasure):
    """What the process gains in the long run, over the time or over that in which `given` holds."""

    _gained: Rules
    _has_curve = False

    def _by_excursions(self, missed: Sequence[Regime]) -> Decomposition | None:
        if not isinstance(self.model, Chain) or self.question.cycle:
            return None
        return by_excursions(self.model, self._gained, missed)

    def _excursions(self, decomposition: Decomposition) -> Excursions | None:
        if "homes" in decomposition and isinstance(self.model, Chain):
            return Excursions(self.model, decomposition)
        return None

    def _build_tasks(self, decomposition: Decomposition) -> Sequence[PathTask]:
        scores, given = self.question.scores, self.question.given
        if excursions := self._excursions(decomposition):
            return excursions.tasks(self._gained, scores, given)
        return [
            self._cycle(decomposition, self._gained, scores=scores, has_curve=self._has_curve),
            self._cycle(decomposition, Rules(rate=given or ALWAYS)),
        ]

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        excursions = self._excursions(decomposition)
        return excursions.ratio(means) if excursions else means[0] / means[1]


class Steady(_Ratio):
    kind = "steady"

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self.is_share, self._gained = question.target is not None, Rules(rate=question.value)
        self._has_curve = self.is_share and not question.given and not self.model.flows


class Mtbf(_Ratio):
    kind = "mtbf"

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._gained = Rules(entry=question.target)

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        return 1 / super().combine(decomposition, means)


class Mttf(CycleMeasure):
    """E τ_min / P(R), with a lead-in if the model does not start in the regeneration state.

    Where the target comes soon, or no cycle can be found, paths simply run until it does.
    With a reward, that is summed in place of the time.
    """

    kind = "mttf"

    def _direct(self) -> PathTask:
        question = self.question
        settled = 0.0 if question.at_start(question.value) else None
        rules = Rules(rate=question.reward or ALWAYS, ends=question.target)
        return PathTask(self.model, rules, settled=settled)

    def comes_soon(self, seed: int) -> bool:
        direct = self._direct()
        return direct.settled is not None or cycles.watch(direct, seed).ended.sum() >= _FEW_ENDS

    def decompose(self, seed: int, any_kind: bool = False) -> Decomposition:
        direct = self._direct()
        if direct.settled is not None:
            return {"direct": True, "doubts": []}
        run, decomposition = cycles.watch(direct, seed), {"direct": True}
        if run.ended.sum() < _FEW_ENDS:
            with suppress(InputError):
                decomposition = self._cycles_in(run)
        found = regimes(direct, run, self._slots, own_stream(seed))
        missed = [regime for regime in found if regime.is_missed_in(run.clock[-1])]
        return decomposition | {"doubts": [doubts.of_delay(self.model, one) for one in missed[-1:]]}

    def _build_tasks(self, decomposition: Decomposition) -> Sequence[PathTask]:
        if "direct" in decomposition:
            return [self._direct()]
        target, scores = self.question.value, self.question.scores
        fails = Rules(payoff=target, ends=target)
        lasts = Rules(rate=self.question.reward or ALWAYS, ends=target)
        tasks = [
            self._cycle(decomposition, fails, scores=scores, is_probability=True),
            self._cycle(decomposition, lasts),
        ]
        if "state" in decomposition and decomposition["state"] != self._first_key:
            survives = Rules(payoff=apply("not", target), ends=target)
            tasks.append(self._cycle(decomposition, survives, origin=None))
            tasks.append(self._cycle(decomposition, lasts, origin=None))
        return tasks

    def cautions(self, decomposition: Decomposition) -> list[str]:
        if "state" in decomposition or "direct" in decomposition:
            return super().cautions(decomposition)
        return [
            "The process never regenerates, so this is the mean time to failure only if it forgets "
            "its past within a cycle. Ask for 'mtbf', which needs no such assumption."
        ]

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        if len(means) == 1:
            return means[0]
        chance, lead_in = means[2:] or (1.0, 0.0)
        return lead_in + chance * means[1] / means[0]
