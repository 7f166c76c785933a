from harness import task_of

from autores._analysis.events import events_of, parts_of
from autores._analysis.values import values_of
from autores._models.chain import build_chain
from autores._spec.expressions import Scope
from autores._spec.schema import CtmcTable

TABLE = {
    "kind": "ctmc",
    "state": {"a": 0, "b": 0, "wear": 0, "on": 0, "queue": 0},
    "transitions": [
        {"when": "a == 0", "rate": "1 + b", "set": {"a": "1"}},
        {"rate": 1, "set": {"b": "1 - b"}},
        {"when": "wear < 3", "rate": 1, "set": {"wear": "wear + 1"}},
        {"rate": "2 - on", "set": {"on": "on + 1"}},
        {"rate": 1, "set": {"queue": "queue + on"}},
    ],
}
MODEL = build_chain(CtmcTable.model_validate(TABLE), Scope({}), None)


def test_parts_are_joined_by_whatever_an_event_reads_or_writes():
    first = events_of(MODEL)[0]
    assert (first.reads, first.writes) == ({"a", "b"}, {"a"})
    parts = [(part.variables, [e.index for e in part.events]) for part in parts_of(MODEL)]
    assert parts == [(("a", "b"), [0, 1]), (("wear",), [2]), (("on", "queue"), [3, 4])]


def test_guards_and_rates_bound_the_values_of_variables():
    assert values_of(MODEL) == {"a": (0, 1), "b": (0, 1), "wear": (0, 1, 2, 3), "on": (0, 1, 2)}


def test_a_value_is_found_though_its_guard_opens_only_later():
    transitions = [
        {"when": "b == 1", "rate": 1, "set": {"a": 5}},
        {"rate": 1, "set": {"b": 1}},
    ]
    model = {"kind": "ctmc", "state": {"a": 0, "b": 0}, "transitions": transitions}
    chain = task_of(model, kind="reach", target="a == 5", time=1).model
    assert values_of(chain) == {"a": (0, 5), "b": (0, 1)}
