"""Remedies for the usual slips in text that could not be read."""

from __future__ import annotations

import re

NO_COMMAS = "Write numbers without commas, such as 5000000 or 1.5e-4."
_COMMA_IN_NUMBER = re.compile(r"\d,\d")
_LONE_EQUALS = re.compile(r"(?<![=<>!])=(?!=)")
_ARGUMENTS = re.compile(r"\(.*\)")


def comma_slip(text: str) -> str | None:
    return NO_COMMAS if _COMMA_IN_NUMBER.search(text) else None


def equals_slip(expression: str) -> str | None:
    """Within brackets a lone = may name an argument."""
    lone = _LONE_EQUALS.search(_ARGUMENTS.sub("", expression))
    return "Compare with ==, <= or >=, not with =." if lone else None
