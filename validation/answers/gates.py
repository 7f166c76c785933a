"""Random fault trees, and their probability when the leaves are independent."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

Chance = float | np.ndarray


@dataclass(frozen=True)
class Gate:
    """Holds when at least `needed` of its inputs do. A whole number is the index of a leaf."""

    needed: int
    inputs: tuple[Gate | int, ...]

    def text(self, leaves: Sequence[str]) -> str:
        terms = [f"({x.text(leaves) if isinstance(x, Gate) else leaves[x]})" for x in self.inputs]
        if self.needed in (1, len(terms)):
            return (" or " if self.needed == 1 else " and ").join(terms)
        return f"{' + '.join(terms)} >= {self.needed}"

    def leaves(self) -> Iterator[int]:
        for x in self.inputs:
            yield from x.leaves() if isinstance(x, Gate) else [x]

    def orders(self, order: float = 1) -> dict[int, float]:
        """Powers of a small number, as the leaves' chances, at which all cut sets matter alike."""
        orders: dict[int, float] = {}
        for x in self.inputs:
            share = order / self.needed
            orders |= x.orders(share) if isinstance(x, Gate) else {x: share}
        return orders

    def chance(self, chances: Sequence[Chance]) -> Chance:
        """Conditions on each leaf that occurs twice, which leaves a tree of independent inputs."""
        shared = [leaf for leaf, count in Counter(self.leaves()).items() if count > 1]
        total: Chance = 0.0
        for outcome in itertools.product((0.0, 1.0), repeat=len(shared)):
            fixed = dict(zip(shared, outcome, strict=True))
            weight = math.prod(chances[i] if held else 1 - chances[i] for i, held in fixed.items())
            total += weight * self._of_tree([fixed.get(i, p) for i, p in enumerate(chances)])
        return total

    def chance_if(self, chances: Sequence[Chance], leaf: int, holds: bool) -> Chance:
        return self.chance([float(holds) if i == leaf else p for i, p in enumerate(chances)])

    def _of_tree(self, chances: Sequence[Chance]) -> Chance:
        counts: list[Chance] = [1.0]
        for x in self.inputs:
            p = x._of_tree(chances) if isinstance(x, Gate) else chances[x]
            counts = [a * (1 - p) + b * p for a, b in zip([*counts, 0], [0, *counts], strict=True)]
        return sum(counts[self.needed :])


def random_gate(rng: np.random.Generator, count: int) -> Gate:
    """A tree over `count` leaves, at least two, of which up to two feed a second gate."""
    spare = [int(leaf) for leaf in rng.choice(count, rng.integers(3), replace=False)]

    def grown(leaves: list[int], top: bool) -> Gate:
        width = int(rng.integers(2, min(len(leaves), 5) + 1))
        cuts = np.sort(rng.choice(np.arange(1, len(leaves)), width - 1, replace=False))
        groups = [group.tolist() for group in np.split(np.array(leaves), cuts)]
        inputs = [grown(group, False) if len(group) > 1 else group[0] for group in groups]
        if spare and spare[-1] not in leaves and rng.random() < 0.5:
            inputs.append(spare.pop())
        # Most real trees offer several ways to fail at the top, and redundancy below.
        needed = 1 if rng.random() < (0.6 if top else 0.3) else rng.integers(2, 4)
        return Gate(min(int(needed), len(inputs)), tuple(inputs))

    return grown(list(range(count)), True)
