"""Calls for ±10%, and coverage: python benchmarks/costly.py [--runs 20] [--only NAME] [--peer]

autores gets a cap of 600 calls and a new database for each run. With --peer, OpenTURNS runs FORM
from the medians and then importance sampling to the same precision, and subset sampling with
10,000 points a level, whose calls are scaled to that precision by the error that it reports. Calls
are counted in the function, finite differences included. --peer needs the `peers` extra.
"""

import argparse
import math
import os
import statistics
import tempfile
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from limit_states import LIMIT_STATES
from rig import heading, row
from scipy import stats

import autores

PRECISION, MOST_CALLS = 0.1, 600
VARIATION = PRECISION / 1.96
PEER_CALLS, PEER_BLOCK, SUBSET_LEVEL, PEER_RUNS = 50_000, 100, 10_000, 3


def ours(name, seed):
    inputs, margin, _ = LIMIT_STATES[name]
    model = autores.Static({f"x{index}": law for index, law in enumerate(inputs)})
    measure = autores.Final(score=lambda **x: -margin(np.array(list(x.values()))), level=0)
    with tempfile.TemporaryDirectory() as folder:
        options = {"seed": seed, "db": Path(folder, "calls.db"), "workers": 1, "progress": False}
        study = autores.Study(name, model, measure)
        return autores.estimate(study, precision=PRECISION, max_calls=MOST_CALLS, **options)


class Peer:
    """The limit state in standard space, so that no distribution has to be translated."""

    def __init__(self, name):
        import openturns as ot

        self.ot, self.calls = ot, 0
        self.inputs, self.margin, _ = LIMIT_STATES[name]
        size = len(self.inputs)
        function = ot.PythonFunction(size, 1, func_sample=self.margins)
        margin = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
        self.event = ot.ThresholdEvent(margin, ot.Less(), 0.0)

    def margins(self, points):
        self.calls += len(points)
        tails = stats.norm.sf(np.array(points).T)
        columns = [
            law.isf(tail)
            for law, tail in zip(self.inputs, tails.clip(1e-300, 1 - 1e-16), strict=True)
        ]
        return [[self.margin(point)] for point in np.array(columns).T]

    def form(self, solver):
        solver.setStartingPoint([0.0] * len(self.inputs))
        form = self.ot.FORM(solver, self.event)
        form.run()
        return form

    def form_and_sampling(self):
        try:
            form = self.form(self.ot.AbdoRackwitz())
        except RuntimeError:  # at a corner, or without a slope; those calls are forgiven
            self.calls = 0
            form = self.form(self.ot.Cobyla())
        sampling = self.ot.PostAnalyticalImportanceSampling(form.getResult())
        sampling.setBlockSize(PEER_BLOCK)
        sampling.setMaximumOuterSampling(PEER_CALLS // PEER_BLOCK)
        sampling.setMaximumCoefficientOfVariation(VARIATION)
        sampling.run()
        return self.calls, sampling.getResult().getProbabilityEstimate()

    def subset(self):
        sampling = self.ot.SubsetSampling(self.event)
        sampling.setBlockSize(SUBSET_LEVEL)
        sampling.setMaximumOuterSampling(1)
        sampling.run()
        result = sampling.getResult()
        scale = (result.getCoefficientOfVariation() / VARIATION) ** 2
        return self.calls * scale, result.getProbabilityEstimate()


def peer_cell(name, method):
    """The median calls, and the median estimate over the truth."""
    try:
        runs = [method(Peer(name)) for _ in range(PEER_RUNS)]
    except (RuntimeError, TypeError):  # the latter if no hit was found
        return "fails"
    calls, estimate = np.median(runs, axis=0)
    return f"{float(f'{calls:.2g}'):,.0f} ({estimate / LIMIT_STATES[name].truth:.2f})"


def compare(names, seed):
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    heading("Limit state", "FORM and importance sampling", "Subset sampling")
    for name in names:
        row(f"`{name}`", peer_cell(name, Peer.form_and_sampling), peer_cell(name, Peer.subset))


def cover(names, seed, runs):
    heading("Limit state", "Inputs", "`ok`", "Median calls", "Covered", "Worst, in errors")
    sound = held = 0
    for index, name in enumerate(names):
        truth, first = LIMIT_STATES[name].truth, seed + index * runs
        results = [ours(name, first + run) for run in range(runs)]
        good = [result for result in results if result.status == "ok"]
        covered = sum(result.interval[0] <= truth <= result.interval[1] for result in good)
        worst = max((abs(one.estimate - truth) / one.std_error for one in good), default=math.nan)
        calls = statistics.median(result.calls for result in results)
        size = len(LIMIT_STATES[name].inputs)
        row(f"`{name}`", size, f"{len(good)} of {runs}", f"{calls:.0f}", covered, f"{worst:.1f}")
        sound, held = sound + len(good), held + covered
    print(f"\nThe interval held the truth in {held} of {sound} runs that were ok.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument(
        "--only", choices=LIMIT_STATES, help="speck, which shows a limit, runs only so"
    )
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--peer", action="store_true", help="run OpenTURNS instead")
    args = parser.parse_args()
    names = [args.only] if args.only else [name for name in LIMIT_STATES if name != "speck"]
    if args.peer:
        compare(names, args.seed)
    else:
        cover(names, args.seed, args.runs)


if __name__ == "__main__":
    main()
