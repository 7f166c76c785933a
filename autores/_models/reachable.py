"""The states nearest to the start of a model made of guarded changes, and the moves among them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from autores._errors import InputError
from autores._models.changes import ChangeModel

Array = np.ndarray
OUTSIDE = -1  # where a move leads if that state is not listed
# These keep a search to about a tenth of a second.
_MOST_STATES, _MOST_FIGURES, _MOST_LAYERS, _MOST_LOOKS = 2000, 2_000_000, 400, 3000


@dataclass(frozen=True)
class Reachable:
    states: Array  # the variables alone; the roots come first
    rates: Array  # [state, change]; 0 where it is not possible
    leads: Array  # [state, change]: the index of a state, or OUTSIDE

    @property
    def is_complete(self) -> bool:
        return not (self.leads == OUTSIDE).any()


def reachable(model: ChangeModel, roots: Array, rates_in: Callable[[Array], Array]) -> Reachable:
    """Breadth first from distinct roots, in which `rates_in` must be valid."""
    changes, width = len(model.changes), len(model.variables)
    most = max(min(_MOST_STATES, _MOST_FIGURES // (changes * width)), len(roots))
    layer = roots[:, :width] + 0.0
    numbers = {state.tobytes(): index for index, state in enumerate(layer)}
    layers = []
    for _ in range(min(_MOST_LAYERS, 2 + _MOST_LOOKS // changes)):
        try:
            rates = rates_in(layer)
        except InputError:  # paths may never get there; if one does, its kernel will say so
            break
        leads, fresh = np.zeros(rates.shape, int), []
        following = model.successors(layer) + 0.0
        for state, change in zip(*np.nonzero(rates), strict=True):
            key = following[state, change].tobytes()
            if key not in numbers and len(numbers) < most:
                numbers[key] = len(numbers)
                fresh.append(following[state, change])
            leads[state, change] = numbers.get(key, OUTSIDE)
        layers.append((layer, rates, leads))
        if not fresh:
            break
        layer = np.array(fresh)
    states, rates, leads = map(np.concatenate, zip(*layers, strict=True))
    return Reachable(states, rates, np.where(leads < len(states), leads, OUTSIDE))
