"""CSV and TSV: finding the separator, and refusing rows that do not line up."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

from autores._errors import InputError
from autores._spec.data.numbers import Cell, is_number
from autores._spec.data.table import TOP_ROWS, Row, Table, check_size, likely_header, named_header

# The comma comes last, because it also turns up inside numbers.
_SEPARATORS = "\t;|,"
# For a file with one column, where a comma can only be part of a number.
_UNUSED_SEPARATOR = ";"
_DECLARATION = re.compile(r'"?sep=([^\w"\n])"?[\t;, ]*\n', re.IGNORECASE)


def read_table(text: str, column: str | None) -> Table:
    check_size(rows=text.count("\n"))
    lines = text.split("\n")
    if declared := _DECLARATION.match(text):
        lines[0] = ""
    separator = declared[1] if declared else _find_separator(lines, column)
    return Table.of(_rows(lines, separator), separator=separator)


def check_alignment(row: Row, header: Row, place: int, separator: str) -> None:
    """Refuse a row whose cell at `place` may have slipped from another column."""
    count, expected = len(row.cells), len(header.cells)
    if separator != ",":
        aligned = not any(row.cells[expected:])
    elif count <= place:
        aligned = not any(map(is_number, row.cells))  # A footnote.
    else:
        # An unquoted comma splits a number, and may push no more than an empty cell off the end.
        named = max([place, *header.filled()]) + 1
        fits = count in (named, expected) or place == named - 1
        aligned, expected = fits and not any(row.cells[named:]), named
    if not aligned:
        remedy = "Give every row one cell for each name in the header."
        if separator == ",":
            remedy += " Put numbers with commas in quotes, or separate the cells by semicolons."
        raise InputError(
            f"row {row.number} has {count} cells, but the header has {expected}. {remedy}"
        )


def _find_separator(lines: list[str], column: str | None) -> str:
    tops = {separator: _top(lines, separator) for separator in _SEPARATORS}
    headers = {separator: named_header(top, column) for separator, top in tops.items()}
    if not any(headers.values()):
        _check_width(lines)
    for separator, top in tops.items():
        header = headers[separator] or likely_header(top)
        if header is None or len(header.cells) == 1:
            continue
        if separator == "," and not headers[","] and headers[_UNUSED_SEPARATOR]:
            break  # The comma is part of the only column's name.
        split = [len(row.cells) > 1 for row in top if row.number > header.number]
        if 2 * sum(split) >= len(split):
            return separator
    return next((separator for separator in ";\t|," if headers[separator]), _UNUSED_SEPARATOR)


def _check_width(lines: list[str]) -> None:
    """A row that is too wide to be read would otherwise pass for one long cell."""
    for line in islice(filter(None, lines), TOP_ROWS):
        check_size(columns=1 + max(map(line.count, _SEPARATORS)))


def _top(lines: list[str], separator: str) -> list[Row]:
    top: list[Row] = []
    with suppress(InputError):  # Under a wrong separator, quotes need not make sense.
        top.extend(islice(_rows(lines[: 100 * TOP_ROWS], separator), TOP_ROWS))
    return top


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    parse = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    records = parse(line + "\n" for line in lines)
    done = 0
    cells: list[Cell]
    try:
        for record in records:
            if records.line_num > done + 1:  # A stray quote would swallow the rows below it.
                next(parse(lines[done : records.line_num], strict=True))
            if record and any(cells := [*map(str.strip, record)]):
                check_size(columns=len(cells))
                yield Row(done + 1, cells)
            done = records.line_num
    except csv.Error:
        raise InputError(
            f"row {done + 1} has a quote that is not closed, or a cell of more than "
            f"{csv.field_size_limit():,} characters. Close the quote, or split the row."
        ) from None
