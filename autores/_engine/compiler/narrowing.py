"""Rewrite a function's work on rows for a processor whose registers hold only a quarter of one.

LLVM would split each instruction where it stands. A few rows then fill all the registers, and every
mask is packed into bytes. Here a whole run of instructions is done for one part of the lanes before
the next part begins. Each lane's results are the same.
"""

from __future__ import annotations

import copy
import functools

from llvmlite import ir

from autores._engine import instructions
from autores._engine.cache import has_instructions
from autores._engine.inlining import LANES

WIDTH = 4  # lanes in a part
_PARTS = range(LANES // WIDTH)
_INDEX = ir.IntType(32)
_ACROSS_LANES = (ir.ShuffleVector, ir.InsertElement, ir.ExtractElement, ir.PhiInstr)
_ORDERED = (ir.LoadInstr, ir.StoreInstr, ir.CallInstr, ir.Terminator)


def is_needed() -> bool:
    return not has_instructions("avx512f")


def narrow(function: ir.Function) -> None:
    everything = [one for block in function.blocks for one in block.instructions]
    if is_needed() and any(map(_is_row, everything)):
        narrowing = _Narrowing([one for one in everything if not _is_lanewise(one)])
        for block in function.blocks:
            narrowing.rewrite(block)


def part_of(builder: ir.IRBuilder, row: ir.Value, first: int, count: int) -> ir.Value:
    if isinstance(row, ir.Constant):
        kind = ir.VectorType(row.type.element, count)
        return kind(row.constant and row.constant[first : first + count])
    return builder.shuffle_vector(row, row, _lanes(first, count))


def _is_row(value: ir.Value) -> bool:
    return isinstance(value.type, ir.VectorType) and value.type.count == LANES


def _is_lanewise(instruction: ir.Instruction) -> bool:
    if isinstance(instruction, ir.StoreInstr):
        return _is_row(instruction.operands[0])
    return _is_row(instruction) and not isinstance(instruction, _ACROSS_LANES)


def _operands(instruction: ir.Instruction) -> list[ir.Value]:
    if isinstance(instruction, ir.PhiInstr):
        return [value for value, _ in instruction.incomings]
    return list(instruction.operands)


@functools.cache
def _lanes(first: int, count: int) -> ir.Constant:
    return ir.VectorType(_INDEX, count)([*range(first, first + count)])


class _Narrowing:
    def __init__(self, unchanged: list[ir.Instruction]) -> None:
        self._builder = ir.IRBuilder()
        self._parts: dict[tuple[ir.Value, int], ir.Value] = {}
        self._users: dict[ir.Value, list[ir.Instruction]] = {}  # those that need a row whole
        for user in unchanged:
            for row in filter(_is_row, _operands(user)):
                self._users.setdefault(row, []).append(user)

    def rewrite(self, block: ir.Block) -> None:
        originals, block.instructions, run = block.instructions, [], []
        for instruction in originals:
            self._builder.position_at_end(block)
            if _is_lanewise(instruction):
                run.append(instruction)
                continue
            if isinstance(instruction, _ORDERED) or any(one in run for one in instruction.operands):
                self._write(run)
                run = []
            block.instructions.append(instruction)

    def _write(self, run: list[ir.Instruction]) -> None:
        order = [(instruction, part) for part in _PARTS for instruction in run]
        if not any(isinstance(instruction, ir.CompareInstr) for instruction in run):
            # Such is a series, whose parts do better to share the load of each coefficient.
            order = [(instruction, part) for instruction in run for part in _PARTS]
        for instruction, part in order:
            self._parts[instruction, part] = self._narrowed(instruction, part)
        for instruction in run:
            if users := self._users.get(instruction):
                whole = self._joined([self._parts[instruction, part] for part in _PARTS])
                for user in users:
                    user.replace_usage(instruction, whole)

    def _joined(self, parts: list[ir.Value]) -> ir.Value:
        if len(parts) == 1:
            return parts[0]
        low, high = self._joined(parts[: len(parts) // 2]), self._joined(parts[len(parts) // 2 :])
        return self._builder.shuffle_vector(low, high, _lanes(0, 2 * low.type.count))

    def _part(self, value: ir.Value, part: int) -> ir.Value:
        if isinstance(value, ir.Instruction) and (value, part) in self._parts:
            return self._parts[value, part]
        return part_of(self._builder, value, part * WIDTH, WIDTH)

    def _address(self, row: ir.Value, kind: ir.Type, part: int) -> ir.Value:
        return self._builder.gep(self._builder.bitcast(row, kind.as_pointer()), [_INDEX(part)])

    def _narrowed(self, instruction: ir.Instruction, part: int) -> ir.Value:
        builder = self._builder
        operands = [self._part(one, part) if _is_row(one) else one for one in instruction.operands]
        if isinstance(instruction, ir.StoreInstr):
            value, row = operands
            return builder.store(value, self._address(row, value.type, part), instruction.align)
        kind = ir.VectorType(instruction.type.element, WIDTH)
        if isinstance(instruction, ir.LoadInstr):
            return builder.load(self._address(operands[0], kind, part), align=instruction.align)
        if isinstance(instruction, ir.CallInstr):
            name = instruction.callee.name.replace(f".v{LANES}", f".v{WIDTH}")
            return instructions.call(builder, name, kind, *operands[1:])
        narrowed = copy.copy(instruction)
        narrowed.type, narrowed.operands, narrowed.name = kind, operands, ""
        builder.block.instructions.append(narrowed)
        builder.position_at_end(builder.block)
        return narrowed
