"""A column of numbers from a user's CSV, TSV or xlsx file."""

from autores._spec.data.column import Column, read_column

__all__ = ["Column", "read_column"]
