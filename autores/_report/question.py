"""What a study asks, in words, from its stored definition."""

from __future__ import annotations

from collections.abc import Iterator

from markupsafe import Markup

from autores._errors import shortened
from autores._report import numbers
from autores._report.terminal import Keys

LEFT_OUT = (
    "The ± covers only the randomness of the simulation. It leaves out any error in the model, in "
    "its parameters, and in the data or distributions that they come from."
)
_MODELS = {
    "ruin": "An insurer's surplus, which premiums raise and claims lower.",
    "queue": "One server, first come first served; wait is a customer's time before service.",
    "network": "A network of queues.",
    "ctmc": "A Markov chain in continuous time.",
    "dtmc": "A Markov chain in discrete time.",
    "recursion": "A state that each step updates with random inputs.",
    "gsmp": "A system whose events come after random delays.",
    "static": "Random inputs, without time.",
    "python": "A model written in Python.",
    "prism": "A model from a PRISM file.",
    "jani": "A model from a JANI file.",
    "galileo": "A fault tree from a Galileo file.",
    "sbml": "A network of reactions from an SBML file.",
}
_DEFAULT_TARGETS = {"ruin": "surplus < 0", "galileo": "failed"}
_FIELDS = {
    "target": "Target",
    "reward": "Reward",
    "of": "Quantity",
    "given": "Given",
    "stop": "Stop",
}
_NUMBERS = ("time", "steps", "after", "tail")
_NOUNS = {"given": "condition", "stop": "stopping condition"}
# Of a target, and of a reward. Each is followed by when it is read.
_QUESTIONS = {
    "reach": ("the probability that {target} comes to hold", ""),
    "steady": ("the share of time in which {target} holds", "the mean of {reward}"),
    "interval": ("the expected share of time in which {target} holds", "the average of {reward}"),
    "final": ("the probability that {target} holds", "the mean of {reward}"),
    "mttf": ("the mean time until {target} first holds", ""),
    "mtbf": ("the mean time from one onset of {target} to the next", ""),
    "quantile": ("the level that {of} exceeds with probability {tail}", ""),
    "shortfall": ("the mean of {of} over the worst share {tail} of outcomes", ""),
}
_LONGEST = 100  # characters of an expression within a sentence


def measure_of(definition: Keys) -> dict[str, str]:
    """Its fields, with the target that the kind of model implies."""
    given = definition.get("measure", {})
    fields = {key: _text(value) for key, value in given.items() if value not in ("", None, {})}
    default = _DEFAULT_TARGETS.get(definition.get("model", {}).get("kind"))
    if default and not fields.keys() & {"target", "reward", "of", "property"}:
        fields["target"] = default
    if "level" in fields:
        fields["target"] = f"score >= {fields['level']}"
    return fields


def asked(definition: Keys, parameters: Keys | None = None) -> Markup:
    """A noun phrase, such as: the probability that the surplus falls below 0 within a time of 5.

    A number that is just one of the `parameters` is given with its value.
    """
    fields, model = measure_of(definition), definition.get("model", {})
    if "property" in fields:
        return Markup("the value of {}").format(_code(fields["property"]))
    kind = fields.get("kind", "")
    words = {key: _code(text) for key, text in fields.items()}
    for key in _NUMBERS:
        if parameters and (name := fields.get(key, "").strip()) in parameters:
            words[key] = _code(f"{name} = {numbers.setting(parameters[name])}")
    # A function's source, or a long expression, is in the table below instead.
    for key, label in _FIELDS.items():
        is_source = model.get("kind") == "python" and "level" not in fields
        if key not in fields or is_source or len(fields[key]) > _LONGEST:
            words[key] = Markup("the {}").format(_NOUNS.get(key, label.lower()))
    of_target, of_reward = _QUESTIONS.get(kind, ("the value of the measure", ""))
    phrase = Markup(of_reward if "reward" in fields and of_reward else of_target).format(**words)
    is_static = model.get("kind") == "static" or (
        model.get("kind") == "python" and "step" not in model
    )
    phrase += Markup("" if is_static else _when(kind, fields)).format(**words)
    return phrase + (
        Markup(", given that {given} holds").format(**words) if "given" in fields else ""
    )


def _when(kind: str, fields: Keys) -> str:
    if kind in ("reach", "interval"):
        ends = {"time": "within a time of {time}", "steps": "within {steps} steps"}
        ends |= {"stop": "before {stop} does", "after": "counting from {after} on"}
    else:
        ends = {"time": "at time {time}", "steps": "after {steps} steps"}
        ends |= {"stop": "when {stop} first holds"}
    if said := [text for key, text in ends.items() if key in fields]:
        joint = " and " if kind in ("reach", "interval") else " or "
        return f" {joint.join(said)}"
    return {"reach": " at any time", "mttf": ""}.get(kind, ", in the long run")


def terms(study: Keys) -> Iterator[tuple[str, str]]:
    """Rows that say what the question's words stand for."""
    definition = study["definition"]
    fields, model = measure_of(definition), definition.get("model", {})
    if kind := _MODELS.get(model.get("kind")):
        yield "Model", kind
    for key, label in _FIELDS.items():
        if key in fields:
            meaning = model.get("let", {}).get(fields[key].strip())
            spelt = f"{fields[key]} = {meaning}" if meaning else fields[key]
            yield label, _code(spelt, 10 * _LONGEST)
    if "level" in fields:
        yield "Score", _code(fields["score"], 10 * _LONGEST)
    if study["parameters"]:
        yield "Parameters", numbers.settings(study["parameters"])
    if study.get("overrides") and study.get("description"):
        changes = numbers.settings(study["overrides"])
        yield "Changed", f"{changes}. The description is of the file, without this."
    for notice in study.get("notices", ()):
        yield "Data and notes", notice


def _text(value: object) -> str:
    return numbers.setting(value) if isinstance(value, float) else str(value)


def _code(text: str, longest: int = _LONGEST) -> Markup:
    return Markup("<code>{}</code>").format(shortened(text, longest))
