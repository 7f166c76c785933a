"""Numbers as people read them. What is undefined shows as a dash."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from autores._errors import shortened

MISSING = "–"
_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))
_LISTED = 6
_TYPED = 8  # the digits that a user is likely to have typed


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


def span(low: float | None, high: float | None) -> str:
    """4.808e-9 to 4.901e-9."""
    if low is None or high is None:
        return MISSING
    return " to ".join(measured(end, (high - low) / 2) for end in (low, high))


def interval_name(confidence: float) -> str:
    return f"{100 * confidence:g}% interval"


def count(value: int) -> str:
    return f"{value:,}" if value < 10**7 else number(value, 3)


def counted(value: int, noun: str) -> str:
    return f"{count(value)} {noun}{'' if value == 1 else 's'}"


def duration(seconds: float | None) -> str:
    if seconds is None or not math.isfinite(seconds):
        return MISSING
    unit, length = next(((u, size) for u, size in _UNITS if seconds >= 2 * size), ("s", 1))
    amount = seconds / length
    return f"{f'{amount:,.0f}' if 10 <= amount < 1e6 else number(amount, 2)} {unit}"


def settings(values: Mapping[str, Any], digits: int = _TYPED) -> str:
    """Named values on one line, with long lists cut."""
    return ", ".join(f"{name}={setting(value, digits)}" for name, value in values.items())


def rounded(values: Mapping[str, Any]) -> str:
    """The same for values that were computed rather than typed, such as a method's settings."""
    return settings(values, 4)


def setting(value: object, digits: int = _TYPED) -> str:
    if isinstance(value, float):
        return number(value, digits)
    if isinstance(value, Mapping):
        shown = settings(dict(list(value.items())[:_LISTED]), digits)
        return f"{{{shown}{', …' if len(value) > _LISTED else ''}}}"
    if isinstance(value, list | tuple):
        if len(value) <= _LISTED:
            return f"[{', '.join(setting(item, digits) for item in value)}]"
        return f"{setting([*value[:3], '…', value[-1]], digits)} ({len(value)})"
    return MISSING if value is None else shortened(value)


def _tidy(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    return mantissa.rstrip(".") + (f"e{int(exponent)}" if exponent else "")
