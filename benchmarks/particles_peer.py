"""Fixed-effort splitting against the same on `particles`: python benchmarks/particles_peer.py

The walk steps up with probability 0.2, and goes from 1 to 20 before 0. `particles` needs an older
NumPy, so its side runs in an environment of its own, made in .venv/particles on first use.
"""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

UP, GOAL, SECONDS = 0.2, 20, 4
TRUTH = 3 / (4.0**GOAL - 1)
ENVIRONMENT = Path(__file__).parents[1] / ".venv" / "particles"


def peer(spacing, effort):
    import particles

    levels = list(range(GOAL, 1, -spacing))[::-1]
    rng = np.random.default_rng(1)

    class Stages(particles.FeynmanKac):
        def M0(self, N):
            return self.M(0, np.ones(N, dtype=np.int64))

        def M(self, t, xp):
            ends, moving, places = xp.copy(), np.arange(len(xp)), xp
            while len(moving):
                places = places + 2 * (rng.random(len(moving)) < UP) - 1
                ends[moving] = places
                going = (places > 0) & (places < levels[t])
                moving, places = moving[going], places[going]
            return ends

        def logG(self, t, xp, x):
            return np.where(x > 0, 0.0, -np.inf)

    def replication():
        smc = particles.SMC(fk=Stages(len(levels)), N=effort, ESSrmin=1.0, collect="off")
        smc.run()
        return np.exp(smc.logLt)

    replication()  # compiles its resampling
    estimates, start = [], time.process_time()
    while time.process_time() - start < SECONDS or len(estimates) < 50:
        estimates.append(replication())
    error = np.mean((np.array(estimates) / TRUTH - 1) ** 2)
    return len(estimates) / (error * (time.process_time() - start))


def main():
    from rig import (
        efficiency,
        example,
        first_answer,
        heading,
        produced,
        row,
        seconds_to_one_percent,
        tuned,
    )

    python = ENVIRONMENT / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "particles"], check=True)
    theirs = float(subprocess.check_output([python, __file__, "--peer"]))
    changes = {"p": UP, "level": GOAL, "model.state.x": 1, "measure.stop": "x == 0"}
    study, options = example("walk", **changes), [f"--set={k}={v}" for k, v in changes.items()]
    run = produced(study, tuned(study, "fixed-effort").plans[0], budget=2 * SECONDS)
    distance = (run.verdict.estimate - TRUTH) / run.verdict.std_error
    heading("particles to ±1%", "autores to ±1%", "Efficiency over particles'", "Off by")
    whole = first_answer("walk", *options, "--method=fixed-effort")["total_cpu_seconds"]
    waits = (f"{wait:.3g} s" for wait in (seconds_to_one_percent(theirs), whole))
    row(*waits, f"{efficiency(run) / theirs:.1f}×", f"{distance:+.1f} standard errors")


if __name__ == "__main__":
    if "--peer" in sys.argv:
        print(max(peer(spacing, effort) for spacing in (1, 2) for effort in (10_000, 40_000)))
    else:
        main()
