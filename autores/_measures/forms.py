"""Ask the same question of a simpler form of the model, where there is one.

A decomposition lists the `forms` that were taken, one after another:

    upstream     without the variables that do not bear on the measure
    chain        a recursion whose inputs have few outcomes, or a gsmp without memory
    equilibrium  the long run of a linear recursion, without cycles
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from autores._analysis.outcomes import chain_of, memoryless_chain
from autores._analysis.upstream import submodel, upstream, writers
from autores._measures.base import Decomposition, ManyForms, Measure, Task
from autores._measures.cycle_measure import CycleMeasure
from autores._measures.equilibrium import in_equilibrium
from autores._measures.long_run import Mttf
from autores._measures.path_task import PathTask
from autores._measures.transient import Question
from autores._models.chain import Chain
from autores._models.gsmp import Gsmp
from autores._models.reachable import reachable
from autores._models.recursion import Recursion
from autores._spec.formulas import linear_form

Build = Callable[[Question], Measure]
_FEW_OUTCOMES = 16  # with more, a chain's steps are dear, and only a table repays that


def in_simplest_form(build: Build, question: Question) -> Measure:
    asked, model = build(question), question.model
    has_forms = type(model) in (Recursion, Gsmp)
    has_forms |= isinstance(model, Chain) and isinstance(asked, CycleMeasure)
    return _Recast(asked, build, question) if has_forms else asked


class _Recast(ManyForms):
    def __init__(self, asked: Measure, build: Build, question: Question) -> None:
        self._asked, self._build, self._question = asked, build, question
        self.kind, self.is_share = asked.kind, asked.is_share
        self._known: dict[tuple[str, ...], Measure | None] = {(): asked}

    @property
    def whole(self) -> Measure:
        return self._asked

    def decompose(self, seed: int, any_kind: bool = False) -> Decomposition:
        first = ("upstream",) if self._in_form(("upstream",)) else ()
        forms: tuple[str, ...] = first if any_kind or isinstance(self._asked, CycleMeasure) else ()
        if any_kind and self._in_form((*first, "equilibrium")) and not self._ends_soon(seed):
            forms = (*first, "equilibrium")
        elif any_kind and (chain := self._in_form((*first, "chain"))):
            forms = (*first, "chain") if _suits(chain, self._asked) else forms
        taken = {"forms": list(forms)} if forms else {}
        return self._of(taken).decompose(seed) | taken

    def _ends_soon(self, seed: int) -> bool:
        return isinstance(self._asked, Mttf) and self._asked.comes_soon(seed)

    def typical_task(self) -> Task:
        return self._asked.typical_task()

    def _of(self, decomposition: Decomposition) -> Measure:
        measure = self._in_form(tuple(decomposition.get("forms", ())))
        assert measure is not None
        return measure

    def _in_form(self, forms: tuple[str, ...]) -> Measure | None:
        if forms not in self._known:
            self._known[forms] = self._recast(forms)
        return self._known[forms]

    def _recast(self, forms: tuple[str, ...]) -> Measure | None:
        question = _upstream(self._question) if "upstream" in forms else self._question
        if question is None or forms == ("upstream",):
            return self._build(question) if question else None
        if isinstance(model := question.model, Gsmp) and "chain" in forms:
            chain = memoryless_chain(model)
            return self._build(replace(question, model=chain)) if chain else None
        if not isinstance(model, Recursion):
            return None
        if "equilibrium" in forms:
            return in_equilibrium(self.kind, question, model)
        chain = chain_of(model)
        return self._build(replace(question, model=chain)) if chain else None


def _upstream(question: Question) -> Question | None:
    """None if every variable bears on the measure, or none that ever changes."""
    model, score = question.model, question.score and question.score.formula
    assert isinstance(model, Chain | Gsmp | Recursion)
    if question.steps is not None and not isinstance(model, Recursion):  # every event is a step
        return None
    read = [question.value, question.reward, question.stop, question.cycle, score]
    read += question.controls
    names = upstream(model, frozenset().union(*(one.variables for one in read if one)))
    if len(names) == len(model.variables):
        return None
    if not isinstance(model, Recursion):
        return replace(question, model=submodel(model, names)) if writers(model, names) else None
    state = {n: v for n, v in model.initial_values.items() if n in names}
    update = {name: value for name, value in model.update.items() if name in names}
    drawn = frozenset().union(*(value.variables for value in update.values()))
    inputs = {name: law for name, law in model.inputs.items() if name in drawn}
    smaller = Recursion(state, inputs, update, model.scope)
    return replace(question, model=smaller) if inputs else None


def _suits(as_chain: Measure, as_asked: Measure) -> bool:
    """Whether a chain's methods will do better: they need states that recur, and a target."""
    task, own = as_chain.typical_task(), as_asked.typical_task()
    assert isinstance(task, PathTask) and isinstance(task.model, Chain)
    chain = task.model
    assert isinstance(own, PathTask)
    if not task.has_target or task.settled is not None:
        return False
    if not isinstance(own.model, Recursion):
        return True
    # `tilting` and `conditional` are made for a walk, unless it is kept between two barriers.
    is_walk = len(chain.variables) == 1 and own.model.random_walk(own.score.formula)
    if is_walk and all(map(linear_form, own.model.update.values())):
        return False
    near = reachable(chain, chain.start[None], chain.rates_in)
    is_cheap = len(chain.changes) <= _FEW_OUTCOMES and not (near.states % 1).any()
    return near.is_complete or (is_cheap and not is_walk)
