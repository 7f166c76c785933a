"""Write the compiled code that turns a row of floats into the user's state, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from autores._engine.inlining import Foreign
from autores._python.compiling.jit import own_code
from autores._python.processes.layout import BOOL, FLOAT, INT, Grid, Group, Layout

_FAMILIES = {BOOL: types.Boolean, INT: types.Integer, FLOAT: types.Float}
_LOADS = {BOOL: "({} != 0.0)", INT: "whole({})", FLOAT: "{}"}


@intrinsic
def _kind_of(typing: Any, value: Any) -> Any:
    """Of a number, or of an array's elements. Anything else does not compile."""
    element = value.dtype if isinstance(value, types.Array) else value
    kinds = [kind for kind, family in _FAMILIES.items() if isinstance(element, family)]
    if not kinds:
        return None
    return types.int64(value), lambda context, *_: context.get_constant(types.int64, kinds[0])


@intrinsic
def _returned_or(typing: Any, returned: Any, state: Any) -> Any:
    """A step that returns nothing has changed its state in place."""
    which = int(returned == types.none)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return impl_ret_borrowed(context, builder, signature.return_type, arguments[which])

    return (returned, state)[which](returned, state), build


def _blank(grid: Grid) -> Any:
    """A function that makes such an array on the stack, where the heap would cost a step's time."""
    kind = types.Array(from_dtype(grid.dtype), len(grid.shape), "C")
    strides = np.empty(grid.shape, grid.dtype).strides

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def whole(*values: int) -> list[Any]:
            return [context.get_constant(types.intp, value) for value in values]

        array = context.make_array(kind)(context, builder)
        data = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), size=grid.size)
        itemsize = whole(grid.dtype.itemsize)[0]
        populate_array(array, data, whole(*grid.shape), whole(*strides), itemsize, None)
        return array._getvalue()

    return intrinsic(lambda typing: (kind(), build))


class Packer:
    """Collects the lines that read and write a state at a place in `x`."""

    def __init__(self, layout: Layout, first: int) -> None:
        self.names = {"kind_of": Foreign(_kind_of, own_code())}
        self.names["returned_or"] = Foreign(_returned_or, own_code())
        self.reading: list[str] = []
        self.checks: list[str] = []  # conditions under which `new` can be written
        self.writing: list[str] = []
        self.leaves = 0
        self.state = self._visit(layout, first, "new")

    def _visit(self, layout: Layout, at: int, new: str) -> str:
        """The source of this part of the state."""
        if isinstance(layout, Group):
            self.checks.append(f"len({new}) == {len(layout.parts)}")
            items = ""
            for index, part in enumerate(layout.parts):
                items += f"{self._visit(part, at, f'{new}[{index}]')}, "
                at += part.size
            if layout.maker is tuple:
                return f"({items})"
            maker = f"make{len(self.names)}"
            self.names[maker] = Foreign(layout.maker, repr(layout.maker._fields))
            return f"{maker}({items})"

        self.writing.append(f"kinds[{self.leaves}] = kind_of({new})")
        name, self.leaves = f"part{self.leaves}", self.leaves + 1
        if not isinstance(layout, Grid):
            self.checks.append(f"abs({new}) < {2**53}" if layout.kind == INT else f"{new} == {new}")
            self.writing.append(f"x[{at}] = {new}")
            return _LOADS[layout.kind].format(f"x[{at}]")

        self.names[f"blank_{name}"] = Foreign(_blank(layout), f"{layout} {own_code()}")
        each, slot = f"for i in range({layout.size}):", f"x[{at} + i]"
        value = _LOADS[layout.kind].format(slot)
        self.reading += [f"{name} = blank_{name}()", each, f"    {name}.flat[i] = {value}"]
        self.checks.append(f"{new}.shape == {layout.shape}")
        self.writing += [each, f"    {slot} = {new}.flat[i]", f"    valid &= {slot} == {slot}"]
        return name
