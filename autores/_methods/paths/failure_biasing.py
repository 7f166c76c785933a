"""Failure biasing (Lewis and Böhm, Shahabuddin), for systems whose parts seldom fail.

Wherever a repair is possible, the failures together get a set probability. Simple biasing shares it
out by their rates; balanced biasing shares it equally, which keeps the relative error bounded when
the rates differ by orders of magnitude. Forcing brings a first failure within a short horizon.
"""

from __future__ import annotations

import math

import numpy as np

from autores._codegen.chains import Draw, fill_rates, holding_time, pick, plus
from autores._codegen.hooks import CONTINUOUS, TIMED, TRANSITIONS
from autores._engine.inlining import Pointer, Stream, inline, scratch, where
from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.random import uniform
from autores._kernels.sampling import Law
from autores._measures.path_task import PathTask
from autores._methods.base import Choice, Configuration, Option, Parameters, Proposal, Range
from autores._methods.paths.importance import ImportanceSampling
from autores._models.chain import Chain

# A law holds these four figures, then 1 for each transition that is a failure.
_WEIGH_ONLY, _BIAS, _BALANCED, _FORCING, _FAILS = range(5)
_MOST_NAMED = 200  # failures, in the settings that are shown and stored with each trial
_EXPLORED = 300  # states


@inline
def _draw(
    x: Pointer, c: Pointer, law: Pointer, rng: Stream, limit: float, statistics: Pointer
) -> Draw:
    rates, biased = scratch(TRANSITIONS), scratch(TRANSITIONS)
    total = fill_rates(x, c, rates)
    if not total > 0.0:
        return 1.0 / total, 0, 1.0, 0.0
    failing = repairing = failures = reached = 0.0
    for index in range(TRANSITIONS):
        fails = law[_FAILS + index]
        failing = plus(failing, rates[index] * fails)
        repairing = plus(repairing, rates[index] * (1.0 - fails))
        failures = plus(failures, where(rates[index] > 0.0, fails, 0.0))
    share = where(failing > 0.0, max(law[_BIAS], failing / total), 0.0)
    for index in range(TRANSITIONS):
        rate = rates[index]
        portion = where(law[_BALANCED] != 0.0, 1.0 / failures, rate / failing)
        chance = where(
            law[_FAILS + index] != 0.0, share * portion, (1.0 - share) * rate / repairing
        )
        biased[index] = where(rate > 0.0, chance, 0.0)
        reached = plus(reached, biased[index])
    weigh_only, u = law[_WEIGH_ONLY] != 0.0, uniform(rng)
    event = pick(rates, u, total) if weigh_only else pick(biased, u, reached)
    ratio = rates[event] * reached / (total * biased[event])

    if CONTINUOUS and TIMED and repairing == 0.0:
        natural = -math.expm1(-total * limit)
        forced = max(natural, law[_FORCING])
        if uniform(rng) >= where(weigh_only, natural, forced):
            return 2.0 * limit + 1.0, event, (1.0 - natural) / (1.0 - forced), 0.0
        return -math.log1p(-uniform(rng) * natural) / total, event, ratio * natural / forced, 0.0
    return holding_time(total, rng), event, ratio, 0.0


class FailureBiasing(ImportanceSampling):
    name = "failure-biasing"
    options = {
        "bias": Option("the probability of a failure rather than a repair", low=0, high=0.999),
        "kind": Option("how the failures share it", ("balanced", "simple")),
        "forcing": Option("the chance of a first failure within the horizon", low=0, high=0.999),
    }

    def obstacle(self, task: PathTask) -> str | None:
        if not isinstance(task.model, Chain):
            return "it needs a Markov chain's transitions"
        return super().obstacle(task)

    def law(self, config: Configuration, name: str) -> Law:
        array = config.arrays[name]
        return Law(array, {"draw": _draw}, untilted=np.zeros(len(array)))

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        chain = task.model
        assert isinstance(chain, Chain)
        fails = _failures_at_a_glance(task, chain) if chain.is_large else _failures(task, chain)
        names = [change.name for change, fail in zip(chain.changes, fails, strict=True) if fail]
        names = names[:_MOST_NAMED]

        def build(chosen: Parameters) -> Configuration:
            figures = [chosen["bias"], chosen["kind"] == "balanced", chosen.get("forcing", 0.0)]
            law, weigh_only = (np.array([flag, *figures, *fails], dtype=float) for flag in (0, 1))
            settings = {key: chosen[key] for key in self.options if key in chosen}
            return self.config(task, context, {**settings, "failures": names}, law, weigh_only)

        space: dict[str, Range | Choice] = {
            "bias": Range(0.1, 0.95),
            "kind": Choice(("balanced", "simple")),
        }
        forcing = {"forcing": 0.8} if chain.continuous and task.rules.time is not None else {}
        space |= {name: Range(0.3, 0.99) for name in forcing}
        # The gentle start is for long paths, on which strong biasing compounds.
        points = ((0.6, "balanced"), (0.6, "simple"), (0.25, "simple"))
        starts = [{"bias": bias, "kind": kind, **forcing} for bias, kind in points]
        return Proposal(build, space, starts)


def _failures_at_a_glance(task: PathTask, chain: Chain) -> np.ndarray:
    """Those that move variables the way that the transitions out of the first state do."""
    home, effects = task.start[None, : len(chain.variables)], chain.effects
    moves = np.sign(effects.values(home)[0] - home[0, effects.slots])
    enabled = chain.rates_in(home)[0, effects.changes] > 0
    outwards = np.sign(np.bincount(effects.slots, moves * enabled))[effects.slots]
    return np.bincount(effects.changes, moves * outwards, len(chain.changes)) > 0


def _failures(task: PathTask, chain: Chain) -> np.ndarray:
    """The transitions that mostly lead away from where paths start, with everything working."""
    home = task.start[: len(chain.variables)]
    states, outwards = home[None], np.zeros(len(chain.changes))
    for _ in range(6):
        states = states[: max(1, min(_EXPLORED, 2_000_000 // (len(home) * len(outwards))))]
        enabled, following = chain.rates_in(states) > 0, chain.successors(states)
        change = np.abs(following - home).sum(axis=2) - np.abs(states - home).sum(axis=1)[:, None]
        outwards += np.where(enabled, np.sign(change), 0).sum(axis=0)
        states = np.unique(following[enabled], axis=0)
        if task.rules.ends:
            states = states[chain.values(task.rules.ends, states) == 0]
        if not len(states):
            break
    if not (outwards > 0).any():
        raise PilotFailed("no transition looks like a failure")
    return outwards > 0
