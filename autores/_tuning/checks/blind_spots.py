"""What each run trusts in order to find the target. Runs that trust the same can err alike."""

from __future__ import annotations

from typing import Any

from autores._measures.base import Task
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Method
from autores._methods.means.base import MeanMethod
from autores._models.composite import Mixture
from autores._models.distributions import Distribution
from autores._models.inputs import DrivenModel

SCORE = "score"
_FROM_SCORE = {"score", "derived", "paced", "regressed", "tilting", "cross-entropy"}


def reliance(method: Method[Any], guide: str | None) -> str | None:
    """Its guide, or else its own idea; None for plain sampling, which has no blind spot."""
    if method.name == "crude" or isinstance(method, MeanMethod):
        return None
    if not issubclass(method.serves, PathTask):
        return method.name  # a static method's audit searches all directions
    # A change of measure follows the score only for its roulette.
    name = guide if guide and (guide != SCORE or not method.changes_law) else method.name
    return SCORE if name in _FROM_SCORE else name


def score_hides_nothing(task: Task) -> bool:
    """Whether every way to the target climbs the score, so that methods on it check each other."""
    return isinstance(task, PathTask) and task.is_plain_walk


def has_unread_reward(task: Task) -> bool:
    """Whether the gain is a Python function, whose rare large values even plain runs can miss."""
    return isinstance(task, PathTask) and not (task.model.derives_scores or task.is_probability)


def is_opaque(task: Task) -> bool:
    """Whether the state is an object, of which autores sees only what the user's score says."""
    return isinstance(task, PathTask) and task.start.dtype == object


def outdated(task: Task, config: Configuration) -> tuple[str, ...]:
    """Doubts about a plan of version 0.2: its law holds tables of SciPy's own far tails."""
    model = task.model if isinstance(task, PathTask) else None
    if (
        "law" in config.arrays
        and isinstance(model, DrivenModel)
        and any(map(_is_scipys, model.inputs.values()))
    ):
        return ("Its plan draws from tails that may be wrong. Estimate again without --resume.",)
    return ()


def _is_scipys(law: Distribution) -> bool:
    if isinstance(law, Mixture):
        return any(map(_is_scipys, law.components))
    return type(law).__module__ != Distribution.__module__
