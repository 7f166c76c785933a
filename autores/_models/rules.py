"""What a path gains, and when it ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autores._models.indices import IndexCheck, index_checks
from autores._spec.formulas import Formula


@dataclass(frozen=True, eq=False)
class Rules:
    # A path gains...
    payoff: Formula | None = None  # this, in the state where it ends
    rate: Formula | None = None  # this, for each unit of time
    entry: Formula | None = None  # 1, each time that this turns true
    # ...and ends after a step...
    ends: Formula | None = None  # that makes this true
    ends_on_entry: Formula | None = None  # that turns this from false to true
    returns_to: np.ndarray | None = None  # into this state
    # ...or at a horizon.
    time: float | None = None
    steps: float | None = None  # in continuous time only; discrete steps are the time
    per_step: bool = False  # whether `rate` counts steps though time is continuous
    # With a window, `payoff` is 0 until this time, and from then on it ends a path at once.
    opens: float | None = None
    factor: Formula | None = None  # on every gain, in the state where it is made

    @property
    def accumulates(self) -> bool:
        return self.rate is not None or self.entry is not None

    @property
    def opens_by_time(self) -> bool:
        """A window is in the unit of the horizon."""
        return self.opens is not None and (self.time is not None or self.steps is None)

    @property
    def index_checks(self) -> list[IndexCheck]:
        return index_checks("measure", (v for v in vars(self).values() if isinstance(v, Formula)))

    @property
    def has_horizon(self) -> bool:
        return self.time is not None or self.steps is not None
