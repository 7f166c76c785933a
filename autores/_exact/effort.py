"""A limit on numerical work that does not depend on the clock."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


class TooLarge(Exception):
    """The chain is beyond a limit. The message is a clause that says which."""


@dataclass
class Effort:
    """In nominal seconds, which are reckoned from counts of operations."""

    allowed: float
    spent: float = 0.0

    def foresee(self, seconds: float) -> None:
        """Give up now if so much more will be needed."""
        if self.spent + seconds > self.allowed:
            raise TooLarge("solving it would take too long")

    def spend(self, seconds: float) -> None:
        """Call before doing the work."""
        self.foresee(seconds)
        self.spent += seconds

    @contextmanager
    def at_most(self, seconds: float) -> Iterator[None]:
        """Hold one part of the work to this."""
        allowed, self.allowed = self.allowed, min(self.allowed, self.spent + seconds)
        try:
            yield
        finally:
            self.allowed = allowed
