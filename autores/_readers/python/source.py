"""The syntax tree of a function, from a source file that is shown to match its bytecode."""

from __future__ import annotations

import ast
import dis
import functools
import linecache
import warnings
from collections.abc import Iterator
from types import CodeType


class Unreadable(Exception):
    """The code does something that has no formula."""


@functools.lru_cache(maxsize=256)
def body_of(code: CodeType) -> list[ast.stmt]:
    linecache.checkcache(code.co_filename)
    tree = _quietly_compiled("".join(linecache.getlines(code.co_filename)), ast.PyCF_ONLY_AST)
    assert isinstance(tree, ast.Module)
    # A notebook compiles each statement alone, which can give other bytecode.
    for unit in (tree, *(ast.Module([statement], []) for statement in tree.body)):
        compiled = _quietly_compiled(unit)
        assert isinstance(compiled, CodeType)
        for place in _places_of(code, compiled):
            for node in ast.walk(tree):
                if isinstance(node, ast.Lambda | ast.FunctionDef) and _place(node) == place:
                    return [ast.Return(node.body)] if isinstance(node, ast.Lambda) else node.body
    raise Unreadable(f"the source of {code.co_name} is missing, or has changed")


def _quietly_compiled(source: str | ast.Module, flags: int = 0) -> object:
    with warnings.catch_warnings(action="ignore"):
        return compile(source, "", "exec", flags, dont_inherit=True)


def _places_of(code: CodeType, within: CodeType) -> Iterator[dis.Positions | None]:
    for instruction in dis.get_instructions(within):
        if isinstance(inner := instruction.argval, CodeType):
            yield from [instruction.positions] if inner == code else _places_of(code, inner)


def _place(node: ast.Lambda | ast.FunctionDef) -> dis.Positions:
    return dis.Positions(node.lineno, node.end_lineno, node.col_offset, node.end_col_offset)
