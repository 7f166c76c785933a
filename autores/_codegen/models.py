"""The hooks of any model."""

from __future__ import annotations

from abc import ABC, abstractmethod

from autores._codegen.chains import chain_hooks
from autores._codegen.clocks import gsmp_hooks
from autores._codegen.coder import Coder
from autores._codegen.recursions import recursion_hooks, ruin_hooks
from autores._engine.inlining import Hooks
from autores._models.base import PathModel
from autores._models.chain import Chain
from autores._models.gsmp import Gsmp
from autores._models.recursion import Recursion, Ruin


class ModelWithCode(ABC):
    """A model whose step is the user's own function, so that it has no description to read."""

    @abstractmethod
    def hooks(self, coder: Coder) -> Hooks: ...


def model_hooks(model: PathModel, coder: Coder) -> Hooks:
    """`draw` and `fire`, and whatever they need."""
    match model:
        case Chain():
            return chain_hooks(model, coder)
        case Gsmp():
            return gsmp_hooks(model, coder)
        case Ruin():
            return ruin_hooks(model, coder)
        case Recursion():
            return recursion_hooks(model, coder)
    assert isinstance(model, ModelWithCode)
    return model.hooks(coder)
