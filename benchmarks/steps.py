"""What a step of a large system costs: python benchmarks/steps.py [--baseline PROGRAM]

PROGRAM is the compiled C baseline of `against_c.py`, whose ruin step is then the unit.
"""

import argparse
import json
import math
import subprocess

from rig import heading, open_runner, row

import autores
from autores._engine.drafts import drafts
from autores._tuning.planning import PLAIN

STEPS = 200_000  # in a path, so that starting one costs next to nothing


def parts(kind, count):
    """Parts that fail, each at a pace of its own, and are repaired."""
    field = "rate" if kind == "ctmc" else "delay"
    life = "weibull(shape=1.5, scale=100 / (1 + i / n))" if kind == "gsmp" else "(1 + i / n) / 100"
    repair = "lognormal(mu=0, sigma=0.5)" if kind == "gsmp" else 1
    events = [
        {
            "for": "i in range(n)",
            "when": f"down[i] == {was}",
            field: pace,
            "set": {"down[i]": 1 - was},
        }
        for was, pace in enumerate((life, repair))
    ]
    fields = {"transitions" if kind == "ctmc" else "events": events}
    state = {"down": {"size": "n", "initial": 0}}
    model = autores.Model(kind, parameters={"n": count}, state=state, **fields)
    return autores.Study(kind, model, autores.Interval(reward="sum(down)", steps=STEPS))


def nanoseconds(study):
    runner = open_runner(study)
    runner.context.step_seconds = 1e-8
    tallies = [runner.run(PLAIN, 0.3, math.inf) for _ in range(3)]
    return min(1e9 * tally.seconds / tally.steps for tally in tallies)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline")
    program = parser.parse_args().baseline
    drafts.are_allowed = False  # which only a run's first moments would use
    heading("Kind", "100 parts, ns", "10,000 parts, ns", "Ratio (wanted 2)")
    for kind in ("ctmc", "gsmp"):
        few, many = (nanoseconds(parts(kind, count)) for count in (100, 10_000))
        row(f"`{kind}`", f"{few:.0f}", f"{many:.0f}", f"{many / few:.2f}")
    weibull = nanoseconds(parts("gsmp", 30))
    print(f"\n30 Weibull parts: {weibull:.0f} ns a step")
    if program:
        ruin = json.loads(subprocess.check_output([program, "ruin-tilting", "0.5"]))
        unit = 1e9 * ruin["cpu_seconds"] / ruin["steps"]
        print(f"which is {weibull / unit:.1f} ruin steps in C, of {unit:.0f} ns (wanted 10)")


if __name__ == "__main__":
    main()
