"""Finding the wanted column in a file, and describing what was read."""

from __future__ import annotations

import hashlib
import re
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from autores._errors import InputError, located, nearest, shortened
from autores._spec.data import delimited, workbook
from autores._spec.data.numbers import Cell, is_number, parse_numbers
from autores._spec.data.table import TOP_ROWS, Row, Table, likely_header, named_header, spelling
from autores._spec.data.tails import looks_heavy_tailed
from autores._spec.data.totals import is_summary_label, refuse_totals
from autores._spec.text import decode, read_bytes

MAX_BYTES = 200_000_000
_ROWS_BEYOND = 20_000  # searched for a header that lies too low, in order to say so
_is_missing_mark = re.compile(r"nan|-?inf(inity)?|n/?a|null|none|#.*[!?A]|\W+", re.I).fullmatch


@dataclass(frozen=True, eq=False)
class Column:
    """A column's numbers, with what the user should be told about them."""

    values: NDArray[np.float64]
    name: str  # As spelt in the file; empty if there is no header.
    digest: str  # Of the values alone, so that saving a file again does not change a study.
    notice: str
    warning: str | None


class _Location(NamedTuple):
    table: Table
    header: Row
    place: int


def read_column(path: Path, column: str | None) -> Column:
    """Read the named column, or a file's only one. Errors leave the path to the caller."""
    content = read_bytes(path, MAX_BYTES)
    if workbook.is_workbook(content):
        tables = workbook.read_sheets(content)
    else:
        tables = [delimited.read_table(decode(content), column)]
    table, header, place = _locate([table for table in tables if table.top], column)
    with located(f"sheet '{table.sheet}'") if table.sheet else nullcontext():
        values, empty = _read_values(table, header, place)

    name = spelling(header.cell(place))
    source = f"{path.name}, sheet '{table.sheet}'" if table.sheet else path.name
    if name:
        source = f"column '{shortened(name)}' of {source}"
    notice = f"Read {_counted(len(values), 'value')} with mean {values.mean():.6g} from {source}"
    if empty:
        notice += f", skipping {_counted(empty, 'empty cell')}"
    warning = None
    if looks_heavy_tailed(values):
        warning = (
            f"The values in {source} look heavy-tailed, and resampling never exceeds the largest "
            f"one seen, {values.max():.10g}, so the risk is probably understated."
        )
    # Adding zero turns -0 into 0.
    digest = hashlib.sha256((values + 0.0).astype("<f8").tobytes()).hexdigest()
    return Column(values, name, digest, notice + ".", warning)


def _locate(tables: list[Table], column: str | None) -> _Location:
    if not tables:
        raise InputError("the file is empty. Put a header and the values in it.")
    found = [location for table in tables for location in _candidates(table, column)]
    if len(found) == 1:
        return found[0]
    if len(sheets := dict.fromkeys(location.table.sheet for location in found)) > 1:
        listed = shortened(", ".join(f"'{sheet}'" for sheet in sheets), 200)
        raise InputError(f"the sheets {listed} could each be meant. Give the column a unique name.")
    if column is None:
        if not found:
            raise InputError("no column of numbers was found. Name one with column='…'.")
        listed = ", ".join(f"'{spelling(header.cells[place])}'" for _, header, place in found)
        raise InputError(
            f"there are several columns: {shortened(listed, 200)}. Choose one with column='…'."
        )
    if found:
        raise InputError(f"{len(found)} columns are called '{shortened(column)}'. Rename one.")
    for table in tables:
        for row in islice(table.rest, _ROWS_BEYOND):
            if row.places_of(column):
                raise InputError(
                    f"the column '{shortened(column)}' is named in row {row.number}, and a header "
                    f"must be within the first {TOP_ROWS} rows that are not empty. "
                    "Delete rows above it."
                )
    headers = [likely_header(table.top) or table.top[0] for table in tables]
    names = [shortened(spelling(row.cells[place])) for row in headers for place in row.filled()]
    remedy = nearest(shortened(column), names)
    raise InputError(f"there is no column '{shortened(column)}'. {remedy}")


def _candidates(table: Table, column: str | None) -> list[_Location]:
    """The columns of a table that could be the one meant."""
    if column is not None:
        header = named_header(table.top, column)
        return [_Location(table, header, at) for at in header.places_of(column)] if header else []
    first = table.top[0]
    if len(places := first.filled()) == 1:
        cell = first.cells[places[0]]
        if is_number(cell) or _is_missing_mark(str(cell)):
            return _without_header(table, places[0])
    header = likely_header(table.top)
    if header is None:
        return []
    # A spoilt value must not pass for the header, and turn all above it into a title.
    above = [row for row in table.top if row.number < header.number]
    text = str(header.cells[header.filled()[0]])
    spoilt = _is_missing_mark(text) or re.search(r"\d", text)
    if any(is_number(cell) for row in above for cell in row.cells):
        header = first
    elif spoilt and above and len(header.filled()) == 1:
        header = above[-1]
    return [_Location(table, header, place) for place in header.filled()]


def _without_header(table: Table, place: int) -> list[_Location]:
    if table.separator and all("," in str(row.cell(place)) for row in table.top):
        raise InputError(
            f"row {table.top[0].number} is ambiguous: without a header, its comma may separate "
            "columns or digits. Add a header."
        )
    return [_Location(table, Row(0, [""] * (place + 1)), place)]


def _read_values(table: Table, header: Row, place: int) -> tuple[NDArray[np.float64], int]:
    """The numbers under a header, and how many rows have other cells but not this one."""
    cells: list[Cell] = []
    rows: list[int] = []
    labels: dict[int, str] = {}
    empty = 0
    width, open_ended = len(header.cells), header.cells[-1] == ""
    for row in table.below(header.number):
        if table.separator and (open_ended or len(row.cells) != width):
            delimited.check_alignment(row, header, place, table.separator)
        cell = row.cell(place)
        if cell == "":
            empty += 1
            continue
        first = next(filter(None, row.cells), "")
        if isinstance(first, str) and is_summary_label(first):
            labels[len(cells)] = first
        cells.append(cell)
        rows.append(row.number)
    if not cells:
        remedy = "Open and save the workbook if they are formulas." if table.sheet else "Add them."
        raise InputError(f"there are no values under the header in row {header.number}. {remedy}")
    neighbours = (cell for row in table.top if row.number > header.number for cell in row.cells)
    values = parse_numbers(cells, rows, neighbours, comma_separated=table.separator == ",")
    refuse_totals(values, rows, labels)
    return values, empty


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
