"""SciPy's packages on demand: they are slow to import, and the commonest runs do without them."""

from __future__ import annotations

import functools
from importlib import import_module
from typing import Any

from autores._engine.budget import compiling


@functools.cache
def scipy(package: str) -> Any:
    with compiling:  # so that the import is not charged to a budget or to a method
        return import_module(f"scipy.{package}")
