"""What a user is told when a long run cannot be had."""

from __future__ import annotations

import math

from autores._measures.memory import Memory
from autores._measures.regimes import Regime
from autores._models.base import PathModel
from autores._models.gsmp import Gsmp

OUTDATED = (
    "The stored plan's cycles do not span the model's slowest time scale, so they do not show its "
    "long run. Tune again."
)
_WITHIN_A_HORIZON = "ask for 'interval' or 'reach' within a horizon"


def of_regime(model: PathModel, regime: Regime) -> str:
    if regime.duration < math.inf:
        return (
            f"{_seldom(model, regime)} Cycles all but miss it, so the estimate may be far off. "
            "Estimate each regime alone and weigh them by their shares of the time, or "
            f"{_WITHIN_A_HORIZON}."
        )
    return (
        f"The process can get to the state {model.show(regime.state)}, and "
        f"{'has no way' if regime.is_closed else 'was not seen to come'} back to its usual states. "
        "The estimate holds for those alone, and need not be the long run. Start the model in the "
        f"regime that you mean, with no way out of it, or {_WITHIN_A_HORIZON}."
    )


def of_delay(model: PathModel, regime: Regime) -> str:
    """For the mean time to a target."""
    state = model.show(regime.state)
    if regime.is_closed:
        cause = f"The target never comes from the state {state}, so the mean time is infinite."
    elif regime.duration == math.inf:
        cause = (
            f"The process can get to the state {state}, from which it was seen neither to come "
            "back nor to reach the target. The mean time may be far off, or infinite."
        )
    else:
        cause = f"{_seldom(model, regime)} Paths all but miss it, so the mean time may be far off."
    return f"{cause} Ask for 'reach' within a horizon."


def _seldom(model: PathModel, regime: Regime) -> str:
    return (
        f"The process seldom gets to the state {model.show(regime.state)} (at a rate of about "
        f"{regime.rate:.1g}), but then takes about {regime.duration:.1g} to come back."
    )


def of_memory(model: PathModel, memory: Memory) -> str:
    holder = "The state"
    if memory.slots and (event := memory.slots[0] - len(model.variables)) < 0:
        holder = f"'{model.variables[memory.slots[0]]}'"
    elif memory.slots and isinstance(model, Gsmp):
        holder = f"The clock of {model.changes[event].place}"
    return (
        f"{holder} remembers its start for longer than a warm-up can last, so the estimate may "
        f"hold only for the early life of the process. Take larger steps, or {_WITHIN_A_HORIZON}."
    )
