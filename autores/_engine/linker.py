"""Fill a kernel's hooks, and compile it once per machine.

Each device is copied with its global names bound to other linked devices. The copy is named after
a digest of everything that went into it, so Numba's disk cache can never return stale code.
"""

from __future__ import annotations

import functools
import gc
import hashlib
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from autores._engine.budget import compiling
from autores._engine.devices import Foreign, Hook, Primitive

Hooks = Mapping[str, Any]
_linked: dict[str, Any] = {}  # by digest, so that kernels share their compiled devices


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("AUTORES_CACHE") or user_cache_path("autores"))


@contextmanager
def _uncollected() -> Iterator[None]:
    """Numba makes so many objects that looking for garbage among them slows it markedly."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Kernel:
    """A kernel with its hooks filled. `managed` lets compiled code allocate, as users' code may."""

    def __init__(
        self,
        function: Callable[..., Any],
        hooks: Hooks,
        compiled: bool = True,
        managed: bool = False,
    ) -> None:
        with compiling:
            self._call = _Linker(hooks, compiled, managed).function(function, entry=True)[0]
        self._ready, self._managed = not compiled, managed

    def __call__(self, *arguments: Any) -> Any:
        if not self._ready:
            with compiling, warnings.catch_warnings(action="ignore"), _uncollected():
                self._compile(tuple(map(self._call.typeof_pyval, arguments)))
            self._ready = True
        return self._call(*arguments)

    def _compile(self, signature: tuple[Any, ...]) -> None:
        from numba.core.caching import NullCache

        call = self._call
        try:
            if not self._managed and signature not in call.overloads:
                # Numba's own loading first readies its whole compiler, a fifth of a short run.
                with suppress(Exception):
                    if stored := call._cache._load_overload(signature, call.targetctx):
                        call.add_overload(stored)
            call.compile(signature)
        except Exception:
            # A damaged or full cache must not stop the run. Any other error comes again below.
            call._cache = NullCache()
            call.compile(signature)


class _Linker:
    def __init__(self, hooks: Hooks, compiled: bool, managed: bool) -> None:
        self._hooks, self._compiled, self._managed = hooks, compiled, managed
        self._done: dict[Any, tuple[Any, str]] = {}

    def resolve(self, value: Any) -> tuple[Any, str]:
        """What a global name stands for in the linked code, and a key that identifies it."""
        if isinstance(value, Hook) or (isinstance(value, Primitive) and value.name in self._hooks):
            return self.resolve(self._hooks[value.name])
        if isinstance(value, Foreign):
            return value.value, value.key
        if isinstance(value, Primitive):
            if not self._compiled:
                return value.interpreted, value.name
            from autores._engine import intrinsics

            return getattr(intrinsics, value.name), value.name + _file_digest(intrinsics.__file__)
        if getattr(value, "is_device", False):
            if value not in self._done:
                self._done[value] = self.function(value)
            return self._done[value]
        if isinstance(value, np.ndarray):
            return value, hashlib.sha256(value.tobytes()).hexdigest()
        return value, value.__name__ if isinstance(value, ModuleType) else repr(value)

    def function(self, function: Any, entry: bool = False) -> tuple[Any, str]:
        if not self._compiled and hasattr(function, "interpreted"):
            return function.interpreted, function.__name__
        code, known = function.__code__, function.__globals__
        names = {name: self.resolve(known[name]) for name in code.co_names if name in known}
        keys = [key for _, key in names.values()]
        identity = (code.co_code, code.co_consts, code.co_names, keys, entry, self._managed)
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:24]
        bound = {name: value for name, (value, _) in names.items()}
        copy = FunctionType(code, {**bound, "__name__": __name__, "__builtins__": __builtins__})
        copy.__qualname__ = f"{function.__name__}_{digest}"
        if not self._compiled:
            return copy, digest
        if digest not in _linked:
            _linked[digest] = self._jit(copy, entry)
        return _linked[digest], digest

    def _jit(self, function: Any, entry: bool) -> Any:
        import numba

        options = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": self._managed}
        if not entry:
            return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **options)
        dispatcher = numba.njit(function, nogil=True, **options)
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
        try:
            dispatcher.enable_caching()
        except RuntimeError:
            pass  # nowhere to write, so it compiles on every run
        finally:
            numba.config.CACHE_DIR = usual
        return dispatcher


@functools.cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
