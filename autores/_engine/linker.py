"""Fill a kernel's hooks, and hand it to a compiler.

Each function is copied with its global names bound to other linked inline functions. The copy is
named after a digest of everything that went into it, so the cache can never return stale code.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from autores._engine.budget import compiling
from autores._engine.inlining import Foreign, Hook, Primitive

Hooks = Mapping[str, object]
Linked = tuple[Any, str]  # what a global name stands for, and a key that identifies it


class Kernel:
    """A kernel with its hooks filled. One that holds a user's compiled function is `managed`."""

    def __init__(
        self,
        function: Callable[..., Any],
        hooks: Hooks,
        compiled: bool = True,
        managed: bool = False,
    ) -> None:
        with compiling:
            kind = _InterpretingLinker if not compiled else _NumbaLinker if managed else _Linker
            self._call = kind(hooks).kernel(function)

    def __call__(self, *arguments: Any) -> Any:
        return self._call(*arguments)


class _Linker:
    """Links for autores's own compiler."""

    def __init__(self, hooks: Hooks) -> None:
        self._hooks = hooks
        self._done: dict[Any, Linked] = {}

    def kernel(self, function: Any) -> Callable[..., Any]:
        from autores._engine.compiler.machine import NativeKernel

        return NativeKernel(*self._bound(function))

    def _primitive(self, primitive: Primitive) -> Linked:
        return primitive, primitive.name

    def _inlined(self, function: Any) -> Linked:
        if self._hooks.get("IN_LANES"):
            function = getattr(function, "in_lanes", function)
        return self._bound(function)

    def _resolve(self, value: Any) -> Linked:
        if isinstance(value, Hook) or (isinstance(value, Primitive) and value.name in self._hooks):
            return self._resolve(self._hooks[value.name])
        if isinstance(value, Foreign):
            return value.value, value.key
        if isinstance(value, Primitive):
            return self._primitive(value)
        if getattr(value, "is_inline", False):
            if value not in self._done:
                self._done[value] = self._inlined(value)
            return self._done[value]
        if isinstance(value, np.ndarray):
            return value, hashlib.sha256(value.tobytes()).hexdigest()
        return value, value.__name__ if isinstance(value, ModuleType) else repr(value)

    def _bound(self, function: Any) -> Linked:
        code, known = function.__code__, function.__globals__
        names = {name: self._resolve(known[name]) for name in code.co_names if name in known}
        keys = [key for _, key in names.values()]
        identity = code.co_code, code.co_consts, code.co_names, keys
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:24]
        bound = {name: value for name, (value, _) in names.items()}
        copy = FunctionType(code, {**bound, "__name__": __name__, "__builtins__": __builtins__})
        copy.__qualname__ = f"{function.__name__}_{digest}"
        vars(copy).update(vars(function))
        return copy, digest


class _InterpretingLinker(_Linker):
    """Leaves the kernel as plain Python, for a user's model that Numba cannot compile."""

    def kernel(self, function: Any) -> Callable[..., Any]:
        return self._bound(function)[0]

    def _primitive(self, primitive: Primitive) -> Linked:
        return primitive.interpreted, primitive.name

    def _inlined(self, function: Any) -> Linked:
        if hasattr(function, "interpreted"):
            return function.interpreted, function.__name__
        return self._bound(function)


class _NumbaLinker(_Linker):
    def __init__(self, hooks: Hooks) -> None:
        from autores._engine import managed

        super().__init__(hooks)
        self._numba = managed

    def kernel(self, function: Any) -> Callable[..., Any]:
        return self._numba.kernel(*self._bound(function))

    def _primitive(self, primitive: Primitive) -> Linked:
        return self._numba.primitive(primitive.name)

    def _inlined(self, function: Any) -> Linked:
        copy, digest = self._bound(function)
        return self._numba.inlined(copy, digest), digest
