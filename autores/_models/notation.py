"""Read distributions written as calls, such as `gamma(shape=2, rate=4)`."""

from __future__ import annotations

import ast
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from autores._errors import InputError, closest, located, nearest, shortened
from autores._models import distributions as laws
from autores._models.composite import Mixture, from_scipy
from autores._models.dependent import DependentQuantile
from autores._models.distributions import STANDARD_NORMAL, Discrete, Distribution
from autores._models.families import FAMILIES, Spelling, check_range, takes_any_sign
from autores._spec.arrays import elements
from autores._spec.expressions import CALLABLE, Scope, Source
from autores._spec.formulas import Formula, apply, variable
from autores._spec.syntax import syntax_tree, undisguised
from autores._spec.text import path_in

MAX_SIZE = 10_000
DRAW = "·draw"  # no user's name can clash with it


_LISTED = {
    "discrete": ["values probabilities"],
    "mixture": ["components weights"],
    "empirical": ["file column", "file"],
}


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
            data = read_column(path_in(self.folder, file), column)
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
        return replace(_scipy(name.rpartition(".")[2], tree, scope, vectors), size=size)
    spelling = _spelling(name, tree, list(arguments))
    if name in _LISTED:
        return replace(_listed(name, arguments, scope, sources), size=size)
    values = {}
    for key, argument in arguments.items():
        with located(key):
            values[key] = scope.read(argument)
    return replace(_parametric(name, FAMILIES[name][spelling], values, vectors), size=size)


def read_named(
    name: str, source: Source, scope: Scope, sources: Sources, vectors: bool = False
) -> dict[str, Input]:
    """The input under its name, or else each of its elements under one such as `name[3]`."""
    if each := _read_elements(source, scope, sources, vectors):
        return {f"{name}[{index}]": given for index, given in enumerate(each)}
    return {name: read_input(source, scope, sources, vectors)}


def _read_elements(
    source: Source, scope: Scope, sources: Sources, vectors: bool
) -> list[Input] | None:
    """An input for each element, if it has a size or an array for an argument.

    With `vectors`, one whose elements are all alike stays whole.
    """
    tree = syntax_tree(source) if isinstance(source, str) else source
    if not isinstance(tree, ast.Call) or _called(tree) is None:
        return None
    words = [word for word in tree.keywords if (word.arg or "").lower() != "size"]
    sizes = {_size(word.value, scope, True) for word in tree.keywords if word not in words}
    arrays: dict[ast.keyword, Sequence[Formula]] = {}
    for word in words if _called(tree) not in _LISTED else ():
        with suppress(InputError):  # which reading the input will meet again
            term = scope.read_term(word.value)
            arrays |= {word: elements(term)} if isinstance(term, tuple) or term.size else {}
    if not arrays and (vectors or not sizes):
        return None
    if len(sizes := sizes | {len(array) for array in arrays.values()}) > 1:
        raise InputError(f"its size and arguments have lengths {sorted(sizes)}. Give them one.")
    inputs: list[Input] = []
    for index in range(sizes.pop()):
        names = {f"·{word.arg}": array[index] for word, array in arrays.items()}
        own = [ast.keyword(w.arg, ast.Name(f"·{w.arg}")) if w in arrays else w for w in words]
        call, within = ast.Call(tree.func, tree.args, own), replace(scope, counters=names)
        inputs.append(
            read_input(call, within, sources, vectors) if arrays or not index else inputs[0]
        )
    return inputs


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
        case ast.Call(ast.Name(id=name)) if name.lower() not in CALLABLE:
            return undisguised(name).lower()
        case ast.Call(ast.Name(id=name), keywords=[_, *_]):
            return name.lower()
        case ast.Call(
            ast.Attribute(ast.Name(id=root) | ast.Attribute(ast.Name(id=root), "stats"), name)
        ) if root.lower() == "scipy":
            return f"scipy.{name.lower()}"
    return None


def _spelling(name: str, call: ast.Call, keys: list[str]) -> int:
    if name not in FAMILIES and name not in _LISTED:
        names = [*FAMILIES, *_LISTED]
        remedy = nearest(word := "exponential" if name == "exp" else name, names)
        if not closest(word, names):
            remedy += " For any of scipy.stats, write scipy.NAME(…)."
        raise InputError(f"unknown distribution '{shortened(name)}'. {remedy}")
    spellings = [
        keys.split() for keys in _LISTED.get(name) or [s.arguments for s in FAMILIES[name]]
    ]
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
        raise InputError("only the inputs of a static model or a recursion take a size. Drop it.")
    size = scope.constant(argument).value
    if size != int(size) or not 1 <= size <= MAX_SIZE:
        raise InputError(f"size is {size:g}. Give a whole number from 1 to {MAX_SIZE:,}.")
    return int(size)


def _parametric(name: str, spelling: Spelling, values: dict[str, Formula], static: bool) -> Input:
    fixed = {key: value.value for key, value in values.items() if value.is_constant}
    check_range(name, fixed)
    if len(fixed) == len(values):
        try:
            return Input(spelling.build(**fixed))
        except ArithmeticError:
            raise InputError(f"{name}: its arguments overflow. Change the units.") from None
    scope = Scope({**values, "u": variable(DRAW), "z": variable(DRAW)})
    if spelling.scaled and ("shape" in fixed or "shape" not in values):
        standard = {
            key: 0.0 if takes_any_sign(name, key) and key != "high" else 1.0 for key in values
        }
        standard |= {key: fixed[key] for key in fixed if key == "shape"}
        law = laws.Uniform(0, 1) if name == "bernoulli" else spelling.build(**standard)
        return Input(law, transform=scope.read(spelling.scaled))
    if isinstance(call := syntax_tree(spelling.general), ast.Call) and _called(call):
        return _scipy(str(_called(call)).rpartition(".")[2], call, scope, static)
    law = STANDARD_NORMAL if "z" in spelling.general else laws.Gamma(1, 1)
    return Input(law, transform=scope.read(spelling.general))


