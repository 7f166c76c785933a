"""How often the 95% interval holds the truth: python benchmarks/intervals.py [--only METHOD]

Each method is tuned several times on each of its models, and each tuning is run on many seeds, by
the product's own stopping rule: to ±10%, and then on to ±2%. A flagged run counts like any other.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor

from rig import example, heading, produced, row, tuned
from scipy import stats

# Rare enough to need the method, and mild enough to be run a thousand times.
MODELS = {
    "walk": ("walk", {"level": 6}, (3 / 17) ** 6),
    "near walk": ("walk", {"p": 0.3, "level": 3}, (3 / 7) ** 3),
    "ruin": ("ruin-exponential", {"capital": 2.5}, 0.5 * math.exp(-5)),
    "far ruin": ("ruin-exponential", {}, 0.5 * math.exp(-20)),
    "queue": ("queue-wait", {}, 0.5 * math.exp(-20)),
    "mm1": ("mm1", {"k": 12, "lambda": 0.25}, 0.25**12),
    "near mm1": ("mm1", {"k": 3, "lambda": 0.4}, 0.4**3),
    "bits": ("bit-errors", {"n": 50}, 5.6144883e-4),
    "slotted": ("slotted-queue", {"n": 10}, 4.5943694e-4),
    "tandem": ("tandem2", {}, 3.8012248e-31),
    "machine": ("machine", {}, 3.9992001e-8),
    "repair": ("repair", {}, 1.0526181e-10),
    "mttf": ("repair", {"measure.kind": "mttf"}, 1.7786628e10),
    "standby": ("standby", {}, 1.2500018e13),
    "lomax ruin": ("ruin-lomax", {}, 1.330936e-9),
    "pareto sum": ("pareto-sum", {}, 2.000003e-9),
    "rp110": ("rp110", {}, 3.1957884e-5),
    "rp111": ("rp111", {}, 8.035086e-7),
    "loads": ("correlated", {"measure.target": "x1 + x2 >= 6"}, stats.norm.sf(6 / math.sqrt(3))),
    "count": ("poisson-count", {"measure.target": "n >= 11"}, stats.poisson.sf(10, 3)),
    "mean wait": ("mean-wait", {}, 10.986084),
    "smooth": ("smooth-mean", {}, math.exp(1 / 16)),
}
SPLITTING = ["walk", "ruin", "mm1"]
MEANS = ["mean wait", "smooth"]
CELLS = {
    "crude": ["near walk", "near mm1", "mean wait"],
    "branching": SPLITTING,
    "splitting": SPLITTING,
    "restart": SPLITTING,
    "fixed-effort": ["walk", "mm1"],
    "ams": ["walk", "mm1"],
    "tilting": ["far ruin", "queue", "bits", "slotted"],
    "cross-entropy": ["far ruin", "mm1", "standby", "rp110", "rp111"],
    "failure-biasing": ["machine", "repair", "mttf"],
    "guided": ["tandem", "repair", "bits"],
    "subset": ["loads", "count"],
    "conditional": ["lomax ruin", "pareto sum"],
    "gates": ("repair", "standby"),
    "antithetic": MEANS,
    "control-variates": MEANS,
    "stratified": MEANS,
    "latin-hypercube": MEANS,
    "sobol": MEANS,
}
PRECISIONS = (0.1, 0.02)


def covered(method, model, tuning, seeds):
    """For each precision the runs that covered; and the runs that were flagged."""
    name, overrides, truth = MODELS[model]
    study = example(name, **overrides)
    plan = tuned(study, method, seed=tuning, budget="4e7steps").plans[0]
    counts, flagged = [0] * len(PRECISIONS), 0
    for seed in range(tuning * seeds, (tuning + 1) * seeds):
        run = None
        for index, precision in enumerate(PRECISIONS):
            run = produced(study, plan, seed, precision, start=run and run.state)
            low, high = run.verdict.interval
            counts[index] += low <= truth <= high
        flagged += bool(run.verdict.doubts)
    return [*counts, flagged]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=CELLS, action="append")
    parser.add_argument("--tunings", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=100, help="for each tuning")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()

    runs = args.tunings * args.seeds
    with ProcessPoolExecutor(args.workers) as pool:
        jobs = {
            method: [
                [pool.submit(covered, method, model, n, args.seeds) for n in range(args.tunings)]
                for model in CELLS[method]
            ]
            for method in args.only or CELLS
        }
        heading("Method", "Runs", "±10%", "±2%", "Flagged", f"By model, of {runs} runs (±10%, ±2%)")
        for method, cells in jobs.items():
            sums = [list(map(sum, zip(*(job.result() for job in c), strict=True))) for c in cells]
            coarse, fine, flagged = map(sum, zip(*sums, strict=True))
            total = runs * len(cells)
            each = "; ".join(
                f"{model} {100 * first / runs:.1f}, {100 * second / runs:.1f}"
                for model, (first, second, _) in zip(CELLS[method], sums, strict=True)
            )
            row(f"`{method}`", total, f"{coarse / total:.1%}", f"{fine / total:.1%}", flagged, each)


if __name__ == "__main__":
    main()
