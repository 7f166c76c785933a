"""Read distributions written as calls, such as `gamma(shape=2, rate=4)`."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from autores._errors import InputError, located, nearest, shortened
from autores._models import distributions as laws
from autores._models.composite import MAX_VALUES, Mixture, from_scipy
from autores._models.distributions import Discrete, Distribution
from autores._spec.expressions import Scope, Source, syntax_tree, undisguised
from autores._spec.formulas import FUNCTIONS, REDUCTIONS, Formula, variable

MAX_SIZE = 10_000
DRAW = "·draw"  # no user's name can clash with it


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


# Each spelling: its arguments, how to build it, and, for arguments that depend on the state, the
# value as a formula in a draw `u` made with those arguments at their standard values.
_Spelling = tuple[str, Callable[..., Distribution], str]
_FAMILIES: dict[str, list[_Spelling]] = {
    "exponential": [
        ("rate", lambda rate: laws.Gamma(1, rate), "u / rate"),
        ("mean", lambda mean: laws.Gamma(1, 1 / mean), "u * mean"),
    ],
    "gamma": [
        ("shape rate", laws.Gamma, "u / rate"),
        ("shape scale", lambda shape, scale: laws.Gamma(shape, 1 / scale), "u * scale"),
    ],
    "normal": [("mean sd", laws.Normal, "mean + sd * u")],
    "lognormal": [
        ("mu sigma", lambda mu, sigma: laws.Lognormal(laws.Normal(mu, sigma)), "exp(mu) * u^sigma"),
        ("mean sd", _lognormal_from_moments, ""),
    ],
    "uniform": [("low high", laws.Uniform, "low + (high - low) * u")],
    "gumbel": [
        ("loc scale", laws.Gumbel, "loc + scale * u"),
        ("mean sd", _gumbel_from_moments, ""),
    ],
    "weibull": [("shape scale", laws.Weibull, "u * scale")],
    "pareto": [("shape scale", lambda shape, scale: laws.Lomax(shape, scale, scale), "u * scale")],
    "lomax": [("shape scale", laws.Lomax, "u * scale")],
    "bernoulli": [("p", lambda p: Discrete.of([0, 1], [1 - p, p]), "u < p")],
    "poisson": [("mean", _poisson, "")],
}
_LISTED = {
    "discrete": ["values probabilities"],
    "mixture": ["components weights"],
    "empirical": ["file column", "file"],
}
_ANY_SIGN = {"mu", "loc", "low", "high", "normal.mean", "gumbel.mean"}


@dataclass(frozen=True)
class Input:
    """A random input of a model."""

    distribution: Distribution
    size: int = 0  # the length of a vector; 0 for a scalar
    # Where the distribution depends on the state: the value in terms of the state and `DRAW`.
    transform: Formula | None = None


@dataclass
class Sources:
    """Where a study's data files are, and what was read from them."""

    folder: Path
    digests: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def read(self, file: str, column: str | None) -> Distribution:
        from autores._spec.data import read_column

        with located(shortened(file)):
            data = read_column(self.folder / file.replace("\\", "/"), column)
        self.digests.append(data.digest)
        self.notices.append(data.notice)
        self.warnings += [data.warning] if data.warning else []
        return Discrete.of(data.values)


def read_input(
    source: Source | ast.expr, scope: Scope, sources: Sources, vectors: bool = False
) -> Input:
    tree = syntax_tree(source) if isinstance(source, str) else source
    name = _called(tree)
    if name is None or not isinstance(tree, ast.Call):
        value = scope.read(tree)
        if value.is_constant:
            return Input(Discrete.of([value.value]))
        return Input(Discrete.of([0.0]), transform=value)

    arguments = {undisguised(word.arg or "**").lower(): word.value for word in tree.keywords}
    size = _size(arguments.pop("size"), scope, vectors) if "size" in arguments else 0
    if name.startswith("scipy."):
        return Input(_scipy(name.rpartition(".")[2], tree, scope), size)
    spelling = _spelling(name, tree, list(arguments))
    if name in _LISTED:
        return Input(_listed(name, arguments, scope, sources), size)
    values = {}
    for key, argument in arguments.items():
        with located(key):
            values[key] = scope.read(argument)
    distribution, transform = _parametric(name, _FAMILIES[name][spelling], values)
    return Input(distribution, size, transform)


