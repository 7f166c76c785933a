"""The errors that users see, and help with wording them."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

TRACEBACK_VARIABLE = "AUTORES_TRACEBACK"


class InputError(ValueError):
    """Something the user can mend. The message gives the place, the cause and the remedy."""


class TooRare(InputError):
    """A chance is below the least that autores reports."""


class Unset(InputError):
    """A constant of a model file has no value, which matters only where it is used."""


def traceback_wanted() -> bool:
    return os.environ.get(TRACEBACK_VARIABLE, "") not in ("", "0")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file or a field in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        # A model file that stands in for a study file is named only once.
        cause = str(error).removeprefix(f"{os.path.basename(str(place))}: ")
        raise type(error)(f"{place}: {cause}") from error.__cause__


def closest(word: str, valid: Iterable[str]) -> str | None:
    by_folded = {choice.casefold(): choice for choice in valid}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return by_folded[close[0]] if close else None


def nearest(word: str, valid: Iterable[str]) -> str:
    """The remedy for a misspelt word: the closest valid one, or else the choices."""
    choices = list({choice.casefold(): choice for choice in valid}.values())
    if close := closest(word, choices):
        return f"Did you mean '{close}'?"
    if not choices:
        return "There is none to choose from here."
    return f"Choose from: {', '.join(choices[:20])}{', …' if len(choices) > 20 else ''}."


def shortened(text: object, limit: int = 60) -> str:
    """A user's text, cut to fit in a message."""
    line = " ".join(str(text)[: 10 * limit].split())
    return line if len(line) <= limit else line[: limit - 1] + "…"
