"""The audit finds the share of the answer that a change of measure all but never draws."""

import pytest
from harness import Rig, example, study_of

from autores._methods import method_for


def audited(rig, config):
    tally = rig.run(config)[1][0]
    doubt = method_for(rig.task, config.method).audit(rig.task, config, tally, rig.context)
    return doubt, rig.log.stages[-1][1]["missed"]


def test_one_tilt_misses_the_second_way_in():
    one_sided = Rig(example("two-sided", **{"measure.target": "s >= 30"}))
    doubt, _ = audited(Rig(example("two-sided")), one_sided.config("tilting", tilt="fixed"))
    assert "too low" in doubt


@pytest.mark.slow
def test_a_tilt_that_neglects_bystanders_misses_a_few_percent():
    """In about 3% of the failures, parts that play no role are down at some time too."""
    transitions = []
    for part in range(24):
        name = f"d{part}"
        transitions.append({"when": f"{name} == 0", "rate": 1e-3, "set": {name: 1}})
        transitions.append({"when": f"{name} == 1", "rate": 1 + part % 2, "set": {name: 0}})
    model = {"kind": "ctmc", "state": {f"d{n}": 0 for n in range(24)}, "transitions": transitions}
    target = "d0 + d1 + d2 >= 3 or d4 + d6 + d8 + d10 >= 3"
    study = study_of(model, kind="steady", target=target)
    vars(study)["_measure"] = study._measure.whole  # or the bystanders would be left out
    rig = Rig(study)
    doubt, missed = audited(rig, rig.config("cross-entropy", defence=0.0))
    assert "too low" in doubt
    assert missed < 0.2


@pytest.mark.parametrize("name", ["ruin-exponential", "mm1"])
def test_a_sound_tilt_misses_next_to_nothing(name):
    rig = Rig(example(name))
    doubt, missed = audited(rig, rig.config("tilting"))
    assert doubt is None
    assert missed < 1e-4
