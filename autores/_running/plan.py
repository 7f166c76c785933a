"""A plan: plain data that fixes a production run, so that tuning cannot bias it."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from autores._measures.base import Decomposition
from autores._methods.base import Configuration

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Part:
    """How one of the measure's tasks is sampled."""

    config: Configuration
    size: float  # samples in a batch of the smallest size
    steps_per_sample: float


@dataclass(frozen=True)
class Confirmation:
    """What an independent check made of the measure."""

    method: str
    estimate: float
    std_error: float


@dataclass(frozen=True)
class Plan:
    decomposition: Decomposition
    parts: tuple[Part, ...]  # the tuned one first
    # From the tuner's fresh runs; None where they saw no hit.
    estimate: float | None = None
    relative_error: float | None = None
    efficiency: float | None = None
    merit: float = 0.0  # a pessimistic efficiency, which ranks stored plans
    parameters: dict[str, Any] = field(default_factory=dict)  # the point in the search space
    doubts: tuple[str, ...] = ()  # any of these makes a result `unreliable`
    plain_seconds: float | None = None  # relative variance × CPU time of plain simulation
    # None in a plan that has yet to be checked, as all of version 0.2's have.
    confirmed_by: tuple[Confirmation, ...] | None = None
    checked_from: int | None = None  # the number of the unchecked plan that this one replaces
    is_provisional: bool = False  # from a tuning that stopped as soon as it served a short run
    wants_budget: bool = False  # whether a longer tuning might settle its doubts
    grows: bool = True  # whether later batches are larger, which a costly function cannot afford
    notes: tuple[str, ...] = ()  # warnings that leave the status alone; stored with the tuning

    @property
    def method(self) -> str:
        return self.parts[0].config.method

    @property
    def settings(self) -> dict[str, Any]:
        return self.parts[0].config.settings

    def to_data(self) -> tuple[dict[str, Any], Arrays]:
        """JSON and named arrays, from which `from_data` makes the same plan, less its notes."""
        data = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        del data["notes"]
        data["frame"] = data.pop("decomposition")  # its name in the stored format
        data["confirmed_by"] = self.confirmed_by and [asdict(one) for one in self.confirmed_by]
        data["parts"] = [
            {
                "method": part.config.method,
                "settings": part.config.settings,
                "size": part.size,
                "steps_per_sample": part.steps_per_sample,
            }
            for part in self.parts
        ]
        return data, {
            f"{index}.{name}": array
            for index, part in enumerate(self.parts)
            for name, array in part.config.arrays.items()
        }

    @classmethod
    def from_data(cls, data: dict[str, Any], arrays: Arrays) -> Plan:
        parts = []
        for index, part in enumerate(data["parts"]):
            prefix = f"{index}."
            own = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            config = Configuration(part["method"], part["settings"], own)
            parts.append(Part(config, part["size"], part["steps_per_sample"]))
        decoded: dict[str, Any] = {"parts": tuple(parts), "doubts": tuple(data["doubts"])}
        if data.get("confirmed_by") is not None:
            decoded["confirmed_by"] = tuple(Confirmation(**one) for one in data["confirmed_by"])
        given = data | decoded
        return cls(given.pop("frame"), **given)
