"""Where batches and trials run."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from autores._engine.ledger import Timed
from autores._running.interrupts import interruptibly
from autores._study import Study

Returned = TypeVar("Returned")
Call = tuple[Any, ...]

ATTEMPTS = 4  # of one call, before it is taken to be what kills its workers
KEEPS_DYING = (
    "the workers keep dying on the same batch. Check that they have memory enough, "
    "or look for the cause with --workers 1 and no cluster."
)


class Workers:
    """Runs `function(study, *call)` for each call, in this process."""

    count = 1
    remote = False  # whether even the tuner's short trials are worth sending out
    worthwhile_seconds = math.inf  # less work than this is done sooner without them

    def __init__(self, study: Study) -> None:
        self.study = study

    def map(
        self, function: Callable[..., Returned], calls: Iterable[Call]
    ) -> Generator[Returned, None, None]:
        """The results in order. `calls` may be endless: it is read only a little ahead."""
        return (interruptibly(function, self.study, *call) for call in calls)

    def serving(self, study: Study) -> Workers:
        """For the tuner's trials of a study that this one is built from. They are not closed."""
        return Workers(study)

    def spread(self, function: Callable[..., Timed], calls: Sequence[Call]) -> Iterator[Timed]:
        """As `map`, for a few costly calls at a time, many times over."""
        return self.map(function, calls)

    def close(self) -> None:
        """Give back whatever the workers hold."""
