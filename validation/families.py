"""Hold every family of `scipy.stats` to quadrature, in both tails: python -m validation.families

For each tail probability, the distribution as autores reads it gives a quantile. QUADPACK then
integrates SciPy's density beyond that value, or its probabilities are summed, and the two must
agree. Depths that autores itself says it cannot reach, and so flags, are listed and not tried.
"""

from __future__ import annotations

import argparse
import math
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import integrate, stats
from scipy.stats._distr_params import distcont, distdiscrete

from autores._errors import InputError
from autores._models.composite import from_scipy
from autores._models.distributions import Distribution

CHANCES = (0.3, 1e-3, 1e-9, 1e-20, 1e-60, 1e-140, 1e-280)
TOLERANCE = 1e-4  # relative, in the probability
SLOW = ("levy_stable", "studentized_range")  # their densities are integrals: tried only if named
# Besides SciPy's own examples: other signs, singular densities, and very wide or narrow ones.
FURTHER = [
    ("pearson3", (2,)),
    ("pearson3", (-1,)),
    ("pearson3", (3,)),
    ("skewnorm", (-5,)),
    ("beta", (0.1, 0.2)),
    ("beta", (2000, 5000)),
    ("chi2", (0.4,)),
    ("dgamma", (0.5,)),
    ("genextreme", (0.3,)),
    ("genpareto", (1.5,)),
    ("t", (0.7,)),
    ("truncnorm", (-10, math.inf)),
    ("weibull_min", (0.2,)),
    ("weibull_min", (40,)),
]


def integral_beyond(frozen: Any, value: float, side: int, bound: float) -> float:
    """Piece by piece, each twice as far from `value` as the last, or half as near the bound."""
    peak = float(frozen.logpdf(value))

    def density(at: float) -> float:
        return float(np.nan_to_num(np.exp(frozen.logpdf(at) - peak), posinf=0.0))

    total, width = 0.0, 1e-3 * min(abs(value - frozen.median()), abs(bound - value))
    while width < 1e300:
        rest = abs(bound - value)
        end = bound if rest < 4 * width else value + side * width
        piece = abs(integrate.quad(density, value, end, epsabs=0, epsrel=1e-7, limit=100)[0])
        total, value, width = total + piece, end, 4 * width
        if end == bound or piece < 1e-8 * total:
            break
    return math.exp(math.log(total) + peak) if total else 0.0


def continuous_errors(frozen: Any, ours: Distribution, chances: list[float]) -> Iterator[float]:
    sides = (-1, ours.quantile, ours.cumulative), (1, ours.upper_quantile, ours.survival)
    for side, quantile, tail in sides:
        bound = float(quantile(np.zeros(1))[0])
        for chance in chances:
            value = float(quantile(np.array([chance]))[0])
            blurred = abs(value - bound) < 1e-9 * abs(bound) or not 1e-290 < abs(value) < 1e290
            if blurred or frozen.logpdf(value) == -math.inf:  # floats hold no reference here
                continue
            yield abs(integral_beyond(frozen, value, side, bound) / chance - 1)
            yield abs(float(tail(np.array([value]))[0]) / chance - 1)


def discrete_errors(frozen: Any, ours: Distribution, chances: list[float]) -> Iterator[float]:
    sides = (-1, ours.quantile, ours.cumulative), (1, ours.upper_quantile, ours.survival)
    for side, quantile, tail in sides:
        for chance in chances:
            value = float(quantile(np.array([chance]))[0])
            masses = np.nan_to_num(frozen.pmf(value + side * np.arange(100 * abs(value) + 1000)))
            if not masses[1:].sum() <= chance * (1 + TOLERANCE) <= masses.sum() * (1 + TOLERANCE):
                yield math.inf
            yield abs(float(tail(np.array([value - (side > 0)]))[0]) / masses.sum() - 1)


def worst_error(frozen: Any, chances: tuple[float, ...] = CHANCES) -> tuple[float, float]:
    """The largest relative error in a tail probability, and the probability left unreached."""
    ours = from_scipy(frozen)
    tried = [chance for chance in chances if chance * TOLERANCE > ours.unreached]
    errors = continuous_errors if ours.is_continuous else discrete_errors
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return float(np.max([0.0, *errors(frozen, ours, tried)])), ours.unreached


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="only these families")
    names = parser.parse_args().names
    tried = wrong = short = 0
    for name, shapes in [*distcont, *FURTHER, *distdiscrete]:
        if not isinstance(name, str) or (name not in names if names else name in SLOW):
            continue
        label, start = f"{name}({', '.join(map(str, shapes))})", time.process_time()
        try:
            error, unreached = worst_error(getattr(stats, name)(*shapes))
        except InputError as refusal:
            print(f"refused {label}: {refusal}")
            continue
        is_wrong, is_short = not error < TOLERANCE, unreached > 1e-300
        tried, wrong, short = tried + 1, wrong + is_wrong, short + is_short
        reach = f", flagged beyond {unreached:.0e}" if is_short else ""
        seen = f"error {error:.0e}{reach}, {time.process_time() - start:.1f} s"
        print(f"{'WRONG' if is_wrong else 'right'}   {label}: {seen}", flush=True)
    print(f"{tried} distributions: {wrong} wrong; {short} flagged short of 1e-300")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
