"""Mistakes in a study file get the place, the cause and the remedy; mere variants just work."""

import pytest
from harness import STUDIES

import autores
from autores._spec.document import overridden

RUIN, QUEUE = (
    (STUDIES / f"{name}.toml").read_text(encoding="utf-8") for name in ("ruin-exponential", "mm1")
)
CLAIM, ARRIVAL = "exponential(rate=mu)", 'rate = "lambda"'


@pytest.fixture
def load(tmp_path):
    def load(content, **overrides):
        file = tmp_path / "mine.toml"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return autores.load(file, **overrides)

    return load


def refusal(load, content, **overrides):
    with pytest.raises(autores.InputError) as caught:
        load(content, **overrides)
    message = str(caught.value)
    assert "mine.toml: " in message
    assert len(message.partition("mine.toml")[2]) < 300
    return message


@pytest.mark.parametrize(
    ("text", "right", "wrong", "meant"),
    [
        (RUIN, "premium_rate", "premium_rat", "premium_rate"),
        (RUIN, "[parameters]", "[paramters]", "parameters"),
        (RUIN, '"ruin"', '"riun"', "ruin"),
        (RUIN, CLAIM, "exponental(rate=mu)", "exponential"),
        (RUIN, CLAIM, "scipy.lognrom(1)", "lognorm"),
        (RUIN, '"capital"', '"captial"', "capital"),
        (RUIN, '"capital"', '"sqr(capital)"', "sqrt"),
        (QUEUE, "when =", "wen =", "when"),
        (QUEUE, '"steady"', '"stedy"', "steady"),
        (QUEUE, "target =", "traget =", "target"),
        (QUEUE, ARRIVAL, 'rate = "lamda"', "lambda"),
    ],
    ids=lambda value: value[:20],
)
def test_a_misspelling_gets_the_nearest_valid_word(load, text, right, wrong, meant):
    assert f"Did you mean '{meant}'?" in refusal(load, text.replace(right, wrong))


@pytest.mark.parametrize(
    ("right", "wrong", "remedy"),
    [
        ("capital = 10", "capital = 5,000,000", "without commas"),
        ("mu = 4", "mu = 1,5e-4", "without commas"),
        ("mu = 4", 'mu = "4,5"', "without commas"),
        (CLAIM, "lognormal(mean=10,000, sd=3)", "without commas"),
        ('"capital"', '"min(capital, 1,000)"', "without commas"),
        ('"capital"', "max(1,2)", "straight quotes"),
        ('"capital"', '"capital = 3"', "Compare with =="),
        (CLAIM, "burr(c=2, d=3)", "scipy.NAME"),
    ],
)
def test_a_usual_slip_gets_its_own_remedy(load, right, wrong, remedy):
    assert remedy in refusal(load, RUIN.replace(right, wrong))


def test_commas_between_arguments_need_no_space(load):
    assert load(RUIN, capital="max(1,2,100) + 0.000").parameters["capital"] == 100


@pytest.mark.parametrize("name", ["mm1", "MM1.TOML"])
def test_a_missing_file_gets_its_namesake(name):
    with pytest.raises(autores.InputError, match=r"Did you mean 'mm1\.toml'"):
        autores.load(STUDIES / name)


def test_poisson_gaps_get_a_notice(load):
    [notice] = load(RUIN.replace("exponential(rate=2)", "poisson(mean=2)"))._blueprint.notices
    assert "For a Poisson process" in notice


def test_one_element_of_a_list_of_parameters_can_be_set():
    document = {"parameters": {"sizes": [3, 4, 5]}}
    assert overridden(document, {"parameters.sizes.2": 9}) == {"parameters": {"sizes": [3, 9, 5]}}


def test_a_misspelt_override_gets_the_nearest_parameter(load):
    assert "Did you mean 'capital'?" in refusal(load, RUIN, capitol=3)


def test_unnamed_arguments_get_both_spellings(load):
    message = refusal(load, RUIN.replace(CLAIM, "gamma(2, 4)"))
    assert "model.claim" in message
    assert "gamma(shape=2, rate=4) or gamma(shape=2, scale=4)" in message


