"""Studies, however the user gives them."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from autores._errors import InputError, Unset, located
from autores._loading import load_study
from autores._study import Study

StudyOrFile = Study | str | os.PathLike[str]

_said: set[str] = set()


def load(file: str | os.PathLike[str], /, **overrides: object) -> Study:
    """Read a study file, or a PRISM, JANI, Galileo or SBML model.

    Keywords override parameters, or fields by their dotted paths. `property` is short for
    `measure.property`.
    """
    return load_study(file, overrides)


def load_varying(
    file: str | os.PathLike[str], parameter: str, overrides: Mapping[str, object]
) -> Study | Callable[[float], Study]:
    """A model file may have no value for the very constant that is to be varied."""
    try:
        return load_study(file, overrides)
    except Unset:
        return lambda value: load_study(file, {**overrides, parameter: value})


def as_study(study: StudyOrFile) -> Study:
    if isinstance(study, Study):
        study._refresh()
        return study
    if isinstance(study, str | os.PathLike):
        return load(study)
    raise InputError(f"study: cannot use a {type(study).__name__}. Give a Study, or a file's name.")


@contextmanager
def simulating(study: Study) -> Iterator[None]:
    """Name the study in any fault that shows during a run, and say its notices once."""
    _say_notices(study)
    with located(study._place):
        yield
    _say_notices(study)  # running it may have given rise to more


def _say_notices(study: Study) -> None:
    for notice in study._notices:
        if notice not in _said:
            _said.add(notice)
            print(notice, file=sys.stderr)
