"""The `python` kind of study file: run the user's file, and take a study from it."""

from __future__ import annotations

import runpy
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from autores._errors import InputError, located, nearest, shortened
from autores._python.calls import check_call, raised, shown
from autores._spec.text import path_in
from autores._study import Study

# No module has this name once the file has run, so workers are sent its functions by value.
_MODULE = "autores_study_file"


def study_in(folder: Path, file: str, name: str, parameters: Mapping[str, float]) -> Study:
    path = path_in(folder, file).absolute()
    if not path.is_file():
        raise InputError(
            f"model.file: there is no file '{shortened(file)}'. "
            "Give its path from the study file's folder."
        )
    # Standard output is for results alone.
    with _neighbours_importable(path.parent), redirect_stdout(sys.stderr):
        with _reported(f"model.file: {shortened(file)}"):
            names = runpy.run_path(str(path), run_name=_MODULE)
        if name not in names:
            remedy = nearest(name, [known for known in names if not known.startswith("_")])
            raise InputError(f"model.object: {path.name} has no '{shortened(name)}'. {remedy}")
        if isinstance(study := names[name], Study):
            if parameters:
                raise InputError(
                    f"model.object: '{name}' is a Study, which cannot use the parameters. "
                    "Make it a function that takes them as keywords and returns the Study."
                )
            return study
        usage = f"{name}({', '.join(parameters)}), returning a Study"
        check_call("model.object", study, usage, **parameters)
        with _reported(f"model.object: {name}"):
            study = study(**parameters)
    if not isinstance(study, Study):
        raise InputError(f"model.object: {name} returned {shown(study)}. Return a Study.")
    return study


@contextmanager
def _reported(place: str) -> Iterator[None]:
    try:
        with located(place):
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        missing = isinstance(error, ModuleNotFoundError)
        remedy = "Install that package beside autores." if missing else "Mend it there."
        raise InputError(f"{place} raised {raised(error)}. {remedy}") from error


@contextmanager
def _neighbours_importable(folder: Path) -> Iterator[None]:
    """Modules beside the file are forgotten afterwards, so the next load sees any edit to them."""
    known, cached = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # Python's cache misses an edit made within the same second
    try:
        yield
    finally:
        sys.dont_write_bytecode = cached
        sys.path.remove(str(folder))
        for name in set(sys.modules) - known:
            home = folder / name.partition(".")[0]
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            if file == home.with_suffix(".py") or home in file.parents:
                del sys.modules[name]
