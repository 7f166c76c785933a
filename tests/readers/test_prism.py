from math import exp

import pytest
from harness import Rig, assert_agrees
from pytest import approx

import autores


def module(body, kind="ctmc", rest=""):
    return f"{kind}\nmodule m\n{body}\nendmodule\n{rest}"


# Two stages in a row, at rates 2 and 3.
STAGES = module(
    "x : [0..2];\n[a] x=0 -> 2 : (x'=1);\n[b] x=1 -> 3 : (x'=2);",
    rest="""label "done" = x=2;
    rewards "cost" x=0 : 5; x=1 : 7; endrewards
    rewards "fees" [a] true : 10; [b] x=1 : 1; endrewards""",
)
# Up for a mean time of 1, down for one of 1/4.
FLIP = module(
    "up : bool init true;\n[fail] up -> (up'=false);\n[] !up -> 4 : (up'=true);",
    rest='rewards "r" up : 3; [fail] true : 10; endrewards',
)
COIN = module(
    "x : [0..2];\n[toss] x=0 -> 0.5 : true + 0.2 : (x'=1) + 0.3 : (x'=2);\n[] x>0 -> (x'=x);",
    "dtmc",
    "rewards x=0 : 1; [toss] true : 2; endrewards",
)


def in_stage(stage, time):
    chances = exp(-2 * time), 2 * (exp(-2 * time) - exp(-3 * time))
    return (*chances, 1 - sum(chances))[stage]


@pytest.mark.parametrize(
    ("model", "question", "truth"),
    [
        (STAGES, 'P=? [F<=1 "done"]', in_stage(2, 1)),
        (STAGES, "P=? [F[1,1] x=1]", in_stage(1, 1)),
        (STAGES, "P=? [F[1,2] x=1]", in_stage(1, 1) + exp(-2) - exp(-4)),
        (STAGES, "P=? [F>=1 x=1]", 1 - in_stage(2, 1)),
        (STAGES, "P=? [x=0 U[1,2] x=1]", exp(-2) - exp(-4)),
        (STAGES, "P=? [x=0 U[1,1] x=1]", 0),
        (STAGES, "P=? [x=0 U x=2]", 0),
        (STAGES, "P=? [x=1 U x=2]", 0),
        (STAGES, "P=? [x=1 U x=0]", 1),
        (STAGES, "P=? [G<=1 x<2]", 1 - in_stage(2, 1)),
        (STAGES, "P=? [G<=1 x>0]", 0),
        (STAGES, "P=? [x=0 W<=1 x=2]", exp(-2)),
        (STAGES, 'P=? [F<=1 "deadlock"]', in_stage(2, 1)),
        (STAGES, 'filter(state, Pmax=? [F<=2*0.5 (!"init")], "init")', 1 - exp(-2)),
        (STAGES, 'R{"cost"}=? [F x=2]', 5 / 2 + 7 / 3),
        (STAGES, "R=? [I=1]", 5 * in_stage(0, 1) + 7 * in_stage(1, 1)),
        (STAGES, "R{2}=? [C<=1]", 10 * (1 - exp(-2)) + in_stage(2, 1)),
        (STAGES, 'R{"fees"}=? [I=1]', 0),
        (STAGES, 'T=? [F "done"]', 1 / 2 + 1 / 3),
        (FLIP, "S=? [!up]", 0.2),
        (FLIP, "R=? [S]", 0.8 * (3 + 10)),
        (COIN, "P=? [F x=1]", 0.4),
        (COIN, "P=? [F<=2 x=1]", 0.3),
        (COIN, "P=? [F<2 x=1]", 0.2),
        (COIN, "P=? [X x=2]", 0.3),
        (COIN, "P=? [x=0 U[2,2] x=1]", 0.1),
        (COIN, "P=? [x=0 U>1 x=1]", 0.2),
        (COIN, "P=? [G x!=1]", 0.6),
        (COIN, "R=? [C<=2]", 3 * 1.5),
        (COIN, "R=? [F x>0]", 3 * 2),
    ],
)
def test_properties(files, model, question, truth):
    assert files.value("m.prism", model, question) == approx(truth)


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("7/2", 3.5),
        ("12/2/3*4", 8),
        ("9-2-3", 4),
        ("mod(-1, 5)", 4),
        ("round(2.5) + round(-1.5)", 2),
        ("-2^2", 4),
        ("log(8, 2) + func(floor, 1.5) + pow(2, 3) + max(1, 5, 2) + ceil(.1e1)", 18),
        ("(!1=2 & false | true) ? 1 : 2", 1),
        ("false ? 1 : (true => false) ? 2 : (false <=> false) ? 3 : 4", 3),
    ],
)
def test_expressions(files, expression, truth):
    model = module(f"round : bool;\n[] !round -> {expression} : (round'=true);")
    assert 1 / files.value("m.sm", model, "T=? [F round]") == approx(truth)


