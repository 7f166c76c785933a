"""Remedies for the usual slips in text that could not be read."""

from __future__ import annotations

import re
import unicodedata

NO_COMMAS = "Write numbers without commas, such as 5000000 or 1.5e-4."
_COMMA_IN_NUMBER = re.compile(r"\d,\d")
_LONE_EQUALS = re.compile(r"(?<![=<>!])=(?!=)")
_ARGUMENTS = re.compile(r"\(.*\)")


def comma_slip(text: str) -> str | None:
    return NO_COMMAS if _COMMA_IN_NUMBER.search(text) else None


def paste_slip(line: str, column: int) -> str | None:
    """What copying from a web page or a chat leaves in a line of TOML that fails at `column`."""
    if line.lstrip().startswith(("```", "~~~")):
        return "That line is a Markdown fence. Delete it, and the one that closes it."
    for character in line[: column + 1][::-1][:2]:
        if not character.isascii() and unicodedata.category(character) in ("Zs", "Cf"):
            name = unicodedata.name(character, "invisible character").lower()
            return f"There is a {name} there, as pasting leaves. Type ordinary spaces instead."
    return None


def equals_slip(expression: str) -> str | None:
    """Within brackets a lone = may name an argument."""
    lone = _LONE_EQUALS.search(_ARGUMENTS.sub("", expression))
    return "Compare with ==, <= or >=, not with =." if lone else None
