"""The `rng` of a compiled step: Numba's own `Generator`, drawing from the kernel's stream.

Its methods follow NumPy's algorithms draw for draw, so a real generator that is fed the same bits
must take the plain step to the same state. That is how a compiled step is verified.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload_method, register_model
from numba.np.random.generator_core import NumPyRandomGeneratorTypeModel, next_uint32

from autores._engine.instructions import next_word
from autores._python.compiling.domains import REFUSALS

_WORD = ir.IntType(64)
_INLINED = {"jit_options": {"forceinline": True}}


class StreamGenerator(types.NumPyRandomGeneratorType):
    """With NumPy's checks, and the commonest calls that Numba lacks or for which it allocates."""

    def __init__(self) -> None:
        super().__init__("Generator")
        self.name = "Generator"


register_model(StreamGenerator)(NumPyRandomGeneratorTypeModel)


def _source(module: Any, name: str) -> Any:
    """One of the functions by which a NumPy bit generator gives its bits."""
    if (symbol := f"autores_{name}") in module.globals:
        return module.globals[symbol]
    result = {"next_uint64": _WORD, "next_uint32": ir.IntType(32)}.get(name, ir.DoubleType())
    function = ir.Function(module, ir.FunctionType(result, [_WORD]), symbol)
    function.linkage = "linkonce_odr"
    function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    word = next_word(builder, builder.inttoptr(function.args[0], _WORD.as_pointer()))
    if name == "next_uint32":
        word = builder.trunc(builder.lshr(word, _WORD(32)), result)
    elif name == "next_double":
        word = builder.fmul(builder.sitofp(builder.lshr(word, _WORD(11)), result), result(2.0**-53))
    builder.ret(word)
    return function


@intrinsic
def as_generator(typing: Any, stream: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = types.NumPyRandomBitGeneratorType("bit_generator")
        bits = cgutils.create_struct_proxy(kind)(context, builder)
        bits.state = builder.ptrtoint(arguments[0], _WORD)
        for name in ("next_uint64", "next_uint32", "next_double"):
            setattr(bits, f"fnptr_{name}", builder.ptrtoint(_source(builder.module, name), _WORD))
        generator = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return StreamGenerator()(stream), build


@intrinsic
def _numbas_own(typing: Any, rng: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0]

    return types.NumPyRandomGeneratorType("Generator")(rng), build


def _add_check(method: str, parameters: str, refused: str) -> None:
    """Numba matches arguments to parameters by name, so each method needs a function of its own."""
    names = ", ".join(parameter.partition("=")[0] for parameter in parameters.split(", "))
    source = f"""
def choose(rng, {parameters}, size=None):
    def checked_{method}(rng, {parameters}, size=None):
        if {refused}:
            raise ValueError("NumPy refuses these arguments")
        return numbas_own(rng).{method}({names}, size)
    return checked_{method}
"""
    known: dict[str, Any] = {"__name__": __name__, "math": math, "numbas_own": _numbas_own}
    exec(source, known)
    overload_method(StreamGenerator, method, **_INLINED)(known["choose"])


for _method, (_parameters, _refused) in REFUSALS.items():
    _add_check(_method, _parameters, _refused)


def _is_absent(argument: Any) -> bool:
    return argument is None or isinstance(argument, types.NoneType | types.Omitted)


@overload_method(StreamGenerator, "integers", **_INLINED)
def _integers(rng, low, high=None, size=None, endpoint=False):  # type: ignore[no-untyped-def]
    def from_zero(rng, low, high=None, size=None, endpoint=False):  # type: ignore[no-untyped-def]
        return rng.integers(0, low, size, endpoint)

    def many(rng, low, high=None, size=None, endpoint=False):  # type: ignore[no-untyped-def]
        return _numbas_own(rng).integers(low, high + endpoint, size)

    def one(rng, low, high=None, size=None, endpoint=False):  # type: ignore[no-untyped-def]
        count = np.int64(high) + endpoint - low
        if not 0 < count <= 2**32:  # Numba's own code for wider ranges takes seconds to compile
            raise ValueError("the range is empty, or too wide")
        while count > 1:  # Lemire's method
            product = np.int64(next_uint32(rng.bit_generator)) * count  # 64 bits, sign and all
            rest = product & 0xFFFFFFFF
            if rest >= count or rest >= 2**32 % count:
                return np.int64(low) + (product >> 32 & 0xFFFFFFFF)
        return np.int64(low)

    return from_zero if _is_absent(high) else one if _is_absent(size) else many


@overload_method(StreamGenerator, "choice", **_INLINED)
def _choice(rng, a, size=None, replace=True, p=None):  # type: ignore[no-untyped-def]
    def item(rng, a, size=None, replace=True, p=None):  # type: ignore[no-untyped-def]
        return a[rng.choice(len(a), p=p)]

    def even(rng, a, size=None, replace=True, p=None):  # type: ignore[no-untyped-def]
        return rng.integers(a)

    def weighted(rng, a, size=None, replace=True, p=None):  # type: ignore[no-untyped-def]
        u, total, chosen = rng.random(), 0.0, 0
        for chance in p:
            if not chance >= 0:
                raise ValueError("a probability is negative or NaN")
            total += chance
            chosen += total <= u
        if len(p) != a or abs(total - 1) > 1.5e-8:
            raise ValueError("the probabilities do not sum to 1")
        return min(chosen, a - 1)

    if not _is_absent(size) or not (replace is True or _is_absent(replace)):
        return None
    return item if not isinstance(a, types.Integer) else even if _is_absent(p) else weighted
