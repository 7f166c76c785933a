"""What the methods for means share: where they apply, a first look, and the loop over chunks."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._guides import guide_named
from autores._kernels.given_uniforms import Outcomes, sources_of
from autores._kernels.levels import LevelTable
from autores._measures.base import Task
from autores._measures.path_task import PathTask
from autores._measures.static import StaticTask
from autores._methods.base import Configuration, Method, Option, Proposal
from autores._methods.means.integrands import Integrand, Seed, fitting_dimension, integrand_of
from autores._methods.paths.common import follow
from autores._methods.static.audits import overlooked
from autores._methods.static.crude import StaticCrude
from autores._models.distributions import Array

CHUNK = 2**16  # numbers handled at once
_GLANCE = 4000  # samples, at most
_GLANCE_SECONDS = 0.02
_FEWEST_HITS = 4  # in a glance; with fewer, a target is rare
_AMPLE_HITS = 50
_BLOCK_SECONDS = 5e-4  # so that a short run holds blocks enough for an interval


def glance(task: Task, seed: Seed, allowed: int) -> Tally:
    """A few plain samples, within about `allowed` steps."""
    steps = min(allowed, max(_GLANCE_SECONDS / task.step_seconds, allowed / 20))
    total, most = Tally(), task.chunk if isinstance(task, StaticTask) else _GLANCE
    while total.count < _GLANCE and total.hits < _AMPLE_HITS and total.steps <= steps:
        size, own = min(total.count + 1, _GLANCE - total.count, most), seed.spawn(1)[0]
        if isinstance(task, PathTask) and task.has_target:
            # By the kernel of plain simulation, so that nothing is compiled for a rare target.
            total += follow(task, own, size, 2 * allowed, LevelTable.flat(), guide_named("score"))
        else:
            found = integrand_of(task).sample(own, size, 2 * allowed + 1)
            cut_off = int(len(found.values) < size)
            total += Tally.of(found.values, size, steps=found.steps, cut_off=cut_off)
        if total.cut_off:
            break
    return total


def unfit(task: Task, seen: Tally) -> str | None:
    """Why plain samples, however well arranged, will not do, as a clause."""
    if seen.cut_off:
        return "its paths are too long, or do not end"
    if task.has_target and seen.hits < min(_FEWEST_HITS, seen.count):
        return f"the target is rare ({seen.hits} of {seen.count:,} plain samples reached it)"
    return None


def rare_values(task: Task, seen: Tally, context: PilotContext) -> str | None:
    """A clause, if a search finds that plain samples miss part of a static model's mean."""
    with suppress(PilotFailed):  # the audit reports a search that cannot be made
        return overlooked(task, seen, context) if isinstance(task, StaticTask) else None
    return None


def in_chunks(
    chunk: Callable[[Seed, int, int], tuple[Array, int]],
    most: int,
    seed: Seed,
    size: int,
    max_steps: int,
) -> Tally:
    """Tally `chunk(seed, count, steps left)`, which gives samples and the steps that they took."""
    found, steps = [np.empty(0)], 0
    for index, done in enumerate(range(0, size, most)):
        count = min(most, size - done)
        own = Seed(seed.entropy, spawn_key=(*seed.spawn_key, index))
        values, taken = chunk(own, count, max(max_steps - steps, 0))
        found.append(values)
        steps += taken
        if len(values) < count:
            return Tally.of(
                np.concatenate(found), max(done + len(values), 1), steps=steps, cut_off=1
            )
    return Tally.of(np.concatenate(found), steps=steps)


