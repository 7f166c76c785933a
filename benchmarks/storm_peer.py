"""autores against Storm: python benchmarks/storm_peer.py FOLDER [--limit 60] [--only NAME]

FOLDER holds study files of PRISM, JANI or Galileo models. Each tool gets a fresh process on one
core, and the time is all its CPU time: starting, reading, and then compiling, tuning and running to
±5% for autores, or building and solving the chain for Storm. It needs the `peers` extra, and Linux.
"""

import argparse
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

FORMATS = ("prism", "jani", "galileo")
MEMORY = 4 * 2**30  # bytes for each tool
TREE_PROPERTIES = {
    "reach": 'Pmax=? [F<={time} "failed"]',
    "mttf": 'Tmin=? [F "failed"]',
    "steady": 'LRAmax=? ["failed"]',
}


def storm_value(file):
    import stormpy
    import stormpy.dft

    study = tomllib.loads(file.read_text("utf-8"))
    model, measure = study["model"], study["measure"]
    path = str(file.parent / model["file"])
    if model["kind"] == "galileo":
        tree = stormpy.dft.prepare_for_analysis(stormpy.dft.load_dft_galileo_file(path))
        text = TREE_PROPERTIES[measure.get("kind", "reach")].format(**measure)
        # Solving independent subtrees apart is Storm at its best on large trees.
        settings = stormpy.dft.DftEnvironment()
        settings.analysis_environment.use_modularisation = "time" in measure
        return stormpy.dft.analyze_dft(tree, stormpy.parse_properties(text), environment=settings)[
            0
        ]
    if model["kind"] == "jani":
        program, asked = stormpy.parse_jani_model(path, property_filter=[measure["property"]])
    else:
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
        asked = stormpy.parse_properties(measure["property"], program)
    constants = ",".join(f"{name}={value}" for name, value in study.get("parameters", {}).items())
    program, asked = stormpy.instantiate_constants(program, constants, asked)
    chain = stormpy.build_model(program, asked)
    return stormpy.model_checking(chain, asked[0], only_initial_states=True)[
        chain.initial_states[0]
    ]


def timed(arguments, limit, **environment):
    """Python's CPU seconds on these arguments, and what it prints; None if it is too slow."""

    def spent():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    def hold_to_limits():
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))

    start = spent()
    done = subprocess.run(
        [sys.executable, *arguments],
        capture_output=True,
        text=True,
        env=os.environ | environment,
        preexec_fn=hold_to_limits,
    )
    if done.returncode in (-signal.SIGKILL, -signal.SIGXCPU):
        return f"over {limit}", None
    return f"{spent() - start:.1f}", done.stdout


def with_storm(file, limit):
    seconds, printed = timed([__file__, str(file), "--storm"], limit)
    if printed is None:
        return seconds, ""
    _, found, value = printed.rpartition("value ")
    return (seconds, f"{float(value):.4g}") if found else (seconds, "refused, or out of memory")


def with_autores(file, limit):
    with tempfile.TemporaryDirectory() as folder:
        options = ["--precision", "5%", "--workers", "1", "--seed", "1", "--json"]
        arguments = ["-m", "autores", "estimate", str(file), "--db", f"{folder}/runs.db", *options]
        seconds, printed = timed(arguments, limit, AUTORES_CACHE=folder)
    result = json.loads(printed or "{}")
    if result.get("estimate") is None:
        return seconds, "no estimate"
    return seconds, f"{result['estimate']:.4g} ({result['method']}, {result['status']})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--limit", type=int, default=60, help="CPU seconds for each tool")
    parser.add_argument("--only", action="append", help="a study's name")
    parser.add_argument("--storm", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.storm:
        print("value", float(storm_value(given.folder)))
        return
    print("| Study | Storm, s | Value | autores, s | Estimate |\n|---|---|---|---|---|")
    for file in sorted(given.folder.glob("*.toml")):
        if given.only and file.stem not in given.only:
            continue
        if tomllib.loads(file.read_text("utf-8"))["model"]["kind"] in FORMATS:
            cells = file.stem, *with_storm(file, given.limit), *with_autores(file, given.limit)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