def test_overlapping_commands_share_a_step_in_discrete_time(files):
    # Three commands are enabled: the two of `go` with the other module, and one alone.
    model = module(
        "x : [0..3];\n[go] x=0 -> (x'=1);\n[go] x<1 -> 0.5 : (x'=2) + 0.5 : (x'=3);",
        "dtmc",
        "module n y : [0..1]; [go] true -> true; [] x=0 & y=0 -> (y'=1); endmodule",
    )
    assert files.value("m.pm", model, "P=? [X x=1]") == approx(1 / 3)
    assert files.value("m.pm", model, "P=? [F x=2]") == approx(1 / 4)


def test_synchronised_rates_multiply_and_any_module_can_block(files):
    model = module(
        "x : [0..9];\n[a] x<9 -> 2 : (x'=x+1);",
        rest="module n y : [0..1]; [a] y=0 -> 3 : (y'=1) + 1 : true; endmodule",
    )
    assert files.value("m.sm", model, "T=? [F y=1 | x=9]") == approx((1 - 0.25**9) / 6)
    assert files.value("m.sm", model, "P=? [F x=2]") == approx(0.25)


def test_renaming_reaches_into_formulas_and_swaps_at_once(files):
    model = module(
        "x : [0..1];\n[] free -> a : (x'=1) & (count'=count+1);",
        rest="""module n = m [x=y, y=x, a=b] endmodule
        formula free = x=0 & y=0; global count : [0..1];
        const double b = 3*a; const a;""",
    )
    assert files.value("m.sm", model, "P=? [F y=1]", {"a": 2}) == approx(0.75)
    assert files.value("m.sm", model, "P=? [F y=1]", {"a": 2, "b": 2}) == approx(0.5)


def test_an_initial_condition_that_fixes_one_state(files):
    model = module("x : [0..5]; b : bool;\n[] b -> x : (b'=false);", rest="init x=4 & b endinit")
    assert files.value("m.sm", model, "T=? [F !b]") == approx(0.25)


def test_a_path_ends_in_a_state_that_only_loops(files):
    assert_agrees(Rig(files.load("m.pm", COIN, "P=? [F x=1]")).estimate("crude", 1e5), 0.4)


def test_a_reward_until_a_rare_target_is_summed_over_cycles(files):
    model = module(
        "x : [0..3];\n[] x<3 -> 0.001 : (x'=x+1);\n[mend] x>0 -> (x'=x-1);",
        rest="rewards [mend] true : 1; endrewards",
    )
    study = files.load("m.sm", model, "R=? [F x=3]")
    assert autores.exact(study).value == approx(1000 + 1000 + 1000**2)
    assert_agrees(Rig(study).estimate("failure-biasing", 4e5), 1_002_000)


def test_an_update_out_of_range_stops_the_run_however_rare_it_is(files):
    model = module("x : [0..2];\n[] true -> (x<2 ? 1 : 1e-30) : (x'=x+1);\n[] x>0 -> (x'=0);")
    message = "m.sm: line 4: 'x' would become 3 in the state x = 2"
    assert message in files.refusal("m.sm", model, "P=? [F<=9 x=5]")
    with pytest.raises(autores.InputError, match=message):
        Rig(files.load("m.sm", model, "P=? [F<=9 x=5]")).estimate("crude", 1e4)


