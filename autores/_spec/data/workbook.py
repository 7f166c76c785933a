"""The sheets of an xlsx workbook."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from autores._errors import InputError
from autores._spec.data.numbers import Cell
from autores._spec.data.table import Row, Table, check_size

MAX_UNPACKED_BYTES = 1_000_000_000
# The second is xls, which also wraps a workbook that has a password.
_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(content: bytes) -> bool:
    return content.startswith(_SIGNATURES)


def read_sheets(content: bytes) -> list[Table]:
    """The visible sheets, with formulas replaced by their saved results."""
    import openpyxl

    with _refusing_damage(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern styles and features that are not read.
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"the workbook unpacks to more than {MAX_UNPACKED_BYTES:,} bytes. "
                    "Save the column by itself."
                )
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        return [Table.of(_rows(sheet), sheet=sheet.title) for sheet in visible]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs declare a size that leaves rows out.
    with _refusing_damage():
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            check_size(rows=number)
            cells = [_cell(value) for value in values]
            if cells.count("") < len(cells):
                yield Row(number, cells)


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):  # TRUE is an int to isinstance.
        return float(value)
    return "" if value is None else str(value).strip()


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail in openpyxl with any exception.
        raise InputError(
            "this is not an xlsx workbook, or it is damaged or has a password. "
            "Save it again as xlsx or CSV."
        ) from error
