"""What is said on standard error during a run: notices, and on a terminal a live line."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any, Self

_REFRESH_SECONDS = 0.1


class Progress:
    """`wanted` is True or False, or None for notices always and a live line on a terminal."""

    def __init__(self, wanted: bool | None) -> None:
        self._quiet = wanted is False
        self._shows = sys.stderr.isatty() if wanted is None else wanted
        self._live: Any = None
        self._due = 0.0
        self._said: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._shows = False
        if self._live:
            self._live.stop()

    def say(self, sentence: str) -> None:
        if not self._quiet and sentence not in self._said:
            self._said.add(sentence)
            print(sentence, file=sys.stderr)

    def show(self, line: Callable[[], str], *, now: bool = False) -> None:
        if not self._shows or (time.monotonic() < self._due and not now):
            return
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        if self._live is None:
            console = Console(stderr=True)
            self._live = Live(
                console=console, auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._live.start()
        self._live.update(Text(line(), no_wrap=True, overflow="ellipsis"), refresh=True)
        self._due = time.monotonic() + _REFRESH_SECONDS
