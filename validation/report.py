"""The line for each trial, and the summary."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Sequence

from validation.generate import FAMILIES, family_of
from validation.outcomes import FAULTS, OUTCOMES, Trial


def line(trial: Trial) -> str:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    confirmed = f" [{', '.join(trial.confirmed_by)}]" if trial.confirmed_by else ""
    return (
        f"{trial.seed:<9} {family_of(trial.seed):<17} {trial.question:<18} "
        f"{'+'.join(trial.rewritings) or '-':<18} {trial.outcome:<9} "
        f"{(trial.method or '-') + confirmed:<28} {shown(trial.estimate, '.4g'):>10} "
        f"truth {shown(trial.truth, '.4g'):<10} z {shown(trial.z, '+.3g'):<7} "
        f"{trial.cpu_seconds:5.1f}s  {trial.reason}"
    ).rstrip()


def summary(trials: Sequence[Trial]) -> str:
    groups = {name: [t for t in trials if family_of(t.seed) == name] for name in FAMILIES}
    lines = [f"{'family':<18}" + "".join(f"{outcome:>10}" for outcome in OUTCOMES)]
    for name, group in (groups | {"all": trials}).items():
        if counts := Counter(trial.outcome for trial in group):
            lines.append(f"{name:<18}" + "".join(f"{counts[o]:>10}" for o in OUTCOMES))
    scores = [trial.z for trial in trials if trial.outcome == "solved"]
    if len(scores) > 1:
        lines.append(
            f"\nz of the solved: mean {statistics.mean(scores):+.2f}, "
            f"standard deviation {statistics.stdev(scores):.2f}, "
            f"from {min(scores):+.2f} to {max(scores):+.2f}, "
            f"{sum(abs(z) <= 1.96 for z in scores) / len(scores):.1%} within ±1.96"
        )
    for fault in FAULTS:
        if found := sorted(trial.seed for trial in trials if trial.outcome == fault):
            lines.append(f"{fault}: seeds {' '.join(map(str, found))}")
    return "\n".join(lines)
