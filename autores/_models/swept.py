"""A model whose step is Python, and can be taken for many paths in one call."""

from __future__ import annotations

from abc import abstractmethod
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from autores._models.inputs import DrivenModel

Array = np.ndarray


class Paths(NamedTuple):
    rows: Array  # of floats; each starts with the model's slots
    objects: Array | None = None  # each one's state, if that is no row of numbers


class SweptModel(DrivenModel):
    """Its kernels run as Python, except those whose hook NATIVE is set."""

    call_seconds = 1e-4
    paths_at_once: int  # enough to hide what a sweep costs apart from its steps

    @abstractmethod
    def stepped(self, paths: Paths, drawn: Array, rng: np.random.Generator, recurs: bool) -> Paths:
        """The model's slots after a step, which may change the objects.

        `drawn` has a row for each input. Unless `recurs`, nobody looks for a return to the start.
        """

    @abstractmethod
    def running(self, words: Array) -> AbstractContextManager[None]:
        """For all the steps of a run. It ties to a stream whatever else they may draw from."""

    def unpacked(self, states: Array) -> Paths:
        """States as the kernels for single paths have them. Their objects are not copied."""
        return Paths(states)

    def packed(self, paths: Paths) -> Array:
        return paths.rows

    def copied(self, objects: Array) -> Array:
        return objects