def test_property_files(files):
    files.write(
        "m.props",
        """const double T; const double unused;
        label "half" = x=1;
        // the first has no name; one that cannot be read does not matter
        P=? [ F<=T
              "half" ]
        "nested": P=? [F P>0.5 [F x=2]];
        "mean" : T=? [F "half"];""",
    )
    given = {"model.properties": "m.props", "T": 1}
    assert files.value("m.sm", STAGES, 1, given) == approx(1 - exp(-2))
    assert files.value("m.sm", STAGES, "mean", given) == approx(0.5)
    assert "m.props: line 6: a nested" in files.refusal("m.sm", STAGES, "nested", given)
    assert "Did you mean 'mean'?" in files.refusal("m.sm", STAGES, "maen", given)


def test_the_usual_measures_name_variables_and_labels(files):
    value = files.value("m.sm", STAGES, kind="reach", target="done or x > 5", time=1)
    assert value == approx(in_stage(2, 1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (module("x : bool;", "\nmdp"), "line 2: a model of type 'mdp'"),
        (module("x : bool;", ""), "names no model type"),
        (module("x : clock;"), "line 3: a 'clock'"),
        (STAGES + "\nsystem m endsystem", "line 10: 'system"),
        (module("x : bool\n[] x -> true;"), "line 4: cannot read on from '[] x -> true;'"),
        (module("x : [0..N];", rest="const N;"), "--set N=VALUE"),
        (module("x : [0..N];", rest="const N = 5/2;"), "line 5: the constant 'N' is 2.5"),
        (module("x : [0..N];", rest="const N = N + 1;"), "defined by itself"),
        (module("x : [0..1] init 2;"), "line 3: 'x' starts at 2"),
        (module("x : [0..1];\n[] x -> (x'=1);"), "line 4: a number stands where a condition"),
        (module("x : [0..1];\n[] xx=0 -> (x'=1);"), "line 4: unknown name 'xx'. Did you mean 'x'"),
        (module("x : [0..1];\n[] x=0 -> (x'=x+1/2);"), "'x' would become 0.5"),
        (module("x : [0..1];\n[] x=0 -> x-1 : (x'=1);"), "line 4: its rate is -1"),
        (module("x : [0..1];\n[] x=0 -> (x'=1) & (x'=0);"), "'x' is updated twice"),
        (module("x : [0..1];\n[] x=0 -> 0.9 : (x'=1);", "dtmc"), "probabilities sum to 0.9"),
        (module("x : [0..1];", rest="init true endinit"), "'x' is left open"),
        (STAGES + " module n y : bool; [] true -> (x'=0); endmodule", "'x' is neither"),
        (STAGES + " module n = m [a=c] endmodule", "'x' is declared twice"),
    ],
)
def test_faulty_models(files, model, message):
    assert message in files.refusal("m.prism", model, "P=? [F<=1 x=7]")


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ("P=? [F S>0.5 [x=1]]", "a nested or combined property"),
        ("P=? [G F x=1]", "several temporal operators"),
        ("1 - P=? [F x=1]", "arithmetic on a property"),
        ("filter(max, P=? [F x=2], x<2)", "a filter over other states"),
        ("P=? [F x=2 {x=1}]", "a filter over other states"),
        ("R=? [C]", "a total reward"),
        ("P=? [X x=1]", "only in discrete time"),
        ("P=? [F<=x x=2]", "depends on the variable 'x'"),
        ("P=? [F[2,1] x=2]", "no time lies within"),
        ('P=? [F "don"]', "unknown label 'don'. Did you mean 'done'?"),
        ('R{"cots"}=? [S]', "Did you mean 'cost'?"),
    ],
)
def test_properties_that_are_refused(files, question, message):
    assert message in files.refusal("m.prism", STAGES, question)