class MeanMethod(Method[Task]):
    serves = Task

    def obstacle(self, task: Task) -> str | None:
        if isinstance(task, StaticTask):
            return None
        if not isinstance(task, PathTask) or not _is_final_or_interval(task):
            return "it serves only the measures 'final' and 'interval'"
        if not sources_of(task.model):
            return "the model has no declared inputs or Markov transitions to draw for"
        return None

    def pilot(self, task: Task, context: PilotContext) -> Proposal:
        def look() -> Tally:
            seen = glance(task, context.seed(), context.steps_left // 4)
            context.spend(seen.steps)
            if reason := unfit(task, seen) or rare_values(task, seen, context):
                raise PilotFailed(reason)
            return seen

        seen = context.shared("glance", look)
        steps = seen.steps / seen.count
        dimension = fitting_dimension(task, steps)
        settings, arrays = self.prepare(integrand_of(task, dimension), steps, context)
        config = Configuration(self.name, {"dimension": dimension, **settings}, arrays)
        return Proposal(lambda _: config)

    def prepare(
        self, integrand: Integrand, steps: float, context: PilotContext
    ) -> tuple[dict[str, Any], dict[str, Array]]:
        """The configuration's settings and arrays, given the steps that one point takes."""
        return {}, {}

    @abstractmethod
    def samples(
        self, integrand: Integrand, config: Configuration, seed: Seed, count: int, max_steps: int
    ) -> tuple[Array, int]:
        """So many independent samples, or fewer if the steps run out, and the steps taken."""

    def run(
        self, task: Task, config: Configuration, seed: Seed, size: int, max_steps: int
    ) -> Tally:
        integrand = integrand_of(task, config.settings["dimension"])
        numbers = integrand.dimension * config.settings.get("block", 1)
        # Independent points are drawn input by input, which takes a few to be worth while.
        most = max(CHUNK // numbers, 1 if "block" in config.settings else 256)

        def chunk(own: Seed, count: int, left: int) -> tuple[Array, int]:
            return self.samples(integrand, config, own, count, left)

        return in_chunks(chunk, most, seed, size, max_steps)

    def audit(
        self, task: Task, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        if isinstance(task, StaticTask):  # its points too come from the inputs' own law
            return StaticCrude().audit(task, config, tally, context)
        return None

    def details(self, task: Task, config: Configuration, tally: Tally) -> dict[str, object]:
        return StaticCrude().details(task, config, tally) if isinstance(task, StaticTask) else {}


def _is_final_or_interval(task: PathTask) -> bool:
    rules = task.rules
    in_cycles = task.entrances or rules.returns_to is not None
    return not (in_cycles or task.has_curve or (rules.accumulates and not rules.has_horizon))


def pilot_size(integrand: Integrand, steps: float, context: PilotContext) -> int:
    """How many points a pilot fits its coefficients to."""
    wanted = np.clip(0.03 / (steps * context.step_seconds), 2000, 20_000)
    return int(max(min(wanted, context.steps_left / (3 * steps), 4e6 / integrand.dimension), 10))


def completed(outcomes: Outcomes, count: int, context: PilotContext) -> Outcomes:
    context.spend(outcomes.steps)
    if len(outcomes.values) < count:
        raise PilotFailed("its paths are too long for the budget")
    return outcomes


class BlockMethod(MeanMethod):
    """One sample is the mean over a block of points that are spread more evenly than by chance."""

    options = {"block": Option("the points in one sample", low=2, high=2**14, integer=True)}

    def block_size(self, integrand: Integrand, steps: float, context: PilotContext) -> int:
        affordable = min(_BLOCK_SECONDS / context.step_seconds, context.steps_left / 200) / steps
        block = context.options.get("block") or 2 ** int(math.log2(np.clip(affordable, 8, 1024)))
        if block * integrand.dimension > 2**24:
            raise PilotFailed(f"a block of {block:,} such points is too large to hold")
        return block

    @abstractmethod
    def blocks(
        self,
        integrand: Integrand,
        config: Configuration,
        rng: np.random.Generator,
        count: int,
        steps: int,
    ) -> Outcomes:
        """At the points of so many blocks, one block after another, within `steps`."""

    def samples(
        self, integrand: Integrand, config: Configuration, seed: Seed, count: int, max_steps: int
    ) -> tuple[Array, int]:
        found = self.blocks(integrand, config, np.random.default_rng(seed), count, max_steps)
        block = config.settings["block"]
        whole = found.values[: len(found.values) // block * block]
        return whole.reshape(-1, block).mean(axis=1), found.steps
