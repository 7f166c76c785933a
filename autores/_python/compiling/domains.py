"""The checks of arguments that NumPy and `math` make, and Numba's versions of them leave out.

Without them compiled code goes on where Python raises: with a negative scale, or with a NaN that
the next `max` drops.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

_LARGEST_COUNT = 9.223372006484771e18  # NumPy's bound on a Poisson mean: ten deviations from 2**63

# For each method of a Generator: its parameters, and when NumPy refuses them. Many let a NaN pass.
REFUSALS = {
    "beta": ("a, b", "a <= 0 or b <= 0"),
    "binomial": ("n, p", "not (n >= 0 and 0 <= p <= 1)"),
    "chisquare": ("df", "df <= 0"),
    "exponential": ("scale=1.0", "scale < 0"),
    "f": ("dfnum, dfden", "dfnum <= 0 or dfden <= 0"),
    "gamma": ("shape, scale=1.0", "shape < 0 or scale < 0"),
    "geometric": ("p", "not 0 < p <= 1"),
    "laplace": ("loc=0.0, scale=1.0", "scale < 0"),
    "logistic": ("loc=0.0, scale=1.0", "scale < 0"),
    "lognormal": ("mean=0.0, sigma=1.0", "sigma < 0"),
    "logseries": ("p", "not 0 <= p < 1"),
    "negative_binomial": (
        "n, p",
        f"not (n > 0 and 0 < p <= 1) or (1 - p) / p * (n + 10 * n**0.5) > {_LARGEST_COUNT}",
    ),
    "noncentral_chisquare": ("df, nonc", "df <= 0 or nonc < 0"),
    "noncentral_f": ("dfnum, dfden, nonc", "dfnum <= 0 or dfden <= 0 or nonc < 0"),
    "normal": ("loc=0.0, scale=1.0", "scale < 0"),
    "pareto": ("a", "a <= 0"),
    "poisson": ("lam=1.0", f"not 0 <= lam <= {_LARGEST_COUNT}"),
    "power": ("a", "a <= 0"),
    "rayleigh": ("scale=1.0", "scale < 0"),
    "standard_gamma": ("shape", "shape < 0"),
    "standard_t": ("df", "df <= 0"),
    "triangular": ("left, mode, right", "left > mode or mode > right or left == right"),
    "uniform": ("low=0.0, high=1.0", "not 0 <= high - low < math.inf"),
    "wald": ("mean, scale", "mean <= 0 or scale <= 0"),
    "weibull": ("a", "a < 0"),
    "zipf": ("a", "not a > 1"),
}

# The functions of `math` that Numba offers, and that have no finite value at some finite argument.
_PARTIAL_OF_ONE = (
    *(math.acos, math.acosh, math.asin, math.atanh, math.cosh, math.exp, math.expm1, math.gamma),
    *(math.lgamma, math.log, math.log1p, math.log2, math.log10, math.sinh, math.sqrt),
)


def is_partial(value: object) -> bool:
    return any(value is function for function in (*_PARTIAL_OF_ONE, math.pow))


@functools.cache
def checked(function: Callable[..., float]) -> Any:
    """Compiled, and raising as CPython does: at a new NaN, or an infinity from finite numbers."""
    import numba

    def of_one(x: float) -> float:
        y = function(x)
        if not math.isfinite(y) and (math.isfinite(x) or (math.isnan(y) and not math.isnan(x))):
            raise ValueError("math domain error")
        return y

    def of_two(x: float, power: float) -> float:
        y = function(float(x), float(power))
        if not math.isfinite(y) and math.isfinite(x) and math.isfinite(power):
            raise ValueError("math domain error")
        return y

    wrapper = of_two if function is math.pow else of_one
    wrapper.__qualname__ = f"checked_{function.__name__}"  # cached machine code is linked by name
    return numba.njit(wrapper, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
