"""How Python and NumPy values become columns, and come back. Nothing is pickled."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import sqlalchemy as sa

from .errors import DamagedValueError


def _plain(value: object) -> Any:
    """The value in JSON's own types, with None for NaN and the infinities."""
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def to_json(value: object) -> str:
    return json.dumps(_plain(value), allow_nan=False, separators=(",", ":"))


def from_json(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, TypeError, RecursionError):
        raise DamagedValueError("a stored value is not JSON") from None


class Words(sa.TypeDecorator[str]):
    """Text, with escapes for what a database cannot hold: NUL, and undecodable file names."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> str:
        return str(value).encode(errors="backslashreplace").decode().replace("\0", r"\x00")


class Count(sa.TypeDecorator[int]):
    impl = sa.BigInteger
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> int:
        return int(value)


class Figure(sa.TypeDecorator[float]):
    """A measured number; NULL if it is not finite."""

    impl = sa.Double
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> float | None:
        return _plain(value)


class Merit(sa.TypeDecorator[float]):
    """A number to sort by. NaN ranks last, where PostgreSQL would rank it first."""

    impl = sa.Double
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> float:
        return -math.inf if math.isnan(value) else float(value)


class Seed(sa.TypeDecorator[int]):
    """An integer as text, because seeds outgrow 64 bits."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> str:
        return str(int(value))

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> int:
        try:
            return int(value)
        except ValueError:
            raise DamagedValueError("a stored seed is not an integer") from None


class Arrays(sa.TypeDecorator[dict[str, np.ndarray]]):
    """Named arrays as the bytes of an .npz file."""

    impl = sa.LargeBinary
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> bytes:
        # np.savez takes names as keywords, so it cannot store an array called "file".
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, array in value.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, array, allow_pickle=False)
        return buffer.getvalue()

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> dict[str, np.ndarray]:
        try:
            with np.load(io.BytesIO(value), allow_pickle=False) as archive:
                return dict(archive)
        except (ValueError, TypeError, EOFError, OSError, zipfile.BadZipFile, zlib.error):
            raise DamagedValueError("a plan's arrays cannot be read") from None
