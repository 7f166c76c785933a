"""`exact`: the value of a small chain's measure, without simulation."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from autores._api.load import StudyOrFile, as_study
from autores._errors import located
from autores._exact.measures import exact_value
from autores._measures.bounds import Judgement
from autores._report import numbers, terminal


@dataclass(frozen=True)
class Exact:
    study: str
    parameters: dict[str, float]
    measure: str
    value: float
    states: int
    bound: Judgement | None = None  # if the property has one

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {key: value for key, value in asdict(self).items() if value is not None}

    def __str__(self) -> str:
        return terminal.table(
            [
                ("study", self.study),
                (self.measure, numbers.number(self.value, 10)),
                *terminal.bound_rows(vars(self)),
                ("states", numbers.count(self.states)),
            ]
        )


def exact(study: StudyOrFile) -> Exact:
    """Solve a finite ctmc, dtmc or network study numerically. Nothing is stored.

    The result has `value` and `states`. A model that is too large raises `InputError`.
    """
    study = as_study(study)
    with located(study._place):
        value, states = exact_value(study._measure.whole)
    bound = study._bound.judged([value]) if study._bound else None
    return Exact(study.name, dict(study.parameters), study._measure.kind, value, states, bound)
