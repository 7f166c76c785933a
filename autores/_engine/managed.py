"""Compile with Numba the kernels that hold a user's own function, which may allocate memory."""

from __future__ import annotations

import functools
import gc
import hashlib
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.caching import NullCache

from autores._engine import instructions, intrinsics
from autores._engine.budget import compiling
from autores._engine.cache import cache_folder, processor

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PATIENCE = 120.0  # seconds to wait for another process that is compiling the same kernel
_inlined_functions: dict[str, Any] = {}  # by digest, so that kernels share them
_kernels: dict[str, ManagedKernel] = {}


@functools.cache
def primitive(name: str) -> tuple[Any, str]:
    """Numba's form of it, and a key that changes whenever its behaviour does."""
    sources = (Path(str(module.__file__)).read_bytes() for module in (intrinsics, instructions))
    return getattr(intrinsics, name), name + hashlib.sha256(b"".join(sources)).hexdigest()


def inlined(function: Callable[..., Any], digest: str) -> Any:
    if digest not in _inlined_functions:
        _inlined_functions[digest] = numba.njit(
            function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS
        )
    return _inlined_functions[digest]


def kernel(function: Callable[..., Any], digest: str) -> ManagedKernel:
    if digest not in _kernels:
        _kernels[digest] = ManagedKernel(function, digest)
    return _kernels[digest]


class ManagedKernel:
    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        self._folder, self._digest = cache_folder() / processor(), digest
        self._call = numba.njit(function, nogil=True, **_OPTIONS)
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(self._folder)
        try:
            self._call.enable_caching()
        except RuntimeError:
            pass  # nowhere to write, so it compiles on every run
        finally:
            numba.config.CACHE_DIR = usual

    def __call__(self, *arguments: Any) -> Any:
        signature = tuple(map(self._call.typeof_pyval, arguments))
        if signature not in self._call.overloads:
            with compiling, warnings.catch_warnings(action="ignore"), _uncollected():
                self._compile(signature)
        return self._call(*arguments)

    def _compile(self, signature: tuple[Any, ...]) -> None:
        try:
            # Numba's index takes no lock, so two writers could point it at each other's code.
            with FileLock(self._folder / f"{self._digest}.lock", timeout=_PATIENCE):
                self._call.compile(signature)
        except Exception:
            # A damaged or full cache must not stop the run. Any other error comes again below.
            self._call._cache = NullCache()
            self._call.compile(signature)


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
