"""Numbers as people write them, with a decimal point or a decimal comma throughout."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import filterfalse

import numpy as np
from numpy.typing import NDArray

from autores._errors import InputError, shortened

# A workbook's numeric cells are floats already. An empty cell is "".
Cell = str | float

_SPACERS = " \u00a0\u202f\u2009'’"
_CURRENCIES = "$€£¥₹"


class _Notation:
    """One choice of decimal mark. The other mark may then separate thousands."""

    def __init__(self, decimal: str, thousands: str) -> None:
        gap = f"[{thousands}{_SPACERS}]"
        western, indian = rf"\d{{0,2}}(?:{gap}\d{{3}})+", r"\d?(?:,\d\d)+,\d{3}"
        grouped = f"{western}|{indian}" if thousands == "," else western
        mark, sign, currency = re.escape(decimal), "[-+−]?", f"[{_CURRENCIES}]"
        digits = rf"(?:(?:\d++|[1-9](?:{grouped}))(?:{mark}\d*+)?|{mark}\d++)(?:[eE]{sign}\d++)?"
        space = "[ \u00a0\u202f]*+"
        self.fits = re.compile(
            f"{sign}{digits}(?:{space}{currency})?|(?:{sign}{currency}|{currency}{space}{sign})"
            f"{space}{digits}",
            re.ASCII,
        ).fullmatch
        dropped = dict.fromkeys(thousands + _SPACERS + _CURRENCIES)
        self._plain = str.maketrans({**dropped, decimal: ".", "−": "-"})

    def value(self, cell: Cell) -> float:
        return float(cell.translate(self._plain)) if isinstance(cell, str) else cell


_POINT = _Notation(decimal=".", thousands=",")
_COMMA = _Notation(decimal=",", thousands=".")


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_POINT.fits(cell) or _COMMA.fits(cell))


def parse_numbers(
    cells: Sequence[Cell], rows: Sequence[int], neighbours: Iterable[Cell], comma_separated: bool
) -> NDArray[np.float64]:
    """The values of a column. `neighbours`, from other columns, may settle what 1,234 means."""

    def quoted(cell: Cell) -> str:
        return f"'{shortened(cell)}' in row {rows[cells.index(cell)]}"

    texts = [cell for cell in cells if isinstance(cell, str)]
    not_point = next(filterfalse(_POINT.fits, texts), None)
    not_comma = next(filterfalse(_COMMA.fits, texts), None)
    if not_point and not_comma:
        if word := next(filterfalse(is_number, texts), None):
            raise InputError(f"{quoted(word)} is not a number. Correct it, or empty the cell.")
        raise InputError(
            f"{quoted(not_comma)} and {quoted(not_point)} disagree on whether the decimal mark "
            "is a point or a comma. Use one throughout."
        )

    notation = _COMMA if not_point else _POINT
    if not (not_point or not_comma) and (
        doubtful := next((text for text in texts if "." in text or "," in text), None)
    ):
        settled = _notation_of(neighbours, point_by_default=comma_separated and "." in doubtful)
        if settled is None:
            small, large = sorted((_POINT.value(doubtful), _COMMA.value(doubtful)), key=abs)
            fraction = f"{small:.4f}".replace(".", "," if "," in doubtful else ".")
            raise InputError(
                f"{quoted(doubtful)} is ambiguous: its mark may separate thousands or decimals. "
                f"Save the column without thousands separators ({large:.0f}), or with another "
                f"number of decimals ({fraction})."
            )
        notation = settled

    joined = "".join(texts)
    if len(signs := [sign for sign in _CURRENCIES if sign in joined]) > 1:
        one, other = (quoted(next(text for text in texts if sign in text)) for sign in signs[:2])
        raise InputError(f"{one} and {other} are in different currencies. Convert them to one.")

    values = np.fromiter(map(notation.value, cells), np.float64, len(cells))
    if len(huge := np.flatnonzero(~(np.abs(values) <= 1e300))):
        raise InputError(f"{quoted(cells[huge[0]])} is beyond ±1e300. Correct it.")
    return values


def _notation_of(cells: Iterable[Cell], point_by_default: bool) -> _Notation | None:
    """The notation that all telling cells agree on."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    point = any(_POINT.fits(text) and not _COMMA.fits(text) for text in texts)
    comma = any(_COMMA.fits(text) and not _POINT.fits(text) for text in texts)
    if comma:
        return None if point else _COMMA
    return _POINT if point or point_by_default else None
