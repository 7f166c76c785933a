"""An expression means what it means in Python, or is refused."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from autores import InputError
from autores._spec.expressions import Scope
from autores._spec.formulas import evaluate, parameter, variable

SCOPE = Scope({"x": variable("x"), "v": variable("v", size=3), "lambda": parameter(2)})
PIECES = """x v lambda λ pi true 0 1 2.5 1e308 1e999 1j 0x1f + - * / // % ** ^ < <= == != =
    ( ( ) ) [ ] { } , . : ' " # @ ~ and or not if else for in is min max sum abs log floor
    None import __class__ f' ... \\"""
quickly = settings(derandomize=True, database=None, deadline=None, max_examples=300)


@quickly
@given(st.text() | st.lists(st.sampled_from(PIECES.split()), max_size=9).map(" ".join))
def test_any_text_gives_a_number_or_a_refusal(text):
    try:
        formula = SCOPE.read(text)
    except InputError as refusal:
        assert 10 < len(str(refusal)) < 400
    else:
        assert evaluate(formula, {"x": 1.5, "v": [1.0, 2.0, 3.0]}).shape == ()


def compound(parts):
    # Each keeps values exact in floating point, so that a comparison cannot hang on rounding.
    patterns = """{} + {}; {} - {}; {} * {}; -{}; ({}); ({}) / 4; ({}) // 2; ({}) % 3; ({})^2; -x^2;
        ({} < {}); ({} <= {} < {}); ({} == {}); ({} > 0 and {} > 1); (not {} or {} != 1);
        ({} if {} else {}); min({}, {}); max({}, {}, {}); abs({}); floor({}); ceil({})"""
    return st.builds(str.format, st.sampled_from(patterns.split(";")), parts, parts, parts)


@quickly
@given(
    st.recursive(st.sampled_from(["x", "lambda", "0", "1", "3", "0.5"]), compound, max_leaves=9),
    st.sampled_from([-2.5, 0.0, 1.0, 4.0]),
)
def test_arithmetic_agrees_with_python(text, x):
    source = " ".join(text.split()).replace("^", "**").replace("lambda", "2")
    expected = eval(source, {"x": x, "floor": math.floor, "ceil": math.ceil})
    assert evaluate(SCOPE.read(text), {"x": x}) == pytest.approx(float(expected))
