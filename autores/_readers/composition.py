"""Flatten modules that synchronise into one chain, as PRISM and JANI both define it.

Commands that synchronise are enabled together, and their rates or probabilities multiply. In
discrete time, one of the enabled commands is chosen, each as likely as the others.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from autores._errors import InputError
from autores._readers.checked import CheckedChain, Requirement, Transition, kept_in_range
from autores._readers.ranges import Box, Range, Variable
from autores._readers.terms import (
    FALSE,
    ONE,
    ZERO,
    all_of,
    any_of,
    choice,
    make,
    negated,
    product,
    replaced,
    total,
    variable,
)
from autores._spec.formulas import Formula

MAX_TRANSITIONS = 10_000
_MOST_PAIRS = 500_000  # of commands that are tried together, of which most may prove impossible
_MOST_COMPARED = 500  # commands; of more, any is taken to overlap any other
_SUM_TOLERANCE = 1e-5  # by which PRISM lets probabilities miss 1


class Assignment(NamedTuple):
    name: str
    value: Formula
    stage: int = 0  # a later stage sees what the earlier ones have done


@dataclass(frozen=True)
class Outcome:
    weight: Formula  # a rate or a probability
    assignments: tuple[Assignment, ...] = ()
    requirements: tuple[Requirement, ...] = ()


@dataclass(frozen=True)
class Command:
    action: str
    lines: tuple[int, ...]
    guard: Formula
    outcomes: tuple[Outcome, ...]
    requirements: tuple[Requirement, ...] = ()

    @property
    def label(self) -> str:
        lines = f"line{'s' * (len(self.lines) > 1)} {', '.join(map(str, self.lines))}"
        return f"{lines} [{self.action}]" if self.action else lines


class Move(NamedTuple):
    """An outcome of a command of the whole model."""

    action: str
    transition: Transition  # its assignments may include variables that are not in the state

    @property
    def frequency(self) -> Formula:
        return choice(self.transition.when, self.transition.rate, ZERO)


def as_distribution(chances: Sequence[Formula]) -> tuple[list[Formula], tuple[Requirement, ...]]:
    """Probabilities that must sum to 1. Constant ones, like three of 0.333333, are scaled to."""
    whole = total(chances)
    holds = make("<=", make("abs", make("-", whole, 1)), _SUM_TOLERANCE)
    if holds.is_constant and holds.value:
        return [make("/", chance, whole) for chance in chances], ()
    remedy = "Make them sum to 1."
    return list(chances), (Requirement(holds, whole, "the probabilities sum to", remedy),)


class Composition:
    """`transients` are variables that last for one step only, with the values they start it at."""

    def __init__(
        self,
        file: str,
        variables: Sequence[Variable],
        continuous: bool,
        transients: Mapping[str, Formula] | None = None,
    ) -> None:
        if not variables:
            raise InputError("the model has no variables. Declare one.")
        self.variables, self.continuous = variables, continuous
        self._file, self._transients = file, transients or {}
        self._ranges: dict[str, Range] = {one.name: one.range for one in variables}
        self._commands: list[Command] = []
        self._count = self._pairs = 0

    def add(self, action: str, participants: Sequence[Sequence[Command]]) -> None:
        """Every way to take one command from each participant."""
        joint = [Command(action, (), ONE, (Outcome(ONE),))]
        for commands in participants:
            self._pairs += len(joint) * len(commands)
            if self._pairs > _MOST_PAIRS:
                raise _too_many(action)
            pairs, joint, count = [(a, b) for a in joint for b in commands], [], self._count
            for one, other in pairs:
                guard = all_of([one.guard, other.guard])
                if guard is FALSE or Box(self._ranges, [guard]).is_empty:
                    continue
                if (count := count + len(one.outcomes) * len(other.outcomes)) > MAX_TRANSITIONS:
                    raise _too_many(action)
                joint.append(_joined(one, other, guard))
        self._commands += joint
        self._count += sum(len(command.outcomes) for command in joint)

    @property
    def deadlock(self) -> Formula:
        return negated(any_of(command.guard for command in self._commands))

    @property
    def at_start(self) -> Formula:
        return all_of(make("==", variable(one.name), one.initial) for one in self.variables)

    def moves(self) -> list[Move]:
        moves: list[Move] = []
        for command, rivals in zip(self._commands, self._rivals(), strict=True):
            place = f"{self._file}: {command.label}"
            for index, outcome in enumerate(command.outcomes):
                suffix = f" outcome {index + 1}" * (len(command.outcomes) > 1)
                transition = Transition(
                    f"{len(moves) + 1} {command.action or command.label}{suffix}",
                    place,
                    command.guard,
                    make("/", outcome.weight, rivals),
                    self._in_one_step(outcome.assignments, command),
                    command.requirements + outcome.requirements,
                )
                moves.append(Move(command.action, transition))
        return moves

    def chain(self, moves: Iterable[Move]) -> CheckedChain:
        transitions = []
        for _, transition in moves:
            lasting = {k: v for k, v in transition.assignments.items() if k in self._ranges}
            if kept := kept_in_range(replace(transition, assignments=lasting), self._ranges):
                transitions.append(kept)
        if not transitions:
            raise InputError("nothing can ever change the state. Add a command that does.")
        start = {one.name: one.initial for one in self.variables}
        return CheckedChain(start, transitions, self.continuous)

    def _rivals(self) -> list[Formula]:
        """For each command, among how many it is chosen where it is enabled."""
        guards = [command.guard for command in self._commands]
        if self.continuous:
            return [ONE] * len(guards)
        enabled = make("max", total(guards), 1)
        if len(guards) > _MOST_COMPARED:
            return [enabled] * len(guards)
        boxes, rivals = [Box(self._ranges, [guard]) for guard in guards], []
        for box in boxes:
            pairs = zip(guards, boxes, strict=True)
            others = [guard for guard, other in pairs if other is not box and box.meets(other)]
            # The count of all is worked out once, which is cheaper than many long counts.
            rivals.append(total([ONE, *others]) if len(others) ** 2 <= len(guards) else enabled)
        return rivals

    def _in_one_step(
        self, assignments: Sequence[Assignment], command: Command
    ) -> dict[str, Formula]:
        """The new values in terms of the old state."""
        done: dict[str, Formula] = {}
        for stage in sorted({one.stage for one in assignments}):
            known, new = {**self._transients, **done}, dict[str, Formula]()
            for name, value, _ in (one for one in assignments if one.stage == stage):
                if name in new:
                    raise InputError(
                        f"{command.label}: '{name}' is updated twice in one step. Keep one update."
                    )
                new[name] = replaced(value, known)
            done |= new
        return done


def _joined(one: Command, other: Command, guard: Formula) -> Command:
    outcomes = tuple(
        Outcome(
            product([a.weight, b.weight]),
            a.assignments + b.assignments,
            a.requirements + b.requirements,
        )
        for a in one.outcomes
        for b in other.outcomes
    )
    requirements = one.requirements + other.requirements
    return Command(one.action, one.lines + other.lines, guard, outcomes, requirements)


def _too_many(action: str) -> InputError:
    cause = f"with the synchronisation on '{action}', " if action else ""
    return InputError(
        f"{cause}the model has over {MAX_TRANSITIONS:,} transitions, the limit. "
        "Let fewer modules choose at once."
    )
