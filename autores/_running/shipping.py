"""Pickle a study for another process, with the user's code as it stands in this one."""

from __future__ import annotations

import sys
from contextlib import ExitStack, suppress
from types import ModuleType

import cloudpickle

from autores._python.fingerprint import is_installed


def pickled(value: object) -> bytes:
    """The user's own modules go by value where they can.

    A worker that imported them afresh would miss whatever has been assigned to their globals.
    """
    with suppress(Exception), ExitStack() as registered:
        for module in filter(_is_users, list(sys.modules.values())):
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(value)
    return cloudpickle.dumps(value)  # one holds a lock, say, which importing it makes anew


def _is_users(module: object) -> bool:
    if type(module) is not ModuleType or sys.modules.get(module.__name__) is not module:
        return False
    package = sys.modules.get(module.__name__.partition(".")[0])
    # A library may lie outside site-packages, as on many clusters, but it has a version.
    is_library = is_installed(module) or "__version__" in getattr(package, "__dict__", ())
    return str(vars(module).get("__file__")).endswith(".py") and not is_library
