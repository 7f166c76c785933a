"""How often the 95% interval holds the truth: python benchmarks/intervals.py [--only METHOD]

Each method is tuned several times on each of its models, and each tuning is run on many seeds, by
the product's own stopping rule: to ±10%, and then on to ±2%. A flagged run counts like any other.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor

from rig import example, heading, produced, row, tuned
from scipy import stats

GROUPS = [(4, 1e-4, 1), (5, 6e-4, 1), (6, 4e-3, 2), (7, 5e-3, 1), (8, 0.02, 2)]  # of cut-sets


def some_group_down(stress):
    return 1 - math.prod(1 - (1 + mend / (fail * stress)) ** -size for size, fail, mend in GROUPS)


def within(steps, kind, target):
    return {"measure.kind": kind, "measure.steps": steps, "measure.target": target}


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
    "deadlock": ("deadlock", {"n": 10}, 2.514139e-3),
    "tandem": ("tandem2", {}, 3.8012248e-31),
    "machine": ("machine", {}, 3.9992001e-8),
    "repair": ("repair", {}, 1.0526181e-10),
    "mttf": ("repair", {"measure.kind": "mttf"}, 1.7786628e10),
    "standby": ("standby", {}, 1.2500018e13),
    "lomax ruin": ("ruin-lomax", {}, 1.330936e-9),
    "pareto sum": ("pareto-sum", {}, 2.000003e-9),
    "rp110": ("rp110", {}, 3.1957884e-5),
    "rp111": ("rp111", {}, 8.035086e-7),
    "cut sets": ("cut-sets", {}, 1.817e-14),
    "busy parts": (
        "cut-sets",
        {"stress": 60, "measure.kind": "steady", "measure.stop": ""},
        some_group_down(60),
    ),
    "autoregression": ("autoregression", {"measure.target": "x >= 4"}, stats.norm.sf(4)),
    "excursions": (
        "autoregression",
        within(40, "interval", "abs(x) >= 7"),
        sum(2 * stats.norm.sf(7 / math.sqrt(1 - 0.81**step)) for step in range(1, 40)) / 40,
    ),
    "largest draw": (
        "autoregression",
        within(5, "reach", "x >= 7") | {"model.update.x": "z"},
        5 * stats.norm.sf(7),
    ),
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
    "hastening": ["deadlock"],
    "failure-biasing": ["machine", "repair", "mttf"],
    "guided": ["tandem", "repair", "bits"],
    "subset": ["loads", "count"],
    "conditional": ["lomax ruin", "pareto sum"],
    "gates": ["repair", "standby", "cut sets"],
    "design-points": ["excursions", "largest draw"],
    "unrolled": ["largest draw"],
    "branching, cells": ["walk", "mm1"],
    "gates, A-cycles": ["busy parts"],
    "restart, A-cycles": ["autoregression"],
    "antithetic": MEANS,
    "control-variates": MEANS,
    "stratified": MEANS,
    "latin-hypercube": MEANS,
    "sobol": MEANS,
}
PINNED = {"branching, cells": {"guide": "cells"}}
BUDGETS = {"gates, A-cycles": "4e6steps"}  # its steps are slow
PRECISIONS = (0.1, 0.02)


def covered(label, model, tuning, seeds, precisions):
    """For each precision the runs that covered; and the runs that were flagged."""
    name, overrides, truth = MODELS[model]
    study = example(name, **overrides)
    method, options = label.partition(",")[0], PINNED.get(label, {})
    planned = PRECISIONS[0] if "A-cycles" in label else 0.01  # or else a rough run takes long
    plan = tuned(study, method, tuning, BUDGETS.get(label, "4e7steps"), planned, **options).plans[0]
    counts, flagged = [0] * len(precisions), 0
    for seed in range(tuning * seeds, (tuning + 1) * seeds):
        run = None
        for index, precision in enumerate(precisions):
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
    parser.add_argument("--coarse", action="store_true", help="stop at the first precision")
    args = parser.parse_args()

    runs, precisions = args.tunings * args.seeds, PRECISIONS[: 1 if args.coarse else None]
    columns = [f"±{precision:.0%}" for precision in precisions]
    with ProcessPoolExecutor(args.workers) as pool:
        jobs = {
            method: [
                [
                    pool.submit(covered, method, model, n, args.seeds, precisions)
                    for n in range(args.tunings)
                ]
                for model in CELLS[method]
            ]
            for method in args.only or CELLS
        }
        by_model = f"By model, of {runs} runs ({', '.join(columns)})"
        heading("Method", "Runs", *columns, "Flagged", by_model)
        for label, cells in jobs.items():
            sums = [list(map(sum, zip(*(job.result() for job in c), strict=True))) for c in cells]
            *held, flagged = map(sum, zip(*sums, strict=True))
            total = runs * len(cells)
            each = "; ".join(
                f"{model} {', '.join(f'{100 * count / runs:.1f}' for count in counts[:-1])}"
                for model, counts in zip(CELLS[label], sums, strict=True)
            )
            method, comma, kind = label.partition(",")
            shares = (f"{count / total:.1%}" for count in held)
            row(f"`{method}`{comma}{kind}", total, *shares, flagged, each)


if __name__ == "__main__":
    main()
