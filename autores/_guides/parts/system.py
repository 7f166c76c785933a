"""A task as independent local chains under a decision diagram: the model that the guide solves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from autores._analysis.circuit import Circuit, Condition, Wiring, nodes_of
from autores._analysis.diagram import Diagram, Group, Pattern, diagram_of
from autores._analysis.events import Event
from autores._engine.pilots import PilotFailed
from autores._guides.parts.blocks import MOST_MODES, Block, Contexts, Cutter, Move, after
from autores._guides.parts.clocks import Clocks
from autores._guides.parts.coupling import Coupling, coupling_of
from autores._guides.parts.local import LocalChain
from autores._spec.formulas import evaluate, variable

Array = np.ndarray
_BLOCK_SIZES = (MOST_MODES, 64, 16, 2)  # modes; each is tried if the one before is too costly
_MOST_EDGES = 20_000  # before equal nodes are merged
_AFFORDABLE_EDGES = 1500  # every step of a path goes over them all
_AFFORDABLE_ROWS = 4000  # states × outcomes, each a row of the stored table


@dataclass(frozen=True, eq=False)
class Unit:
    """A local chain, and what its states mean to the diagram."""

    chain: LocalChain
    outcomes: Array  # [state, outcome]: 1 for the state's own
    recovery: Array  # [state, outcome]: how fast those chances change as conditions turn false


@dataclass(frozen=True, eq=False)
class System:
    units: list[Unit]
    diagram: Diagram
    coupling: Coupling


def system_of(
    circuit: Circuit, events: Sequence[Event], clocks: Clocks, contexts: Contexts
) -> System:
    """With the largest blocks that leave the guide affordable."""
    conditions = [node for node in nodes_of(circuit) if isinstance(node, Condition)]
    cutter = Cutter(events, [one.formula.variables for one in conditions], clocks, contexts)
    found, largest = [], np.inf
    for most in _BLOCK_SIZES:
        if most >= largest:
            continue
        blocks = cutter.blocks(most)
        largest = max((len(b.modes) for b in blocks if len(b.variables) > 1), default=0)
        truths = {block: _truths(block, conditions) for block in blocks}
        shocks = dict(_shocks(truths, events, clocks, contexts))
        if joined := _joined(circuit, truths, shocks, clocks):
            units, diagram = joined
            rows = sum(unit.outcomes.size for unit in units)
            cost = max(len(diagram.edges) / _AFFORDABLE_EDGES, rows / _AFFORDABLE_ROWS)
            found.append((cost, units, diagram))
            if cost <= 1:
                break
    if not found:
        raise PilotFailed("the target's gates are too entangled, or no event opens them")
    _, units, diagram = min(found, key=lambda one: one[0])
    blocks = [unit.chain.block for unit in units]
    joint = {block.moves[0].event for block in blocks if not block.variables}
    return System(
        units, diagram, coupling_of(blocks, cutter.sought, joint, events, clocks, contexts)
    )


def _truths(block: Block, conditions: Sequence[Condition]) -> dict[Condition, Array]:
    """For each of the block's conditions, whether it holds in each mode."""
    columns = dict(zip(block.variables, block.modes.T, strict=True))
    own = [one for one in conditions if one.formula.variables <= columns.keys()]
    return {one: evaluate(one.formula, columns) != 0 for one in own}


def _shocks(
    truths: dict[Block, dict[Condition, Array]],
    events: Sequence[Event],
    clocks: Clocks,
    contexts: Contexts,
) -> Iterator[tuple[Block, list[Condition]]]:
    """Common causes that span blocks, and the conditions that each makes true.

    As in a fault tree, each becomes a part of its own, which is down while its effect lasts.
    """
    model = clocks.model
    for event in events:
        struck = [block for block in truths if event.writes & {*block.variables}]
        if len(struck) < 2 or not (speeds := clocks.speeds(event, contexts.states)).any():
            continue
        before = contexts.states[speeds > 0]
        following = after(model, event, before)
        made = {
            one: block
            for block in struck
            for one in truths[block]
            if model.values(one.formula, following).all()
            and not model.values(one.formula, before[0])
        }
        if len(set(made.values())) > 1:
            speed = float(np.average(speeds, weights=contexts.weights))
            undoing = (
                (clocks.mean_rate(move.event, move.speed), move)
                for one, block in made.items()
                for move in block.moves
                if truths[block][one][move.mode] > truths[block][one][move.to]
            )
            slowest = min(undoing, default=None)
            moves = [Move(0, event.index, 1, speed)]
            moves += [slowest[1]._replace(mode=1, to=0)] if slowest else []
            yield Block((), np.eye(0), np.zeros((2, 0)), moves, is_exact=True), list(made)


def _joined(
    circuit: Circuit,
    truths: dict[Block, dict[Condition, Array]],
    shocks: dict[Block, list[Condition]],
    clocks: Clocks,
) -> tuple[list[Unit], Diagram] | None:
    struck = {shock: Condition(variable("shock")) for shock in shocks}
    truths = truths | {shock: {struck[shock]: np.array([False, True])} for shock in shocks}
    wiring = Wiring()
    rewired: dict[Circuit, Circuit] = {}
    for node in nodes_of(circuit):
        if isinstance(node, Condition):
            rewired[node] = wiring.any_of([*(struck[s] for s in shocks if node in shocks[s]), node])
        else:
            rewired[node] = wiring.gate([rewired[n] for n in node.inputs], node.weights, node.least)
    # Conditions that are near in the circuit are asked in a row, which keeps the diagram narrow.
    places = {node: place for place, node in enumerate(nodes_of(rewired[circuit]))}
    blocks = sorted(truths, key=lambda block: min(places.get(one, 0) for one in truths[block]))
    patterns = [_patterns(block, truths[block]) for block in blocks]
    groups = [
        Group(frozenset(truths[block]), list(dict.fromkeys([*held, *_kept(block, held).values()])))
        for block, held in zip(blocks, patterns, strict=True)
    ]
    if not (diagram := diagram_of(rewired[circuit], groups, _MOST_EDGES)):
        return None
    units = []
    for block, held, group, outcomes in zip(
        blocks, patterns, groups, diagram.outcomes, strict=True
    ):
        rows = np.eye(np.ptp(outcomes) + 1)[outcomes - outcomes.min()]
        row_of = dict(zip(group.patterns, rows, strict=True))
        units.append(
            _unit(LocalChain(block, clocks, MOST_MODES if block.variables else 0), held, row_of)
        )
    return units, diagram


def _patterns(block: Block, truths: dict[Condition, Array]) -> list[Pattern]:
    return [frozenset(c for c in truths if truths[c][mode]) for mode in range(len(block.modes))]


def _kept(block: Block, patterns: list[Pattern]) -> dict[tuple[int, int], Pattern]:
    """The conditions that hold on both sides of each move."""
    return {(move.mode, move.to): patterns[move.mode] & patterns[move.to] for move in block.moves}


def _unit(chain: LocalChain, patterns: list[Pattern], row_of: dict[Pattern, Array]) -> Unit:
    outcomes = np.array([row_of[patterns[mode]] for mode in chain.mode_of])
    recovery, kept = np.zeros_like(outcomes), _kept(chain.block, patterns)
    for state, to in np.argwhere(chain.firing).tolist():
        left = row_of[kept[chain.mode_of[state], chain.mode_of[to]]]
        recovery[state] += chain.firing[state, to] * (left - outcomes[state])
    return Unit(chain, outcomes, recovery)
