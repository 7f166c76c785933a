"""autores against hand-written C: python benchmarks/against_c.py SCALAR VECTOR [--seconds 20]

`PROGRAM NAME SECONDS` must simulate the named problem for that long on one core, and print a JSON
object with its `efficiency`. The second program runs its paths in vector registers. On our side the
CPU time of the whole `estimate` process counts.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile

from rig import STUDIES, first_answer, heading, row, seconds_to_one_percent

# The program, and its name for the problem; then our study and its options.
RACES = [
    ("vector", "ruin-tilting", "ruin-exponential"),
    ("vector", "bits-tilting", "bit-errors --method tilting --option tilt=fixed"),
    ("vector", "bits-tilting", "bit-errors"),
    ("scalar", "ruin-branching", "ruin-exponential --method branching"),
    ("scalar", "jackson-branching", "jackson --set k=100 --method branching"),
    ("scalar", "jackson-branching", "jackson --set k=100"),
    ("scalar", "tandem2-branching", "tandem2"),
    ("scalar", "tandem5-branching", "tandem5"),
]


def answer(*command):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.run(command, check=True, capture_output=True).stdout
    return json.loads(printed), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scalar")
    parser.add_argument("vector")
    parser.add_argument("--seconds", default="20")
    args = parser.parse_args()

    heading("autores", "Method", "C", "C to ±1%", "autores to ±1%", "Efficiency over C's")
    for program, problem, ours in RACES:
        name, *options = ours.split()
        with tempfile.TemporaryDirectory() as folder:
            words = [STUDIES / f"{name}.toml", *options, "--db", f"{folder}/race.db", "--json"]
            command = [sys.executable, "-m", "autores"]
            answer(*command, "tune", *words, "--budget", "15s", "--workers=1")
            result, seconds = answer(
                *command, "estimate", *words, "--workers=1", "--budget", args.seconds
            )
        theirs = answer(getattr(args, program), problem, args.seconds)[0]["efficiency"]
        ratio = 1 / (result["relative_error"] ** 2 * seconds) / theirs
        waits = seconds_to_one_percent(theirs), first_answer(name, *options)["total_cpu_seconds"]
        row(
            f"`{ours}`",
            result["method"],
            f"{program} {problem.partition('-')[2]}",
            *(f"{wait:.3g} s" for wait in waits),
            f"{ratio:,.{2 * (ratio < 100)}f}×",
        )


if __name__ == "__main__":
    main()
