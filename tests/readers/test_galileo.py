from math import exp

import pytest
from harness import Rig, assert_agrees
from pytest import approx
from scipy import integrate, stats

A, B, C = (1 - exp(-rate) for rate in (1, 2, 3))  # the chances to have failed by time 1
PARTS = "A lambda=1; B lambda=2; C lambda=3;"


def tree(text):
    return "toplevel T;\n" + text.replace("; ", ";\n")


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        (f"T or A G; G AND B C; {PARTS}", 1 - (1 - A) * (1 - B * C)),
        (f"T 2of3 A B C; {PARTS}", A * B + A * C + B * C - 2 * A * B * C),
        (f"T vot3 A B C; {PARTS}", A * B * C),
        ("T or A; A lambda=2 phases=3;", stats.gamma.cdf(2, 3)),
        ("T and A B C; A lambda=1; B prob=0.25; C prob=1;", A / 4),
        ("T or A B; A lambda=1; B lambda=0;", A),
        (f"T and A B F; F fdep C A B; {PARTS}", 1 - (1 - C) * (1 - A * B)),
        (f"T and A B; F fdep A B; G fdep B A; {PARTS}", C),
    ],
)
def test_the_chance_of_failure_within_a_time(files, text, truth):
    assert files.value("t.dft", tree(text), time=1) == approx(truth)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("T pand A B C;", 1 / 6 * 2 / 5),
        ("T por A B C;", 1 / 6),
        # A fails both inputs at once.
        ("T pand G H; G or A B; H or A C;", 3 / 6),
        ("T pand-excl G H; G or A B; H or A C;", 2 / 6),
        ("T por G H; G or A B; H or A C;", 3 / 6),
        ("T por< G H; G or A B; H or A C;", 2 / 6),
        # A dependent fails just after its trigger.
        ("T pand B A; F fdep A B;", 2 / 3),
        ("T pand A B; F fdep A B;", 1 / 3),
        ("T pand B A; S seq B A;", 1),
        # A spare that can no longer fail is still claimed, and then serves for ever.
        ("T wsp A G E; G pand D C; D lambda=2 dorm=0; E lambda=1 dorm=1;", 1 / 4 * 2 / 5),
        ("T or A; M mutex A B;", 1 / 3),
    ],
)
def test_the_order_of_failures(files, text, truth):
    assert files.value("t.dft", tree(f"{text} {PARTS}"), "P=? [F failed]") == approx(truth)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("T csp A B; A lambda=1; B lambda=2;", 1 + 1 / 2),
        ("T hsp A B; A lambda=1; B lambda=2;", 1 + 1 / 2 - 1 / 3),
        ("T wsp A B; A lambda=1; B lambda=2 dorm=0.5;", 1 + 1 / 2 * 1 / 2),
        ("T seq A B; A lambda=1; B lambda=2;", 1 + 1 / 2),
        # All of a spare subtree is dormant, and so is the spare gate within it.
        ("T csp A G; G or B H; H csp C D; A lambda=1; B lambda=1; C lambda=1; D lambda=1;", 1.75),
        # The first to fail takes the spare, and the next failure ends it.
        (
            "T or G H; G csp A S; H csp B S; A lambda=1; B lambda=2; S lambda=4;",
            1 / 3 + 1 / 18 + 2 / 15,
        ),
        ("T and A B; A lambda=1 repair=10; B lambda=1 repair=10;", (3 + 10) / 2),
        ("T csp A B; A lambda=1 repair=10; B lambda=1 repair=10;", 2 + 10),
        # An inspection at rate 4 renews a part that is halfway worn, if its interval says so.
        ("T or A; I 1insp4 A; A lambda=1 phases=2 interval=1;", 2 + 4),
        ("T or A; I 1insp4 A; A lambda=1 phases=2 interval=2;", 2),
    ],
)
def test_the_mean_time_to_failure(files, text, truth):
    assert files.value("t.dft", tree(text), kind="mttf") == approx(truth)


def test_unavailability_between_inspections(files):
    # The mean time down in a cycle is its length, less the mean time up in it.
    up = 1 - (4 / 5) ** 2
    text = tree("T or A; I 2insp4 A; A lambda=1;")
    assert files.value("t.dft", text, kind="steady") == approx(1 - up / 0.5)


def test_a_loop_of_dependencies_comes_back_up(files):
    text = tree("T or A; F fdep A B; G fdep B A; A lambda=1 repair=3; B lambda=1 repair=4;")
    assert files.value("t.dft", text, kind="steady") == approx(1 - 3 / 4 * 4 / 5)


def test_a_repair_hands_a_shared_spare_to_the_gate_that_waits(files):
    parts = "A lambda=1 repair=3; B lambda=1 repair=4; S lambda=0;"
    text = tree(f"T or G H; G csp A S; H csp B S; {parts}")
    assert files.value("t.dft", text, kind="steady") == approx(1 / 4 * 1 / 5)


def test_weibull_and_lognormal_lives(files):
    text = tree("T csp A B; A shape=2 scale=3; B mean=0.5 stddev=0.8;")
    first, second = stats.weibull_min(2, scale=3), stats.lognorm(0.8, scale=exp(0.5))
    truth = integrate.quad(lambda t: first.pdf(t) * second.cdf(3 - t), 0, 3)[0]
    study = files.load("t.dft", text, time=3)
    assert_agrees(Rig(study).estimate("crude", 1e5), truth)
    assert "logarithm" in study._warnings[0]


def test_parameters_quotes_comments_and_names_in_measures(files):
    text = """/* a comment; over
    two lines */ param x; TopLevel "the top"; // "and";
    "the top" Or "pump-1" "B"; "pump-1" LAMBDA = 2*x; "B" lambda=1/4;"""
    assert files.value("t.dft", text, None, {"x": 1}, target="pump_1", time=1) == approx(B)
    assert files.value("t.dft", text, 'P=? [F<=1 "pump-1"]', {"x": 1.5}) == approx(C)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T or A X; A lambda=1;", "line 2: 'T' has the unknown input 'X'"),
        ("T or A G; G and T A; A lambda=1;", "among its own inputs"),
        ("T 2of3 A A; A lambda=1;", "line 2: '2of3' does not fit"),
        ("T nand A; A lambda=1;", "line 2: the gate 'nand' is not read"),
        ("T or A; P pdep=0.5 A A; A lambda=1;", "line 3: pdep is not read"),
        ("T or A; A lambda=1 cov=0.9;", "line 3: cov=0.9 is not read"),
        ("T or A; A lamda=1;", "Did you mean 'lambda'?"),
        ("T or A; A lambda=-1;", "line 3: lambda: it is -1"),
        ("T or A; A lambda=1 prob=0.1;", "needs one life"),
        ("T or A; A lambda=1; A lambda=2;", "line 4: 'A' is defined twice"),
        ("T wsp A B; A lambda=1; B shape=2 scale=1 dorm=0.5;", "line 4: the format does not say"),
        (f"T seq A B; F fdep C B; {PARTS}", "line 3: fdep can force 'B'"),
        ("T or A; A lambda=1", "it ends too soon"),
    ],
)
def test_trees_that_are_refused(files, text, message):
    assert message in files.refusal("t.dft", tree(text), time=1)
