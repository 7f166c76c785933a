"""Build a study from a study file, or from the same tables in memory."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from autores._errors import InputError, located, nearest, shortened
from autores._measures.base import Measure
from autores._measures.bounds import Bound
from autores._measures.reading import read_path_measure, read_static_measure
from autores._models.chain import build_chain
from autores._models.gsmp import build_gsmp
from autores._models.network import build_network
from autores._models.notation import Sources
from autores._models.recursion import build_queue, build_recursion, build_ruin
from autores._models.static import build_static
from autores._python.files import study_in
from autores._readers.formats import ENDINGS, document_at, format_of, with_overrides
from autores._spec import schema
from autores._spec.document import encoding_doubts, opening_comment
from autores._spec.expressions import Scope, fixed
from autores._spec.formulas import Formula
from autores._study import AnyModel, Blueprint, Study, digest

# Each kind of model: its fields, what builds it, and what reads a measure of it.
_KINDS: dict[str, tuple[type[schema.ModelTable], Callable[..., Any], Callable[..., Any]]] = {
    "ruin": (schema.RuinTable, build_ruin, read_path_measure),
    "queue": (schema.QueueTable, build_queue, read_path_measure),
    "network": (schema.NetworkTable, build_network, read_path_measure),
    "ctmc": (schema.CtmcTable, build_chain, read_path_measure),
    "dtmc": (schema.DtmcTable, build_chain, read_path_measure),
    "recursion": (schema.RecursionTable, build_recursion, read_path_measure),
    "gsmp": (schema.GsmpTable, build_gsmp, read_path_measure),
    "static": (schema.StaticTable, build_static, read_static_measure),
}


def load_study(file: str | os.PathLike[str], overrides: Mapping[str, object]) -> Study:
    path = Path(file)
    with located(file):
        document, added = with_overrides(document_at(path), overrides)
        study = build_study(document, path.stem, path.parent, added)
        if not format_of(path):
            study._description = study._description or opening_comment(path)
            study._warnings = [*study._warnings, *encoding_doubts(path, study.name)]
    study._file, study._overrides = str(file), overrides
    study._reload = functools.partial(_reloaded, file, overrides)
    return study


def _reloaded(
    file: str | os.PathLike[str], old: Mapping[str, object], new: Mapping[str, object]
) -> Study:
    return load_study(file, {**old, **new})


def build_study(
    document: Mapping[str, Any], default_name: str, folder: Path, added: Collection[str] = ()
) -> Study:
    """`added` are the parameters that overrides have added, for another tool's model file."""
    file = schema.checked(schema.StudyFile, document)
    scope = read_parameters(file.parameters)
    study = Study.__new__(Study)
    study.name = file.name or default_name
    study._description = (file.description or "").strip()
    study.parameters = parameter_values(scope)
    given_kind = next((v for key, v in file.model.items() if key.strip().lower() == "kind"), "")
    if (kind := str(given_kind).strip().lower()) == "python":
        written = _python_study(file, study.parameters, folder)
        study._parts = written._parts
        study._adopt(written._blueprint)
    elif kind in _KINDS or kind in ENDINGS:
        study._adopt(_built_in(kind, file, scope, folder, added))
    else:
        cause = f"unknown kind '{shortened(given_kind)}'" if given_kind else "it is missing"
        raise InputError(f"model.kind: {cause}. {nearest(kind, [*_KINDS, 'python', *ENDINGS])}")
    return study


def _read(
    kind: str, file: schema.StudyFile, scope: Scope, sources: Sources, added: Collection[str]
) -> tuple[schema.ModelTable, schema.MeasureTable, Measure, Bound | None]:
    if kind in ENDINGS:
        from autores._readers.study import read_study

        return read_study(kind, file, scope, sources, added)
    fields, build_model, read_measure = _KINDS[kind]
    model = schema.checked(fields, file.model, "model")
    measure = schema.checked(schema.MeasureTable, file.measure, "measure")
    return model, measure, read_measure(measure, build_model(model, scope, sources)), None


def _built_in(
    kind: str, file: schema.StudyFile, scope: Scope, folder: Path, added: Collection[str]
) -> Blueprint:
    sources = Sources(folder)
    model_table, measure_table, measure, bound = _read(kind, file, scope, sources, added)
    tables = {
        "model": {
            **model_table.model_dump(exclude_unset=True, by_alias=True, warnings=False),
            "kind": kind,
        },
        "measure": {
            **measure_table.model_dump(exclude_unset=True, warnings=False),
            "kind": measure.kind,
        },
    }
    definition = {"parameters": dict(file.parameters), **tables}
    family = digest(tables, sources.digests)
    build = functools.partial(_as_it_is, measure)
    numbers = sorted((name, one.value) for name, one in scope.names.items())
    fingerprint = digest(family, numbers)  # `Study` adds the lists
    return Blueprint(
        definition, family, fingerprint, build, sources.notices, sources.warnings, bound=bound
    )


def _as_it_is(measure: Measure) -> Measure:
    return measure


def _python_study(file: schema.StudyFile, parameters: Mapping[str, float], folder: Path) -> Study:
    table = schema.checked(schema.PythonTable, file.model, "model")
    if file.measure:
        raise InputError("measure: a Python study has its own. Remove it, and set it in the code.")
    return study_in(folder, table.file, table.object.strip(), parameters)


class Model(AnyModel):
    """A built-in kind of model, with the fields and `parameters` that a study file would give it.

    The measure's fields are expressions in strings. Paths start from the working folder.
    """

    def __init__(
        self, kind: str, *, parameters: Mapping[str, Any] | None = None, **fields: object
    ) -> None:
        self._document = _as_toml(
            {"parameters": parameters or {}, "model": {"kind": kind, **fields}}
        )
        self._folder = Path.cwd()

    def __repr__(self) -> str:
        return f"Model({self._document['model']['kind']!r})"

    def _blueprint(self, measure: Any) -> Blueprint:
        document = {**self._document, "measure": _as_toml(measure._table())}
        study = build_study(document, "", self._folder)
        reload = functools.partial(_varied, document, self._folder)
        return replace(study._blueprint, parameters=study.parameters, reload=reload)


def _varied(
    document: Mapping[str, Any], folder: Path, name: str, overrides: Mapping[str, object]
) -> Study:
    changed, added = with_overrides(document, overrides)
    study = build_study(changed, name, folder, added)
    study._reload = functools.partial(_varied, changed, folder, name)
    return study


def _as_toml(value: object) -> Any:
    """With lists for tuples and arrays, and plain numbers for NumPy's."""
    if isinstance(value, Mapping):
        return {key: _as_toml(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def read_parameters(parameters: Mapping[str, schema.ValueOrList]) -> Scope:
    scope = Scope()
    for name, source in parameters.items():
        with located(f"parameters.{shortened(name)}"):
            term = scope.read_term(source)
            scope = scope.plus(
                name, tuple(map(fixed, term)) if isinstance(term, tuple) else fixed(term)
            )
    return scope


def parameter_values(scope: Scope) -> dict[str, Any]:
    """A number for each parameter, or a list of them."""
    lists = {name: [*map(_plain, array)] for name, array in scope.arrays.items()}
    return {name: _plain(value) for name, value in scope.names.items()} | lists


def _plain(constant: Formula) -> float:
    whole = constant.value.is_integer() and abs(constant.value) < 1e15
    return int(constant.value) if whole else constant.value
