"""Rows that summarise the data, and would pass for one enormous observation."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from autores._errors import InputError, shortened

is_summary_label = re.compile(
    r"(?:(?:grand |sub-?|sous-)?total(?:s|e|t|es)?|totaal|sum|summa|suma|somme|i alt"
    r"|(?:zwischen|gesamt)?summe|(?:ins)?gesamt|gesamtergebnis|mean|average|mittelwert|moyenne"
    r"|итого|合計|合计)(?: \d{4})?[ :]*",
    re.IGNORECASE,
).fullmatch


def refuse_totals(values: NDArray[np.float64], rows: Sequence[int], labels: dict[int, str]) -> None:
    """`labels` has the words such as "Total" that start a row, by position in `values`."""
    uses = Counter(labels.values())
    start = 0
    for position, label in labels.items():
        # A word that recurs may be a category, as in total and partial losses.
        if uses[label] == 1 or _is_sum(values[position], values[start:position], least=2):
            raise InputError(
                f"row {rows[position]} ('{shortened(label)}') looks like a summary of other rows. "
                "Delete it, or label it otherwise if it is an observation."
            )
        start = position + 1
    for position, others in ((-1, values[:-1]), (0, values[1:])):
        if _is_sum(values[position], others, least=3):
            raise InputError(
                f"row {rows[position]} holds the sum of the other rows, so it looks like a total. "
                "Delete it, or move it among the others if it is an observation."
            )


def _is_sum(value: float, terms: NDArray[np.float64], least: int) -> bool:
    """Whether a value is the sum of `least` or more smaller ones, up to rounding."""
    return bool(
        np.count_nonzero(terms) >= least
        and abs(value) > np.abs(terms).max()
        and math.isclose(value, terms.sum(), rel_tol=1e-4)
    )