def check_duration(given: Input) -> None:
    """Refuse a time that is often negative. One that almost never is gets cut at 0."""
    if given.transform is None and not given.distribution.lowest >= 0:
        negative = float(given.distribution.cumulative(np.array([-1e-300]))[0])
        if negative > 1e-6:
            raise InputError(
                f"it is negative with probability {negative:.2g}. "
                "Use a distribution of times, such as gamma or lognormal."
            )


def _called(tree: object) -> str | None:
    """The distribution's name, if this is a call of one."""
    match tree:
        case ast.Call(ast.Name(id=name)) if name.lower() not in FUNCTIONS + REDUCTIONS:
            return undisguised(name).lower()
        case ast.Call(ast.Name(id=name), keywords=[_, *_]):
            return name.lower()
        case ast.Call(
            ast.Attribute(ast.Name(id=root) | ast.Attribute(ast.Name(id=root), "stats"), name)
        ) if root.lower() == "scipy":
            return f"scipy.{name.lower()}"
    return None


def _spelling(name: str, call: ast.Call, keys: list[str]) -> int:
    if name not in _FAMILIES and name not in _LISTED:
        names = [*_FAMILIES, *_LISTED]
        remedy = nearest("exponential" if name == "exp" else name, names)
        if not remedy.startswith("Did you mean"):
            remedy += " For any of scipy.stats, write scipy.NAME(…)."
        raise InputError(f"unknown distribution '{shortened(name)}'. {remedy}")
    spellings = [keys.split() for keys in _LISTED.get(name) or [s[0] for s in _FAMILIES[name]]]
    for index, wanted in enumerate(spellings):
        if sorted(wanted) == sorted(keys) and not call.args:
            return index
    given = [_shown(argument) for argument in call.args] + ["…"] * 2
    choices = " or ".join(
        f"{name}({', '.join(f'{key}={value}' for key, value in zip(wanted, given, strict=False))})"
        for wanted in spellings
    )
    cause = (
        "name its arguments" if call.args else f"it does not take ({shortened(', '.join(keys))})"
    )
    raise InputError(f"{name}: {cause}. Write {choices}.")


def _shown(argument: ast.expr) -> str:
    simple = isinstance(argument, ast.Constant | ast.Name)
    return shortened(undisguised(ast.unparse(argument)), 20) if simple else "…"


def _size(argument: ast.expr, scope: Scope, vectors: bool) -> int:
    if not vectors:
        raise InputError("only a static model has vectors. Drop size, and name each input.")
    size = scope.constant(argument).value
    if size != int(size) or not 1 <= size <= MAX_SIZE:
        raise InputError(f"size is {size:g}. Give a whole number from 1 to {MAX_SIZE:,}.")
    return int(size)


def _parametric(
    name: str, spelling: _Spelling, values: dict[str, Formula]
) -> tuple[Distribution, Formula | None]:
    _, build, template = spelling
    fixed = {key: value.value for key, value in values.items() if value.is_constant}
    _check_range(name, fixed)
    if len(fixed) == len(values):
        try:
            return build(**fixed), None
        except ArithmeticError:
            raise InputError(f"{name}: its arguments overflow. Change the units.") from None
    if not template or ("shape" in values and "shape" not in fixed):
        raise InputError(f"{name}: only a location or scale may depend on the state. Fix the rest.")
    transform = Scope({**values, "u": variable(DRAW)}).read(template)
    if name == "bernoulli":
        return laws.Uniform(0, 1), transform
    standard = {key: 0.0 if _any_sign(name, key) and key != "high" else 1.0 for key in values}
    return build(**standard | {key: fixed[key] for key in fixed if key == "shape"}), transform


