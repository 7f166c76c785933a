from math import exp

import pytest
from pytest import approx


def op(sign, left, right):
    return {"op": sign, "left": left, "right": right}


def at(array, index):
    return {"op": "aa", "exp": array, "index": index}


def counter(name, high, initial=0):
    kind = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": high}
    return {"name": name, "type": kind, "initial-value": initial}


def transient(name):
    return {"name": name, "type": "real", "initial-value": 0, "transient": True}


def to(*assignments, location="l", chance=None):
    sets = [dict(zip(("ref", "value", "index"), one, strict=False)) for one in assignments]
    return {"location": location, "assignments": sets, "probability": chance and {"exp": chance}}


def edge(guard, rate, *destinations, location="l", action=None):
    timing = {"guard": {"exp": guard}, "rate": rate and {"exp": rate}, "action": action}
    return {"location": location, **timing, "destinations": list(destinations)}


def automaton(name, *edges, locations=({"name": "l"},), **more):
    places = {"locations": list(locations), "initial-locations": [locations[0]["name"]]}
    return {"name": name, **places, "edges": list(edges), **more}


def model(variables, *automata, kind="ctmc", elements=None, syncs=(), asks=None, **more):
    elements = elements or [{"automaton": one["name"]} for one in automata]
    values = {"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": asks}
    return {
        "jani-version": 1,
        "type": kind,
        "variables": variables,
        "automata": list(automata),
        "system": {"elements": elements, "syncs": [{"synchronise": one} for one in syncs]},
        "properties": [{"name": "p", "expression": values}] if asks else [],
        **more,
    }


def stages(asks, **more):
    """Two stages in a row, at rates 2 and 3. The first costs 5 a unit of time, and 10 to leave."""
    places = [
        {"name": "l", "transient-values": [{"ref": "cost", "value": 5}]},
        {"name": "m"},
        {"name": "n"},
    ]
    edges = (
        edge(True, 2, to(("x", 1), ("cost", 10), location="m")),
        edge(True, 3, to(("x", 2), location="n"), location="m"),
    )
    variables = [counter("x", 2), transient("cost")]
    return model(variables, automaton("a", *edges, locations=places), asks=asks, **more)


DONE = op("=", "x", 2)
BY_ONE = 1 - 3 * exp(-2) + 2 * exp(-3)
SOON = {"op": "Pmax", "exp": {**op("U", True, DONE), "time-bounds": {"upper": 1}}}


@pytest.mark.parametrize(
    ("asks", "truth"),
    [
        (SOON, BY_ONE),
        (op(">", 0.5, SOON), BY_ONE),
        ({"op": "Pmin", "exp": {"op": "F", "exp": {"op": "deadlock"}}}, 1),
        (
            {
                "op": "Pmin",
                "exp": {"op": "G", "exp": op(">", "cost", 0), "time-bounds": {"upper": 1}},
            },
            exp(-2),
        ),
        ({"op": "Emin", "exp": 1, "accumulate": ["time"], "reach": DONE}, 5 / 6),
        ({"op": "Emin", "exp": 1, "accumulate": ["steps"], "reach": DONE}, 2),
        ({"op": "Emin", "exp": "cost", "accumulate": ["time"], "reach": DONE}, 2.5),
        ({"op": "Emin", "exp": "cost", "accumulate": ["exit"], "reach": DONE}, 5),
        (
            {"op": "Emin", "exp": "cost", "accumulate": ["steps"], "time-instant": 1},
            10 - 10 * exp(-2),
        ),
        ({"op": "Emin", "exp": "cost", "time-instant": 1}, 5 * exp(-2)),
        ({"op": "Smin", "exp": DONE}, 1),
    ],
)
def test_properties(files, asks, truth):
    assert files.value("m.jani", stages(asks)) == approx(truth)


def test_an_input_enabled_action_does_not_wait(files):
    source = automaton(
        "source", edge(op("<", "sent", 3), 2, to(("sent", op("+", "sent", 1))), action="a")
    )
    sink = automaton("sink", edge(op("=", "got", 0), 5, to(("got", 1)), action="a"))
    parts = [counter("sent", 3), counter("got", 1)], source, sink
    assert files.value("m.jani", model(*parts, syncs=[["a", "a"]]), "P=? [F sent=2]") == 0
    elements = [{"automaton": "source"}, {"automaton": "sink", "input-enable": ["a"]}]
    enabled = model(*parts, syncs=[["a", "a"]], elements=elements)
    assert files.value("m.jani", enabled, "T=? [F sent=2]") == approx(1 / 10 + 1 / 2)


