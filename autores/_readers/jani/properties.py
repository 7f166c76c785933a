"""Read the properties of a JANI model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from autores._errors import InputError, located, shortened
from autores._measures.bounds import Bound
from autores._readers.composition import Composition, Move
from autores._readers.jani.document import Node
from autores._readers.jani.expressions import Expressions
from autores._readers.queries import (
    Accumulated,
    Instant,
    LongRun,
    Quantity,
    Query,
    Reward,
    Until,
    Window,
)
from autores._readers.source import at_line
from autores._readers.terms import (
    FALSE,
    TRUE,
    ZERO,
    choice,
    condition,
    product,
    replaced,
    total,
    variable,
)
from autores._spec.formulas import Formula

# Each relation as the measure sees it, from the left and from the right.
_RELATIONS = {"<": ("<", ">"), "≤": ("<=", ">="), ">": (">", "<"), "≥": (">=", "<=")}
_OPERATORS = ("Pmin", "Pmax", "Emin", "Emax", "Smin", "Smax")
# Over one state, each of these filters gives the value in that state.
_OF_ONE_STATE = ("values", "min", "max", "sum", "avg", "∀", "∃")


def _sign(expression: object) -> str:
    return expression.get("op", str, "") if isinstance(expression, Node) else ""


@dataclass(frozen=True)
class Properties:
    scope: Expressions
    composition: Composition
    moves: Sequence[Move]
    in_state: Mapping[str, Formula]  # the transient variables, as locations set them
    at_rest: Mapping[str, Formula]  # and their initial values

    def named(self, model: Node) -> dict[str, Callable[[], Query]]:
        nodes = model.each("properties", Node)
        return {node.get("name", str): partial(self._located, node) for node in nodes}

    def rewards(self) -> dict[str, Callable[[], Reward]]:
        """For PRISM's syntax, the transient variables are the rewards."""
        ways = ["time", "steps"]
        return {name: partial(self._reward, variable(name), ways) for name in self.at_rest}

    def _located(self, node: Node) -> Query:
        with located(self.scope.source.name), at_line(node.line):
            return self._query(node.get("expression", Node))

    def _query(self, node: Node) -> Query:
        if _sign(node) == "filter":
            if node["fun"] not in _OF_ONE_STATE or _sign(node["states"]) != "initial":
                raise node.error("a filter over other states than the initial one is not read.")
            node = node.get("values", Node)
        if _sign(node) not in _RELATIONS:
            return Query(self._quantity(node))
        is_mirrored = _sign(node["left"]) not in _OPERATORS
        inner, level = ("right", "left") if is_mirrored else ("left", "right")
        relation = _RELATIONS[_sign(node)][is_mirrored]
        quantity = self._quantity(node.get(inner, Node))
        return Query(quantity, Bound(relation, self.scope.number(node[level], "the bound")))

    def _quantity(self, node: Node) -> Quantity:
        if (sign := _sign(node)) not in _OPERATORS:
            raise node.error(f"'{shortened(sign)}' is not read in a property. Ask for P, S or E.")
        if sign.startswith("P"):
            return self._path(node.get("exp", Node))
        value, ways = self.scope.scalar(node["exp"]), node.each("accumulate", str)
        if sign.startswith("S"):
            return LongRun(total(self._reward(value, ways or ["time"])))
        node.only("op exp accumulate reach step-instant time-instant")
        limits = [key for key in ("reach", "step-instant", "time-instant") if key in node]
        if len(limits) != 1 or (limits == ["reach"] and not ways):
            raise node.error("an expectation needs either one instant, or reach with accumulate.")
        if limits == ["reach"]:
            return Accumulated(self._reward(value, ways), self._condition(node["reach"]))
        self._check_steps(node, "step-instant")
        time = self.scope.number(node[limits[0]], "the instant")
        if ways:
            return Accumulated(self._reward(value, ways), time)
        return Instant(replaced(value, self.in_state), time)

    def _reward(self, value: Formula, ways: Sequence[str]) -> Reward:
        if unknown := set(ways) - {"time", "steps", "exit"}:
            raise InputError(f"accumulating '{shortened(min(unknown))}' is not read.")
        in_state, moves = replaced(value, self.in_state), self.moves
        by_time, by_steps = [in_state] * ("time" in ways), []
        if "exit" in ways:
            exits = total(move.frequency for move in moves)
            by_time.append(product([in_state, exits]) if self.composition.continuous else in_state)
        if "steps" in ways:
            for move in moves:
                given = move.transition.assignments
                during = {name: given.get(name, rest) for name, rest in self.at_rest.items()}
                earned = product([move.transition.rate, replaced(value, during)])
                by_steps.append(choice(move.transition.when, earned, ZERO))
        return Reward(total(by_time), total(by_steps))

    def _path(self, node: Node) -> Until:
        if (sign := _sign(node)) not in ("U", "W", "F", "G"):
            raise node.error(f"the path formula '{shortened(sign)}' is not read. Use U, W, F or G.")
        node.only("op left right exp step-bounds time-bounds")
        self._check_steps(node, "step-bounds")
        windows = [node.get(key, Node) for key in ("step-bounds", "time-bounds") if key in node]
        if len(windows) > 1:
            raise node.error("it bounds both steps and time. Keep one.")
        window = self._window(windows[0]) if windows else Window()
        if sign == "F":
            return Until(TRUE, self._condition(node["exp"]), window)
        if sign == "G":
            return Until(self._condition(node["exp"]), FALSE, window, is_weak=True)
        hold, goal = self._condition(node["left"]), self._condition(node["right"])
        return Until(hold, goal, window, is_weak=sign == "W")

    def _check_steps(self, node: Node, key: str) -> None:
        if key in node and self.composition.continuous:
            raise node.error(f"'{key}' is read only in a dtmc. Bound the time instead.")

    def _window(self, node: Node) -> Window:
        node.only("lower lower-exclusive upper upper-exclusive")
        start, end = (
            self.scope.number(node[key], "the time") if key in node else default
            for key, default in zip(("lower", "upper"), Window(), strict=False)
        )
        is_open = (node.get(f"{key}-exclusive", bool, False) for key in ("lower", "upper"))
        return Window(start, end, *is_open)

    def _condition(self, expression: object) -> Formula:
        if _sign(expression) == "deadlock":
            return self.composition.deadlock
        if _sign(expression) == "initial":
            return self.composition.at_start
        return condition(replaced(self.scope.scalar(expression), self.in_state))
