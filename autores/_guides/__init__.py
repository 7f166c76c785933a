"""Guides: how close a state is to the target. Adding one is a class and a line in `GUIDES`."""

from __future__ import annotations

import numpy as np

from autores._engine.bench import Bench, PilotFailed
from autores._guides.kinds import DerivedGuide, GuideKind, PacedGuide, ScoreGuide
from autores._guides.table import TableGuide
from autores._kernels.sampling import Guide
from autores._measures.path_task import PathTask

GUIDES: dict[str, GuideKind] = {
    kind.name: kind
    for kind in (
        ScoreGuide(),
        DerivedGuide(),
        PacedGuide(),
        TableGuide(),
    )
}


def guide_named(name: str, data: np.ndarray | None = None) -> Guide:
    if name == "none":
        return Guide()
    kind = GUIDES[name]
    return Guide(name, kind.height, np.zeros(1) if data is None else data, kind.prospects)


def learned(name: str, task: PathTask, bench: Bench) -> Guide:
    """Learned once for all the pilots of a tuning."""
    kind = GUIDES[name]
    if not kind.applies(task):
        raise PilotFailed(f"the guide '{name}' does not fit this study")
    return guide_named(name, bench.shared(f"guide {name}", lambda: kind.learn(task, bench)))
