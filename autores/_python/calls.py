"""Talk about the user's functions and values: in messages, and in a study's definition."""

from __future__ import annotations

import inspect
import re
import reprlib
import textwrap
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from autores._errors import InputError, shortened
from autores._python.fingerprint import unjitted

Function = Callable[..., Any]
_PACKAGE = str(Path(__file__).parents[1])


class _Brief(reprlib.Repr):
    """Short, and with an object's attributes where its class does not show them."""

    def __init__(self) -> None:
        super().__init__()
        self.maxlevel, self.maxother, self.maxtuple, self.maxlist, self.maxdict = 3, 160, 12, 12, 8

    def repr_float(self, x: float, level: int) -> str:
        return repr(x) if x == x else "NaN"

    def repr_instance(self, x: Any, level: int) -> str:
        if isinstance(x, np.float64 | np.integer | np.bool_):
            return self.repr1(x.item(), level)
        if hasattr(x, "dist") and hasattr(x, "kwds"):
            arguments = [*map(repr, x.args), *(f"{key}={value}" for key, value in x.kwds.items())]
            return f"scipy.{x.dist.name}({', '.join(arguments)})"
        if type(x).__repr__ is object.__repr__:
            return f"{type(x).__name__}({self.repr1(getattr(x, '__dict__', {}), level - 1)[1:-1]})"
        return super().repr_instance(x, level)


def shown(value: object) -> str:
    return shortened(_Brief().repr(value), 300)


def named(function: object, role: str) -> str:
    name = getattr(function, "__name__", "<")
    return role if name.startswith("<") else f"{role} '{name}'"


def as_text(value: object) -> str | float:
    """For the database, which never holds anything that can run."""
    if isinstance(value, str | int | float):
        return value
    if not inspect.isroutine(function := unjitted(value)):
        return shown(value)
    try:
        return textwrap.dedent(inspect.getsource(function)).strip()[:10_000]
    except (OSError, TypeError):  # typed at a prompt
        return function.__qualname__


def raised(error: BaseException) -> str:
    """An exception, with the line of the user's code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    foreign = (_PACKAGE, "<frozen", "<string>")
    own = [frame for frame in frames if not frame.filename.startswith(foreign)]
    # A library's Cython frames, such as NumPy's, have paths that do not show where it lies.
    own = [one for one in own if not re.search(r"site-packages|\.pyx$", one.filename)] or own
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    text = shortened(error, 200).rstrip(".")
    return f"{type(error).__name__}{': ' if text else ''}{text}{place}"


def failure(role: str, error: BaseException, place: str) -> InputError:
    """`place` says where, as in 'in the state 3'. Python users find the error as its cause."""
    result = InputError(f"{role}: it raised {raised(error)} {place}. Make it work there too.")
    result.__cause__ = error
    return result


def check_call(
    role: str, function: object, usage: str, *arguments: object, **keywords: object
) -> None:
    """Refuse what cannot be called with such arguments."""
    if not callable(function):
        raise InputError(f"{role}: {shown(function)} is not a function. Write it as {usage}.")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # some built-in functions do not tell
        return
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        raise InputError(f"{role}: it takes {shortened(signature)}. Write it as {usage}.") from None
