"""Where batches and trials run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from autores._study import Study

Returned = TypeVar("Returned")


class Workers:
    """Runs `function(study, *call)` for each call, in this process."""

    count = 1
    remote = False  # whether even the tuner's short trials are worth sending out

    def __init__(self, study: Study) -> None:
        self.study = study

    def map(
        self, function: Callable[..., Returned], calls: Iterable[tuple[Any, ...]]
    ) -> Iterator[Returned]:
        """The results in order. `calls` may be endless: it is read only a little ahead."""
        return (function(self.study, *call) for call in calls)
