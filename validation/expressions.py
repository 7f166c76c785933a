"""Reading and rewriting expressions, whose syntax is Python's."""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from validation.laws import number

Rule = Callable[[ast.expr], str | None]

_ELEMENTWISE = {
    "min": lambda *values: functools.reduce(np.minimum, values),
    "max": lambda first, *rest: functools.reduce(np.maximum, (first, *rest) if rest else first),
    "sum": lambda vector: np.sum(vector, axis=0),
    **{name: getattr(np, name) for name in ("abs", "exp", "log", "sqrt", "where")},
}


def parsed(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def enclosed(node: ast.expr) -> str:
    return f"({ast.unparse(node)})"


def rewritten(text: str, rule: Rule) -> str:
    """Apply a rule to each node, from the leaves up. It returns new text, or None to keep it."""

    class Rewriter(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            self.generic_visit(node)
            new = rule(node) if isinstance(node, ast.expr) else None
            return parsed(new) if new else node

    return ast.unparse(Rewriter().visit(parsed(text)))


def substituted(text: str, names: Mapping[str, str]) -> str:
    return rewritten(text, lambda node: names.get(node.id) if isinstance(node, ast.Name) else None)


def linear(weights: Iterable[float], names: Iterable[str]) -> str:
    terms = [f"{number(w)} * {name}" for w, name in zip(weights, names, strict=True) if w]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def nesting(node: ast.AST) -> int:
    """How many operations deep an expression is."""
    operands = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    return 1 + max(map(nesting, operands)) if operands else 0


def is_not(node: ast.AST) -> bool:
    return isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)


def evaluated(text: str, values: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """The expression at `count` points at once, with conditions as 0 or 1."""
    return np.zeros(count) + eval(_for_arrays(text), _ELEMENTWISE, values)


@functools.lru_cache(maxsize=4096)
def _for_arrays(text: str) -> object:
    def rule(node: ast.expr) -> str | None:
        match node:
            case ast.BoolOp(op, values):
                function = "max" if isinstance(op, ast.Or) else "min"
                return f"{function}({', '.join(map(enclosed, values))})"
            case ast.UnaryOp(ast.Not(), operand):
                return f"1 - {enclosed(operand)}"
            case ast.Compare():
                return f"1.0 * {enclosed(node)}"
            case ast.IfExp(test, body, otherwise):
                return f"where({enclosed(test)}, {enclosed(body)}, {enclosed(otherwise)})"
        return None

    return compile(rewritten(text, rule), "<expression>", "eval")
