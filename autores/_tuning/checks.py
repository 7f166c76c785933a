"""Cross-checks of a leader, which may be fast only because it misses part of the event."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from autores._engine.bench import PilotFailed
from autores._methods import method_for, obstacles
from autores._methods.base import Method, Recipe
from autores._tuning.entrant import Entrant
from autores._tuning.track import BELIEVABLE_HITS, Track

WITNESS_HITS = 400  # effective
_TOLERATED = 0.02  # a shortfall, beyond what chance explains


def examine(
    leader: Entrant, entrants: Mapping[str, Entrant], unfit: Collection[str], seconds: float
) -> list[str]:
    """Adds any doubt to the leader's own, and returns the warnings that are less than a doubt.

    `unfit` names the methods whose pilots have failed; a witness may run for `seconds`.
    """
    track, method, best = leader.track, leader.method, leader.best
    # A check is never skipped for want of budget: it gets a little of its own if need be.
    track.bench.allow(0.5, at_least=0.05)
    if doubt := method.audit(track.tasks[0], best.recipe, best.tally, track.bench):
        leader.doubts += (doubt,)
        return []
    confirmed = not method.changes_law or _has_witness(leader, entrants, unfit, seconds)
    if track.shortfall(best.tally) > _TOLERATED:
        leader.doubts += (
            f"Another method found the event more likely than {method.name} does, so it probably "
            "misses some ways there. Tune for longer, or name another method.",
        )
    return [] if confirmed else [f"No independent method got hits enough to confirm {method.name}."]


def _has_witness(
    leader: Entrant, entrants: Mapping[str, Entrant], unfit: Collection[str], seconds: float
) -> bool:
    """Whether another method has a believable run. The track holds the leader to all runs.

    One that keeps the true law is best; where none can get there, another law will do.
    """
    track, task = leader.track, leader.track.tasks[0]
    able = [name for name, reason in obstacles(task).items() if not reason and name not in unfit]
    others = [method_for(task, name) for name in able if name != leader.method.name]
    for changes_law in (False, True):
        group = [method for method in others if method.changes_law == changes_law]
        raced = [entrants[method.name] for method in group if method.name in entrants]
        best = max(raced, key=lambda one: one.merit, default=None)
        if best and best.best.tally.effective_hits >= WITNESS_HITS:
            return True
        fresh = [method for method in group if method.name not in (*entrants, "crude")]
        fresh = [method for method in fresh if not method.caution(task, leader.best.tally.mean)]
        for recipe in _recipes(track, best, fresh):
            run = track.run(recipe, seconds, 4 * WITNESS_HITS)
            figures = {"estimate": track.value(run), "relative_error": run.relative_error}
            track.bench.stage("witness", of=recipe.method, **figures)
            if run.effective_hits >= BELIEVABLE_HITS and not run.cut_off:
                return True
    return False


def _recipes(track: Track, raced: Entrant | None, fresh: list[Method[Any]]) -> Iterator[Recipe]:
    """The raced method's, though one lucky hit may have got it there; then one from a new pilot."""
    if raced and raced.merit:
        yield raced.best.recipe
    if recipe := _first_proposed(track, fresh):
        yield recipe


def _first_proposed(track: Track, methods: list[Method[Any]]) -> Recipe | None:
    """These methods are outside the race, so the user's options are not meant for them."""
    track.bench.allow(0.5, at_least=0.05)
    pinned, track.bench.options = track.bench.options, {}
    try:
        for method in methods:
            with suppress(PilotFailed):
                proposal = method.pilot(track.tasks[0], track.bench)
                return proposal.build(proposal.starts[0])
        return None
    finally:
        track.bench.options = pinned