def test_a_value_passes_through_a_transient_variable_in_stages(files):
    tosses = to(("wire", 1), chance=0.25), to(("wire", 2), chance=0.75)
    sender = automaton("sender", edge(True, None, *tosses, action="put"))
    receiver = automaton(
        "receiver", edge(op("=", "x", 0), None, to(("x", "wire", 1)), action="get")
    )
    both = model(
        [counter("x", 2), transient("wire")], sender, receiver, kind="dtmc", syncs=[["put", "get"]]
    )
    assert files.value("m.jani", both, "P=? [F x=2]") == approx(0.75)


def test_each_instance_of_an_automaton_has_its_own_variables(files):
    part = automaton(
        "part", edge(op("=", "down", 0), 1, to(("down", 1))), variables=[counter("down", 1)]
    )
    twice = model([], part, elements=[{"automaton": "part"}] * 2)
    value = files.value("m.jani", twice, kind="mttf", target="part1_down + part2_down == 2")
    assert value == approx(1.5)


def test_arrays_functions_and_constants(files):
    # Slot i fills at the rate 2 × (i + 1), and the pointer moves on.
    slots = {"name": "full", "type": {"kind": "array", "base": "bool"}}
    slots["initial-value"] = {"op": "ac", "var": "k", "length": "n", "exp": False}
    speed = {
        "op": "call",
        "function": "double",
        "args": [at({"op": "av", "elements": [1, 2, 3]}, "i")],
    }
    guard = op("∧", op("<", "i", "n"), {"op": "¬", "exp": at("full", "i")})
    filling = model(
        [counter("i", "n"), slots],
        automaton("a", edge(guard, speed, to((at("full", "i"), True), ("i", op("+", "i", 1))))),
        constants=[{"name": "n", "type": "int"}],
        functions=[{"name": "double", "parameters": [{"name": "i"}], "body": op("*", 2, "i")}],
        asks={"op": "Emin", "exp": 1, "accumulate": ["time"], "reach": at("full", op("-", "n", 1))},
    )
    assert files.value("m.jani", filling, "p", {"n": 3}) == approx(1 / 2 + 1 / 4 + 1 / 6)
    assert "there is no element array[3]" in files.refusal("m.jani", filling, "p", {"n": 4})


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        (op("/", 7, 2), 3.5),
        (op("%", 7, 4), 3),
        (op("log", 8, 2), 3),
        (op("-", {"op": "sgn", "exp": 9}, {"op": "trc", "exp": -2.7}), 3),
        ({"op": "ite", "if": op("⇒", False, False), "then": {"constant": "e"}, "else": 1}, exp(1)),
    ],
)
def test_operators(files, expression, truth):
    one = model([counter("x", 1)], automaton("a", edge(True, expression, to(("x", 1)))))
    assert 1 / files.value("m.jani", one, "T=? [F x=1]") == approx(truth)


def test_a_long_sum_of_nested_pairs(files):
    rate = 1
    for _ in range(299):
        rate = op("+", rate, 1)
    one = model([counter("x", 1)], automaton("a", edge(True, rate, to(("x", 1)))))
    assert files.value("m.jani", one, "T=? [F x=1]") == approx(1 / 300)


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (stages(SOON, kind="ma"), "line 1: a model of type 'ma'"),
        (stages({"op": "Pmax", "exp": op("U", True, op(">", SOON, 0))}), "operator 'Pmax'"),
        (stages({"op": "Pmax", "exp": {**SOON["exp"], "reward-bounds": []}}), "'reward-bounds'"),
        (
            stages(SOON) | {"variables": [{"name": "x", "type": "clock"}]},
            "line 5: the type 'clock'",
        ),
        (stages(SOON) | {"variables": [counter("x", 1), transient("cost")]}, "'x' would become 2"),
        (
            stages(SOON) | {"variables": [{"name": "x", "type": "int"}, transient("cost")]},
            "left open",
        ),
        (stages(SOON, kind="dtmc"), "none in a dtmc"),
        (stages(SOON, syncs=[["a", "b"]]), "for each of 1 elements"),
        (stages(None), "Give one with --property"),
        ('{"type": "ctmc",\n}', "not valid JSON"),
    ],
)
def test_models_that_are_refused(files, faulty, message):
    assert message in files.refusal("m.jani", faulty)
