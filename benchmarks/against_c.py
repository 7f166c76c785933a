"""autores against hand-written C: python benchmarks/against_c.py PROGRAM [--seconds 20]

`PROGRAM NAME SECONDS` must simulate the named problem for that long on one core, and print a JSON
object with its `efficiency`. On our side the CPU time of the whole `estimate` process counts.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile

from rig import STUDIES, heading, row

# The program's name for each problem; then our study and its options.
RACES = [
    ("ruin-tilting", "ruin-exponential --method tilting"),
    ("ruin-branching", "ruin-exponential --method branching"),
    ("bits-tilting", "bit-errors --method tilting"),
    ("bits-tilting", "bit-errors --method tilting --option tilt=fixed"),
    ("jackson-branching", "jackson --set k=100 --method branching"),
    ("jackson-branching", "jackson --set k=100"),
    ("tandem2-branching", "tandem2"),
    ("tandem5-branching", "tandem5"),
]


def answer(*command):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.run(command, check=True, capture_output=True).stdout
    return json.loads(printed), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("program")
    parser.add_argument("--seconds", default="20")
    args = parser.parse_args()

    heading("C program", "autores", "Method", "Ratio")
    for problem, ours in RACES:
        name, *options = ours.split()
        with tempfile.TemporaryDirectory() as folder:
            words = [STUDIES / f"{name}.toml", *options, "--db", f"{folder}/race.db", "--json"]
            command = [sys.executable, "-m", "autores"]
            answer(*command, "tune", *words, "--budget", "15s")
            result, seconds = answer(
                *command, "estimate", *words, "--workers=1", "--budget", args.seconds
            )
        theirs = answer(args.program, problem, args.seconds)[0]["efficiency"]
        ratio = 1 / (result["relative_error"] ** 2 * seconds) / theirs
        row(problem, f"`{ours}`", result["method"], f"{ratio:,.{2 * (ratio < 100)}f}×")


if __name__ == "__main__":
    main()
