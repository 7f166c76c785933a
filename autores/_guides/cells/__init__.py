"""h(x) for any process whose state is a row of numbers, learned without trusting the score.

A weighted ensemble keeps every cell of the state space populated, down to cells too rare to matter,
so it also finds a way that first leads away from the target. Its moves give a chain between cells,
whose solution a tree smooths into an importance.
"""

from __future__ import annotations

import numpy as np

from autores._engine.pilots import PilotContext
from autores._guides.cells.explorer import Exploration, explore
from autores._guides.cells.moves import MOST_READINGS, SLOTS
from autores._guides.cells.tree import importance_of
from autores._guides.fitted import FittedGuide
from autores._guides.kinds import GuideKind
from autores._guides.survey import Survey
from autores._guides.table import TableGuide
from autores._kernels.sampling import Guide
from autores._measures.path_task import PathTask

_MOST_RACED_SLOTS = 40  # beyond this a step of the ensemble costs more than the guide is worth


class CellsGuide(GuideKind):
    name = "cells"
    importance_of = staticmethod(importance_of)
    yields_to = (TableGuide(), FittedGuide())

    def serves(self, task: PathTask) -> bool:
        flat = task.start.dtype == float and SLOTS + len(task.start) <= MOST_READINGS
        return task.has_target and flat

    def applies(self, task: PathTask) -> bool:
        varied = len(task.model.start) > 1 or task.rules.has_horizon
        quick = (task.model.compiled or task.model.vectorized) and len(
            task.start
        ) <= _MOST_RACED_SLOTS
        return self.serves(task) and varied and quick and not task.heavy_inputs

    def learn(self, task: PathTask, context: PilotContext) -> np.ndarray:
        """The tree, followed by the figures that its survey needs."""
        tree, *figures = explore(task, context)
        return np.append(tree, figures)

    def survey(self, task: PathTask, guide: Guide, context: PilotContext) -> Survey:
        found = Exploration(guide.data[:-3], *guide.data[-3:].tolist())
        profile, costs = found.profile, np.array([found.path_steps])
        return Survey(guide, profile, profile.rarities[-1], costs, task.start[None])
