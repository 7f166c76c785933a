"""The measure of a process in Python, whose functions may also have been read as formulas."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from autores._errors import InputError
from autores._measures.base import Decomposition, ManyForms, Measure, Task

IN_FORMULAS = "in_formulas"  # marks a decomposition of that form


class Transcribed(ManyForms):
    """The functions themselves are compiled only once a plan or a named method needs them."""

    def __init__(self, in_formulas: Measure | None, build: Callable[[], Measure]) -> None:
        self.in_formulas, self._build = in_formulas, build
        self._usual = in_formulas or self.as_written
        self.kind, self.is_share = self._usual.kind, self._usual.is_share

    @cached_property
    def as_written(self) -> Measure:
        return self._build()

    @property
    def whole(self) -> Measure:
        return self._usual.whole

    @property
    def has_rare_terms(self) -> bool:
        return self._usual.has_rare_terms

    def typical_task(self) -> Task:
        return self._usual.typical_task()

    def decompose(self, seed: int, any_kind: bool = False) -> Decomposition:
        return self.as_written.decompose(seed, any_kind)

    def accepts(self, decomposition: Decomposition) -> bool:
        return IN_FORMULAS not in decomposition or self.in_formulas is not None

    def _of(self, decomposition: Decomposition) -> Measure:
        if IN_FORMULAS not in decomposition:
            return self.as_written
        if self.in_formulas is None:
            raise InputError(
                "the stored plan was made from the source of the functions, which cannot be read "
                "now. Restore their file and leave out any cap on calls, or start a new estimate."
            )
        return self.in_formulas
