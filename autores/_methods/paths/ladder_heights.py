"""Ruin and waiting times as geometric sums (Pollaczek and Khinchine).

With Poisson arrivals and a load ρ below 1, the deepest fall of the surplus, and the steady-state
wait, are the sum of N ladder heights, where P(N = n) = (1 − ρ) ρⁿ. A height's density is in
proportion to the survival function of the claims: it follows their integrated tail.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autores._analysis.circuit import circuit_of, formula_of
from autores._engine.pilots import PilotFailed
from autores._measures.path_task import PathTask
from autores._models.composite import Mixture
from autores._models.distributions import Array, Discrete, Distribution, Lomax, is_exponential
from autores._models.recursion import Recursion
from autores._spec.formulas import Formula, apply, evaluate, linear_form, variable

_TOLERANCE = 1e-6  # of the interpolated hazard, and so the relative error of a tail probability
_FAR = 1e24  # times the level; the excess beyond that is below 1e-4 for any power above 2.2
_STRETCH = 4.0  # which bounds size × weight for any power from 4/3 on
_NEVER = 745.0  # the hazard at which a probability rounds to 0


@dataclass(frozen=True)
class GeometricSum:
    """The task's mean is `factor` × P(the sum of the ladder heights exceeds `level`).

    With `is_excess`, the mean amount by which it does takes the place of that probability.
    """

    sizes: Distribution  # of claims or services
    load: float
    level: float  # in the units of `sizes`
    factor: float
    is_excess: bool = False

    def hazard_table(self) -> Array:
        """An excess needs the heights far beyond the level too."""
        reach = _FAR * max(self.level, self.sizes.expectation()) if self.is_excess else self.level
        return hazard_table(self.sizes, reach)


def as_geometric_sum(task: PathTask) -> GeometricSum | str:
    """A task without a horizon as such a sum, or a clause on why it is not one."""
    model, rules = task.model, task.rules
    is_ruin = rules.ends is rules.payoff and rules.returns_to is None and not task.entrances
    is_wait = not rules.ends and rules.returns_to is not None and not model.flows
    target = rules.rate if is_wait else rules.payoff
    if not isinstance(model, Recursion) or not (is_ruin or is_wait) or not target:
        return "without a horizon it serves only ruin with no stop, and the steady-state wait"
    margin = excess_margin(target)
    target, is_excess = event_of(target), margin is not None
    if (bound := _bound(target)) is None or (is_wait and len(model.variables) > 1):
        return "the target is not one variable beyond a level"
    name, sign, level = bound
    start = float(task.start[model.variables.index(name)])
    if (distance := sign * (level - start)) < 0 or (not distance and "=" in target.operation):
        return "the target holds from the start"

    walk = model.random_walk(apply("*", sign, variable(name)))
    if walk is None or walk[1] or sorted(np.sign(walk[0][walk[0] != 0])) != [-1, 1]:
        return f"'{name}' does not move by one jump towards the target, and one gap away from it"
    gap, word = (list(model.inputs)[at] for at in (walk[0].argmin(), walk[0].argmax()))
    gaps, sizes = model.inputs[gap], model.inputs[word]
    if not is_exponential(gaps):
        return f"the arrivals are not Poisson: '{gap}' is not exponential"
    if not sizes.lowest >= 0:
        return f"'{word}' is not a plain distribution of values from 0 up"
    if _barriers(model, name, start, (gap, word)) != [start if is_wait else None, None]:
        return f"'{name}' meets a barrier, other than that of an empty queue"
    if is_excess and not sizes.is_heavy():
        return f"it serves a mean excess only if '{word}' is heavy-tailed"
    if not math.isfinite(mean := sizes.expectation()):
        return f"'{word}' has no finite mean, so {_consequence(is_wait)}"
    drain, scale = -float(walk[0].min()) * gaps.expectation(), float(walk[0].max())
    if not 0 < (load := scale * mean / drain if drain > 0 else math.inf) < 1:
        return f"the load is {load:.4g}, so {_consequence(is_wait) if load else 'nothing happens'}"
    # A queue's task is the count per busy cycle, which has 1 / (1 − ρ) customers on average.
    factor = 1 / (1 - load) if is_wait else 1.0
    if margin and (form := linear_form(margin)):
        factor *= scale * abs(form[0][name].value)
    return GeometricSum(sizes, load, float(distance) / scale, factor, is_excess)


def excess_margin(gain: Formula) -> Formula | None:
    """The m of a gain that is max(m, 0)."""
    others = [one for one in gain.operands if one.variables or one.value]
    return others[0] if gain.operation == "max" and len(others) == 1 < len(gain.operands) else None


def event_of(gain: Formula) -> Formula:
    """A target, however it is spelled, or where an excess is above 0. Other rewards stay whole."""
    if margin := excess_margin(gain):
        return apply(">", margin, 0)
    return formula_of(circuit_of(gain)) if gain.is_condition else gain


def overshoots(rng: np.random.Generator, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """How much further than some bound a heavy-tailed draw goes, as a hazard, and its weight.

    That is exponential, but is drawn longer, or the draw's size could have an infinite variance.
    """
    lengths = rng.standard_exponential(shape)
    return _STRETCH * lengths, _STRETCH * np.exp((1 - _STRETCH) * lengths)


def _consequence(is_wait: bool) -> str:
    return "the queue has no steady state" if is_wait else "ruin is certain"


def _bound(target: Formula) -> tuple[str, int, float] | None:
    """If the target says that one variable is above (1) or below (−1) a level: those three."""
    if target.operation not in ("<", "<=", ">", ">="):
        return None
    if (form := linear_form(apply("-", *target.operands))) is None or len(form[0]) != 1:
        return None
    [(name, slope)] = form[0].items()
    sign = 1 if (slope.value > 0) == target.operation.startswith(">") else -1
    return (name, sign, -form[1].value / slope.value) if slope.value else None


def _barriers(
    model: Recursion, name: str, start: float, inputs: Sequence[str]
) -> list[float | None]:
    """For each input, where the variable stops if that one alone is huge."""
    step, usual = model.whole_step()[name], dict.fromkeys(model.inputs, 0.0) | {name: start}
    ends = (float(evaluate(step, usual | {huge: math.inf})) for huge in inputs)
    return [end if math.isfinite(end) else None for end in ends]


def hazard_table(sizes: Distribution, level: float) -> Array:
    """Heights from 0 to the level and −log P(height > each), fit for linear interpolation."""
    mean = sizes.expectation()
    level = max(level, 1e-12 * mean)
    least = 1e-6 * min(mean, level)
    graded = np.geomspace(least, level, int(8 * math.log(level / least)))
    heights = np.union1d(np.linspace(0, level, 65), graded)
    for _ in range(4):
        halved = np.interp(np.arange(2 * len(heights) - 1) / 2, np.arange(len(heights)), heights)
        hazards = _hazards(sizes, halved)
        errors = np.abs(hazards[1::2] - (hazards[:-1:2] + hazards[2::2]) / 2)
        parts = np.clip(np.ceil(np.sqrt(errors / _TOLERANCE)), 1, 32)
        if parts.max() == 1:
            break
        heights = np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), heights)
    return np.array([heights, _hazards(sizes, heights)])


def _hazards(sizes: Distribution, heights: Array) -> Array:
    with np.errstate(all="ignore"):
        excess = mean_excess(sizes, heights)
        if not abs(excess[0] / sizes.expectation() - 1) < 1e-4:
            raise PilotFailed("the tail of the distribution cannot be integrated accurately")
        return np.maximum.accumulate(np.minimum(-np.log(excess / excess[0]), _NEVER))


def mean_excess(sizes: Distribution, heights: Array) -> Array:
    """E max(size − height, 0) at rising heights: the survival function's integral from there up."""
    if isinstance(sizes, Mixture):
        return np.dot(sizes.weights, [mean_excess(part, heights) for part in sizes.components])
    if isinstance(sizes, Lomax):
        past = np.maximum(heights - sizes.start, 0)
        beyond = sizes.scale / (sizes.shape - 1) * (1 + past / sizes.scale) ** (1 - sizes.shape)
        return beyond + np.maximum(sizes.start - heights, 0)
    if isinstance(sizes, Discrete):
        edges = np.union1d(heights, sizes.values)
        areas = sizes.survival(edges[:-1]) * np.diff(edges)
    else:
        edges = np.union1d(heights, _landmarks(sizes, heights[-1]))
        nodes, weights = np.polynomial.legendre.leggauss(4)
        widths = np.diff(edges)
        chances = sizes.survival(edges[:-1, None] + widths[:, None] * (nodes + 1) / 2)
        areas = np.nan_to_num(chances) @ weights * widths / 2
    # Summed from the far end, so that nothing small is the difference of two large numbers.
    return np.append(np.cumsum(areas[::-1])[::-1], 0.0)[np.searchsorted(edges, heights)]


def _landmarks(sizes: Distribution, last: float) -> Array:
    """Points between which the survival function is smooth, out to where nothing is left of it."""
    bulk = sizes.from_normal(np.linspace(-6, 8, 113))
    ends = [sizes.lowest, *sizes.upper_quantile(np.zeros(1))]
    far = last + sizes.expectation() * np.exp(np.arange(-6, 600, 0.1))
    for stop in range(100, len(far), 100):
        shares = far[[0, stop]] * sizes.survival(far[[0, stop]])
        if not shares[1] > 1e-14 * shares[0]:
            break
    points = np.concatenate([bulk, ends, far[: stop + 1]])
    return points[np.isfinite(points) & (points > 0)]
