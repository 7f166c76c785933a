"""The named families of distributions: how each is spelled, and what its arguments may be."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from autores._errors import InputError
from autores._models import distributions as laws
from autores._models.composite import MAX_VALUES
from autores._models.distributions import Discrete, Distribution


def _lognormal_from_moments(mean: float, sd: float) -> Distribution:
    variance = math.log1p((sd / mean) ** 2)
    return laws.Lognormal(laws.Normal(math.log(mean) - variance / 2, math.sqrt(variance)))


def _gumbel_from_moments(mean: float, sd: float) -> Distribution:
    scale = sd * math.sqrt(6) / math.pi
    return laws.Gumbel(mean - np.euler_gamma * scale, scale)


def _poisson(mean: float) -> Distribution:
    from scipy.special import gammaln, xlogy

    reach = 40 * math.sqrt(mean) + 200  # beyond which no probability fits in a float
    if 2 * reach > MAX_VALUES:
        raise InputError("this mean is too large for poisson. Use normal(mean=m, sd=sqrt(m)).")
    counts = np.arange(max(0, math.floor(mean - reach)), mean + reach)
    return Discrete.of(counts, np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1)))


class Spelling(NamedTuple):
    arguments: str
    build: Callable[..., Distribution]
    # For arguments that vary: the value, from a draw `u` made with those at their standard values.
    scaled: str = ""
    # Where that will not do, as for a shape that varies: from an exponential draw `u`, or a
    # standard normal one `z`; or else, in a static model, a family of SciPy's and its arguments.
    general: str = ""


FAMILIES: dict[str, list[Spelling]] = {
    "exponential": [
        Spelling("rate", lambda rate: laws.Gamma(1, rate), "u / rate"),
        Spelling("mean", lambda mean: laws.Gamma(1, 1 / mean), "u * mean"),
    ],
    "gamma": [
        Spelling("shape rate", laws.Gamma, "u / rate", "scipy.gamma(shape, scale=1 / rate)"),
        Spelling(
            "shape scale",
            lambda shape, scale: laws.Gamma(shape, 1 / scale),
            "u * scale",
            "scipy.gamma(shape, scale=scale)",
        ),
    ],
    "normal": [Spelling("mean sd", laws.Normal, "mean + sd * u")],
    "lognormal": [
        Spelling(
            "mu sigma",
            lambda mu, sigma: laws.Lognormal(laws.Normal(mu, sigma)),
            "exp(mu) * u^sigma",
        ),
        Spelling(
            "mean sd",
            _lognormal_from_moments,
            general="mean / sqrt(1 + (sd / mean)^2) * exp(sqrt(log(1 + (sd / mean)^2)) * z)",
        ),
    ],
    "uniform": [Spelling("low high", laws.Uniform, "low + (high - low) * u")],
    "gumbel": [
        Spelling("loc scale", laws.Gumbel, "loc + scale * u"),
        Spelling(
            "mean sd",
            _gumbel_from_moments,
            general=f"mean - sd * sqrt(6) / pi * ({np.euler_gamma} + log(u))",
        ),
    ],
    "weibull": [Spelling("shape scale", laws.Weibull, "u * scale", "scale * u^(1 / shape)")],
    "rayleigh": [
        Spelling("scale", lambda scale: laws.Weibull(2, scale * math.sqrt(2)), "u * scale")
    ],
    "pareto": [
        Spelling(
            "shape scale",
            lambda shape, scale: laws.Lomax(shape, scale, scale),
            "u * scale",
            "scale * exp(u / shape)",
        )
    ],
    "lomax": [Spelling("shape scale", laws.Lomax, "u * scale", "scale * (exp(u / shape) - 1)")],
    "bernoulli": [Spelling("p", lambda p: Discrete.of([0, 1], [1 - p, p]), "u < p")],
    "poisson": [Spelling("mean", _poisson, general="scipy.poisson(mean)")],
}
FAMILIES["erlang"] = FAMILIES["gamma"]
_ANY_SIGN = {"mu", "loc", "low", "high", "normal.mean", "gumbel.mean"}


def takes_any_sign(name: str, key: str) -> bool:
    return key in _ANY_SIGN or f"{name}.{key}" in _ANY_SIGN


def check_range(name: str, values: dict[str, float]) -> None:
    for key, value in values.items():
        if key == "p":
            if not 0 <= value <= 1:
                raise InputError(f"{name}: p is {value:g}. Give a probability from 0 to 1.")
        elif name == "erlang" and key == "shape" and value % 1:
            raise InputError(f"erlang: shape is {value:g}. Give a whole number, or use gamma.")
        elif value <= 0 and not takes_any_sign(name, key):
            raise InputError(f"{name}: {key} is {value:g}. Give a number above 0.")
        elif abs(value) > 1e150 or (value < 1e-150 and not takes_any_sign(name, key)):
            raise InputError(f"{name}: {key} is {value:g}, too extreme to use. Change the units.")
    if values.get("low", -math.inf) >= values.get("high", math.inf):
        raise InputError(f"{name}: low is not below high. Swap them, or write a plain number.")
