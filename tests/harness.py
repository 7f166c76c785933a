"""Build studies in memory, run one method without a database, and hold it to a known answer."""

import math
import tomllib
from pathlib import Path

import numpy as np

from autores._engine.budget import Budget, Meter
from autores._engine.inlining import LANES
from autores._engine.pilots import PilotContext
from autores._loading import build_study, load_study
from autores._methods import method_for
from autores._running.plan import Part, Plan
from autores._running.verdict import judge
from autores._running.workers import Workers
from autores._tuning.controller import tune
from autores._tuning.planning import PLAIN
from autores._tuning.records import Request
from autores._tuning.trials import TrialRunner

STUDIES = Path(__file__).parents[1] / "studies"
# A sound estimator lands further off than this about once in 100,000 runs.
STANDARD_ERRORS = 4.5


def example(name, **overrides):
    return load_study(STUDIES / f"{name}.toml", overrides)


def written(text):
    return build_study(tomllib.loads(text), "test", STUDIES)


def study_of(model, **measure):
    return build_study({"model": model, "measure": measure}, "case", STUDIES)


def task_of(model, **measure):
    return study_of(model, **measure)._measure.typical_task()


def config_of(task, name, **options):
    meter, seeds = Meter(Budget(1e8, in_steps=True)), np.random.SeedSequence(1)
    context = PilotContext(meter, seeds, task.step_seconds, options, Log().stage)
    proposal = method_for(task, name).pilot(task, context)
    return proposal.build(proposal.starts[0])


def tally_of(task, name, size, seed=2, config=None, max_steps=10**9):
    config = config or config_of(task, name)
    return method_for(task, name).run(task, config, np.random.SeedSequence(seed), size, max_steps)


def in_lanes(task, name, **options):
    config = config_of(task, name, **options)
    tally = tally_of(task, name, 20, config=config)
    marked = method_for(task, name).in_lanes(task, config, tally)
    assert marked.settings["lanes"] == LANES
    return marked


class Log:
    """A journal that remembers."""

    def __init__(self):
        self.stages, self.trials = [], []

    def activity(self, text):
        pass

    def stage(self, method, figures):
        self.stages.append((method, figures))

    def trial(self, trial):
        self.trials.append(trial)


def tuned(study, steps=4e7, seed=1, **fields):
    log = Log()
    request = Request(Budget(steps, in_steps=True), seed, **fields)
    return tune(study, request, log, Workers(study)), log


class Rig:
    """A study ready for pilots and runs. Methods tried on one rig share their surveys."""

    def __init__(self, study, seed=1, steps=4e7, guide=None):
        self.study, self.steps, self.guide, self.log = study, steps, guide, Log()
        self.decomposition = study._measure.decompose(seed)
        self.task = study._measure.tasks(self.decomposition)[0]
        meter = Meter(Budget(1e15, in_steps=True))
        seeds = np.random.SeedSequence(seed)
        self.context = PilotContext(meter, seeds, self.task.step_seconds, {}, self.log.stage)
        self.runner = TrialRunner(study, self.decomposition, self.context, Workers(study))

    def config(self, name, **parameters):
        self.context.allow(self.steps / 1e15)
        method = method_for(self.task, name)
        guides = method.options["guide"].choices if "guide" in method.options else ()
        self.context.options = {"guide": self.guide} if self.guide in guides else {}
        proposal = method.pilot(self.task, self.context)
        configs = [proposal.build({**start, **parameters}) for start in proposal.starts]
        if not method.changes_law or parameters or len(configs) == 1:
            return configs[0]
        # One of a law's starts may not suit the model; the tuner would drop it too.
        return max(configs, key=lambda config: self.run(config, 3e5)[1][0].effective_hits)

    def run(self, config, steps=4e6, hits=5000):
        """The plan and its tallies."""
        seconds = steps * self.task.step_seconds
        configs = [config] + [PLAIN] * (len(self.runner.tasks) - 1)
        tallies = [self.runner.run(one, seconds, hits, part) for part, one in enumerate(configs)]
        return Plan(self.decomposition, tuple(Part(one, 1, 1) for one in configs)), tallies

    def estimate(self, name, steps=4e6, hits=5000, **parameters):
        return judge(self.study, *self.run(self.config(name, **parameters), steps, hits), 0.95)


def assert_agrees(verdict, truth, within=0.1, slack=1e-6):
    """Near the truth, and precise enough (`within`, relative) for that to mean something."""
    assert verdict.estimate, verdict.doubts
    assert verdict.std_error <= within * abs(truth), verdict
    allowed = STANDARD_ERRORS * verdict.std_error + slack * abs(truth)
    assert math.isclose(verdict.estimate, truth, rel_tol=0, abs_tol=allowed), (verdict, truth)


def assert_near(tally, truth, slack=1e-5):
    assert not tally.cut_off
    assert abs(tally.mean - truth) <= STANDARD_ERRORS * tally.std_error + slack * abs(truth)
