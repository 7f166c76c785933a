"""What text files and sheets have in common: rows of cells, with a header near the top."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import NamedTuple

from autores._errors import InputError
from autores._spec.data.numbers import Cell, is_number

MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384
TOP_ROWS = 200


class Row(NamedTuple):
    """A row that is not empty, numbered as an editor or a spreadsheet shows it."""

    number: int
    cells: list[Cell]

    def cell(self, place: int) -> Cell:
        return self.cells[place] if place < len(self.cells) else ""

    def filled(self) -> list[int]:
        return [place for place, cell in enumerate(self.cells) if cell != ""]

    def places_of(self, column: str) -> list[int]:
        """Where a column is named: spelt exactly so, or else in any case and spacing."""
        wanted = _folded(column)
        exact = [place for place in self.filled() if self.cells[place] == column]
        return exact or [place for place in self.filled() if _folded(self.cells[place]) == wanted]


@dataclass
class Table:
    """A text file, which has a `separator`, or a `sheet` of a workbook. It can be read once."""

    top: list[Row]
    rest: Iterator[Row]
    separator: str | None = None
    sheet: str | None = None

    @classmethod
    def of(
        cls, rows: Iterator[Row], separator: str | None = None, sheet: str | None = None
    ) -> Table:
        return cls(list(islice(rows, TOP_ROWS)), rows, separator, sheet)

    def below(self, number: int) -> Iterable[Row]:
        return chain((row for row in self.top if row.number > number), self.rest)


def check_size(rows: int = 0, columns: int = 0) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"there are more than {MAX_ROWS:,} rows. Use a random sample of them.")
    if columns > MAX_COLUMNS:
        raise InputError(f"there are more than {MAX_COLUMNS:,} columns. Put the values in one.")


def named_header(top: list[Row], column: str | None) -> Row | None:
    """The row that names a column. A title may repeat the name, but has no number under it."""
    if column is None:
        return None
    naming = [row for row in top if row.places_of(column)]
    for row, following in pairwise(top):
        if row in naming and is_number(following.cell(row.places_of(column)[0])):
            return row
    return _fullest(naming)


def likely_header(top: list[Row]) -> Row | None:
    """The fullest row of words that stands right above a row with a number."""
    numeric = [any(map(is_number, row.cells)) for row in top]
    return _fullest([top[i] for i in range(len(top) - 1) if numeric[i + 1] and not numeric[i]])


def spelling(cell: Cell) -> str:
    """A header cell as a spreadsheet shows it: the year 2024, not 2024.0."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _fullest(rows: list[Row]) -> Row | None:
    return max(rows, key=lambda row: len(row.filled()), default=None)


def _folded(cell: Cell) -> str:
    return " ".join(unicodedata.normalize("NFKC", spelling(cell)).casefold().split())
