"""Parse users' expressions with Python's parser, after mending what differs from Python."""

from __future__ import annotations

import ast
import functools
import keyword
import re
import unicodedata
import warnings

from autores._errors import InputError, shortened
from autores._spec.slips import NO_COMMAS, comma_slip, equals_slip

MAX_LENGTH = 20_000
_WORDS = ("and", "or", "not", "if", "else")
# Python's other keywords, `lambda` above all, are names here: they wear this suffix while parsed.
_DISGUISE = "__keyword"
_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
# Only in this form are `for` and `in` no names.
_LOOP = rf"for\s+(?!(?:{'|'.join(_WORDS)})\b)(?P<counter>\w+)\s+in\b"
_TOKEN = re.compile(rf"{_QUOTED.pattern}|{_LOOP}|\w+|\^|\s+|#")
_THOUSAND = re.compile(r"\b\d+,000")
_AS_IN_PYTHON = "Write it as in Python, such as '2*x + 1' or 'n == 0 and m > 1'."
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "≤": "<=", "≥": ">=", "≠": "!=", "‘": "'", "’": "'"}
)


def plain_name(name: str) -> str:
    """A name as expressions spell it: the micro sign and Greek mu, say, are one letter."""
    plain = unicodedata.normalize("NFKC", name).strip()
    if not plain.isidentifier() or plain in _WORDS or plain.endswith(_DISGUISE):
        raise InputError(
            f"'{shortened(name)}' cannot be a name. Use letters, digits and _, a letter first."
        )
    return plain


@functools.lru_cache(maxsize=256)  # each member of a family reads the same text
def syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"it is longer than {MAX_LENGTH:,} characters. Split it with [model.let].")
    try:
        with warnings.catch_warnings(action="ignore"):
            source = _TOKEN.sub(_as_python, text.translate(_TYPOGRAPHY)).strip()
            tree = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError("it is nested too deeply. Split it with [model.let].") from None
    except (SyntaxError, ValueError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else error
        remedy = equals_slip(text) or comma_slip(text) or _AS_IN_PYTHON
        raise InputError(
            f"cannot read '{shortened(text)}' ({shortened(cause)}). {remedy}"
        ) from None
    # Python reads 1,5 as a pair, and min(n, 1,000) as the least of n, 1 and 0.
    if (isinstance(tree, ast.Tuple) and comma_slip(text)) or _THOUSAND.search(
        _QUOTED.sub("", text)
    ):
        raise InputError(f"'{shortened(text)}' has a number in pieces. {NO_COMMAS}")
    return tree


def _as_python(match: re.Match[str]) -> str:
    token = match[0]
    if counter := match["counter"]:
        return f"for {counter}{_DISGUISE * keyword.iskeyword(counter)} in"
    if token.isspace():
        return " "
    if token[0] in "'\"":
        return token.replace("\\", "\\\\")  # a Windows path holds no escapes
    if keyword.iskeyword(token) and token not in _WORDS:
        return token + _DISGUISE
    return {"^": "**", "#": "?"}.get(token, token)


def undisguised(name: str) -> str:
    return name.removesuffix(_DISGUISE)
