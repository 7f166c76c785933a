"""Distributions: as a study file writes them, and as SciPy knows them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

if TYPE_CHECKING:
    from scipy.stats._distn_infrastructure import rv_frozen

_SCIPY = {
    "exponential": lambda mean: stats.expon(scale=mean),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "normal": lambda mean, sd: stats.norm(mean, sd),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "gumbel": lambda loc, scale: stats.gumbel_r(loc, scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "pareto": lambda shape, scale: stats.pareto(shape, scale=scale),
    "lomax": lambda shape, scale: stats.lomax(shape, scale=scale),
    "bernoulli": lambda p: stats.bernoulli(p),
    "poisson": lambda mean: stats.poisson(mean),
}
_LENGTHS = ("mean", "sd", "scale", "loc", "low", "high", "value")


def number(value: float) -> str:
    """Twelve digits, so that 3 × 0.1 is written 0.3, as a user would write it."""
    return f"{value:.12g}"


@dataclass(frozen=True)
class Law:
    """A `mixture` has `components` and `weights`. One of constants is written as `discrete`."""

    name: str
    arguments: dict[str, float] = field(default_factory=dict)
    components: tuple[Law, ...] = ()
    weights: tuple[float, ...] = ()
    size: int | None = None

    @cached_property
    def scipy(self) -> rv_frozen:
        if self.name.startswith("scipy."):
            return getattr(stats, self.name.removeprefix("scipy."))(**self.arguments)
        return _SCIPY[self.name](**self.arguments)

    @property
    def is_constant(self) -> bool:
        return self.name == "constant"

    @property
    def mean(self) -> float:
        if self.components:
            return float(np.dot(self.weights, [part.mean for part in self.components]))
        return self.arguments["value"] if self.is_constant else float(self.scipy.mean())

    @property
    def atoms(self) -> list[tuple[float, float]]:
        """Each value with its probability, or nothing unless they are finitely many."""
        if self.name == "bernoulli":
            return [(0, 1 - self.arguments["p"]), (1, self.arguments["p"])]
        if all(part.is_constant for part in self.components):
            return [(part.mean, p) for part, p in zip(self.components, self.weights, strict=True)]
        return []

    def times(self, factor: float) -> Law:
        """The law of a positive multiple of a continuous variable, or of a constant."""
        arguments = {k: v * factor if k in _LENGTHS else v for k, v in self.arguments.items()}
        if self.name == "lognormal":
            arguments["mu"] += math.log(factor)
        components = tuple(part.times(factor) for part in self.components)
        return replace(self, arguments=arguments, components=components)

    def __str__(self) -> str:
        if self.is_constant:
            return number(self.mean)
        name, given = self.name, [f"{key}={number(v)}" for key, v in self.arguments.items()]
        if self.components:
            parts, weights = ", ".join(map(str, self.components)), list(self.weights)
            given = [f"components=[{parts}]", f"weights={weights}"]
            if self.atoms:
                name, given = "discrete", [f"values=[{parts}]", f"probabilities={weights}"]
        return f"{name}({', '.join(given + ([f'size={self.size}'] if self.size else []))})"


def law(name: str, /, **arguments: float) -> Law:
    return Law(name, arguments)


def mixture(components: list[Law], weights: list[float]) -> Law:
    """`weights` are those of all components but the last, which takes the rest."""
    return Law("mixture", {}, tuple(components), (*weights, float(number(1 - sum(weights)))))


def discrete(values: list[int], weights: list[float]) -> Law:
    return mixture([law("constant", value=value) for value in values], weights)
