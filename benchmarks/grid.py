"""The tuner against a grid search over the same methods and settings: python benchmarks/grid.py

Every point of the grid gets a short run. The best few are run again for longer on fresh streams,
as is the tuner's plan, and the best of those is the grid's result.
"""

import itertools
import math

import numpy as np
from rig import example, heading, open_track, row, tuned

from autores._engine.bench import PilotFailed
from autores._methods import method_for, obstacles
from autores._methods.base import Choice
from autores._tuning.planning import PLAIN

STUDIES = ("ruin-gamma", "jackson", "repair", "two-sided", "rp111")
SHORT, LONG, FINALISTS, MOST_POINTS = 0.05, 1.5, 4, 81


def axis(allowed, count):
    if isinstance(allowed, Choice):
        return allowed.choices
    values = (np.geomspace if allowed.log else np.linspace)(allowed.low, allowed.high, count)
    return sorted({round(value) for value in values}) if allowed.integer else values.tolist()


def recipes(track):
    task = track.tasks[0]
    for name in (name for name, obstacle in obstacles(task).items() if not obstacle):
        track.bench.allow(5 / 1e6)
        try:
            proposal = method_for(task, name).pilot(task, track.bench)
        except PilotFailed:
            continue
        count = min(9, int(MOST_POINTS ** (1 / max(len(proposal.space), 1)) + 1e-9))
        for values in itertools.product(*(axis(one, count) for one in proposal.space.values())):
            point = dict(zip(proposal.space, values, strict=True))
            yield proposal.build({**proposal.starts[0], **point})


def main():
    heading("Study", "Grid points", "Grid's best", "Tuner's", "Share")
    for name in STUDIES:
        study = example(name)
        plan, track = tuned(study).plans[0], open_track(study)
        track.plain = [track.run(PLAIN, 0.2, math.inf, part) for part in range(1, len(track.tasks))]
        runs = [(recipe, track.run(recipe, SHORT, math.inf)) for recipe in recipes(track)]
        runs.sort(key=lambda pair: -track.merit(pair[1]))
        finalists = [plan.parts[0].recipe, *(recipe for recipe, _ in runs[:FINALISTS])]
        ours, *theirs = [
            (track.efficiency(track.run(recipe, LONG, math.inf)), recipe.method)
            for recipe in finalists
        ]
        shown = [f"{method}, {value:.3g}" for value, method in (max(theirs), ours)]
        row(f"`{name}`", len(runs), *shown, f"{ours[0] / max(theirs)[0]:.0%}")


if __name__ == "__main__":
    main()
