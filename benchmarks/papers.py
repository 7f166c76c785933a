"""The papers' tables beside their published figures: python benchmarks/papers.py

Errors are one standard error. Work is relative error² × steps; lower is better.
"""

import math
from statistics import median

from rig import example, heading, open_runner, produced, relative_error, row, tuned, work

from autores._methods import method_for


def gaps(shape):
    return {"gap_shape": shape, "claim_shape": 1}


def claims(shape):
    return {"gap_shape": 1, "claim_shape": shape}


# Study, settings, method, the exact value; then the published estimate, error in % and steps.
SILANTYEV = [
    ("walk", {"p": 0.15}, "branching", (3 / 17) ** 10, 2.88e-8, 6, 2.17e5),
    ("walk", {"p": 0.2}, "branching", 4.0**-10, 9.62e-7, 6, 2.26e5),
    ("walk", {"p": 0.25}, "branching", 3.0**-10, 1.67e-5, 5, 2.32e5),
    ("walk", {"p": 0.3}, "branching", (3 / 7) ** 10, 2.14e-4, 6, 2.43e5),
    ("walk", {"p": 0.35}, "branching", (7 / 13) ** 10, 1.94e-3, 6, 2.33e5),
    ("ruin-exponential", {"mu": 2.5}, "branching", 5.3903576e-3, 5.52e-3, 5, 1.16e6),
    ("ruin-exponential", {"mu": 3}, "branching", 3.026662e-5, 3.01e-5, 5, 1.11e6),
    ("ruin-exponential", {"mu": 3.5}, "branching", 1.7480133e-7, 1.80e-7, 6, 1.24e6),
    ("ruin-exponential", {"mu": 4}, "branching", 1.0305768e-9, 1.02e-9, 7, 1.30e6),
    ("walk", {"p": 0.15}, "splitting", (3 / 17) ** 10, 2.88e-8, 4.3, 2.42e6),
    ("walk", {"p": 0.2}, "splitting", 4.0**-10, 9.78e-7, 3.8, 2.31e6),
    ("ruin-exponential", {"mu": 3.5}, "splitting", 1.7480133e-7, 1.70e-7, 3.2, 8.92e6),
    ("ruin-exponential", {"mu": 4}, "splitting", 1.0305768e-9, 1.03e-9, 3.9, 1.18e7),
    ("ruin-gamma", gaps(0.2), "branching", 3.4346157e-4, 3.34e-4, 3.4, 1.64e6),
    ("ruin-gamma", gaps(0.4), "branching", 2.3093577e-6, 2.49e-6, 4.6, 1.57e6),
    ("ruin-gamma", gaps(0.6), "branching", 7.6655788e-8, 7.49e-8, 5.2, 1.42e6),
    ("ruin-gamma", gaps(0.8), "branching", 6.5661932e-9, 6.54e-9, 6.9, 1.30e6),
    ("ruin-gamma", claims(0.6), "branching", 3.2249533e-7, 3.22e-7, 7.2, 7.76e5),
    ("ruin-gamma", claims(0.8), "branching", 1.4294765e-8, 1.30e-8, 8.5, 1.08e6),
    ("ruin-gamma", claims(2), "branching", 1.7728204e-13, 1.69e-13, 6.4, 1.88e6),
    ("ruin-gamma", claims(3), "branching", 1.4549509e-15, 1.56e-15, 6.3, 2.33e6),
    ("jackson", {"k": 25}, "branching", 6.9822927e-7, 6.95e-7, 4, 6.2e6),
    ("jackson", {"k": 100}, "branching", 7.7646899e-29, 7.61e-29, 9, 2.35e7),
]
# These papers give the models, and no simulated results to set beside ours.
OTHERS = [
    *(("Sydow", "mm1", {"k": k}, 2.0**-k) for k in (10, 20, 50, 100)),
    ("Ridder", "bit-errors", {"n": 50}, 5.6144883e-4),
    ("Ridder", "bit-errors", {"n": 500}, 1.5497984e-26),
    ("Ridder", "slotted-queue", {"n": 10}, 4.5943694e-4),
    ("Ridder", "slotted-queue", {"n": 40}, 2.6314655e-12),
    ("Haas", "machine", {}, 3.9992001e-8),
    ("Haas", "mean-wait", {}, 10.986084),
]


def label(name, settings):
    return " ".join([f"`{name}`", *(f"{key}={value}" for key, value in settings.items())])


def run_of(name, settings, method):
    study = example(name, **settings)
    options = {"guide": "score"} if method in ("branching", "splitting") else {}
    plan = tuned(study, method, budget="5e7steps", **options).plans[0]
    return plan, produced(study, plan, precision=0.02, budget="1e8steps")


def shown(run):
    return f"{run.verdict.estimate:.4g} ± {relative_error(run):.2%}"


def multistage():
    """The share of the ideal λ's efficiency that the procedure keeps, counting its pilots."""
    heading("Goal", "Multistage λ", "Ideal λ", "Pilot steps", "Efficiency kept", "Silantyev")
    ideal_rate, study = -math.log(4.851e-9) / 10, example("ruin-gamma")
    for goal, error, published in (("±1%", 0.01 / 1.96, ""), ("his error, 8%", 0.08, "68%")):
        pilots, rates, found, ideal = [], [], [], []
        for seed in range(15):
            runner = open_runner(study, seed, 1.96 * error, guide="score")
            runner.context.allow(2 / 1e6)
            proposal = method_for(runner.tasks[0], "branching").pilot(
                runner.tasks[0], runner.context
            )
            start = {**proposal.starts[0], "slope": 1.0, "bend": 0.0}
            pilots.append(runner.meter.steps)
            rates.append(proposal.build(start).settings["lambda"])
            for works, pinned in ((found, {}), (ideal, {"lambda": ideal_rate})):
                tally = runner.run(proposal.build(start | pinned), 0.2, math.inf)
                works.append(tally.relative_error**2 * tally.steps)
        # One large claim can multiply a run's variance, so medians are compared.
        kept = median(ideal) / (median(found) + median(pilots) * error**2)
        shown_rates = f"{median(rates):.3f}", f"{ideal_rate:.3f}"
        row(goal, *shown_rates, f"{median(pilots):.2g}", f"{kept:.0%}", published)


def main():
    heading("Study", "Method", "Exact", "Silantyev", "His work", "autores", "Work")
    for name, settings, method, exact, estimate, percent, steps in SILANTYEV:
        run = run_of(name, settings, method)[1]
        published = f"{estimate:.3g} ± {percent}%", f"{(percent / 100) ** 2 * steps:,.0f}"
        row(
            label(name, settings),
            method,
            f"{exact:.4g}",
            *published,
            shown(run),
            f"{work(run):,.0f}",
        )

    heading("Paper", "Study", "Exact", "autores", "Method", "Work")
    for paper, name, settings, exact in OTHERS:
        plan, run = run_of(name, settings, None)
        row(
            paper,
            label(name, settings),
            f"{exact:.4g}",
            shown(run),
            plan.method,
            f"{work(run):.3g}",
        )

    heading("Study", "Ridder's θ*", "autores")
    for name, published in (("bit-errors", 1.26), ("slotted-queue", 0.6325)):
        row(f"`{name}`", published, f"{run_of(name, {}, 'tilting')[0].settings['theta']:.4f}")
    multistage()


if __name__ == "__main__":
    main()
