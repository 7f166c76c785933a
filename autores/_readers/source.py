"""What a reader is given, what it gives back, and the limits that all readers keep."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from autores._errors import InputError, Unset, shortened
from autores._models.base import PathModel
from autores._readers.queries import Query, Reward
from autores._readers.ranges import Range
from autores._spec.formulas import Formula

MAX_BYTES = 20_000_000
MAX_NESTING = 150  # of an expression, with the definitions that it uses
MAX_TERMS = 500_000  # in all expressions, with functions and renamed modules written out


class LineError(InputError):
    """A fault at a known line of a file."""

    @classmethod
    def at(cls, line: int, message: str) -> LineError:
        return cls(f"line {line}: {message}")


class _UnsetAtLine(LineError, Unset):
    pass


@contextmanager
def at_line(line: int | None) -> Iterator[None]:
    """Put the line in front of an `InputError`, unless a nearer one is there."""
    try:
        yield
    except InputError as error:
        if isinstance(error, LineError) or line is None:
            raise
        kind = _UnsetAtLine if isinstance(error, Unset) else LineError
        raise kind.at(line, str(error)) from None


@dataclass
class Source:
    """A model file, and the study's parameters, which stand in for its constants."""

    name: str
    text: str
    parameters: Mapping[str, Formula]
    constants: set[str] = field(default_factory=set)  # those that a parameter could set
    warnings: dict[str, str] = field(default_factory=dict)  # each with its first place
    _terms: int = 0
    _depth: int = 0

    def constant(self, name: str, allowed: Range, own: Callable[[], Formula] | None) -> Formula:
        """The parameter of this name, or else the file's own value."""
        self.constants.add(name)
        if name in self.parameters:
            value = self.parameters[name]
        elif own:
            value = own()
        else:
            raise Unset(f"the constant '{name}' has no value. Give one with --set {name}=VALUE.")
        if not allowed.holds(fixed(value, f"the constant '{name}'")):
            raise InputError(f"the constant '{name}' is {value.value:g}. Make it {allowed}.")
        return value

    def warn(self, line: int, text: str) -> None:
        self.warnings.setdefault(text, f"{self.name}: line {line}: {text}")

    def spend(self, terms: int) -> None:
        self._terms += terms
        if self._terms > MAX_TERMS:
            raise InputError(
                f"written out, the expressions have over {MAX_TERMS:,} terms, the limit. "
                "Simplify them."
            )

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Count one term, a level further down."""
        self.spend(1)
        if self._depth >= MAX_NESTING:
            raise InputError(
                f"an expression is nested more than {MAX_NESTING} deep, or defined by itself. "
                "Simplify it."
            )
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1


def fixed(formula: Formula, what: str) -> float:
    if not formula.is_constant:
        raise InputError(
            f"{what} depends on the variable '{shortened(min(formula.variables))}'. "
            "Use only constants here."
        )
    return formula.value


@dataclass(frozen=True)
class Imported:
    """A model, and what a measure or a property can name in it."""

    model: PathModel
    names: Mapping[str, Formula]
    unset: Mapping[str, str] = field(default_factory=dict)  # names without a value, and why
    labels: Mapping[str, Formula] = field(default_factory=dict)
    # These are read on demand, so that one which cannot be does not stop the others.
    rewards: Mapping[str, Callable[[], Reward]] = field(default_factory=dict)
    properties: Mapping[str, Callable[[], Query]] = field(default_factory=dict)
    target: str | None = None  # of a measure that names none
