"""The fields of a study file, and messages for those that are wrong."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError, model_validator

from autores._errors import InputError, nearest, shortened

MAX_ITEMS = 5_000


def _number_or_expression(value: object) -> str | float:
    if not isinstance(value, str | int | float):
        raise ValueError("input should be a number, or an expression in quotes")
    return value


Value = Annotated[str | float, PlainValidator(_number_or_expression)]
Values = Annotated[list[Value], Field(min_length=1, max_length=MAX_ITEMS)]
Named = Annotated[dict[str, Value], Field(max_length=MAX_ITEMS)]
Filled = Annotated[dict[str, Value], Field(min_length=1, max_length=MAX_ITEMS)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _ignore_letter_case(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        fields = {str(key).strip().lower(): value for key, value in given.items()}
        if len(fields) < len(given):
            raise ValueError("a key is given twice, in different letter case")
        return fields


class StudyFile(Table):
    name: str | None = None
    parameters: Named = {}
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


class Change(Table):
    set: Named
    when: Value = 1
    name: str | None = None


class RateTransition(Change):
    rate: Value


class ProbabilityTransition(Change):
    probability: Value


class Event(Change):
    delay: Value


class CtmcTable(ModelTable):
    state: Filled
    transitions: Annotated[list[RateTransition], Field(min_length=1, max_length=MAX_ITEMS)]


class DtmcTable(ModelTable):
    state: Filled
    transitions: Annotated[list[ProbabilityTransition], Field(min_length=1, max_length=MAX_ITEMS)]


class GsmpTable(ModelTable):
    state: Filled
    events: Annotated[list[Event], Field(min_length=1, max_length=MAX_ITEMS)]


class RecursionTable(ModelTable):
    state: Filled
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
                schema = get_args(schema.model_fields[key].annotation)[0]
        remedy = nearest(str(error["loc"][-1]), schema.model_fields)
        raise InputError(f"{path}: unknown key. {remedy}")
    if error["type"] == "missing":
        raise InputError(f"{path}: it is missing. Add it.")
    cause = error["msg"].removeprefix("Value error, ").replace("dictionary", "table")
    cause = cause.replace(" after validation", "").split(" or instance of")[0]
    raise InputError(f"{path}: {cause[0].lower()}{cause[1:]}. Change {shortened(error['input'])}.")
