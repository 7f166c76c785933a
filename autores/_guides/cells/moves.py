"""A sample of the states on weighted paths, each linked to the one before it on its path."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

Array = np.ndarray
# A state's readings: its score, its importance under the guide so far, and then its slots.
SCORE, IMPORTANCE, SLOTS = range(3)
MOST_READINGS = 128
NO_PARENT = -1


@dataclass(frozen=True)
class Moves:
    """One row for each sampled state. Its move lasts until the next sample on each copy of it."""

    readings: Array
    weights: Array  # of the path that got here
    visits: Array  # the mean steps of a plain path that it stands for; 0 unless taken at random
    parents: Array  # the row whose move led here
    gains: Array  # during the move, weighted alike

    def __len__(self) -> int:
        return len(self.weights)


def pooled(parts: Sequence[Moves], efforts: Sequence[float]) -> Moves:
    """The mean of independent samples, each counting by the effort that it took."""
    shares = np.repeat(np.divide(efforts, sum(efforts)), [len(part) for part in parts])
    firsts = np.cumsum([0, *map(len, parts)])
    parents = [
        np.where(part.parents == NO_PARENT, NO_PARENT, part.parents + first)
        for part, first in zip(parts, firsts, strict=False)
    ]
    return Moves(
        np.vstack([part.readings for part in parts]),
        np.concatenate([part.weights for part in parts]) * shares,
        np.concatenate([part.visits for part in parts]) * shares,
        np.concatenate(parents),
        np.concatenate([part.gains for part in parts]) * shares,
    )


def distinct_readings(moves: Moves, among: Collection[int]) -> list[int]:
    """Those that vary, less any that only repeats an earlier one in other units."""
    values = moves.readings
    spans = np.ptp(values, axis=0)
    varied = [one for one in np.flatnonzero(spans).tolist() if one in among]
    # A reading that seldom changes is seen to do so at its extremes.
    rows = np.r_[
        np.arange(0, len(values), 1 + len(values) // 500), values.argmax(0), values.argmin(0)
    ]
    sample = values[np.ix_(rows, varied)] / spans[varied]
    sample -= sample.mean(axis=0)
    sample /= np.linalg.norm(sample, axis=0)
    repeats = np.tril(np.abs(sample.T @ sample) > 1 - 1e-9, -1).any(axis=1)
    return [one for one, repeated in zip(varied, repeats, strict=True) if not repeated]
