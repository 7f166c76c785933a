"""autores against OpenTURNS: python benchmarks/openturns_peer.py [--seconds 10] [--only NAME]

Both run on one core, in this process. Efficiency is 1 / (relative mean squared error × CPU time).
OpenTURNS runs cross-entropy in standard space on a `SymbolicFunction`, in one block of 10,000, at
the better of two quantile levels. Its error is the real one, over repetitions against the known
answer, since the variance that it reports can be far too small. It needs the `peers` extra.
"""

import argparse
import tempfile
import time
from pathlib import Path

from rig import STUDIES, first_answer, heading, row, seconds_to_one_percent  # isort: split

import numpy as np
import openturns as ot

import autores

BLOCK = 10_000
QUANTILES = (0.02, 0.1)
FEWEST_REPETITIONS = 10


def added(term, first, last):
    return " + ".join(term.format(index) for index in range(first, last + 1))


# Each study: its standard normal inputs, a limit state that fails below 0, and the known answer.
PROBLEMS = {
    "rp107": (10, f"5*sqrt(10) - ({added('x{}', 1, 10)})", 2.8665157e-07),
    "rp111": (2, "12.5 - abs(x1*x2)", 8.035086e-07),
    "rp25": (2, "max(x1^2 - 8*x2 + 16, -16*x1 + x2 + 32)", 4.1485663e-05),
    "rp63": (100, f"0.1*({added('x{}^2', 2, 100)}) - x1 - 4.5", 3.7694361e-04),
    "four-branch": (
        2,
        "min(3 + 0.1*(x1 - x2)^2 - abs(x1 + x2)/sqrt(2), 7/sqrt(2) - abs(x1 - x2))",
        2.2227951e-03,
    ),
}


def efficiency(estimates, truth, seconds):
    """Of one repetition, given the time that all took."""
    error = np.mean((np.array(estimates) / truth - 1) ** 2)
    return len(estimates) / (error * seconds)


def repeated(run, truth, seconds):
    estimates, start = [], time.process_time()
    while len(estimates) < FEWEST_REPETITIONS or time.process_time() - start < seconds:
        estimates.append(run())
    return efficiency(estimates, truth, time.process_time() - start)


def peer(name, quantile, seconds):
    dimension, formula, truth = PROBLEMS[name]
    limit_state = ot.SymbolicFunction([f"x{i + 1}" for i in range(dimension)], [formula])
    inputs = ot.RandomVector(ot.Normal(dimension))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(limit_state, inputs), ot.Less(), 0.0)

    def run():
        algorithm = ot.StandardSpaceCrossEntropyImportanceSampling(event, quantile)
        algorithm.setMaximumOuterSampling(1)
        algorithm.setBlockSize(BLOCK)
        algorithm.run()
        return algorithm.getResult().getProbabilityEstimate()

    return repeated(run, truth, seconds)


def ours(name, seconds, seed):
    """The efficiency of a tuned run, and its distance from the answer."""
    study, truth = autores.load(STUDIES / f"{name}.toml"), PROBLEMS[name][2]
    with tempfile.TemporaryDirectory() as folder:
        options = {"db": str(Path(folder) / "benchmark.db"), "workers": 1}
        autores.tune(study, seed=seed, **options)
        result = autores.estimate(study, budget=f"{seconds}s", seed=seed + 1, **options)
    return result.efficiency, (result.estimate - truth) / result.std_error


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=10, help="for each side and setting")
    parser.add_argument("--only", choices=PROBLEMS)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    ot.TBB.SetThreadsNumber(1)
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(args.seed)

    heading("Study", "OpenTURNS to ±1%", "autores to ±1%", "Efficiency over OpenTURNS's", "Off by")
    for name in [args.only] if args.only else PROBLEMS:
        theirs = max(peer(name, quantile, args.seconds) for quantile in QUANTILES)
        own, distance = ours(name, args.seconds, args.seed)
        waits = seconds_to_one_percent(theirs), first_answer(name)["total_cpu_seconds"]
        row(
            f"`{name}`",
            *(f"{wait:.3g} s" for wait in waits),
            f"{own / theirs:,.0f}×",
            f"{distance:+.1f} standard errors",
        )


if __name__ == "__main__":
    main()
