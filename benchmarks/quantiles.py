"""How often the intervals of quantiles and shortfalls hold the true value.

    python benchmarks/quantiles.py [RUNS]

Each study is tuned once, and its plan is then run many times with fresh seeds.
"""

import math
import sys
import tempfile
from pathlib import Path

from scipy import stats

import autores
from autores._api import store
from autores._running.production import Goal, Production
from autores._running.workers import Workers

QUEUE = autores.Model("queue", interarrival="exponential(rate=2)", service="exponential(rate=4)")
PAIR = autores.Model("static", inputs={"x": "normal(mean=0, sd=1, size=2)"})
WAIT, Z, SD = math.log(0.5 / 1e-9) / 2, stats.norm.isf(1e-8), math.sqrt(2)
LOSS = {"of": "exp(sum(x))", "tail": 1e-8}
# A name, the model, the measure, its true value, and the precision of a run.
CASES = [
    ("wait, quantile", QUEUE, autores.Quantile(of="wait", tail=1e-9), WAIT, 0.002),
    ("wait, shortfall", QUEUE, autores.Shortfall(of="wait", tail=1e-9), WAIT + 0.5, 0.005),
    ("lognormal, quantile", PAIR, autores.Quantile(**LOSS), math.exp(SD * Z), 0.005),
    (
        "lognormal, shortfall",
        PAIR,
        autores.Shortfall(**LOSS),
        math.e * stats.norm.sf(Z - SD) / 1e-8,
        0.01,
    ),
]


def main(runs: int) -> None:
    for name, model, measure, truth, precision in CASES:
        study = autores.Study(name, model, measure)
        with tempfile.TemporaryDirectory() as folder:
            db = Path(folder, "autores.db")
            autores.tune(study, precision=precision, budget="1e8steps", db=db, seed=1, workers=1)
            with store.opened(db, create=False) as database:
                plan = store.stored_plan(database, store.best_plan_id(database, study, [], {}))
        held = flagged = 0
        for seed in range(runs):
            run = Production(study, plan, seed, Goal(precision))
            run.run(Workers(study))
            low, high = run.verdict.interval
            held, flagged = held + (low <= truth <= high), flagged + bool(run.verdict.doubts)
        print(
            f"{name}: {plan.method}, ±{precision:.1%}: {held} of {runs} hold, {flagged} flagged",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
