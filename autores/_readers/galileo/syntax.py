"""Read the statements of a Galileo file."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from dataclasses import replace

from lark import Lark

from autores._errors import InputError, located, nearest, shortened
from autores._models.distributions import Distribution, Lognormal, Normal, Weibull
from autores._readers.galileo.tree import FaultTree, Gate, Kind, Part
from autores._readers.parsing import Syntax, line_of, parsed, parser
from autores._readers.ranges import Range
from autores._readers.source import Source, at_line
from autores._spec.expressions import Scope

MAX_ELEMENTS = 5_000
_COUNT = Range(1, 1000, True)
_NOT_NEGATIVE = Range(low=0)
_POSITIVE = Range(low=1e-300)
_ATTRIBUTES = {
    **dict.fromkeys(("lambda", "repair", "dorm"), _NOT_NEGATIVE),
    **dict.fromkeys(("prob", "cov", "res"), Range(0, 1)),
    **dict.fromkeys(("phases", "repl"), _COUNT),
    **dict.fromkeys(("shape", "rate", "scale", "stddev"), _POSITIVE),
    "interval": Range(0, _COUNT.high, True),
    "mean": Range(),
}
# Attributes that are not read, and the values at which files mean nothing by them.
_NEUTRAL = {"cov": (0, 1), "res": (0,), "repl": (1,)}
_LIVES = ("lambda", "prob", "rate shape", "scale shape", "mean stddev")
_SPARES = {"csp": 0.0, "wsp": None, "hsp": 1.0, "spare": None}
_KEYWORDS = ("and", "or", "2of3", "vot2", *_SPARES, "pand", "por", "seq", "mutex", "fdep", "2insp4")
_VOTE = re.compile(r"vot(\d{1,9})|(\d{1,9})of(\d{1,9})")
_PRIORITY = re.compile(r"(pand|por)(<=|-incl|(<|-excl))?")
_INSPECTION = re.compile(r"(\d{1,9})insp(.+)")


@functools.cache
def _grammar() -> Lark:
    return parser(__package__, "tree")


def read_tree(source: Source) -> FaultTree:
    statements = parsed(_grammar(), "tree", source.text, {}).children
    if len(statements) > MAX_ELEMENTS:
        raise InputError(f"it has over {MAX_ELEMENTS:,} elements, the limit. Merge some.")
    tops, scope = [], Scope()
    elements: dict[str, Part | Gate] = {}
    for statement in sorted(statements, key=lambda one: one.data != "param"):
        name, line = statement.children[0].strip('"'), line_of(statement)
        with at_line(line):
            if statement.data == "toplevel":
                tops.append(name)
            elif statement.data == "param":
                scope = scope.plus(name, source.constant(name, Range(), None))
            elif name in elements:
                raise InputError(f"'{shortened(name)}' is defined twice. Rename one of the two.")
            elif statement.data == "gate":
                word, *inputs = (token.strip('"') for token in statement.children[1:])
                elements[name] = _gate(Gate(name, line, Kind.VOTE, tuple(inputs)), word, scope)
            else:
                values = _attributes(statement.children[1:], scope)
                elements[name] = _part(name, line, values, source)
    if len(tops) != 1:
        raise InputError(f'it has {len(tops)} top events. Name one, as in: toplevel "System";')
    return FaultTree(tops[0], elements)


def _gate(gate: Gate, written: str, scope: Scope) -> Gate:
    word, size = written.lower(), len(gate.inputs)
    if word in ("and", "or"):
        return replace(gate, count=size if word == "and" else 1)
    if word in _SPARES:
        return replace(gate, kind=Kind.SPARE, dormancy=_SPARES[word])
    if word in ("seq", "mutex", "fdep"):
        return replace(gate, kind=Kind(word))
    if found := _PRIORITY.fullmatch(word):
        return replace(gate, kind=Kind(found[1]), is_strict=bool(found[3]))
    if found := _VOTE.fullmatch(word):
        count = int(found[1] or found[2])
        if not 1 <= count <= size or int(found[3] or size) != size:
            raise InputError(f"'{word}' does not fit a gate with {size} inputs. Correct one.")
        return replace(gate, count=count)
    if found := _INSPECTION.fullmatch(word):
        phases = _value("an inspection's phases", found[1], _COUNT, scope)
        rate = _value("an inspection's rate", written[found.start(2) :], _NOT_NEGATIVE, scope)
        return replace(gate, kind=Kind.INSPECTION, count=int(phases), rate=rate)
    if word.startswith("pdep"):
        raise InputError("pdep is not read. Use fdep, on the trigger and an event with prob=.")
    raise InputError(f"the gate '{shortened(written)}' is not read. {nearest(word, _KEYWORDS)}")


def _value(what: str, text: str, allowed: Range, scope: Scope) -> float:
    with located(what):
        if not allowed.holds(value := scope.constant(text).value):
            raise InputError(f"it is {value:g}. Make it {allowed}.")
    return value


def _attributes(nodes: list[Syntax], scope: Scope) -> dict[str, float]:
    values: dict[str, float] = {}
    for written, text in (node.children for node in nodes):
        key = written.rstrip("=").strip().lower()
        if key not in _ATTRIBUTES:
            raise InputError(f"'{shortened(key)}=' is not read. {nearest(key, _ATTRIBUTES)}")
        if key in values:
            raise InputError(f"{key} is given twice. Keep one.")
        values[key] = _value(key, str(text), _ATTRIBUTES[key], scope)
        if key in _NEUTRAL and values[key] not in _NEUTRAL[key]:
            raise InputError(f"{key}={values[key]:g} is not read. Model it with gates instead.")
    return values


def _part(name: str, line: int, values: Mapping[str, float], source: Source) -> Part:
    given = " ".join(sorted(values.keys() & " ".join(_LIVES).split()))
    if given not in _LIVES:
        raise InputError(
            f"'{shortened(name)}' needs one life: lambda=, prob=, shape= with scale=, or mean= "
            "with stddev=."
        )
    phases = int(values.get("phases", 1))
    if phases > 1 and given != "lambda":
        raise InputError("phases= goes only with lambda=. Remove it.")
    if values.get("cov") == 0:
        source.warn(line, "cov=0 is taken to mean that coverage is not modelled, as in Storm.")
    return Part(
        name,
        line,
        rate=values.get("lambda", 0.0),
        life=_life(values, line, source),
        chance=values.get("prob", 0.0),
        dormancy=values.get("dorm"),
        repair=values.get("repair", 0.0),
        phases=phases,
        interval=min(int(values.get("interval", phases)), phases),
    )


def _life(values: Mapping[str, float], line: int, source: Source) -> Distribution | None:
    if "rate" in values:
        source.warn(line, "a Weibull life's rate= is read as its scale, a time, as in Storm.")
    if "shape" in values:
        return Weibull(values["shape"], values.get("scale") or values["rate"])
    if "mean" in values:
        source.warn(
            line, "mean= and stddev= are read as those of the life's logarithm, as in Storm."
        )
        return Lognormal(Normal(values["mean"], values["stddev"]))
    return None
