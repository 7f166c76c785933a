"""The fields of a study file, and messages for those that are wrong."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    ValidationError,
    model_validator,
)

from autores._errors import InputError, nearest, shortened
from autores._spec.arrays import MAX_ELEMENTS

MAX_ITEMS = 5_000  # written out in one table or list; arrays and families may stand for more


def _number_or_expression(value: object) -> str | float:
    if not isinstance(value, str | int | float):
        raise ValueError("input should be a number, or an expression in quotes")
    return value


Value = Annotated[str | float, PlainValidator(_number_or_expression)]


def _value_or_list(value: object) -> str | float | list[str | float]:
    if not isinstance(value, list):
        return _number_or_expression(value)
    if not 1 <= len(value) <= MAX_ELEMENTS:
        raise ValueError(f"a list should have from 1 to {MAX_ELEMENTS:,} items")
    return [*map(_number_or_expression, value)]


ValueOrList = Annotated[str | float | list[str | float], PlainValidator(_value_or_list)]
Values = Annotated[list[Value], Field(min_length=1, max_length=MAX_ITEMS)]
Named = Annotated[dict[str, Value], Field(max_length=MAX_ITEMS)]
Filled = Annotated[dict[str, Value], Field(min_length=1, max_length=MAX_ITEMS)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _ignore_letter_case(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        fields = {str(key).strip().lower(): value for key, value in given.items()}
        if len(fields) < len(given):
            raise ValueError("a key is given twice, in different letter case")
        return fields


class ArrayTable(Table):
    size: Value | None = None
    initial: ValueOrList = 0


def _declaration(value: object) -> object:
    return checked(ArrayTable, value) if isinstance(value, dict) else _value_or_list(value)


Declaration = Annotated[str | float | list[str | float] | ArrayTable, PlainValidator(_declaration)]
State = Annotated[dict[str, Declaration], Field(min_length=1, max_length=MAX_ITEMS)]


class StudyFile(Table):
    name: str | None = None
    description: str | None = None
    parameters: Annotated[dict[str, ValueOrList], Field(max_length=MAX_ITEMS)] = {}
    model: dict[str, Any]
    measure: dict[str, Any] = {}


class ModelTable(Table):
    kind: str
    let: Named = {}


class RuinTable(ModelTable):
    capital: Value
    premium_rate: Value
    interarrival: Value
    claim: Value


class QueueTable(ModelTable):
    interarrival: Value
    service: Value


class NetworkTable(ModelTable):
    arrival: Values
    service: Values
    routing: list[Values]
    servers: Values | None = None
    start: Values | None = None


class Branch(Table):
    probability: Value
    set: Named = {}


class Change(Table):
    set: Named | None = None
    branches: Annotated[list[Branch], Field(min_length=1, max_length=MAX_ITEMS)] | None = None
    family: str | None = Field(None, alias="for")
    when: Value = 1
    name: str | None = None


class RateTransition(Change):
    rate: Value


class ProbabilityTransition(Change):
    probability: Value


class Event(Change):
    delay: Value
    redraw: StrictBool = False


class CtmcTable(ModelTable):
    state: State
    transitions: Annotated[list[RateTransition], Field(min_length=1, max_length=MAX_ITEMS)]


class DtmcTable(ModelTable):
    state: State
    transitions: Annotated[list[ProbabilityTransition], Field(min_length=1, max_length=MAX_ITEMS)]


class GsmpTable(ModelTable):
    state: State
    events: Annotated[list[Event], Field(min_length=1, max_length=MAX_ITEMS)]


class RecursionTable(ModelTable):
    state: State
    inputs: Named
    update: Filled


class StaticTable(ModelTable):
    inputs: Filled
    correlation: list[tuple[str, str, Value]] = []


class PythonTable(Table):
    kind: str
    file: str
    object: str


class MeasureTable(Table):
    kind: str | None = None
    target: Value | None = None
    reward: Value | None = None
    given: Value | None = None
    stop: Value | None = None
    cycle: Value | None = None
    score: Value | None = None
    steps: Value | None = None
    time: Value | None = None
    after: Value | None = None
    of: Value | None = None
    tail: Value | None = None
    controls: Named = {}


AnyTable = TypeVar("AnyTable", bound=Table)


def checked(schema: type[AnyTable], fields: Mapping[str, Any], place: str = "") -> AnyTable:
    try:
        return schema.model_validate(dict(fields))
    except ValidationError as failure:
        # A misspelt key is also a missing one; the spelling is the better thing to report.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    steps = (
        f"[{key + 1}]" if isinstance(key, int) else f".{shortened(key)}" for key in error["loc"]
    )
    path = (place + "".join(steps)).lstrip(".") or "the file"
    if error["type"] == "extra_forbidden":
        for key in error["loc"][:-1]:
            if isinstance(key, str):
                schema = _table_in(schema.model_fields[key].annotation)
        keys = (field.alias or name for name, field in schema.model_fields.items())
        raise InputError(f"{path}: unknown key. {nearest(str(error['loc'][-1]), keys)}")
    if isinstance(inner := error.get("ctx", {}).get("error"), InputError):
        raise InputError(f"{path}.{inner}")
    if error["type"] == "too_long":
        most, length = error["ctx"]["max_length"], len(error["input"])
        remedy = "Use arrays and families ('for')." if most == MAX_ITEMS else "Remove some."
        raise InputError(f"{path}: it has {length:,} items; the limit is {most:,}. {remedy}")
    if error["type"] == "missing":
        raise InputError(f"{path}: it is missing. Add it.")
    cause = error["msg"].removeprefix("Value error, ").replace("dictionary", "table")
    cause = cause.replace(" after validation", "").split(" or instance of")[0]
    raise InputError(f"{path}: {cause[0].lower()}{cause[1:]}. Change {shortened(error['input'])}.")


def _table_in(annotation: Any) -> Any:
    """The table that a field is a list of, however the list is wrapped."""
    while not isinstance(annotation, type) or get_args(annotation):
        annotation = get_args(annotation)[0]
    return annotation
