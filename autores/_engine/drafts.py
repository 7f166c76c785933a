"""Whether a kernel may start as a draft: code that compiles ten times sooner, and runs slower.

A draft gives the same results to the last bit. It is replaced by optimised code once it has run for
about as long as optimising takes, so a short run never waits and a long one loses little.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class _Drafts:
    are_allowed = True

    @contextmanager
    def allowed(self, wanted: bool) -> Iterator[None]:
        """Where runs are timed against each other, they must all be of optimised code."""
        usual, self.are_allowed = self.are_allowed, wanted
        try:
            yield
        finally:
            self.are_allowed = usual


drafts = _Drafts()
