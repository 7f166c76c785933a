"""Plain simulation of a generated problem in NumPy, to check the generator's own answers."""

import copy
from dataclasses import replace

import numpy as np

from validation import conversions
from validation.description import Chain, Gsmp, Network, Queue, Recursion, Ruin, Static
from validation.expressions import evaluated


def draw(rng, law, count):
    shape = (law.size, count) if law.size else count
    if law.components:
        which = rng.choice(len(law.weights), shape, p=law.weights)
        parts = [draw(rng, part, np.prod(shape)).reshape(shape) for part in law.components]
        return np.choose(which, parts)
    if law.is_constant:
        return np.full(shape, float(law.mean))
    return law.scipy.rvs(shape, random_state=rng)


class Paths:
    """Many paths in step. `hold` gives the time that each state lasts, and `move` ends it."""

    def __init__(self, rng, model, count):
        self.rng, self.model, self.count = rng, model, count
        self.state = {name: np.full(count, float(x)) for name, x in model.state.items()}
        if isinstance(model, Gsmp):
            self.clocks = np.full((len(model.events), count), np.inf)

    def read(self, text):
        return evaluated(text, self.state, self.count)

    def hold(self):
        model, rng, count = self.model, self.rng, self.count
        if isinstance(model, Gsmp):
            for clock, event in zip(self.clocks, model.events, strict=True):
                enabled = self.read(event.when) > 0
                if (fresh := enabled & np.isinf(clock)).any():
                    clock[fresh] = draw(rng, event.delay, fresh.sum())
                clock[~enabled] = np.inf
            self.due, time = self.clocks.argmin(axis=0), self.clocks.min(axis=0)
            self.clocks -= np.where(np.isinf(time), 0, time)
            self.clocks[self.due, np.arange(count)] = np.inf
            return time
        if isinstance(model, Chain):
            rates = [m.rate * self.read(m.when) * self.read(m.factor) for m in model.transitions]
            sums = np.cumsum(rates, axis=0)
            total = sums[-1] if model.kind == "ctmc" else 1
            self.due = (sums <= rng.random(count) * total).sum(axis=0)
            if model.kind == "ctmc":
                with np.errstate(divide="ignore"):
                    return rng.exponential(size=count) / total
        return np.ones(count)

    def move(self, moving):
        model, state = self.model, dict(self.state)
        if isinstance(model, Recursion):
            self.state |= {x: draw(self.rng, law, self.count) for x, law in model.inputs.items()}
            changes = [(moving, model.update)]
        else:
            moves = model.events if isinstance(model, Gsmp) else model.transitions
            changes = [(moving & (self.due == i), move.set) for i, move in enumerate(moves)]
        for chosen, change in changes:
            for name, text in change.items() if chosen.any() else ():
                state[name] = np.where(chosen, self.read(text), state[name])
        self.state = state


class PythonPaths:
    """The same for the functions of a Python module. It reads a role, such as "target", by name."""

    def __init__(self, rng, module, count):
        self.rng, self.module, self.process, self.count = rng, module, module["model"], count
        self.states = [copy.copy(self.process.initial) for _ in range(count)]
        self.laws = module["laws"] if self.process.inputs else {}

    def read(self, role):
        function = self.module.get(role, lambda state: role)
        return np.array([float(function(state)) for state in self.states])

    def hold(self):
        return self.read("duration" if self.process.duration else "1")

    def move(self, moving):
        drawn = {name: draw(self.rng, law, self.count) for name, law in self.laws.items()}
        for i in np.flatnonzero(moving):
            given = {name: values[i] for name, values in drawn.items()} or {"rng": self.rng}
            self.states[i] = self.process.step(self.states[i], **given)


