"""The example studies that come with the package."""

from __future__ import annotations

import re
from pathlib import Path

from autores._errors import InputError, nearest, shortened
from autores._report.files import writing

_PACKAGE = Path(__file__).parents[1]
_NAMED_FILE = re.compile(r"""\bfile\s*=\s*['"]([^'"]+)['"]""")


def _folder() -> Path:
    """A wheel carries the examples; a checkout has them beside the package."""
    packaged = _PACKAGE / "_examples"
    return packaged if packaged.is_dir() else _PACKAGE.parent / "studies"


def examples() -> dict[str, str]:
    """What each one asks, from its first line."""
    files = sorted(_folder().glob("*.toml"), key=lambda file: file.stem)
    return {file.stem: file.read_text("utf-8").partition("\n")[0].lstrip("# ") for file in files}


def copy_example(example: str, file: str | None) -> list[Path]:
    """Write the study, and beside it the files that it needs. Returns those written."""
    name, known = example.strip().lower().removesuffix(".toml"), examples()
    if name not in known:
        raise InputError(f"there is no example '{shortened(example)}'. {nearest(name, known)}")
    source = _folder() / f"{name}.toml"
    study = Path(file or source.name)
    with writing(study):
        study = study / source.name if study.is_dir() else study
        copies = {study: source.read_bytes()}
        for needed in _NAMED_FILE.findall(source.read_text("utf-8")):
            copy, original = study.parent / needed, source.parent / needed
            if original.is_file() and not _holds(copy, content := original.read_bytes()):
                copies[copy] = content
        for copy in copies:
            if copy.exists() or copy.is_symlink():
                raise InputError(f"{copy} exists already. Move it, or name a file elsewhere.")
        for copy, content in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            with copy.open("xb") as opened:
                opened.write(content)
    return list(copies)


def _holds(file: Path, content: bytes) -> bool:
    return file.is_file() and file.stat().st_size == len(content) and file.read_bytes() == content
