"""Have LLVM make machine code for this processor, keep it on disk, and call it."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import struct
import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from autores._engine.budget import compiling
from autores._engine.cache import cache_folder, processor

_LETTERS = {"f": "d", "i": "q", "u": "Q", "b": "?"}  # by the kind of a NumPy type
_MOST_RESULTS = 16
_CHECKSUM = hashlib.sha256().digest_size
_ENTRY = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_void_p)  # calls release the GIL
_lock = threading.Lock()  # LLVM's context is not for two threads at once
_loaded: dict[str, Callable[[bytes], Any]] = {}


class NativeKernel:
    """A linked function, compiled for each list of types that it is called with."""

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        self._function, self._digest = function, digest
        self._compiled: dict[tuple[str, ...], tuple[struct.Struct, Callable[[bytes], Any]]] = {}

    def __call__(self, *arguments: Any) -> Any:
        types, fields = [], []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                assert argument.flags.c_contiguous and argument.itemsize == 8
                types.append(_LETTERS[argument.dtype.kind] * (1 + argument.ndim))
                fields += [argument.ctypes.data, *argument.shape]
            else:
                types.append(_LETTERS[np.dtype(type(argument)).kind].replace("Q", "q"))
                fields.append(int(argument) if types[-1] == "?" else argument)
        if (signature := tuple(types)) not in self._compiled:
            layout = "".join("d" if one == "d" else "q" * len(one) for one in signature)
            with _lock, compiling:
                self._compiled[signature] = struct.Struct(layout), self._entry(signature)
        packer, entry = self._compiled[signature]
        return entry(packer.pack(*fields))

    def _entry(self, signature: Sequence[str]) -> Callable[[bytes], Any]:
        key = repr((self._digest, signature, _compiler_digest()))
        name = (
            f"{self._function.__name__.strip('_')}_{hashlib.sha256(key.encode()).hexdigest()[:32]}"
        )
        if name not in _loaded:
            file = cache_folder() / processor() / f"{name}.o"
            if (content := _read(file)) is None:
                content = compile_for(_engine()[0], self._function, signature, name)
                _write(file, content)
            _loaded[name] = _load(content, name)
        return _loaded[name]


@functools.cache
def _compiler_digest() -> str:
    here = Path(__file__)
    files = [*sorted(here.parent.glob("*.py")), here.parents[1] / "instructions.py"]
    sources = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(sources + llvmlite.__version__.encode()).hexdigest()


def _target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(
        llvm.get_host_cpu_name(),
        llvm.get_host_cpu_features().flatten(),
        opt=2,
        reloc="static" if target.name.startswith("x86") else "default",
        jit=True,
    )


@functools.cache
def _engine() -> tuple[llvm.TargetMachine, llvm.ExecutionEngine]:
    machine = _target_machine()
    return machine, llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


def compile_for(
    machine: llvm.TargetMachine, function: Callable[..., Any], signature: Sequence[str], name: str
) -> bytes:
    """A line with the types of the results, and then an object file."""
    from autores._engine.compiler.entry import build_module

    source, results = build_module(function, signature, name)
    source.triple, source.data_layout = machine.triple, str(machine.target_data)
    module = llvm.parse_assembly(str(source))
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return f"{results}\n".encode() + machine.emit_object(module)


def _load(content: bytes, name: str) -> Callable[[bytes], Any]:
    line, _, code = content.partition(b"\n")
    engine, letters = _engine()[1], line.decode()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    entry = _ENTRY(engine.get_function_address(name))
    truth = "?7x" if sys.byteorder == "little" else "7x?"
    results = struct.Struct("=" + letters.rstrip(",").replace("?", truth))

    def call(fields: bytes) -> Any:
        room = (ctypes.c_int64 * _MOST_RESULTS)()
        entry(fields, room)
        values = results.unpack_from(room)
        return values if letters.endswith(",") else next(iter(values), None)

    return call


def _read(file: Path) -> bytes | None:
    """None unless it is whole: damaged code would crash the process."""
    with suppress(OSError):
        stored = file.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM:]).digest() == stored[:_CHECKSUM]:
            return stored[_CHECKSUM:]
    return None


def _write(file: Path, content: bytes) -> None:
    """Under another name first, so that no reader needs a lock. A full disk only costs time."""
    draft = file.with_name(f"{uuid.uuid4().hex}.tmp")
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(draft, file)
        finally:
            draft.unlink(missing_ok=True)
