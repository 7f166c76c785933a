"""The checks that compiled code makes are NumPy's and Python's own."""

import itertools
import math
import re
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.np.random import generator_methods

from autores._python.compiling.domains import REFUSALS, checked

VALUES = (-1.0, 0.0, 0.5, 1.0, 2.0, math.nan)
# Numba checks the arguments of these itself, or they have none to check.
UNCHECKED = {"integers", "permutation", "random", "shuffle"}
UNCHECKED |= {"standard_cauchy", "standard_exponential", "standard_normal"}


def raises(function, *arguments):
    try:
        function(*arguments)
    except (ValueError, OverflowError):
        return True
    return False


def test_every_method_that_numba_offers_is_checked():
    source = Path(generator_methods.__file__).read_text("utf-8")
    offered = set(re.findall(r"overload_method\(types.NumPyRandomGeneratorType, .(\w+)", source))
    assert offered - set(REFUSALS) == UNCHECKED


@pytest.mark.parametrize("method", REFUSALS)
def test_what_is_refused_is_what_numpy_refuses(method):
    parameters, refused = REFUSALS[method]
    is_refused = eval(f"lambda {parameters}: {refused}")
    draw = getattr(np.random.default_rng(0), method)
    for arguments in itertools.product(VALUES, repeat=len(parameters.split(","))):
        assert is_refused(*arguments) == raises(draw, *arguments), arguments


@pytest.mark.parametrize("function", [math.log, math.exp, math.pow])
def test_a_function_of_math_raises_where_python_does(function):
    inner, count = checked(function), 1 + (function is math.pow)
    compiled = numba.njit(lambda arguments: inner(*arguments))
    for arguments in itertools.product((*VALUES, 1e4, math.inf, -math.inf), repeat=count):
        assert raises(compiled, arguments) == raises(function, *arguments), arguments
