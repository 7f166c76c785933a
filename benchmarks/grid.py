"""The tuner against a grid search over the same methods and settings: python benchmarks/grid.py

Every point of the grid gets a short run, and the best few a longer one. The best of those is then
measured afresh, in turns with the plans of several tunings, so that neither luck nor a change in
the machine's load favours a side.
"""

import itertools
import math

import numpy as np
from rig import example, heading, open_runner, row, tuned

from autores._engine.pilots import PilotFailed
from autores._engine.tally import Tally
from autores._methods import method_for, obstacles
from autores._methods.base import Choice
from autores._tuning.planning import PLAIN
from autores._tuning.trials import Candidate

STUDIES = ("ruin-gamma", "jackson", "repair", "two-sided", "rp111")
SHORT, LONG, FINALISTS, MOST_POINTS = 0.05, 1.0, 6, 81
TUNINGS, TURNS, TURN = 5, 25, 0.2


def axis(allowed, count):
    if isinstance(allowed, Choice):
        return allowed.choices
    values = (np.geomspace if allowed.log else np.linspace)(allowed.low, allowed.high, count)
    return sorted({round(value) for value in values}) if allowed.integer else values.tolist()


def configs(runner):
    task = runner.tasks[0]
    for name in (name for name, obstacle in obstacles(task).items() if not obstacle):
        runner.context.allow(5 / 1e6)
        try:
            proposal = method_for(task, name).pilot(task, runner.context)
        except PilotFailed:
            continue
        count = min(9, int(MOST_POINTS ** (1 / max(len(proposal.space), 1)) + 1e-9))
        for values in itertools.product(*(axis(one, count) for one in proposal.space.values())):
            point = dict(zip(proposal.space, values, strict=True))
            yield proposal.build({**proposal.starts[0], **point})


def best_of(runner, configs, seconds, count):
    runs = [Candidate(config, {}, runner.run(config, seconds, math.inf)) for config in configs]
    return [run.config for run in sorted(runs, key=runner.merit, reverse=True)[:count]]


def efficiencies(runner, configs):
    turns = [[runner.run(config, TURN, math.inf) for config in configs] for _ in range(TURNS)]
    return [runner.efficiency(sum(runs, Tally())) for runs in zip(*turns, strict=True)]


def main():
    heading("Study", "Grid points", "Grid's best", "Tuner's choice", "Median share", "Range")
    for name in STUDIES:
        study = example(name)
        ours = [tuned(study, seed=seed).plans[0].parts[0].config for seed in range(TUNINGS)]
        runner = open_runner(study, seed=TUNINGS)
        runner.others = [
            runner.run(PLAIN, 0.2, math.inf, part) for part in range(1, len(runner.tasks))
        ]
        grid = list(configs(runner))
        [winner] = best_of(runner, best_of(runner, grid, SHORT, FINALISTS), LONG, 1)
        best, *others = efficiencies(runner, [winner, *ours])
        shares = np.array(others) / best
        chosen = ", ".join(sorted({config.method for config in ours}))
        figures = f"{np.median(shares):.0%}", f"{shares.min():.0%} to {shares.max():.0%}"
        row(f"`{name}`", len(grid), f"{winner.method}, {best:.3g}", chosen, *figures)


if __name__ == "__main__":
    main()
