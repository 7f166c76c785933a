"""Code written as loops gives the values that NumPy does."""

import numpy as np
import pytest

from autores._codegen.coder import MANY, Coder
from autores._engine.inlining import hook, pointer
from autores._engine.linker import Kernel
from autores._spec.formulas import apply, evaluate, number, parameter, variable

NAMES = [f"v{slot}" for slot in range(2 * MANY)]
fill = hook("fill")


def _evaluate(x, c, values):
    fill(pointer(x), pointer(c), pointer(values))


def many_formulas(rng, scale=1.0):
    """A few shapes in random order, with shared parts, and reductions of every kind."""
    nodes = [variable(name) for name in NAMES]
    total, shared = apply("sum", *nodes), parameter(scale)

    def any_node():
        return nodes[rng.integers(len(nodes))]

    shapes = [
        lambda: apply("if", apply("==", any_node(), 0), parameter(scale * rng.random()), 0),
        lambda: apply("*", shared, apply("**", any_node(), 2), number(rng.integers(3))),
        lambda: apply("/", any_node(), total),
        lambda: apply("and", apply(">", total, rng.integers(200)), apply("not", any_node())),
        lambda: parameter(rng.random()),
        any_node,
    ]
    formulas = [shapes[shape]() for shape in rng.integers(len(shapes), size=3 * MANY)]
    tests = [apply("<", node, limit) for node, limit in zip(nodes, range(2, 999), strict=False)]
    reductions = [apply(name, *formulas) for name in ("sum", "min", "max", "or", "and")]
    return [*formulas, *reductions, apply("and", *tests), apply("*", *tests[1:], shared)]


def written(formulas):
    coder = Coder(NAMES)
    body = coder.function("fill(x, c, values)")
    body.fill("values", formulas)
    return body.build(), coder.constants()


@pytest.mark.parametrize(("seed", "compiled"), [(0, True), *((n, False) for n in range(1, 9))])
def test_loops_agree_with_numpy(seed, compiled):
    rng = np.random.default_rng(seed)
    formulas = many_formulas(rng)
    inline, constants = written(formulas)
    kernel, values = Kernel(_evaluate, {"fill": inline}, compiled), np.empty(len(formulas))
    for state in rng.integers(3, size=(5, len(NAMES))).astype(float):
        kernel(state, constants, values)
        named = dict(zip(NAMES, state, strict=True))
        np.testing.assert_allclose(values, [evaluate(one, named) for one in formulas], rtol=1e-12)


def test_the_code_is_short_and_no_parameter_is_in_it():
    first, second = (
        written(many_formulas(np.random.default_rng(1), scale))[0].__code__ for scale in (1.0, 2.0)
    )
    assert (first.co_code, first.co_consts) == (second.co_code, second.co_consts)
    nodes = [variable(name) for name in NAMES]
    lengths = [
        len(written([apply(">", node, 1) for node in part])[0].__code__.co_code)
        for part in (nodes, nodes[: MANY - 1])
    ]
    assert lengths[0] < lengths[1] / 10
