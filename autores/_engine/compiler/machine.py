"""Have LLVM make machine code for this processor, keep it on disk, and call it."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import struct
import sys
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from autores._engine.budget import compiling
from autores._engine.cache import cache_folder, processor
from autores._engine.compiler.signatures import Record, Signature
from autores._engine.drafts import drafts
from autores._engine.inlining import LANES

_LETTERS = {"f": "d", "i": "q", "u": "Q", "b": "?"}  # by the kind of a NumPy type
_MOST_RESULTS = 16
_DRAFT = "_draft"
_CHECKSUM = hashlib.sha256().digest_size
_ENTRY = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_void_p)  # calls release the GIL
_lock = threading.Lock()  # LLVM's context is not for two threads at once
_OPTIMISING_SECONDS = 2e-5  # for each byte of a draft, roughly
# Where LLVM may round otherwise when it optimises, a draft would not give the same results.
_INEXACT = ("reassoc", "llvm.pow", "llvm.fmuladd")

Entry = Callable[[bytes], Any]


@dataclass
class _Code:
    entry: Entry
    draft_seconds: float | None  # that it may yet run, if it is a draft


_loaded: dict[str, _Code] = {}


class NativeKernel:
    """A linked function, compiled for each list of types that it is called with."""

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        self._function, self._digest = function, digest
        self._known: dict[Signature, tuple[struct.Struct, str]] = {}

    def __call__(self, *arguments: Any) -> Any:
        fields: list[Any] = []
        if (signature := _flattened(arguments, fields)) not in self._known:
            layout = "".join("d" if isinstance(field, float) else "q" for field in fields)
            key = hashlib.sha256(repr((self._digest, signature, _compiler_digest())).encode())
            name = f"{self._function.__name__.strip('_')}_{key.hexdigest()[:32]}"
            self._known[signature] = struct.Struct(layout), name
        packer, name = self._known[signature]
        code, start = self._code(signature, name), time.thread_time()
        result = code.entry(packer.pack(*fields))
        if code.draft_seconds is not None:
            code.draft_seconds -= time.thread_time() - start
        return result

    def _code(self, signature: Signature, name: str) -> _Code:
        def serves() -> bool:
            left = _loaded[name].draft_seconds
            return left is None or (left > 0 and drafts.are_allowed)

        if not (name in _loaded and serves()):
            with _lock, compiling:
                if not (name in _loaded and serves()):  # another thread may have been first
                    may_draft = drafts.are_allowed and name not in _loaded
                    _loaded[name] = _built(self._function, signature, name, may_draft)
        return _loaded[name]


def _flattened(arguments: Sequence[Any], fields: list[Any]) -> Signature:
    """Add the arguments to the fields, as `entry` reads them."""
    types: list[str | Record] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            assert argument.flags.c_contiguous and argument.itemsize == 8
            types.append(_LETTERS[argument.dtype.kind] * (1 + argument.ndim))
            fields += [argument.ctypes.data, *argument.shape]
        elif isinstance(argument, tuple):
            types.append(Record(type(argument), _flattened(argument, fields)))
        else:
            types.append(_LETTERS[np.dtype(type(argument)).kind].replace("Q", "q"))
            fields.append(float(argument) if types[-1] == "d" else int(argument))
    return tuple(types)


def _built(function: Callable[..., Any], signature: Signature, name: str, may_draft: bool) -> _Code:
    final, draft = (cache_folder() / processor() / f"{name}{end}.o" for end in ("", _DRAFT))
    if content := _read(final):
        return _Code(_load(content, name), None)
    if not (may_draft and (content := _read(draft))):
        from autores._engine.compiler.entry import build_module

        module, results = build_module(function, signature, name)
        source = str(module)
        may_draft &= not any(word in source for word in _INEXACT)
        source = source.replace(name, name + _DRAFT * may_draft)
        content = f"{results}\n".encode() + machine_code(source, _target(may_draft), may_draft)
        _write(draft if may_draft else final, content)
    seconds = _OPTIMISING_SECONDS * len(content) if may_draft else None
    return _Code(_load(content, name + _DRAFT * may_draft), seconds)


@functools.cache
def _compiler_digest() -> str:
    here = Path(__file__)
    files = [*sorted(here.parent.glob("*.py")), here.parents[1] / "instructions.py"]
    sources = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(sources + llvmlite.__version__.encode()).hexdigest()


@functools.cache
def _target(is_draft: bool) -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(
        llvm.get_host_cpu_name(),
        llvm.get_host_cpu_features().flatten(),
        opt=0 if is_draft else 2,
        reloc="static" if target.name.startswith("x86") else "default",
        jit=True,
    )


@functools.cache
def _engine() -> llvm.ExecutionEngine:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(False))


def machine_code(source: str, machine: llvm.TargetMachine, is_draft: bool) -> bytes:
    """An object file."""
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    if not is_draft:
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization = True
        # For short loops, such as those over a guide's columns. Lanes have their vectors already.
        options.slp_vectorization = f"<{LANES} x " not in source
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def _load(content: bytes, name: str) -> Entry:
    """From a line with the types of the results, and then an object file."""
    line, _, code = content.partition(b"\n")
    engine, letters = _engine(), line.decode()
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
