"""The fitted guide, on chains too large to list."""

from dataclasses import replace

import numpy as np
import pytest
from harness import Rig, assert_agrees, example

from autores._guides.fitted import _Learner
from autores._guides.fitted.workshop import Workshop
from autores._running.verdict import judge


def rig_for(study, seconds):
    """The table is left out, since finding that it is too large takes time."""
    steps = seconds / study._measure.typical_task().step_seconds
    return Rig(study, steps=steps, guide="fitted")


@pytest.mark.slow
def test_five_queues_in_line():
    study = example("tandem5", k=40)
    verdict = rig_for(study, 2).estimate("guided", steps=5e5)
    assert_agrees(verdict, 2.5673271e-22, within=0.1, slack=0.003)


def test_learning_is_reproducible_and_keeps_to_its_allowance():
    study = example("tandem5", k=40)
    one, other = rig_for(study, 0.3), rig_for(study, 0.3)
    np.testing.assert_array_equal(*(rig.config("guided").arrays["guide"] for rig in (one, other)))
    assert 0.5 * one.steps < one.context.meter.spent < 1.2 * one.steps


@pytest.mark.slow
def test_every_way_is_found_where_each_failure_is_too_rare_for_splitting():
    # The answer is from `exact`, on the count of failures in each group.
    study = example("cut-sets", stress=0.01)
    rig = rig_for(study, 1.5)
    verdict = judge(study, *rig.run(rig.config("guided"), steps=5e4), 0.95)
    assert_agrees(verdict, 1.8187526e-21, within=0.05)


def test_scouts_notice_a_way_that_the_guide_has_lost():
    rig = Rig(example("cut-sets"))
    learner = _Learner(Workshop(rig.task, rig.context, 0.5), None)
    form = learner.run(rig.context)
    terms = form.terms.copy()
    terms[3:7, : form.above] = -10  # the first group, which holds about a tenth of the chance
    blind = replace(form, terms=terms)
    assert learner.scouts.overlooked(blind, np.log(1.817e-14)) == pytest.approx(0.1, abs=0.07)