def _any_sign(name: str, key: str) -> bool:
    return key in _ANY_SIGN or f"{name}.{key}" in _ANY_SIGN


def _check_range(name: str, values: dict[str, float]) -> None:
    for key, value in values.items():
        if key == "p":
            if not 0 <= value <= 1:
                raise InputError(f"{name}: p is {value:g}. Give a probability from 0 to 1.")
        elif value <= 0 and not _any_sign(name, key):
            raise InputError(f"{name}: {key} is {value:g}. Give a number above 0.")
        elif abs(value) > 1e150 or (value < 1e-150 and not _any_sign(name, key)):
            raise InputError(f"{name}: {key} is {value:g}, too extreme to use. Change the units.")
    if values.get("low", -math.inf) >= values.get("high", math.inf):
        raise InputError(f"{name}: low is not below high. Swap them, or write a plain number.")


def _listed(
    name: str, arguments: dict[str, ast.expr], scope: Scope, sources: Sources
) -> Distribution:
    if name == "empirical":
        column = _text(arguments["column"]) if "column" in arguments else None
        return sources.read(_text(arguments["file"]), column)
    item_key, weight_key = _LISTED[name][0].split()
    items = _items(arguments[item_key])
    weights = np.array([scope.constant(item).value for item in _items(arguments[weight_key])])
    if len(items) != len(weights):
        raise InputError(f"{len(items)} {item_key} but {len(weights)} {weight_key}. Give one each.")
    if weights.min() < 0 or abs(weights.sum() - 1) > 1e-6:
        raise InputError(
            f"the {weight_key} sum to {weights.sum():g}, the least is {weights.min():g}. "
            "Make them 0 or more, with sum 1."
        )
    if name == "discrete":
        return Discrete.of([scope.constant(item).value for item in items], weights)
    parts = [read_input(item, scope, sources) for item in items]
    if any(part.transform for part in parts):
        raise InputError("a mixture cannot depend on the state. Use only numbers and parameters.")
    kept = np.flatnonzero(weights)
    shares = (weights[kept] / weights.sum()).tolist()
    return Mixture(tuple(parts[index].distribution for index in kept), tuple(shares))


def _items(argument: ast.expr) -> list[ast.expr]:
    if not isinstance(argument, ast.List | ast.Tuple) or not argument.elts:
        raise InputError("a list is wanted here. Write it in brackets, such as [0.3, 0.7].")
    return argument.elts


def _text(argument: ast.expr) -> str:
    if not isinstance(argument, ast.Constant) or not isinstance(argument.value, str):
        raise InputError("file and column are text. Put them in quotes: file='claims.csv'.")
    return argument.value


def _scipy(name: str, call: ast.Call, scope: Scope) -> Distribution:
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    families: dict[str, Any] = {k: v for k, v in vars(stats).items() if isinstance(v, kinds)}
    if name not in families:
        raise InputError(f"scipy.stats has no '{shortened(name)}'. {nearest(name, families)}")
    family = families[name]
    named = {
        undisguised(word.arg or "**"): scope.constant(word.value).value
        for word in call.keywords
        if (word.arg or "").lower() != "size"
    }
    unnamed = [scope.constant(argument).value for argument in call.args]
    # Beyond these SciPy overflows, or searches for a quantile without end.
    limit = 1e12 if isinstance(family, stats.rv_discrete) else 1e150
    for value in (*unnamed, *named.values()):
        if abs(value) > limit or 0 < abs(value) < 1e-150:
            raise InputError(f"scipy.{name}: {value:g} is too extreme to use. Change the units.")
    try:
        return from_scipy(family(*unnamed, **named))
    except (TypeError, IndexError, ArithmeticError):
        extra = "loc" if isinstance(family, stats.rv_discrete) else "loc, scale"
        wanted = f"{family.shapes}, {extra}" if family.shapes else extra
        raise InputError(f"scipy.{name} cannot take these arguments. It takes {wanted}.") from None
