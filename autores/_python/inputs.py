"""Declared random inputs: distributions of `scipy.stats`, or those of study files as text."""

from __future__ import annotations

import keyword
import numbers
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from autores._errors import InputError, located, shortened
from autores._models.composite import from_scipy
from autores._models.distributions import Discrete, Distribution
from autores._models.notation import Input, Sources, read_input
from autores._models.random_variables import from_random_variable, is_random_variable
from autores._python.calls import shown
from autores._spec.expressions import Scope


def read_inputs(given: object, sources: Sources, vectors: bool) -> dict[str, Input]:
    if not isinstance(given, Mapping):
        raise InputError("inputs: give a dictionary from each input's name to its distribution.")
    inputs = {}
    for name, source in given.items():
        with located(f"inputs.{shortened(name)}"):
            if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
                raise InputError("it cannot name an argument. Use letters, digits and _.")
            inputs[name] = _read(source, sources, vectors)
    return inputs


def read_correlation(given: Any, inputs: Mapping[str, Input]) -> list[tuple[str, str, float]]:
    """Triples as they are, or the pairs of a matrix over the inputs in their order."""
    names = [
        f"{name}[{index}]" if one.size else name
        for name, one in inputs.items()
        for index in range(one.size or 1)
    ]
    with suppress(TypeError, ValueError):
        rows = [list(row) for row in (() if given is None else given)]
        if all(isinstance(name, str) for row in rows for name in row[:2]):
            return [(first, second, float(value)) for first, second, value in rows]
        matrix = np.array(rows, dtype=float)
        square = matrix.shape == (len(names), len(names))
        if square and np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1):
            return [(names[i], names[j], matrix[i, j]) for i, j in np.argwhere(np.triu(matrix, 1))]
    raise InputError(
        "correlation: cannot use it. Give a list such as [('x', 'y', 0.5)], or a symmetric "
        f"{len(names)} by {len(names)} matrix with 1 on its diagonal."
    )


def is_whole(law: Distribution) -> bool:
    return isinstance(law, Discrete) and bool(np.all((law.values % 1 == 0) & (law.values < 2**53)))


def _read(source: Any, sources: Sources, vectors: bool) -> Input:
    if isinstance(source, str):
        return read_input(source, Scope(), sources, vectors)
    if isinstance(source, numbers.Real):
        return read_input(float(source), Scope(), sources)
    if is_random_variable(source):
        return Input(from_random_variable(source))
    if hasattr(source, "freeze") and not source.shapes:  # such as a histogram
        source = source.freeze()
    if not hasattr(source, "dist") or not hasattr(source, "support"):
        raise InputError(
            f"cannot use {shown(source)}. Give a frozen distribution of one number, such as "
            "scipy.stats.gamma(2, scale=3), or text, such as 'gamma(shape=2, scale=3)'."
        )
    return Input(from_scipy(source))
