"""Pictures, drawn without pyplot so that no window or global state is involved."""

from __future__ import annotations

import functools
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from autores._errors import shortened
from autores._report import files, numbers
from autores._report.terminal import Keys

Arguments = ParamSpec("Arguments")
INK, BLUE, RED, GREY = "#1f2933", "#1d5fa8", "#c2410c", "#9aa5b1"
_COLOURS = [BLUE, "#0f8b6e", "#d08700", "#8b4fb3", "#c23b63", "#2aa5c7", "#6b7a2f", "#616e7c"]
_COLOURS += ["#e8590c", "#74b816", "#7a4a21", "#f783ac", "#111827", "#b197fc", "#e6c700", "#0b4f4a"]
_COLOURS += ["#8f1d1d", "#63e6be", "#ffb07c", "#3b2a8c"]  # one for each method, and some to spare
_WIDE, _HALF = (8.6, 3.3), (4.3, 3.0)
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # a dollar sign in a user's text is just that
    "svg.fonttype": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e9edf1",
    "xtick.color": "#52606d",
    "ytick.color": "#52606d",
    "legend.frameon": False,
}


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _chart(draw: Callable[Arguments, Axes]) -> Callable[Arguments, Any]:
    @functools.wraps(draw)
    def styled(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Any:
        with _styled():
            return draw(*arguments, **keywords).figure

    return styled


def save(figure: Figure, file: files.File) -> None:
    with _styled(), files.writing(file):
        figure.savefig(files.checked_picture(file), dpi=150)


def svg(figure: Figure) -> str:
    """An element to put in a page."""
    text = io.StringIO()
    with _styled():
        nameless = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=nameless)
    return text.getvalue()[text.getvalue().index("<svg") :]


def _axes(size: tuple[float, float], x_label: str, y_label: str) -> Axes:
    axes = Figure(figsize=size, layout="constrained").subplots()
    axes.set(xlabel=shortened(x_label, 90), ylabel=shortened(y_label, 48))
    return axes


