"""NumPy's reductions of a list, as in `np.min([a, b])`, of which Numba takes only arrays.

A function that uses one cannot be given arrays of points, so it is fast only if it compiles.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

_NAMES = "all amax amin any max mean median min prod ptp sort std sum var"


def is_reduction(value: object) -> bool:
    return any(value is getattr(np, name) for name in _NAMES.split())


@functools.cache
def taking_lists(reduction: Callable[..., Any]) -> Any:
    import numba

    def reduce(a: Any, axis: int | None = None) -> Any:
        if axis is None:  # Numba compiles only the branch that is taken
            return reduction(np.asarray(a))
        return reduction(np.asarray(a), axis=axis)

    reduce.__qualname__ = f"list_{reduction.__name__}"  # cached machine code is linked by name
    return numba.njit(reduce, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
