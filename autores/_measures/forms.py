"""Ask the same question of a simpler form of the model, where there is one.

A decomposition lists the `forms` that were taken, one after another:

    upstream     without the variables that do not bear on the measure
    chain        a recursion whose inputs have few outcomes, or a gsmp without memory
    equilibrium  the long run of a linear recursion, as one step from its equilibrium
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from autores._analysis.linear import equilibrium_of
from autores._analysis.outcomes import chain_of, memoryless_chain
from autores._analysis.upstream import submodel, upstream, writers
from autores._measures.base import Decomposition, ManyForms, Measure, Task
from autores._measures.long_run import CycleMeasure
from autores._measures.path_task import PathTask
from autores._measures.transient import Question
from autores._models.chain import Chain
from autores._models.distributions import Normal
from autores._models.gsmp import Gsmp
from autores._models.reachable import reachable
from autores._models.recursion import Recursion
from autores._models.rules import Rules
from autores._spec.formulas import apply, linear_form, substitute, variable

Build = Callable[[Question], Measure]
_FEW_OUTCOMES = (
    16  # with more, a chain's steps are dear, and only a table of its states repays that
)
_WAS_IN = "·was in"  # no user's name can clash with it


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
        if any_kind and self._in_form((*first, "equilibrium")):
            forms = (*first, "equilibrium")
        elif any_kind and (chain := self._in_form((*first, "chain"))):
            forms = (*first, "chain") if _suits(chain, self._asked) else forms
        taken = {"forms": list(forms)} if forms else {}
        return self._of(taken).decompose(seed) | taken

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
            return _in_equilibrium(self.kind, question, model)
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
    state = {n: v for n, v in zip(model.variables, model.start, strict=True) if n in names}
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


def _in_equilibrium(kind: str, question: Question, model: Recursion) -> Measure | None:
    if kind not in ("steady", "mtbf") or question.cycle or not (found := equilibrium_of(model)):
        return None
    starts, draws = found
    state = dict(zip(model.variables, model.start, strict=True))
    inputs = {**model.inputs, **dict.fromkeys(draws, Normal(0.0, 1.0))}
    update, value = dict(model.update), question.value
    if kind == "mtbf":
        state[_WAS_IN], update[_WAS_IN] = 0.0, value
        value = apply("and", value, apply("==", variable(_WAS_IN), 0))
    update = {name: substitute(formula, starts) for name, formula in update.items()}
    step = Recursion(state, inputs, update, model.scope)
    rules = Rules(payoff=value, time=1.0)
    tasks = [PathTask(step, rules, question.scores, is_probability=value.is_condition)]
    if question.given:
        tasks.append(PathTask(step, replace(rules, payoff=question.given), is_probability=True))
    return _OneStep(kind, tasks)


class _OneStep(Measure):
    """Its first task is the mean gain of a step, or for `mtbf` the chance of an entry."""

    def __init__(self, kind: str, tasks: Sequence[PathTask]) -> None:
        self.kind, self._tasks = kind, tasks

    def tasks(self, decomposition: Decomposition) -> Sequence[PathTask]:
        return self._tasks

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        if self.kind == "mtbf":
            return 1 / means[0]
        return means[0] / means[1] if len(means) > 1 else means[0]
