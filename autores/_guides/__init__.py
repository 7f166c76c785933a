"""Guides: how close a state is to the target. Adding one is a class and a line in `GUIDES`."""

from __future__ import annotations

import numpy as np

from autores._guides.cells import CellsGuide
from autores._guides.fitted import FittedGuide
from autores._guides.kinds import DerivedGuide, GuideKind, PacedGuide, ScoreGuide
from autores._guides.regressed import RegressedGuide
from autores._guides.table import TableGuide
from autores._kernels.sampling import Guide

GUIDES: dict[str, GuideKind] = {
    kind.name: kind
    for kind in (
        ScoreGuide(),
        DerivedGuide(),
        PacedGuide(),
        TableGuide(),
        FittedGuide(),
        RegressedGuide(),
        CellsGuide(),
    )
}


def guide_named(name: str, data: np.ndarray | None = None) -> Guide:
    if name == "none":
        return Guide()
    return GUIDES[name].guide(np.zeros(1) if data is None else data)
