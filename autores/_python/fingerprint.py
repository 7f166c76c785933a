"""A digest of what functions do: their bytecode, and every value that they can reach.

It holds no address, file name or line number, so it is the same in every process. An installed
library counts by its name and version; the user's own functions and classes are followed.
"""

from __future__ import annotations

import dis
import functools
import hashlib
import importlib
import random
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from autores._models.random_variables import identity_of, is_random_variable

GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)
_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis))
# What Python notes in a class for itself, some of it only once an instance has been copied.
_BOOKKEEPING = {"__dict__", "__weakref__", "__module__", "__doc__", "__slotnames__", "_abc_impl"}
_BOOKKEEPING |= {"__firstlineno__", "__annotations__", "__dataclass_fields__", "__orig_bases__"}


def fingerprint(*values: object) -> str:
    digest = hashlib.sha256()
    waiting = list(values)
    seen: dict[int, tuple[int, Any]] = {}  # holding each value keeps its id from being reused
    while waiting:
        value = waiting.pop()
        if type(value) in _ATOMS:
            label = hex(value) if type(value) is int else repr(value)
        elif id(value) in seen:
            label = f"again {seen[id(value)][0]}"
        else:
            if type(value) is not tuple:  # whether equal tuples are one object is an accident
                seen[id(value)] = len(seen), value
            label, parts = _taken_apart(value)
            waiting += (listed := list(parts))
            label += f" of {len(listed)}"
        digest.update(f"{label}\n".encode(errors="replace"))
    return digest.hexdigest()


def is_installed(value: Any) -> bool:
    """Whether a module, function or class comes from Python, autores or an installed library."""
    if isinstance(value, FunctionType):  # a decorator may have lent it another's __module__
        name = value.__globals__.get("__name__")
    else:
        name = value.__name__ if isinstance(value, ModuleType) else value.__module__
    if name == "__main__" or (module := sys.modules.get(name or "")) is None:
        return False
    if (package := str(name).partition(".")[0]) == "autores":
        return True
    if (file := getattr(module, "__file__", None)) is None:
        return package in sys.stdlib_module_names
    return bool(file.startswith(_library_folders()))


def names_in(code: CodeType, kinds: tuple[str, ...] = ("",)) -> list[str]:
    """The names that instructions of these kinds use, in inner functions too."""
    names = [
        step.argval
        for step in dis.get_instructions(code)
        if step.opcode in dis.hasname and step.opname.startswith(kinds)
    ]
    for inner in code.co_consts:
        names += names_in(inner, kinds) if isinstance(inner, CodeType) else []
    return list(dict.fromkeys(names))


def globals_of(function: FunctionType) -> dict[str, Any]:
    names = names_in(function.__code__, ("LOAD_GLOBAL", "LOAD_NAME"))
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def closure_of(function: FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            values[name] = cell.cell_contents
    return values


def unjitted(value: object) -> Any:
    """The Python function behind one that Numba has compiled; anything else as it is."""
    return getattr(value, "py_func", value) if type(value).__module__[:6] == "numba." else value


@functools.cache
def _library_folders() -> tuple[str, ...]:
    paths = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    return (*paths, *site.getsitepackages(), site.getusersitepackages())


def _version(module: str) -> str:
    """Its package's version or, for one that has none, what the module's file holds."""
    package = sys.modules.get(module.partition(".")[0])
    if version := getattr(package, "__dict__", {}).get("__version__"):
        return str(version)
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    if module.partition(".")[0] not in ("autores", *sys.stdlib_module_names):
        with suppress(OSError):
            return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    return ""


@dataclass(frozen=True)
class _Used:
    """A module, of which only these names matter."""

    module: ModuleType
    names: list[str]


def _taken_apart(value: Any) -> tuple[str, Iterable[Any]]:
    kind = type(value)
    if kind in (tuple, list):
        return kind.__name__, value
    if kind in (dict, MappingProxyType):
        return "dict", value.items()
    if kind in (set, frozenset):
        return "set", sorted(value, key=repr)
    if kind is np.ndarray and not value.dtype.hasobject:
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}", ()
    if isinstance(value, GENERATORS):  # it is seeded for each run, or refused
        return kind.__name__, ()
    if isinstance(value, CodeType):
        counts = value.co_argcount, value.co_kwonlyargcount
        names = value.co_names, value.co_varnames, value.co_freevars
        return "code", (value.co_code, value.co_exceptiontable, value.co_consts, counts, names)
    if isinstance(value, FunctionType):
        return "function", _of_function(value)
    if isinstance(value, MethodType):
        return "method", (value.__func__, value.__self__)
    if isinstance(value, ModuleType):
        value = _Used(value, [name for name in vars(value) if not name.startswith("__")])
    if isinstance(value, _Used):
        return "module", _of_module(value)
    if isinstance(value, type):
        return f"class {value.__qualname__}", _of_class(value)
    return "object", _of_object(value)


def _of_function(function: FunctionType) -> Iterator[Any]:
    code, reached = function.__code__, closure_of(function)
    if is_installed(function):
        yield function.__module__, function.__qualname__, _version(function.__module__ or "")
        yield from (value for value in reached.values() if not isinstance(value, ModuleType))
        return
    yield from (code, function.__defaults__, function.__kwdefaults__, dict(vars(function)))
    reached |= globals_of(function)
    for name in names_in(code, ("IMPORT_NAME",)):
        with suppress(Exception):  # the function meets the same error, if it gets that far
            reached[f"import {name}"] = importlib.import_module(name)
    names = names_in(code)
    for name, value in reached.items():
        yield name, _Used(value, names) if isinstance(value, ModuleType) else value


def _of_module(used: _Used) -> Iterator[Any]:
    installed, known = is_installed(used.module), vars(used.module)
    if installed:
        yield used.module.__name__, _version(used.module.__name__)
    for name in (name for name in used.names if name in known):
        value = known[name]
        if isinstance(value, ModuleType) and not installed:
            yield name, _Used(value, [other for other in used.names if other != name])
        elif type(value) in _ATOMS or not installed:
            yield name, value


def _of_class(kind: type) -> Iterable[Any]:
    if is_installed(kind):
        return kind.__module__, _version(kind.__module__)
    own = [pair for pair in vars(kind).items() if pair[0] not in _BOOKKEEPING]
    return [*kind.__bases__, *sorted(own, key=lambda pair: pair[0])]


def _of_object(value: Any) -> Iterable[Any]:
    if unjitted(value) is not value:
        return (unjitted(value),)
    if is_random_variable(value):
        return identity_of(value)
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,)
    if isinstance(value, functools.cached_property):
        return (value.func,)
    try:
        reduced = value.__reduce_ex__(4)  # what a copy would be made from
    except Exception:
        return type(value), getattr(value, "__dict__", None)
    if isinstance(reduced, str):
        return reduced, getattr(value, "__wrapped__", None)
    return type(value), *reduced[:3], *(list(items or ()) for items in reduced[3:5])
