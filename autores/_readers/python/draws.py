"""Stands in for the step's `rng`. Each draw that the code could make becomes an input."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from autores._models.distributions import Discrete, Distribution, Uniform
from autores._models.families import FAMILIES, check_range
from autores._readers.python.source import Unreadable
from autores._readers.python.values import Term, Value, is_array, looked_up, operate, vector
from autores._readers.terms import variable
from autores._spec.formulas import Formula

UNIFORM = Uniform(0, 1)
_MOST_VALUES = 10_000


@dataclass(frozen=True)
class Call:
    when: Formula  # where the code gets to it
    value: Value  # that it returns


class Draws:
    def __init__(self, path: Callable[[], Formula]) -> None:
        self._path = path
        self.inputs: dict[str, Distribution] = {}
        self.calls: list[Call] = []
        self.may_refuse = False  # whether NumPy might, for arguments that vary

    def method(self, name: str) -> Callable[..., Value]:
        if name not in _METHODS:
            raise Unreadable(f"it calls rng.{name}")
        return partial(self._call, partial(_METHODS[name], self))

    def _call(
        self, draw: Callable[..., Value], *arguments: Value, size: int | None = None, **named: Value
    ) -> Value:
        own = inspect.signature(draw).parameters.values()
        if len(arguments) > sum(one.kind is not one.KEYWORD_ONLY for one in own):
            arguments, size = arguments[:-1], arguments[-1]
        one = partial(draw, *arguments, **named)
        value = one() if size is None else vector([one() for _ in range(size)])
        self.calls.append(Call(self._path(), value))
        return value

    def new(self, law: Distribution, kind: type = float) -> Term:
        self.inputs[name := f"draw {len(self.inputs) + 1}"] = law
        return Term(variable(name), kind)

    def of(self, family: str, kind: type = float, **arguments: Value) -> Term:
        """Of a study file's family. `float` refuses an argument that varies."""
        values = {name: float(value) for name, value in arguments.items()}
        check_range(family, values)
        [spelling] = [one for one in FAMILIES[family] if one.arguments.split() == list(values)]
        return self.new(spelling.build(*values.values()), kind)


def _normal(rng: Draws, loc: Value = 0.0, scale: Value = 1.0) -> Value:
    if isinstance(loc, Term):
        return operate("+", loc, rng.of("normal", mean=0, sd=scale))
    return rng.of("normal", mean=loc, sd=scale)


def _uniform(rng: Draws, low: Value = 0.0, high: Value = 1.0) -> Value:
    if isinstance(width := operate("-", high, low), Term):
        rng.may_refuse = True
    elif not 0 < float(width) < math.inf:
        raise Unreadable("rng.uniform has no range")
    return operate("+", low, operate("*", width, rng.new(UNIFORM)))


def _integers(rng: Draws, low: int, high: int | None = None) -> Term:
    values = range(low) if high is None else range(low, high)
    if not 0 < len(values) <= _MOST_VALUES:
        raise Unreadable("rng.integers has too many values")
    return rng.new(Discrete.of(values), np.int64)


def _binomial(rng: Draws, n: int, p: float) -> Term:
    if not 0 <= p <= 1:
        raise Unreadable("rng.binomial has no probability")
    chances = [math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)]
    return rng.new(Discrete.of(range(n + 1), chances), int)


def _choice(rng: Draws, a: Value, *, p: Value = None) -> Value:
    items = vector(a if is_array(a) else range(a))
    chances = vector(np.full(len(items), 1 / len(items)) if p is None else p, float)
    if chances.shape != items.shape[:1]:
        raise Unreadable("rng.choice has not one chance for each item")
    if any(isinstance(one, Term) for one in chances):
        # Chances that fall short of 1 give a position beyond the last, which is a fault.
        drawn, position, rng.may_refuse = rng.new(UNIFORM), np.int64(0), True
        for limit in itertools.accumulate(chances, partial(operate, "+")):
            position = operate("+", position, operate(">=", drawn, limit))
        assert isinstance(position, Term)
        return looked_up(list(items), position)
    if min(chances) < 0 or not math.isclose(sum(chances), 1, rel_tol=1e-8):
        raise Unreadable("the chances of rng.choice do not sum to 1")
    law = Discrete.of(range(len(items)), chances.astype(float))
    return looked_up(list(items), rng.new(law, np.int64))


_METHODS: dict[str, Callable[..., Value]] = {
    "random": lambda rng: rng.new(UNIFORM),
    "uniform": _uniform,
    "normal": _normal,
    "standard_normal": lambda rng: _normal(rng),
    "exponential": lambda rng, scale=1.0: rng.of("exponential", mean=scale),
    "standard_exponential": lambda rng: rng.of("exponential", mean=1),
    "gamma": lambda rng, shape, scale=1.0: rng.of("gamma", shape=shape, scale=scale),
    "lognormal": lambda rng, mean=0.0, sigma=1.0: rng.of("lognormal", mu=mean, sigma=sigma),
    "weibull": lambda rng, a: rng.of("weibull", shape=a, scale=1),
    "rayleigh": lambda rng, scale=1.0: rng.of("rayleigh", scale=scale),
    "pareto": lambda rng, a: rng.of("lomax", shape=a, scale=1),
    "gumbel": lambda rng, loc=0.0, scale=1.0: rng.of("gumbel", loc=loc, scale=scale),
    "poisson": lambda rng, lam=1.0: rng.of("poisson", int, mean=lam),
    "integers": _integers,
    "binomial": _binomial,
    "choice": _choice,
}