def simulate_python(problem, module, seed=1, count=500, steps=300):
    rng, model, measure = np.random.default_rng(seed), problem.model, problem.measure
    if isinstance(model, Static):
        values = _inputs(rng, model, 10 * count)
        points = [{name: x[..., i] for name, x in values.items()} for i in range(10 * count)]
        value, given = module["target" if measure.target else "reward"], module.get("given")
        weights = np.array([float(given(**point)) if given else 1 for point in points])
        return _ratio(weights * [value(**point) for point in points], weights)
    module = module | {"laws": getattr(model, "inputs", {})}
    roles = replace(measure, **{role: role for role in measure.expressions})
    return _followed(lambda many: PythonPaths(rng, module, many), roles, count, steps)


def simulate(problem, seed=1, count=4000, steps=600):
    """An estimate and its standard error. No path takes more than a few times `steps` steps."""
    rng, model, measure = np.random.default_rng(seed), problem.model, problem.measure
    if isinstance(model, Network):
        model, measure = conversions.network_as_ctmc(model, measure)
    elif isinstance(model, Ruin):
        model, measure = conversions.ruin_as_recursion(model, measure)
    elif isinstance(model, Queue):
        model = conversions.queue_as_recursion(model)
    if not isinstance(model, Static):
        return _followed(lambda many: Paths(rng, model, many), measure, count, steps)
    count *= 5
    values = _inputs(rng, model, count)
    for name, text in model.let.items():
        values[name] = evaluated(text, values, count)
    given = evaluated(measure.given or "1", values, count)
    return _ratio(given * evaluated(measure.target or measure.reward, values, count), given)


def _ratio(gains, weights):
    ratio = gains.sum() / weights.sum()
    return ratio, np.std(gains - ratio * weights) / weights.mean() / np.sqrt(len(gains))


def _followed(paths, measure, count, steps):
    if measure.kind in ("steady", "mtbf"):
        return _ratio(*_long_run(paths(count // 10), measure, steps))
    return _ratio(*_to_the_end(paths(count), measure, 5 * steps))


def _inputs(rng, model, count):
    values = {name: draw(rng, law, count) for name, law in model.inputs.items()}
    if model.correlation:
        names, matrix = list(values), np.eye(len(values))
        for first, second, r in model.correlation:
            i, j = names.index(first), names.index(second)
            matrix[i, j] = matrix[j, i] = r
        scores = rng.multivariate_normal(np.zeros(len(names)), matrix, count).T
        for name, score in zip(names, scores, strict=True):
            values[name] = np.sort(values[name])[score.argsort().argsort()]
    return values


def _long_run(paths, measure, steps):
    gains, weights = np.zeros((2, paths.count))
    for step in range(-steps // 2, steps):
        value = paths.read(measure.target or measure.reward)
        time = paths.hold() * paths.read(measure.given or "1") * (step >= 0)
        paths.move(np.full(paths.count, True))
        if measure.kind == "steady":
            gains, weights = gains + value * time, weights + time
        else:
            entered = paths.read(measure.target) > value
            gains, weights = gains + time, weights + entered * (step >= 0)
    return gains, weights


def _to_the_end(paths, measure, steps):
    # An event at the horizon counts, however its time was rounded.
    horizon = (measure.time or measure.steps or np.inf) * (1 + 1e-12)
    clock, gains, weights = np.zeros((3, paths.count))
    running, value = np.full(paths.count, True), measure.target or measure.reward
    for _ in range(steps):
        running &= paths.read(measure.stop or "0") == 0
        if measure.kind in ("reach", "mttf"):
            running &= paths.read(value) == 0
        if not running.any():
            break
        time = np.where(running, paths.hold(), 0)
        counted = np.minimum(time, horizon - clock) * paths.read(measure.given or "1")
        gains, weights = gains + counted * paths.read(value), weights + counted
        running &= clock + time <= horizon
        clock += np.where(running, time, 0)
        paths.move(running)
    if measure.kind == "interval":
        return gains, weights
    if measure.kind == "mttf":
        return clock, paths.read(value)
    given = paths.read(measure.given or "1")
    return given * paths.read(value), given