def _scale(axes: Axes, which: str, values: Sequence[float], log: bool = True) -> None:
    """Logarithmic if that is wanted and the values span a decade or two."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    if log and len(values) and 0 < 30 * min(values) < max(values):
        axes.set(**{f"{which}scale": "log"})
        axis.set_minor_locator(NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))


def _tick(value: float) -> str:
    if 1e-3 <= abs(value) < 1e4 or not value:
        return numbers.number(value + 0.0, 6)
    mantissa, _, exponent = f"{value:.6e}".partition("e")
    return f"{float(mantissa):g}e{int(exponent)}"


def _columns(records: Sequence[Keys], *names: str) -> list[np.ndarray]:
    return [np.array([record[name] for record in records], dtype=float) for name in names]


@_chart
def sweep(keys: Keys, required: float | None = None) -> Axes:
    label = f"Estimate, with its {numbers.interval_name(keys['confidence'])}"
    axes = _axes((7, 4), keys["parameter"], label)
    points = sorted(keys["points"], key=lambda point: point["at"])
    at, estimate, low, high = _columns(points, "at", "estimate", "low", "high")
    flagged = np.array([point["status"] != "ok" for point in points], dtype=bool)
    axes.plot(at, estimate, "-o", color=BLUE, markersize=4)
    axes.vlines(at, low, high, color=BLUE)
    if (marked := flagged & np.isfinite(estimate)).any():
        axes.plot(at[marked], estimate[marked], "X", color=RED, markersize=9, label="flagged")
    if len(missing := at[np.isnan(estimate)]):
        edge = axes.get_xaxis_transform()
        axes.plot(missing, 0 * missing + 0.02, "v", color=RED, transform=edge, label="no estimate")
    if required:
        axes.axhline(required, color=RED, linewidth=0.9, linestyle="--")
    if flagged.any():
        axes.legend()
    axes.set_title(shortened(keys["study"]), loc="left", color=INK)
    _scale(axes, "y", estimate[np.isfinite(estimate)].tolist())
    return axes


@_chart
def convergence(history: Sequence[Keys]) -> Axes:
    axes = _axes(_HALF, "Samples", "Estimate")
    samples, estimate, low, high = _columns(history, "samples", "estimate", "low", "high")
    axes.fill_between(samples, low, high, color=BLUE, alpha=0.15, linewidth=0)
    axes.axhline(estimate[-1], color=GREY, linewidth=0.8, linestyle="--")
    axes.plot(samples, estimate, "-", color=BLUE)
    axes.vlines(samples[-1], low[-1], high[-1], color=BLUE)
    axes.plot(samples[-1], estimate[-1], "o", color=BLUE, markersize=4)
    _scale(axes, "x", samples.tolist())
    _scale(axes, "y", [], log=False)
    return axes


@_chart
def tail_curve(
    curve: Sequence[Keys], label: str, z: float, result: tuple[float, float] | None
) -> Axes:
    """With a band of `z` standard errors, and the result at its level if that is known."""
    axes = _axes(_WIDE, label, "Probability")
    level, estimate = _columns(curve, "level", "estimate")
    spread = np.exp(z * np.array([min(point.get("relative_error") or 0, 1) for point in curve]))
    axes.fill_between(level, estimate / spread, estimate * spread, color=BLUE, alpha=0.2, lw=0)
    axes.plot(level, estimate, "-o", color=BLUE, markersize=3)
    if result:
        axes.plot(*result, "D", color=RED)
        offset: Any = {"xytext": (-12, -3), "textcoords": "offset points"}
        text = f"the result, {numbers.number(result[1])}"
        axes.annotate(text, result, color=RED, ha="right", va="top", **offset)
        axes.margins(y=0.08)
    if level[0] > level[-1]:  # so that the target is always on the right
        axes.invert_xaxis()
    _scale(axes, "y", estimate.tolist())
    return axes


@_chart
def efficiencies(standings: Sequence[Keys], colours: Mapping[str, str]) -> Axes:
    axes = _axes(_HALF, "Efficiency", "")
    for row, entry in enumerate(standings):
        efficiency, colour = entry["efficiency"], colours[entry["method"]]
        spread = np.exp(min(entry.get("efficiency_error") or 0, 2))
        axes.hlines(row, efficiency / spread, efficiency * spread, color=colour, linewidth=2)
        axes.plot(efficiency, row, "o", color=colour)
    axes.set_yticks(range(len(standings)), [entry["method"] for entry in standings])
    axes.set_ylim(len(standings) - 0.5, -0.5)
    _scale(axes, "x", [entry["efficiency"] for entry in standings])
    if axes.get_xscale() == "linear":  # so that a near tie looks like one
        axes.set_xlim(0, 1.05 * axes.get_xlim()[1])
    return axes


@_chart
def search_history(trials: Sequence[Keys], colours: Mapping[str, str]) -> Axes:
    axes = _axes(_HALF, "Trial", "Efficiency")
    (efficiency,), number = _columns(trials, "efficiency"), np.arange(1, len(trials) + 1)
    axes.step(number, np.fmax.accumulate(efficiency), where="post", color=GREY, linewidth=0.8)
    shades = np.array([colours[trial["method"]] for trial in trials])
    final = np.array([trial["phase"] == "final" for trial in trials])
    for chosen, marker in ((~final, "o"), (final, "D")):
        axes.scatter(number[chosen], efficiency[chosen], 16, shades[chosen], marker=marker)
    failed, edge = np.isnan(efficiency), axes.get_xaxis_transform()
    axes.plot(number[failed], 0 * number[failed] + 0.02, "x", color=GREY, transform=edge)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    _scale(axes, "y", efficiency[~failed].tolist())
    return axes


def method_colours(names: Sequence[str]) -> dict[str, str]:
    unique = dict.fromkeys(names)
    return {name: _COLOURS[index % len(_COLOURS)] for index, name in enumerate(unique)}


@_chart
def paths(
    courses: Sequence[tuple[np.ndarray, np.ndarray]], clock: str, label: str, goal: float | None
) -> Axes:
    axes = _axes(_WIDE, clock, label)
    for (times, scores), colour in zip(courses, _COLOURS, strict=False):
        axes.plot(times, scores, color=colour, linewidth=1.1)
        axes.plot(times[-1], scores[-1], "o", color=colour, markersize=4)
    if goal is not None:
        axes.axhline(goal, color=RED, linewidth=0.9, linestyle="--")
    return axes


@_chart
def importance(shares: Mapping[str, float]) -> Axes:
    ranked = sorted(shares, key=lambda name: -shares[name])[:12]
    axes = _axes((_WIDE[0], 0.8 + 0.26 * len(ranked)), "Importance", "")
    axes.barh(range(len(ranked)), [shares[name] for name in ranked], 0.6, color=BLUE)
    axes.set_yticks(range(len(ranked)), [shortened(name, 24) for name in ranked])
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0%}"))
    return axes
