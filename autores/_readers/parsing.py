"""Parse text by a grammar, with a short message for what does not fit it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, Protocol

from lark import Lark, Token, UnexpectedInput, UnexpectedToken

from autores._errors import InputError, shortened
from autores._readers.source import MAX_TERMS

_WORD = re.compile(r"\w+|\S")
_MOST_EXPECTED = 4  # a longer list of what might have come is no help


class Syntax(Protocol):
    """A node of a parse tree. Its rule says which children are nodes, tokens or None."""

    @property
    def data(self) -> str: ...

    @property
    def children(self) -> list[Any]: ...

    @property
    def meta(self) -> object: ...


def parser(package: str, *starts: str) -> Lark:
    return Lark.open_from_package(
        package, "grammar.lark", parser="lalr", start=list(starts), propagate_positions=True
    )


def parsed(
    grammar: Lark, start: str, text: str, refusals: Mapping[str, str], numbered: bool = True
) -> Syntax:
    """`refusals` has the message for each word that starts a construct which is not read."""
    try:
        progress = grammar.parse_interactive(text, start)
        last = None
        for count, last in enumerate(progress.iter_parse()):  # noqa: B007
            if count > MAX_TERMS:
                raise InputError(f"it has over {MAX_TERMS:,} words, the limit. Shorten it.")
        return progress.feed_eof(last)
    except UnexpectedInput as error:
        place = f"line {max(error.line, 1)}: " if numbered else ""
        raise InputError(place + _complaint(grammar, error, text, refusals)) from None


def _complaint(
    grammar: Lark, error: UnexpectedInput, text: str, refusals: Mapping[str, str]
) -> str:
    expected = getattr(error, "expected", None) or getattr(error, "allowed", None) or ()
    patterns = [one.pattern for one in grammar.terminals if one.name in expected]
    signs = sorted(pattern.value for pattern in patterns if pattern.type == "str")
    if len(patterns) > _MOST_EXPECTED:
        signs = [";"] if ";" in signs else []
    quoted = " or ".join(f"'{sign}'" for sign in signs)
    remedy = f"Check the syntax there{f', or for a missing {quoted}' if signs else ''}."
    at = error.pos_in_stream or 0
    found = _WORD.search(text, at)
    if not found or (isinstance(error, UnexpectedToken) and error.token.type == "$END"):
        return f"it ends too soon. {remedy}"
    if refusal := refusals.get(found[0].lower()):
        return refusal
    rest = shortened(text[at : at + 100].partition("\n")[0], 30)
    return f"cannot read on from '{rest}'. {remedy}"


def line_of(node: Syntax | Token) -> int:
    return (node.line if isinstance(node, Token) else getattr(node.meta, "line", 1)) or 1
