"""Hand the user's functions to Numba, with the helpers that they call and today's globals."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import math
import random
import re
from pathlib import Path
from types import CellType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from autores._engine.inlining import Foreign
from autores._errors import shortened
from autores._python.calls import Function
from autores._python.compiling.domains import checked, is_partial
from autores._python.compiling.reductions import is_reduction, taking_lists
from autores._python.fingerprint import (
    closure_of,
    fingerprint,
    globals_of,
    is_installed,
    names_in,
    unjitted,
)

GLOBAL_DRAWS = "it draws from Python's or NumPy's global generator"
_HEADINGS = ("Failed in", "During:", "File ", "Pass ")


class NotCompiled(Exception):
    """The message is a clause that says why."""


def jitted(function: Function) -> Foreign:
    key = fingerprint(function, own_code())
    return Foreign(_Translator(key).translate(_as_function(function), []), key)


def _as_function(given: Any) -> Any:
    given = unjitted(given)
    if isinstance(given, functools.partial):
        free = [name for name in inspect.signature(given).parameters if name not in given.keywords]
        fixed = {f"_{index}": value for index, value in enumerate(given.args)}
        call = ", ".join([*fixed, *(f"{name}={name}" for name in (*free, *given.keywords))])
        known = {**given.keywords, **fixed, "_function": _as_function(given.func)}
        return eval(f"lambda {', '.join(free)}: _function({call})", known)
    owner = getattr(given, "__self__", None)
    if hasattr(given, "__name__") and isinstance(owner, ModuleType | None):
        return given
    raise NotCompiled(f"a {type(given).__name__} is not a plain function")


@functools.cache
def own_code() -> str:
    """A key for what compiled code takes from this package without the linker seeing it."""
    import numba

    folder = Path(__file__).parent
    names = "jit", "domains", "generator", "packing", "reductions"
    return fingerprint([(folder / f"{name}.py").read_bytes() for name in names], numba.__version__)


def reason_for(error: Exception) -> str:
    """The gist of an error of Numba's, which runs to pages."""
    if isinstance(error, NotCompiled):
        return str(error)
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    text = re.sub(r"_[0-9a-f]{16}_\d+| at 0x[0-9a-f]+| from '[^']*'|<iv=None>", "", text)
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith(_HEADINGS)]
    gist = lines[0] if lines else type(error).__name__
    if call := re.search(r">>> (.*)", text):
        gist = f"it has no {call[1]}"
    place = re.search(r'File "([^"]*)", line (\d+)', text)
    where = f" ({Path(place[1]).name}, line {place[2]})" if place else ""
    return f"Numba says: {shortened(gist, 160).rstrip('.:')}{where}"


class _Translator:
    def __init__(self, key: str) -> None:
        self._key = key
        self._done: dict[FunctionType, Any] = {}

    def translate(self, value: Any, names: list[str]) -> Any:
        """What compiled code should find in place of a value, of which it may use these names."""
        value = _as_function(value) if isinstance(value, functools.partial) else unjitted(value)
        if isinstance(getattr(value, "__self__", None), random.Random | np.random.RandomState):
            raise NotCompiled(GLOBAL_DRAWS)  # Numba would use a generator that no seed reaches
        if is_partial(value):
            return checked(value)
        if is_reduction(value):
            return taking_lists(value)
        if isinstance(value, FunctionType) and not is_installed(value):
            return self._done.get(value) or self._function(value)
        if type(value) in (list, tuple):
            return tuple(self.translate(item, names) for item in value)
        is_record = dataclasses.is_dataclass(value) and not isinstance(value, type)
        if is_record or isinstance(value, ModuleType | SimpleNamespace):
            return self._namespace(value, names)
        return value

    def _namespace(self, holder: Any, names: list[str]) -> Any:
        """As a module, whose attributes Numba takes for constants."""
        module = ModuleType(getattr(holder, "__name__", type(holder).__name__))
        known = vars(holder) if isinstance(holder, ModuleType) else dir(holder)
        for name in (name for name in names if name in known):
            others = [other for other in names if other != name]
            setattr(module, name, self.translate(getattr(holder, name), others))
        if holder is math or holder is np:  # some of their functions have been replaced
            return module
        return holder if isinstance(holder, ModuleType) and is_installed(holder) else module

    def _function(self, function: FunctionType) -> Any:
        import numba

        code, names = function.__code__, names_in(function.__code__)
        cells = {name: CellType() for name in code.co_freevars}
        known = {"__name__": __name__, "__builtins__": __builtins__}
        copy = FunctionType(code, known, None, function.__defaults__, tuple(cells.values()))
        copy.__kwdefaults__ = function.__kwdefaults__
        # Cached machine code is linked by name, so no two versions of a function may share one.
        copy.__qualname__ = f"{function.__name__}_{self._key[:16]}_{len(self._done)}"
        self._done[function] = numba.njit(
            copy, boundscheck=True, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
        )
        for name, value in globals_of(function).items():
            known[name] = self.translate(value, names)
        for name, value in closure_of(function).items():
            cells[name].cell_contents = self.translate(value, names)
        return self._done[function]
