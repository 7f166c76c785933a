"""Read properties in PRISM's syntax, alone or from a file of them, about a model of any format."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial

from autores._errors import InputError, located, nearest, shortened
from autores._measures.bounds import Bound
from autores._readers.parsing import Syntax
from autores._readers.prism.expressions import Expressions, Names
from autores._readers.prism.syntax import declaration_syntax, property_syntax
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
from autores._readers.source import Imported, Source, at_line
from autores._readers.terms import FALSE, ONE, TRUE, total

_PIECE = re.compile(r'"[^"\n]*"|//[^\n]*|[^\s"/;()\[\]{}]+|.', re.DOTALL)
_DECLARATION = re.compile(r"(const|formula|label)\b")
_NAMED = re.compile(r'"([^"\n]*)"\s*:')
# Over one state, each of these filters gives the value in that state.
_OF_ONE_STATE = ("state", "first", "min", "max", "avg", "sum", "forall", "exists", "print")
_FILTER = "a filter over other states than the initial one is not read. Start the model there."


class Properties:
    def __init__(self, imported: Imported, source: Source) -> None:
        self._imported = imported
        self.names = Names(source, numbered=False)
        self.names.values |= {**source.parameters, **imported.names}
        self.names.unset |= imported.unset
        self.names.labels |= imported.labels
        self._reader = Expressions(self.names)

    def read_file(self, file: str, text: str) -> dict[str, Callable[[], Query]]:
        """Its properties, by name or else by number. Its declarations serve later ones too."""
        found: dict[str, Callable[[], Query]] = {}
        for line, statement in _statements(text):
            if _DECLARATION.match(statement):
                item = declaration_syntax("\n" * (line - 1) + statement + ";")
                if item.children[-2] not in self._imported.names:  # else it is declared twice
                    self.names.values.pop(item.children[-2], None)
                self.names.define(item)
                continue
            named = _NAMED.match(statement)
            name, body = (named[1], statement[named.end() :]) if named else ("", statement)
            if name in found:
                raise InputError(f"line {line}: a second property '{shortened(name)}'. Rename it.")
            found[name or str(len(found) + 1)] = partial(self._read_at, file, line, body)
        self.names.read_all()
        return found

    def _read_at(self, file: str, line: int, text: str) -> Query:
        with located(file), at_line(line):
            return self.read(text)

    def read(self, text: str) -> Query:
        node = property_syntax(text)
        if node.data == "filtered":
            how, node, states = node.children
            if how not in _OF_ONE_STATE or not _is_initial(states):
                raise InputError(_FILTER)
        *_, asked, inner, states = node.children
        if states and not _is_initial(states.children[0]):
            raise InputError(_FILTER)
        bound = None
        if asked.children:
            relation, level = asked.children
            bound = Bound(str(relation), self._reader.number(level, "the bound"))
        return Query(self._quantity(node, inner), bound)

    def _quantity(self, operator: Syntax, inner: Syntax) -> Quantity:
        reader = self._reader
        match operator.data:
            case "probability":
                return self._path(inner)
            case "long_run":
                return LongRun(reader.condition(inner))
            case "duration":
                return Accumulated(Reward(ONE), reader.condition(inner))
        reward = self._reward(operator.children[0])
        match inner.data:
            case "instant":
                return Instant(reward.of_states, reader.number(inner.children[0], "the time"))
            case "cumulative":
                return Accumulated(reward, reader.number(inner.children[0], "the time"))
            case "reaching":
                return Accumulated(reward, reader.condition(inner.children[0]))
        return LongRun(total(reward))

    def _path(self, path: Syntax) -> Until:
        last = self._reader.condition(path.children[-1])
        if path.data == "next":
            if self._imported.model.continuous:
                raise InputError("X is read only in discrete time. Ask for F within a time.")
            return Until(TRUE, last, Window(1, 1))
        window = self._window(path.children[-2])
        if path.data == "eventually":
            return Until(TRUE, last, window)
        if path.data == "always":
            return Until(last, FALSE, window, is_weak=True)
        first = self._reader.condition(path.children[0])
        return Until(first, last, window, is_weak=path.data == "weak_until")

    def _window(self, node: Syntax | None) -> Window:
        if node is None:
            return Window()
        last = self._reader.number(node.children[-1], "the time")
        if node.data != "window":
            return Window(self._reader.number(node.children[0], "the time"), last)
        if (relation := node.children[0]).startswith("<"):
            return Window(end=last, open_end=relation == "<")
        return Window(start=last, open_start=relation == ">")

    def _reward(self, which: Syntax | None) -> Reward:
        rewards = self._imported.rewards
        if not rewards:
            raise InputError("the model has no rewards. Use measure.kind and measure.reward.")
        if which is not None and which.data == "quoted":
            name = which.children[0].strip('"')
        else:
            place = self._reader.number(which, "the reward's number") if which else 1
            name = next((one for n, one in enumerate(rewards, 1) if n == place), f"{place:g}")
        if name not in rewards:
            raise InputError(f"there is no reward '{shortened(name)}'. {nearest(name, rewards)}")
        with located(self.names.source.name):
            return rewards[name]()


def _is_initial(states: Syntax | None) -> bool:
    return states is not None and states.children == ['"init"']


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each with its line. A property may end at the end of a line, in place of a semicolon."""
    pieces: list[str] = []
    line, first, depth, is_closed = 1, 1, 0, False
    for match in _PIECE.finditer(text + "\n;"):
        piece = match[0]
        if piece == ";" or (piece == "\n" and is_closed and not _DECLARATION.match(pieces[0])):
            if pieces:
                yield first, "".join(pieces)
            pieces, depth, is_closed = [], 0, False
        elif piece.isspace():
            pieces += [piece] * bool(pieces)
        elif not piece.startswith("//"):
            first = first if pieces else line
            pieces.append(piece)
            depth += (piece in "([{") - (piece in ")]}")
            is_closed = piece in ")]" and depth <= 0
        line += piece == "\n"
