"""A limit state that writes an input file, runs a solver on it, and reads the solver's output."""

import subprocess
import sys
import tempfile
from pathlib import Path

from scipy import stats

import autores

SOLVER = [sys.executable, "-S", str(Path(__file__).resolve().parent / "models" / "cantilever.py")]


def deflection(load, modulus, depth):
    # autores may try it on arrays of points. This refuses them before the solver starts.
    load, modulus, depth = float(load), float(modulus), float(depth)
    # A folder for each call, since workers make calls side by side.
    with tempfile.TemporaryDirectory() as folder:
        deck = f"LOAD {load!r}\nMODULUS {modulus!r}\nDEPTH {depth!r}\nWIDTH 0.1\nLENGTH 3\n"
        Path(folder, "beam.in").write_text(deck)
        subprocess.run([*SOLVER, "beam.in", "beam.out"], cwd=folder, check=True, timeout=60)
        return float(Path(folder, "beam.out").read_text().split()[-1])


def study(limit):
    inputs = {
        "load": stats.lognorm(0.25, scale=20e3),
        "modulus": stats.lognorm(0.05, scale=200e9),
        "depth": stats.lognorm(0.02, scale=0.19),
    }
    measure = autores.Final(score=deflection, level=limit)
    return autores.Study("external-solver", autores.Static(inputs), measure)
