"""The tuner against a grid search over the same methods and settings: python benchmarks/grid.py

Every point of the grid gets a short run, and the best few a longer one. The best of those is then
measured afresh, in turns with the plans of several tunings, so that neither luck nor a change in
the machine's load favours a side.
"""

import itertools
import math

import numpy as np
from rig import example, heading, open_track, row, tuned

from autores._engine.bench import PilotFailed
from autores._engine.tally import Tally
from autores._methods import method_for, obstacles
from autores._methods.base import Choice
from autores._tuning.planning import PLAIN
from autores._tuning.track import Candidate

STUDIES = ("ruin-gamma", "jackson", "repair", "two-sided", "rp111")
SHORT, LONG, FINALISTS, MOST_POINTS = 0.05, 1.0, 6, 81
TUNINGS, TURNS, TURN = 5, 25, 0.2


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


def best_of(track, recipes, seconds, count):
    runs = [Candidate(recipe, {}, track.run(recipe, seconds, math.inf)) for recipe in recipes]
    return [run.recipe for run in sorted(runs, key=track.merit, reverse=True)[:count]]


def efficiencies(track, recipes):
    turns = [[track.run(recipe, TURN, math.inf) for recipe in recipes] for _ in range(TURNS)]
    return [track.efficiency(sum(runs, Tally())) for runs in zip(*turns, strict=True)]


def main():
    heading("Study", "Grid points", "Grid's best", "Tuner's choice", "Median share", "Range")
    for name in STUDIES:
        study = example(name)
        ours = [tuned(study, seed=seed).plans[0].parts[0].recipe for seed in range(TUNINGS)]
        track = open_track(study, seed=TUNINGS)
        track.plain = [track.run(PLAIN, 0.2, math.inf, part) for part in range(1, len(track.tasks))]
        grid = list(recipes(track))
        [winner] = best_of(track, best_of(track, grid, SHORT, FINALISTS), LONG, 1)
        best, *others = efficiencies(track, [winner, *ours])
        shares = np.array(others) / best
        chosen = ", ".join(sorted({recipe.method for recipe in ours}))
        figures = f"{np.median(shares):.0%}", f"{shares.min():.0%} to {shares.max():.0%}"
        row(f"`{name}`", len(grid), f"{winner.method}, {best:.3g}", chosen, *figures)


if __name__ == "__main__":
    main()
