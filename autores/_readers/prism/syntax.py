"""Parse PRISM's models and properties, and name the constructs that are not read."""

from __future__ import annotations

import functools
import re

from lark import Lark

from autores._errors import InputError
from autores._readers.parsing import Syntax, parsed, parser

_CHOICES = "leaves choices open, which simulation cannot settle. Only ctmc and dtmc are read."
_OTHER_TYPES = "mdp nondeterministic pta pomdp popta ctmdp ma smg csg tsg lts"
_REFUSALS = {
    **{kind: f"a model of type '{kind}' {_CHOICES}" for kind in _OTHER_TYPES.split()},
    "clock": f"a 'clock' belongs to a pta, which {_CHOICES}",
    "invariant": f"an 'invariant' belongs to a pta, which {_CHOICES}",
    "system": "'system … endsystem' is not read. Remove it, and rename actions in the modules.",
}
_OPERATOR = (
    r"\b(?:[PSR]|LRA)(?:min|max)?\s*(?:\{[^}]{0,99}\}\s*)?(?:=\s*\?|[<>]=?[^\[\]]{1,30})\s*\["
)
_UNANSWERABLE = {
    rf"(?s){_OPERATOR}.*{_OPERATOR}": "a nested or combined property",
    r"\bmulti\s*\(": "a multi-objective property",
    r"\b[EA]\s*\[": "a path quantifier, E or A,",
    r"\[\s*C\s*\]": "a total reward, C without a bound,",
    r"\|\|": "a conditional property",
    r"[FU]\s*\^?\s*\{": "a bound on a reward",
    r"(?s)\[.*\b[FGUWXR]\b.*\b[FGUWR]\b": "a path formula with several temporal operators",
    rf"(?s)^[^\[]*[-+*/!].*{_OPERATOR}|\]\s*[-+*/&|]": "arithmetic on a property",
}
_MAX_PROPERTY = 20_000  # characters


@functools.cache
def _grammar() -> Lark:
    return parser(__package__, "model", "property", "declaration")


def model_syntax(text: str) -> Syntax:
    return parsed(_grammar(), "model", text, _REFUSALS)


def declaration_syntax(text: str) -> Syntax:
    return parsed(_grammar(), "declaration", text, {}).children[0]


def property_syntax(text: str) -> Syntax:
    if len(text) > _MAX_PROPERTY:
        raise InputError(f"it is longer than {_MAX_PROPERTY:,} characters. Use labels.")
    try:
        return parsed(_grammar(), "property", text.strip().rstrip(";"), {}, numbered=False)
    except InputError:
        for pattern, construct in _UNANSWERABLE.items():
            if re.search(pattern, text[:1000]):
                raise InputError(
                    f"{construct} is not read. Ask for one P, S or R of conditions on the state."
                ) from None
        raise
