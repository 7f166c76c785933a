import math

import numpy as np
import pytest

from autores._codegen.coder import Coder
from autores._engine.inlining import hook, pointer
from autores._engine.linker import Kernel
from autores._measures.scores import derive_score
from autores._spec.expressions import Scope
from autores._spec.formulas import evaluate, parameter, variable

SCOPE = Scope({"x": variable("x"), "lambda": variable("lambda"), "μ": parameter(2)})
AT = {"x": 3.0, "lambda": -0.5}
VALUES = {
    "-x^2": -9,
    "2^x^2": 512,
    "2*x^-1 - lambda - 1": 2 / 3 - 0.5,
    "µ * x": 6,  # the micro sign is Greek mu
    "7 // x + -7 % x": 4,
    "(x > 1) + (x > 2) - (lambda > 0)": 2,
    "1 < x <= 3 != lambda": 1,
    "not x or lambda and false": 0,
    "log(lambda) if lambda > 0 else sqrt(x + 1)": 2,
    "min(x, μ, 5) + max(lambda, -1) + sum(x, 1)": 5.5,
    "floor(lambda) + ceil(x / 2) + abs(lambda)": 1.5,
    "exp(x) * sin(pi / 2) * cos(0) + tan(0)": math.exp(3),
    "+".join(["x"] * 300): 900,
}
formulas = hook("formulas")


def _all(state, constants, out):
    formulas(pointer(state), pointer(constants), pointer(out))


@pytest.mark.parametrize("text", VALUES, ids=lambda text: text[:40])
def test_numpy_gives_python_s_value(text):
    assert evaluate(SCOPE.read(text), AT) == pytest.approx(VALUES[text])


def test_compiled_code_gives_the_same():
    coder = Coder({"x": "x[0]", "lambda": "x[1]"})
    body = coder.function("formulas(x, c, out)")
    for index, text in enumerate(VALUES):
        body.add(f"out[{index}] = {body.number(SCOPE.read(text))}")
    out = np.zeros(len(VALUES))
    Kernel(_all, {"formulas": body.build()})(np.array([*AT.values()]), coder.constants(), out)
    assert out == pytest.approx(list(VALUES.values()))


@pytest.mark.parametrize(
    ("target", "nearer"),
    [
        ("x >= 10", {"x": 5}),
        ("x < -4", {"x": 0}),
        ("10 < x", {"x": 5}),
        ("x == 0", {"x": 1}),
        ("x == 9", {"x": 10}),
        ("not x < 10", {"x": 5}),
        ("x - lambda > 9", {"lambda": -2}),
        ("x > 100 or lambda < -2", {"lambda": -1}),
        ("x > 100 and lambda < -2", {"x": 50}),
        ("x > 3 and lambda != -0.5", {"x": 4}),
        ("x > 3 or lambda < -2", {"lambda": -1}),
    ],
)
def test_a_derived_score_rises_towards_the_target(target, nearer):
    score = derive_score(SCOPE.read(target), AT)
    assert evaluate(score.formula, AT) < evaluate(score.formula, AT | nearer) < score.goal
