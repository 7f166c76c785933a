"""`exact` against closed forms, and against values that other programs gave."""

import math

import pytest
from harness import example, written
from scipy import stats

import autores

TIMED = {"measure.time": 50}
KNOWN = [
    ("tandem2", {}, 3.8012248e-31),
    ("jackson", {"k": 100}, 7.7646899e-29),
    ("tandem-second", {}, 1.1389311e-09),
    ("futile-cycle", {}, 1.7381531e-07),
    ("bit-errors", {}, 1.5497984e-26),
    ("slotted-queue", {}, 2.6314655e-12),
    ("machine", {}, 3.9992001e-08),
    ("repair", {}, 1.0526181e-10),
    ("repair", {"measure.kind": "mttf"}, 17786628000.0),
    ("repair", {"measure.kind": "mtbf"}, 17777509000.0),
    ("repair", {"measure.kind": "reach", **TIMED}, 2.6090923e-09),
    ("repair", {"measure.kind": "interval", **TIMED}, 9.2205989e-11),
    ("repair", {"measure.kind": "final", **TIMED}, 1.0526005e-10),
]


def close(value, rel=1e-11):
    return pytest.approx(value, rel=rel, abs=0)


def birth_death(measure, up=1, down=10, top=1000, start=0, kind="ctmc"):
    word = "rate" if kind == "ctmc" else "probability"
    return autores.exact(
        written(f"""
        [model]
        kind = "{kind}"
        state = {{ n = {start} }}
        transitions = [
          {{ when = "n < {top}", {word} = "{up}", set = {{ n = "n + 1" }} }},
          {{ when = "n > 0", {word} = "{down}", set = {{ n = "n - 1" }} }},
        ]
        [measure]
        {measure.replace(";", chr(10))}
        """)
    ).value


@pytest.mark.parametrize(("name", "overrides", "truth"), KNOWN)
def test_known_answers(name, overrides, truth):
    assert autores.exact(example(name, **overrides)).value == close(truth, 1e-7)


def test_values_down_to_1e_minus_300_keep_every_digit():
    reach = "kind = 'reach'; target = 'n == 299'; stop = 'n == 0'"
    assert birth_death(reach) == close(9e-299)
    assert birth_death("kind = 'steady'; target = 'n >= 299'") == close(1e-299)
    assert birth_death("kind = 'mtbf'; target = 'n >= 299'") == close(1e298 / 0.9)


def test_a_chain_that_all_but_never_leaves_its_start():
    # Elimination with subtraction gives nonsense for both.
    mean = sum((10 ** (n + 1) - 1) // 9 for n in range(80))
    assert birth_death("kind = 'mttf'; target = 'n == 80'") == close(mean)
    assert birth_death("kind = 'reach'; target = 'n == 80'") == close(1)


def test_a_start_that_is_all_but_never_visited():
    assert birth_death("kind = 'steady'; target = 'n <= 990'", up=10, down=1) == close(1e-10)


def test_an_unbounded_chain_is_finite_within_some_steps():
    chain = {"up": 0.01, "down": 0, "top": 1e9, "kind": "dtmc"}
    value = birth_death("kind = 'final'; target = 'n >= 120'; steps = 200", **chain)
    assert value == close(stats.binom.sf(119, 200, 0.01))
    assert birth_death("kind = 'interval'; reward = '-n'; steps = 201", **chain) == close(-1)


@pytest.mark.parametrize("level", [100, 2500])  # by squaring or not, as the size decides
def test_the_far_tail_of_a_poisson_process(level):
    time = level - 9.5 * math.sqrt(level)
    value = birth_death(f"kind = 'reach'; target = 'n >= {level}'; time = {time}", down=0, top=1e9)
    assert value == close(stats.poisson.sf(level - 1, time), 1e-9)


def test_a_stiff_chain_over_a_long_time():
    unit = {"up": 1e-20, "down": 1e3, "top": 1}
    assert birth_death("kind = 'final'; target = 'n == 1'; time = 1e9", **unit) == close(1e-23)
    failure = birth_death("kind = 'reach'; target = 'n == 2'; time = 1e9", up=1e-9, down=1, top=2)
    assert failure == close(1e-9, 1e-7)


def test_a_time_and_a_count_of_steps_together():
    count = "kind = 'final'; reward = 'n'; time = 3; steps = 4"
    assert birth_death(count, down=0) == close(sum(stats.poisson.sf(range(4), 3)))


def test_given_and_stop():
    assert birth_death("kind = 'steady'; target = 'n > 50'; given = 'n > 40'") == close(1e-10)
    ends = "kind = 'final'; reward = 'n'; stop = 'n == 0 or n == 10'"
    assert birth_death(ends, down=1, start=3) == close(3)  # a fair game
    assert birth_death(f"{ends}; given = 'n > 0'", down=1, start=3) == close(10)


def test_absorbing_states_and_targets_out_of_reach():
    capped = {"down": 0, "top": 10}
    assert birth_death("kind = 'reach'; target = 'n == 11'; time = 5", **capped) == 0
    assert birth_death("kind = 'final'; reward = 'n'; stop = 'n < 0'", **capped) == close(10)
    assert birth_death("kind = 'steady'; reward = 'n'", **capped) == 10
    assert birth_death("kind = 'final'; target = 'n == 3'; steps = 4", down=1) == 0  # by parity
    assert birth_death("kind = 'reach'; target = 'n == 0'") == 1


@pytest.mark.parametrize(
    ("measure", "chain", "cause"),
    [
        ("kind = 'reach'; target = 'n == 310'; stop = 'n == 0'", {}, "below 1e-300"),
        ("kind = 'reach'; target = 'n == 900'; stop = 'n == 0'", {}, "below 1e-300"),
        ("kind = 'reach'; target = 'n == 900'; time = 1", {}, "below 1e-300"),
        ("kind = 'steady'; target = 'n == 900'", {}, "below 1e-300"),
        ("kind = 'mttf'; target = 'n == 900'", {}, "below 1e-300"),
        ("kind = 'mttf'; target = 'n == 5'", {"top": 3}, "infinite"),
        ("kind = 'mtbf'; target = 'n == 5'", {"top": 3}, "never entered"),
        ("kind = 'steady'; target = 'n == 1'; given = 'n > 5'", {"top": 3}, "never holds"),
        ("kind = 'steady'; reward = '1 / n'", {"top": 3}, "not finite"),
        ("kind = 'steady'; target = 'n == 1'", {"up": "3.5 - n"}, "rate is -0.5"),
        ("kind = 'steady'; target = 'n == 1'", {"up": "n", "down": "n < 3", "top": 3, "start": 1},
         "no single long run"),
    ],
)  # fmt: skip
def test_what_has_no_value_is_refused_with_the_cause(measure, chain, cause):
    with pytest.raises(autores.InputError, match=cause):
        birth_death(measure, **chain)
