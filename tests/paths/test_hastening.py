import pytest
from harness import Rig, assert_agrees, study_of

from autores._engine.pilots import PilotFailed
from autores._exact.measures import exact_value


def all_done_early(count):
    """Independent tasks at two rates, each of which is undone again at rate 0.5."""
    transitions = [
        {"for": f"i in range({count})", "when": f"done[i] == {was}", "rate": rate}
        | {"set": {"done[i]": 1 - was}}
        for was, rate in ((0, "1 + i % 2"), (1, 0.5))
    ]
    state = {"done": {"size": count, "initial": 0}}
    model = {"kind": "ctmc", "state": state, "transitions": transitions}
    return study_of(model, kind="reach", target=f"sum(done) == {count}", time=0.5)


def chance_by_counts(half):
    """Of the same event, on the chain of how many of each rate are done."""
    transitions = [
        {"rate": rate, "set": {name: f"{name} + {change}"}}
        for name, pace in (("slow", 1), ("quick", 2))
        for rate, change in ((f"{pace} * ({half} - {name})", 1), (f"0.5 * {name}", -1))
    ]
    model = {"kind": "ctmc", "state": {"slow": 0, "quick": 0}, "transitions": transitions}
    study = study_of(model, kind="reach", target=f"slow + quick == {2 * half}", time=0.5)
    return exact_value(study._measure)[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["hastening", "cross-entropy"])
def test_many_tasks_before_a_deadline(method):
    rig = Rig(all_done_early(26), steps=2e7)
    verdict = rig.estimate(method, steps=5e5)
    assert_agrees(verdict, chance_by_counts(13), within=0.03)


def test_it_gives_up_on_a_target_that_is_rare_with_any_time():
    transitions = [{"rate": 1, "set": {"q": "q + 1"}}, {"rate": "9 * q", "set": {"q": "q - 1"}}]
    model = {"kind": "ctmc", "state": {"q": 0}, "transitions": transitions}
    rig = Rig(study_of(model, kind="reach", target="q == 12", time=1))
    with pytest.raises(PilotFailed, match="even with far more time"):
        rig.config("hastening")
    assert rig.context.meter.steps < 1e6