@pytest.mark.parametrize("rate", ["-1", "nan", "inf", '"1/0"', '"log(-1)"', '"n - 1"', '"1/n"'])
def test_a_bad_rate_names_its_transition(load, rate):
    message = refusal(load, QUEUE.replace(ARRIVAL, f"rate = {rate}"))
    assert "model.transitions[1]" in message
    if "n" in rate.strip('"') and rate.startswith('"'):
        assert "n=0" in message.replace(" ", "")


@pytest.mark.parametrize(
    "claim", ["gumbel(mean=0, sd=1.7e308)", "exponential(mean=1e-320)", "scipy.binom(1e18, 0.5)"]
)
def test_arguments_that_would_overflow_are_refused(load, claim):
    assert "too extreme" in refusal(load, RUIN.replace(CLAIM, claim))


def test_probabilities_above_one_name_the_state(load):
    text = QUEUE.replace("ctmc", "dtmc").replace("rate =", "probability =")
    message = refusal(load, text, **{"model.state.n": 3})
    assert "sum to 1.5" in message
    assert "n=3" in message.replace(" ", "")


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("1 + " * 100_000 + "1", "longer than"),
        ("(" * 5000 + "1" + ")" * 5000, "cannot read|nested"),
        ("-" * 10_000 + "1", "nested"),
        ("abs(" * 190 + "mu" + ")" * 190, "nested"),
        ("mu" + "^mu" * 5000, "nested"),
        ("mu" + "/mu" * 5000, "nested"),
        ("9^9^9^9", "finite"),
        ("9" * 5000, "cannot read"),
        ("9" * 400, "too large"),
    ],
    ids=lambda value: value[:12],
)
def test_huge_expressions_are_refused(load, expression, cause):
    with pytest.raises(autores.InputError, match=f"model.capital: .*({cause})"):
        load(RUIN.replace('"capital"', f'"{expression}"'))


def test_helpers_that_double_each_other_do_not_explode(load):
    helpers = "".join(f'h{i + 1} = "h{i} + h{i}"\n' for i in range(60))
    text = f'{QUEUE}\n[model.let]\nh0 = "n"\n{helpers}'
    assert load(text, **{"measure.target": "h60 >= k * 2^60"}).name == "mine"


@pytest.mark.parametrize(
    "expression", ["print(1)", "mu.real", "[1][:1]", "'1'", "(y := 1)", "sum(y for y in mu)"]
)
def test_the_rest_of_python_is_refused(load, expression):
    assert "model.capital" in refusal(load, RUIN.replace('"capital"', f'"{expression}"'))


@pytest.mark.parametrize(
    "variant",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", "\r\n"),
    ],
    ids=["mark", "utf-16", "utf-16 unmarked", "windows-1252", "crlf"],
)
def test_any_common_encoding_gives_the_same_study(load, variant):
    text = f'name = "Schäden – €"\n{RUIN}'
    study = load(variant(text))
    assert study == load(text)
    assert study.name == "Schäden – €"


def test_capitals_do_not_matter(load):
    assert load(QUEUE.replace("ctmc", "CTMC").replace('"steady"', '"Steady"')) == load(QUEUE)
    loud = load(RUIN.replace('"ruin"', '"Ruin"').replace(CLAIM, "EXPONENTIAL(Rate=mu)"))
    assert loud._measure.kind == "reach"
    assert loud.parameters == {"mu": 4, "capital": 10}


@pytest.mark.parametrize(
    ("content", "cause"), [("", "model: it is missing"), ("[model\n", "not valid TOML")]
)
def test_what_is_no_study_says_so(load, content, cause):
    assert cause in refusal(load, content)


def test_an_empty_value_removes_a_field_of_a_static_measure(load):
    text = "[model]\nkind = 'static'\ninputs.x = 'normal(mean=0, sd=1)'\n"
    text += "[measure]\ntarget = 'x > 2'\ngiven = 'x > 1'\nsteps = 3"
    emptied = {f"measure.{name}": "" for name in ("target", "given", "steps")}
    (task,) = load(text, **emptied, **{"measure.reward": "x"})._measure.tasks({})
    assert not task.is_probability


@pytest.mark.parametrize(
    ("field", "value"), [("steps", 2.5), ("steps", -1), ("steps", 1e16), ("time", -1)]
)
def test_a_horizon_out_of_range_is_refused(load, field, value):
    assert f"measure.{field}: it is" in refusal(load, RUIN, **{f"measure.{field}": value})
