"""The estimators. Adding one is a file in this package and a line in `METHODS`."""

from __future__ import annotations

from typing import Any

from autores._errors import InputError, nearest, shortened
from autores._measures.base import Task
from autores._methods.base import Method
from autores._methods.means.antithetic import Antithetic
from autores._methods.means.common_numbers import PairedCrude
from autores._methods.means.control_variates import ControlVariates
from autores._methods.means.latin_hypercube import LatinHypercube
from autores._methods.means.sobol import Sobol
from autores._methods.means.stratified import Stratified
from autores._methods.paths.ams import AdaptiveSplitting
from autores._methods.paths.branching import Branching
from autores._methods.paths.conditional import Conditional
from autores._methods.paths.cross_entropy import CrossEntropy
from autores._methods.paths.crude import Crude
from autores._methods.paths.design_points import DesignPoints
from autores._methods.paths.failure_biasing import FailureBiasing
from autores._methods.paths.fixed_effort import FixedEffort
from autores._methods.paths.gates import Gates
from autores._methods.paths.guided import Guided
from autores._methods.paths.hastening import Hastening
from autores._methods.paths.restart import Restart
from autores._methods.paths.splitting import Splitting
from autores._methods.paths.tilting import Tilting
from autores._methods.paths.unrolled import Unrolled
from autores._methods.static.conditional import StaticConditional
from autores._methods.static.cross_entropy import StaticCrossEntropy
from autores._methods.static.crude import StaticCrude
from autores._methods.static.subset import Subset
from autores._methods.static.surrogate import Surrogate
from autores._methods.static.tilting import StaticTilting

# In the order that the tuner tries them: those with cheap pilots and large gains first.
METHODS: list[Method[Any]] = [
    Crude(),
    Conditional(),
    Gates(),
    Tilting(),
    Hastening(),
    DesignPoints(),
    CrossEntropy(),
    FailureBiasing(),
    Guided(),
    Branching(),
    Unrolled(),
    Splitting(),
    Restart(),
    FixedEffort(),
    AdaptiveSplitting(),
    StaticCrude(),
    StaticCrossEntropy(),
    StaticTilting(),
    StaticConditional(),
    Subset(),
    Surrogate(),
    ControlVariates(),
    Antithetic(),
    Stratified(),
    LatinHypercube(),
    Sobol(),
    PairedCrude(),
]


def method_names() -> list[str]:
    return list(dict.fromkeys(method.name for method in METHODS))


def canonical_name(name: str) -> str:
    plain = name.strip().lower().replace("_", "-")
    if plain not in method_names():
        raise InputError(f"unknown method '{shortened(name)}'. {nearest(plain, method_names())}")
    return plain


def method_for(task: Task, name: str) -> Method[Any]:
    """The method of this name for this kind of task; some names have one for each kind."""
    named = [method for method in METHODS if method.name == name]
    return next((method for method in named if isinstance(task, method.serves)), named[0])


def obstacle_to(task: Task, name: str) -> str | None:
    """Why the method cannot serve the task; None if it can."""
    method = method_for(task, name)
    return method.obstacle(task) if isinstance(task, method.serves) else method.serves.needs


def obstacles(task: Task) -> dict[str, str | None]:
    """For each method; first those for this kind of task."""
    ordered = sorted(METHODS, key=lambda method: not isinstance(task, method.serves))
    return {name: obstacle_to(task, name) for name in dict.fromkeys(one.name for one in ordered)}
