"""Static studies with independently known answers, and a way to run one method on them."""

import math

import harness
import numpy as np
from scipy import integrate, stats

from autores._engine.budget import Budget, Meter
from autores._engine.pilots import PilotContext
from autores._methods import method_for

NORMAL = "normal(mean=0, sd=1)"
tail = stats.norm.sf


def normals(size):
    return f"normal(mean=0, sd=1, size={size})"


def study_of(inputs, measure, **model):
    measure = {"target": measure} if isinstance(measure, str) else measure
    return harness.study_of({"kind": "static", "inputs": inputs, **model}, **measure)


def task_of(inputs, measure, **model):
    return study_of(inputs, measure, **model)._measure.tasks({})[0]


def context_of(seed, steps=1e8):
    meter = Meter(Budget(steps, in_steps=True))
    return PilotContext(meter, np.random.SeedSequence(seed), 1e-7, {}, lambda method, figures: None)


def piloted(name, task, context):
    method = method_for(task, name)
    proposal = method.pilot(task, context)
    return method, proposal.build(proposal.starts[0])


def integral(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-9, limit=500)[0]


def either(*chances):
    return -math.expm1(sum(math.log1p(-chance) for chance in chances))


def two_lomax_above(level, first=1.0, second=1.0):
    """P(first × X + second × Y > level), for shape 1.5, split at half the level."""
    one, other = stats.lomax(1.5, scale=first), stats.lomax(1.5, scale=second)

    def part(small, large):
        def density(log):
            return math.exp(log) * small.pdf(math.exp(log)) * large.sf(level - math.exp(log))

        return integral(density, -30, math.log(level / 2))

    return part(one, other) + part(other, one) + one.sf(level / 2) * other.sf(level / 2)


XY = {"x": NORMAL, "y": NORMAL}
_DECEPTIVE = "min(0.85 - 0.1*x if x <= 3.5 else 4 - x, 2.3 - y if y <= 2 else 0.5 - 0.1*y) <= 0"

# Each case: inputs, measure, the exact answer.
CASES = {
    "plane": ({"x": normals(10)}, "sum(x) >= 5*sqrt(10)", tail(5)),
    "far plane": ({"x": normals(3)}, "sum(x) >= 10*sqrt(3)", tail(10)),
    "two-sided": ({"x": normals(50)}, "abs(sum(x)) > 5*sqrt(50)", 2 * tail(5)),
    "deceptive": (XY, _DECEPTIVE, either(tail(4), tail(5))),
    "four corners": (
        XY,
        "abs(x*y) > 12.5",
        4 * integral(lambda x: stats.norm.pdf(x) * tail(12.5 / x), 0.1, 15),
    ),
    "series": ({"x": normals(20)}, "max(x) > 5", either(*[tail(5)] * 20)),
    "parallel": ({"x": normals(4)}, "min(x) > 2.5", tail(2.5) ** 4),
    "sphere": ({"x": normals(12)}, "sum(x^2) > 70", stats.chi2(12).sf(70)),
    "bowl": (
        {"y": NORMAL, "x": normals(99)},
        "0.1*sum(x^2) - y - 4.5 <= 0",
        integral(lambda s: stats.chi2(99).pdf(s) * tail(0.1 * s - 4.5), 10, 250),
    ),
    "count": ({"n": "poisson(mean=3)"}, "n >= 15", stats.poisson(3).sf(14)),
    "votes": ({"b": "bernoulli(p=0.05, size=12)"}, "sum(b) >= 7", stats.binom(12, 0.05).sf(6)),
    "gamma sum": ({"x": "exponential(rate=1, size=5)"}, "sum(x) > 30", stats.gamma(5).sf(30)),
    "heavy sum": ({"x": "lomax(shape=1.5, scale=1, size=2)"}, "sum(x) > 1e4", two_lomax_above(1e4)),
    "no slope": (XY, {"target": "x + y > 7", "score": "0"}, tail(7 / math.sqrt(2))),
    "stop-loss": ({"x": NORMAL}, {"reward": "max(x - 6, 0)"}, stats.norm.pdf(6) - 6 * tail(6)),
}
