"""Numbers as people read them. What is undefined shows as a dash."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from autores._errors import shortened

MISSING = "–"
_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))
_LISTED = 6


def number(value: float | None, digits: int = 4) -> str:
    """4.851e-9, 0.25 or 1200."""
    return MISSING if value is None else _tidy(f"{value:.{digits}g}")


def measured(value: float | None, error: float | None) -> str:
    """A value with the digits that its error warrants."""
    if not value or not error:
        return number(value, 6)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return _tidy(f"{value:#.{min(max(digits, 2), 12)}g}")


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return MISSING
    return f"{100 * share:.0f}%" if 0.1 <= share < 100 else f"{number(100 * share, 2)}%"


def count(value: int) -> str:
    return f"{value:,}" if value < 10**7 else number(value, 3)


def duration(seconds: float | None) -> str:
    if seconds is None or not math.isfinite(seconds):
        return MISSING
    unit, length = next(((u, size) for u, size in _UNITS if seconds >= 2 * size), ("s", 1))
    amount = seconds / length
    return f"{f'{amount:,.0f}' if 10 <= amount < 1e6 else number(amount, 2)} {unit}"


def settings(values: Mapping[str, Any]) -> str:
    """A method's settings on one line, with long lists cut."""
    return ", ".join(f"{name}={_setting(value)}" for name, value in values.items())


def _setting(value: Any) -> str:
    if isinstance(value, float):
        return number(value)
    if isinstance(value, Mapping):
        shown = settings(dict(list(value.items())[:_LISTED]))
        return f"{{{shown}{', …' if len(value) > _LISTED else ''}}}"
    if isinstance(value, list | tuple):
        if len(value) <= _LISTED:
            return f"[{', '.join(map(_setting, value))}]"
        return f"[{', '.join(map(_setting, value[:3]))}, …, {_setting(value[-1])}] ({len(value)})"
    return MISSING if value is None else shortened(value)


def _tidy(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    return mantissa.rstrip(".") + (f"e{int(exponent)}" if exponent else "")
