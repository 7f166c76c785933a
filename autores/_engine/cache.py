"""Where compiled code is kept between runs."""

from __future__ import annotations

import functools
import hashlib
import os
from pathlib import Path


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("AUTORES_CACHE") or user_cache_path("autores"))


@functools.cache
def processor() -> str:
    """A folder's name for this kind of processor, since unlike ones may share a home folder."""
    import llvmlite.binding as llvm

    abilities = llvm.get_process_triple() + llvm.get_host_cpu_features().flatten()
    return f"{llvm.get_host_cpu_name()}-{hashlib.sha256(abilities.encode()).hexdigest()[:12]}"


@functools.cache
def has_instructions(name: str) -> bool:
    import llvmlite.binding as llvm

    return bool(llvm.get_host_cpu_features().get(name))
