"""A step of a model that is driven by independent inputs."""

from __future__ import annotations

from collections.abc import Mapping

from autores._codegen.coder import Coder
from autores._codegen.hooks import GATHERING
from autores._engine.inlining import Generated, Hooks
from autores._models.indices import any_fails
from autores._models.inputs import DrivenModel
from autores._models.recursion import Recursion, Ruin
from autores._models.samplers import CUMULANT, HEADER, THETA


def time_until(model: DrivenModel, drawn: Mapping[str, str]) -> str:
    """The source of the time until the event, given that of each input's value."""
    if model.duration_variable:
        return f"x[{model.variables.index(model.duration_variable)}]"
    time = drawn[model.duration] if model.duration else None
    return f"where({time} > 0.0, {time}, 0.0)" if time else "1.0"


def draw_inputs(model: DrivenModel, coder: Coder) -> Generated:
    body = coder.function("draw(x, c, law, rng, limit, statistics)")
    samplers = {}
    body.add("log_ratio = 0.0", "if GATHERING:", "    statistics[0] += 1.0")
    for index in range(len(model.inputs)):
        samplers[f"sample{index}"] = model.input_tilts.samplers[index].draw
        at = HEADER * index
        body.add(
            f"u{index}, statistic = sample{index}(shifted(law, {at}), rng)",
            f"log_ratio += law[{at + CUMULANT}] - law[{at + THETA}] * statistic",
            "if GATHERING:",
            f"    statistics[{1 + index}] += statistic",
        )
    time = time_until(model, {name: f"u{index}" for index, name in enumerate(model.inputs)})
    values = "".join(f"u{index}, " for index in range(len(model.inputs)))
    body.add(f"return {time}, ({values or '0.0,'}), 1.0, log_ratio")
    return body.build(GATHERING=GATHERING, **samplers)


def recursion_hooks(model: Recursion, coder: Coder) -> Hooks:
    places = {name: f"event[{index}]" for index, name in enumerate(model.inputs)}
    body = coder.function("fire(x, c, event)", **places)
    if model.index_checks:
        body.add(f"if {body.condition(any_fails(model.index_checks))}:", "    return False")
    values = {name: body.number(formula) for name, formula in model.update.items()}
    body.add(*(f"x[{coder.slots[name]}] = {value}" for name, value in values.items()))
    body.add("return " + " & ".join(f"({value} == {value})" for value in values.values()))
    return {"draw": draw_inputs(model, coder), "fire": body.build()}


def ruin_hooks(model: Ruin, coder: Coder) -> Hooks:
    body = coder.function("flow(x, c, time)")
    body.add(f"x[0] += {body.number(model.premium_rate)} * time")
    return {**recursion_hooks(model, coder), "flow": body.build()}