def _listed(name: str, arguments: dict[str, ast.expr], scope: Scope, sources: Sources) -> Input:
    if name == "empirical":
        column = _text(arguments["column"]) if "column" in arguments else None
        return Input(sources.read(_text(arguments["file"]), column))
    item_key, weight_key = _LISTED[name][0].split()
    items = (
        _numbers(arguments[item_key], scope) if name == "discrete" else _items(arguments[item_key])
    )
    chances = _numbers(arguments[weight_key], scope)
    if len(items) != len(chances):
        raise InputError(f"{len(items)} {item_key} but {len(chances)} {weight_key}. Give one each.")
    weights = np.array([chance.value for chance in chances])
    are_fixed = all(chance.is_constant for chance in chances)
    if are_fixed and (weights.min() < 0 or abs(weights.sum() - 1) > 1e-6):
        raise InputError(
            f"the {weight_key} sum to {weights.sum():g}, the least is {weights.min():g}. "
            "Make them 0 or more, with sum 1."
        )
    if name == "discrete":
        return _discrete(_numbers(arguments[item_key], scope), chances)
    parts = [read_input(item, scope, sources) for item in _items(arguments[item_key])]
    if not are_fixed or any(part.transform for part in parts):
        raise InputError(
            "a mixture takes only numbers and parameters. Give each component an input of its "
            "own, and choose between them with a bernoulli input and 'a if c else b'."
        )
    kept = np.flatnonzero(weights)
    shares = (weights[kept] / weights.sum()).tolist()
    return Input(Mixture(tuple(parts[index].distribution for index in kept), tuple(shares)))


def _discrete(values: Sequence[Formula], chances: Sequence[Formula]) -> Input:
    if all(chance.is_constant for chance in chances):
        weights = [chance.value for chance in chances]
        if all(value.is_constant for value in values):
            return Input(Discrete.of([value.value for value in values], weights))
        law: Distribution = Discrete.of(range(len(values)), weights)
        position = variable(DRAW)
    else:
        law, ends = laws.Uniform(0, 1), [*accumulate(chances, partial(apply, "sum"))]
        passed = apply("sum", 0, *(apply(">=", variable(DRAW), end) for end in ends[:-1]))
        gap = apply("abs", apply("-", ends[-1], 1))
        valid = apply("and", apply("<=", gap, 1e-6), apply(">=", apply("min", *chances, 0), 0))
        position = apply("if", valid, passed, math.nan)
    return Input(law, transform=apply("index", position, *values, name="values"))


def _numbers(argument: ast.expr, scope: Scope) -> Sequence[Formula]:
    if isinstance(argument, ast.List | ast.Tuple | ast.Constant):
        return [scope.read(item) for item in _items(argument)]
    return elements(scope.read_term(argument))


def _items(argument: ast.expr) -> list[ast.expr]:
    if not isinstance(argument, ast.List | ast.Tuple) or not argument.elts:
        raise InputError("a list is wanted here. Write it in brackets, such as [0.3, 0.7].")
    return argument.elts


def _text(argument: ast.expr) -> str:
    if not isinstance(argument, ast.Constant) or not isinstance(argument.value, str):
        raise InputError("file and column are text. Put them in quotes: file='claims.csv'.")
    return argument.value


def _scipy(name: str, call: ast.Call, scope: Scope, static: bool) -> Input:
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    families: dict[str, Any] = {k: v for k, v in vars(stats).items() if isinstance(v, kinds)}
    if name not in families:
        raise InputError(f"scipy.stats has no '{shortened(name)}'. {nearest(name, families)}")
    family = families[name]
    words = [word for word in call.keywords if (word.arg or "").lower() != "size"]
    keys = tuple(undisguised(word.arg or "**") for word in words)
    given = [scope.extended(one) for one in (*call.args, *(word.value for word in words))]
    varies = not all(one.is_constant for one in given)
    if varies and not static:
        raise InputError(
            f"{name}: in a process, these arguments cannot depend on the state. Fix them."
        )
    numbers = [one.value if one.is_constant else 1.0 for one in given]
    unnamed = numbers[: len(call.args)]
    named = dict(zip(keys, numbers[len(unnamed) :], strict=True))
    # Beyond these SciPy overflows, or searches for a quantile without end.
    limit = 1e12 if isinstance(family, stats.rv_discrete) else 1e150
    for value in numbers:
        if math.inf > abs(value) > limit or 0 < abs(value) < 1e-150:
            raise InputError(f"scipy.{name}: {value:g} is too extreme to use. Change the units.")
    try:
        frozen = family(*unnamed, **named)
        if not varies:
            return Input(from_scipy(frozen))
        quantile = DependentQuantile(name, keys)
        return Input(
            STANDARD_NORMAL, transform=apply("call", variable(DRAW), *given, function=quantile)
        )
    except (TypeError, IndexError, ArithmeticError):
        extra = "loc" if isinstance(family, stats.rv_discrete) else "loc, scale"
        wanted = f"{family.shapes}, {extra}" if family.shapes else extra
        raise InputError(f"scipy.{name} cannot take these arguments. It takes {wanted}.") from None
