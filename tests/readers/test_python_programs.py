"""Random programs give the same numbers when they are run as when they are read as formulas."""

import random
import runpy

import numpy as np
import pytest

from autores import InputError
from autores._readers.python.interpreter import Interpreter
from autores._readers.python.source import Unreadable
from autores._readers.python.values import Term, formula_of, vector
from autores._readers.terms import variable
from autores._spec.formulas import evaluate

NAMES = ["a", "b", "s[0]", "s[1]", "s[2]", "view[0]", "view[-1]", "items[0]", "items[1]"]
FORMS = [
    "({} + {})",
    "({} - {})",
    "({} * 2)",
    "min({}, {})",
    "({} if {} > {} else {})",
    "({} and {})",
    "({} or {})",
    "(0 < {} <= {})",
    "(not {})",
    "int({} / 2)",
    "({} % 3)",
    "helper({}, by={})",
    "s.sum()",
    "np.argmax(s)",
    "sum([a + {} for a in items])",
    "s[int({} > 0)]",
]
HEAD = """\
import numpy as np
def helper(x, by=1):
    if x > by:
        return by
    return x + 1
def program(s):
    a, b, view, items = 1, s[0], s[1:], [s[2], 2]
"""


def expression(rng, depth=2):
    if not depth or rng.random() < 0.3:
        return rng.choice([*NAMES, "1", "-2"])
    form = rng.choice(FORMS)
    return form.format(*(expression(rng, depth - 1) for _ in range(form.count("{}"))))


def block(rng, depth, in_loop=False):
    lines = []
    for _ in range(rng.randint(1, 3)):
        kind, value = rng.randrange(8 if depth else 5), expression(rng)
        if kind < 4:
            lines.append(f"{rng.choice(NAMES)} {rng.choice(['=', '+='])} 1 * {value}")
        elif kind == 4:
            lines.append(rng.choice(["view += 1", "s[np.argmin(s)] = a", "view[:] = s[:2]"]))
        elif kind == 5:
            lines += ["for b in s:", *block(rng, depth - 1, True)]
        else:
            exits = ["pass", "return a", *["break", "continue"] * in_loop]
            lines += [f"if {value}:", *block(rng, depth - 1, in_loop), f"    {rng.choice(exits)}"]
            lines += ["else:", *block(rng, depth - 1, in_loop)] * (kind == 7)
    return [f"    {line}" for line in lines]


def agrees(seed, file):
    """False if the program is not read."""
    file.write_text(HEAD + "\n".join([*block(random.Random(seed), 2), "    return b + items[0]"]))
    program = runpy.run_path(str(file))["program"]
    state = vector([Term(variable(name), float) for name in "xyz"])
    try:
        formulas = [formula_of(one) for one in (Interpreter().call(program, state), *state)]
    except (Unreadable, TypeError, InputError):
        return False
    for row in np.random.default_rng(seed).integers(-3, 5, (20, 3)).astype(float):
        found = [evaluate(one, dict(zip("xyz", row, strict=True))) for one in formulas]
        assert found == pytest.approx([program(row), *row]), file.read_text()
    return True


def test_programs_with_branches_loops_and_shared_arrays(tmp_path):
    assert sum(agrees(seed, tmp_path / f"program{seed}.py") for seed in range(60)) > 45
