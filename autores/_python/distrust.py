"""Remember each fast way of calling a user's function that has computed something else.

The record is kept beside the compiled kernels. If it is lost, a run finds the fault again.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from autores._engine.cache import cache_folder
from autores._errors import InputError
from autores._study import Study

Returned = TypeVar("Returned")

_reasons: dict[Path, str] = {}  # for when the cache cannot be written


class Disagreement(InputError):
    """During a run, a fast way gave another value than the plain function. It may be a worker's."""

    key = ""  # of the function and the way
    reason = ""  # a clause


def disagreement(role: str, key: str, reason: str) -> Disagreement:
    found = Disagreement(f"{role}: {reason}. Run this again: that way will no longer be used.")
    found.key, found.reason = key, reason
    _remember(found)
    return found


def reason_to_distrust(key: str) -> str | None:
    with suppress(OSError):
        return _reasons.get(_file(key)) or _file(key).read_text("utf-8")
    return None


def without_disagreement(
    study: Study, work: Callable[[], Returned], start_over: Callable[[], None] = lambda: None
) -> Returned:
    """Do the work again in a slower way for as long as a faster one proves wrong.

    Nothing is kept of the first attempt, since only some of its points were checked.
    """
    met = set()
    while True:
        try:
            return work()
        except Disagreement as found:
            if found.key in met:
                raise
            met.add(found.key)
            _remember(found)
            start_over()
            study._rebuild()


def _remember(found: Disagreement) -> None:
    _reasons[file := _file(found.key)] = found.reason
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(found.reason, "utf-8")


def _file(key: str) -> Path:
    return cache_folder() / "distrusted" / key
