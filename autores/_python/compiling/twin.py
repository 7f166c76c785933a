"""A real NumPy generator that gives the same bits as a kernel's stream."""

from __future__ import annotations

import ctypes
import threading

import numpy as np

_MASK = 2**64 - 1
_Word = ctypes.CFUNCTYPE(ctypes.c_uint64, ctypes.c_void_p)
_Half = ctypes.CFUNCTYPE(ctypes.c_uint32, ctypes.c_void_p)
_Share = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
_Capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
_NAME = b"BitGenerator"


class _Table(ctypes.Structure):
    """NumPy's `bitgen_t`."""

    _fields_ = (
        ("state", ctypes.c_void_p),
        ("next_uint64", _Word),
        ("next_uint32", _Half),
        ("next_double", _Share),
        ("next_raw", _Word),
    )


class _Xoshiro:
    """All that a `Generator` asks of its bit generator: a lock, and the table in a capsule."""

    def __init__(self) -> None:
        self.words = [0, 0, 0, 0]
        self._table = _Table(
            None,
            _Word(lambda _: self._next()),
            _Half(lambda _: self._next() >> 32),
            _Share(lambda _: (self._next() >> 11) * 2.0**-53),
            _Word(lambda _: self._next()),
        )
        self.lock = threading.RLock()
        new_capsule = _Capsule(("PyCapsule_New", ctypes.pythonapi))
        self.capsule = new_capsule(ctypes.addressof(self._table), _NAME, None)

    def _next(self) -> int:
        s0, s1, s2, s3 = self.words
        word = (_rotated((s0 + s3) & _MASK, 23) + s0) & _MASK
        s2, s3 = s2 ^ s0, s3 ^ s1
        self.words = [s0 ^ s3, s1 ^ s2, s2 ^ (s1 << 17) & _MASK, _rotated(s3, 45)]
        return word


def _rotated(word: int, bits: int) -> int:
    return (word << bits | word >> 64 - bits) & _MASK


class Twin:
    def __init__(self) -> None:
        self._bits = _Xoshiro()
        self._generator = np.random.Generator(self._bits)  # type: ignore[arg-type]

    def at(self, words: np.ndarray) -> np.random.Generator:
        """The generator, at the start of the stream that has these words."""
        self._bits.words = words.tolist()
        return self._generator
