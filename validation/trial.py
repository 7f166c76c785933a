"""One study through autores's public functions."""

from __future__ import annotations

import tempfile
import time
import traceback
from dataclasses import dataclass, replace
from pathlib import Path

import autores
from validation.description import Problem
from validation.generate import generate
from validation.outcomes import Trial, judged


@dataclass(frozen=True)
class Settings:
    budget: str = "20s"
    precision: str = "5%"
    rarity: float | None = None
    method: str | None = None


def run_trial(seed: int, settings: Settings) -> Trial:
    study = generate(seed, settings.rarity)
    problem, start = study.problem, time.process_time()
    question = f"{problem.model.kind}/{problem.measure.kind}"
    trial = Trial(seed, "CRASH", "", question, study.rewritings, truth=problem.answer)
    with tempfile.TemporaryDirectory(prefix="autores-validation-") as folder:
        try:
            result = autores.estimate(  # it tunes first, as the database is new
                study.write(Path(folder)),
                budget=settings.budget,
                precision=settings.precision,
                method=settings.method,
                db=Path(folder) / "scratch.db",
                seed=seed,
                workers=1,
                progress=False,
            )
        except autores.InputError as error:
            trial = replace(trial, outcome="refused", reason=str(error).replace(folder, "."))
        except Exception:
            trial = replace(trial, reason=traceback.format_exc())
        else:
            trial = _with_result(trial, result, problem)
    return replace(trial, cpu_seconds=time.process_time() - start)


def _with_result(trial: Trial, result: autores.Result, problem: Problem) -> Trial:
    estimate, error = result.estimate, result.std_error
    # An estimator with no variance still differs from the answer by rounding.
    scale = max(error or 0, problem.slack * abs(problem.answer))
    return replace(
        trial,
        outcome=judged(result.status, estimate, error, problem),
        reason="" if result.status == "ok" else f"{result.status}: {result.reason}",
        method=result.method,
        confirmed_by=tuple(c["method"] for c in result.to_dict().get("confirmed_by") or ()),
        estimate=estimate,
        z=None if estimate is None else (estimate - problem.answer) / scale,
    )
