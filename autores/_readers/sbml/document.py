"""Hand a file to libSBML, and refuse what has no meaning as a stochastic model."""

from __future__ import annotations

import re
from typing import Any, TypeAlias
from xml.parsers import expat

from autores._errors import InputError, shortened
from autores._readers.source import MAX_NESTING, LineError, Source

try:
    import libsbml
except ImportError:
    raise InputError("SBML needs a further package: pip install 'autores[sbml]'.") from None

Element: TypeAlias = Any  # libSBML's objects have no annotations
MAX_ELEMENTS = 500_000
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
_PACKAGE = re.compile(r"/sbml/level3/version\d/(\w+)/version\d+ required$")


def read_document(source: Source) -> Element:
    """It owns its model, which must not outlive it."""
    # The text is decoded already, whatever encoding it declares.
    body = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), source.text)
    _check_xml(body)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{body}')
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            cause = shortened(error.getShortMessage(), 120).rstrip(".")
            raise LineError.at(error.getLine(), f"it is not valid SBML: {cause}.")
    if document.getLevel() < 2 or (model := document.getModel()) is None:
        raise InputError("it holds no model of SBML level 2 or 3. Export it as one.")
    for rule in model.getListOfRules():
        if not rule.isAssignment():
            kind = "a rate rule" if rule.isRate() else "an algebraic rule"
            raise LineError.at(
                rule.getLine(), f"{kind} is not read. Use reactions and assignment rules."
            )
    for constraint in model.getListOfConstraints():
        source.warn(constraint.getLine(), "constraints are not checked. Ask for one as a target.")
    return document


def _check_xml(text: str) -> None:
    """libSBML recurses without a limit and expands entities, so it gets only what passes here."""
    reader, depth, count = expat.ParserCreate(namespace_separator=" "), 0, 0

    def refuse(message: str) -> None:
        raise LineError.at(reader.CurrentLineNumber, message)

    def enter(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > MAX_NESTING or count > MAX_ELEMENTS:
            refuse(f"the limits are {MAX_ELEMENTS:,} elements, nested {MAX_NESTING} deep.")
        for key, value in attributes.items() if depth == 1 else ():
            if (package := _PACKAGE.search(key)) and value in ("true", "1"):
                refuse(f"the package '{package[1]}' is not read. Export the model as core SBML.")

    def leave(name: str) -> None:
        nonlocal depth
        depth -= 1

    reader.StartElementHandler, reader.EndElementHandler = enter, leave
    reader.StartDoctypeDeclHandler = lambda *_: refuse("a DOCTYPE is not read. Remove it.")
    try:
        reader.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise LineError.at(error.lineno, f"it is not valid XML: {cause}.") from None
