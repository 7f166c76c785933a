"""The measure of a study whose model is in another tool's file."""

from __future__ import annotations

import hashlib
import importlib
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from autores._errors import InputError, located, nearest, shortened
from autores._measures.base import Measure
from autores._measures.bounds import Bound
from autores._measures.reading import read_path_measure
from autores._measures.scores import Score
from autores._models.notation import Sources
from autores._readers.queries import Asking, Query, measure_of
from autores._readers.source import MAX_BYTES, Imported, Source
from autores._spec.expressions import Scope
from autores._spec.formulas import as_condition
from autores._spec.schema import MeasureTable, ModelTable, StudyFile, Value, checked
from autores._spec.text import path_in, read_text

_BESIDE_PROPERTY = ("property", "score", "cycle")  # the fields that only say how to simulate


class ImportTable(ModelTable):
    file: str
    properties: str | None = None


class PropertyTable(MeasureTable):
    property: Value | None = None


def read_study(
    kind: str, file: StudyFile, parameters: Scope, sources: Sources, added: Collection[str]
) -> tuple[ImportTable, PropertyTable, Measure, Bound | None]:
    """`added` are the parameters that were set without being in the study file."""
    model = checked(ImportTable, file.model, "model")
    measure = checked(PropertyTable, file.measure, "measure")
    with _reading(model.file):
        source = Source(shortened(model.file), _text(model.file, sources), parameters.names)
        imported: Imported = importlib.import_module(f"autores._readers.{kind}.model").read(source)
    fields = {name: value for name, value in measure if value not in (None, "", {})}
    if "property" in fields or not (imported.target or fields.keys() - _BESIDE_PROPERTY):
        query, imported = _query(fields.get("property"), model, imported, source, sources)
    elif model.properties:
        raise InputError("measure.property: it is missing. Name one, or remove model.properties.")
    else:
        query = None
    expressions = [*fields.values(), *model.let.values(), *file.parameters.values()]
    _check_parameters(source, imported, added, expressions, sources)
    scope = _scope(imported, parameters).plus_helpers(model.let)
    imported = replace(imported, model=imported.model.with_scope(scope))
    sources.warnings += source.warnings.values()
    if query:
        return model, measure, _answer(query, fields, imported), query.bound
    return model, measure, _usual(fields, imported), None


def _usual(fields: dict[str, Any], imported: Imported) -> Measure:
    """A measure that is given by its kind and fields."""
    if imported.target:
        if not fields:
            raise InputError(
                "measure: it is missing. Give a mission time (--set measure.time=1), or another "
                "kind (--set measure.kind=mttf)."
            )
        fields = (
            {"kind": "reach"} | ({} if "reward" in fields else {"target": imported.target}) | fields
        )
    return read_path_measure(MeasureTable(**fields), imported.model)


@contextmanager
def _reading(file: str) -> Iterator[None]:
    with located(shortened(file)):
        try:
            yield
        except RecursionError:
            raise InputError("its expressions are nested too deeply. Simplify them.") from None


def _text(file: str, sources: Sources) -> str:
    text = read_text(path_in(sources.folder, file), MAX_BYTES)
    sources.digests.append(hashlib.sha256(text.encode(errors="replace")).hexdigest())
    return text


def _query(
    wanted: str | float | None,
    table: ImportTable,
    imported: Imported,
    source: Source,
    sources: Sources,
) -> tuple[Query, Imported]:
    """The property, and the model with any names that a file of properties adds."""
    from autores._readers.prism.properties import Properties

    reader = Properties(imported, source)
    named: dict[str, Callable[[], Query]] = dict(imported.properties)
    if table.properties:
        with _reading(table.properties):
            named |= reader.read_file(table.properties, _text(table.properties, sources))
    with _reading("measure.property"):
        text = str(wanted if wanted is not None else _only(named)).strip()
        if (name := text.strip('"')) in named:
            query = named[name]()
        elif "[" in text:
            query = reader.read(text)
        else:
            remedy = nearest(name, named) if named else "Write one, as in 'P=? [F<=10 x>5]'."
            raise InputError(f"there is no property '{shortened(name)}'. {remedy}")
    return query, replace(imported, names=reader.names.values)


def _only(named: Mapping[str, object]) -> str:
    if len(named) == 1:
        return next(iter(named))
    choices = nearest("", named) if named else "Or give measure.kind and measure.target."
    raise InputError(f"it is missing. Give one with --property. {choices}")


def _answer(query: Query, fields: Mapping[str, str | float], imported: Imported) -> Measure:
    if extra := sorted(fields.keys() - _BESIDE_PROPERTY):
        raise InputError(
            f"measure.{extra[0]}: the property says what to measure. Remove one of the two "
            f"(--set measure.{extra[0]}=)."
        )
    asking, scope = Asking(imported.model), imported.model.scope
    if "score" in fields:
        with located("measure.score"):
            asking = asking._replace(score=Score(scope.read(fields["score"])))
    if "cycle" in fields:
        with located("measure.cycle"):
            asking = asking._replace(cycle=as_condition(scope.read(fields["cycle"])))
    with located("measure.property"):
        return measure_of(query.quantity, asking)


def _check_parameters(
    source: Source,
    imported: Imported,
    added: Collection[str],
    expressions: list[object],
    sources: Sources,
) -> None:
    """A misspelt constant must not leave the file's own value in force unnoticed."""
    words = set(re.findall(r"\w+", " ".join(map(str, expressions))))
    for name, value in source.parameters.items():
        if name in source.constants:
            continue
        if imported.names.get(name, value) is not value:
            raise InputError(f"parameters.{name}: in the model it is no constant. Rename it.")
        if name not in words:
            complaint = f"{source.name} has no constant '{name}'."
            remedy = nearest(name, sorted(source.constants))
            if name in added:
                raise InputError(f"{complaint} {remedy}")
            sources.warnings.append(f"{complaint} {remedy}")


def _scope(imported: Imported, parameters: Scope) -> Scope:
    """A name such as "RK-BB1" or `Queue.length` is written with _ in a study's expressions."""
    given = {**imported.labels, **imported.names}
    spelt = [re.sub(r"\W|^(?=\d)", "_", name) for name in given]
    counts = Counter(spelt)
    pairs = zip(spelt, given.values(), strict=True)
    names = {name: formula for name, formula in pairs if counts[name] == 1}
    barred = {name: f"has no value yet: {why}" for name, why in imported.unset.items()}
    return replace(parameters, names={**parameters.names, **names, **given}, barred=barred)
