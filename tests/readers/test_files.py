"""What holds for every format."""

import random
import re
import subprocess
import sys
from contextlib import suppress
from json import dumps

import pytest
from harness import STUDIES
from pytest import approx

import autores

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">'
SBML = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model name="é">
<listOfCompartments><compartment id="cell" size="1"/></listOfCompartments>
<listOfSpecies><species id="x" compartment="cell" initialAmount="2"/></listOfSpecies>
<listOfParameters><parameter id="k" value="3"/></listOfParameters>
<listOfReactions><reaction id="r" reversible="false">
<listOfReactants><speciesReference species="x" stoichiometry="1"/></listOfReactants>
<kineticLaw>{MATH}<apply><times/><ci>k</ci><ci>x</ci></apply></math></kineticLaw>
</reaction></listOfReactions>
<listOfEvents><event><trigger>{MATH}<apply><gt/><ci>x</ci><cn>5</cn></apply></math></trigger>
<listOfEventAssignments><eventAssignment variable="x">{MATH}<cn>1</cn></math></eventAssignment>
</listOfEventAssignments></event></listOfEvents></model></sbml>"""
JANI = """{"jani-version": 1, "name": "é", "type": "ctmc",
"constants": [{"name": "k", "type": "real", "value": 3}],
"variables": [{"name": "x", "initial-value": 2,
  "type": {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 2}}],
"automata": [{"name": "a", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": [
  {"location": "l", "action": "go", "rate": {"exp": {"op": "*", "left": "k", "right": "x"}},
   "destinations": [{"location": "l", "probability": {"exp": 1},
     "assignments": [{"ref": "x", "value": {"op": "-", "left": "x", "right": 1}}]}]}]}],
"system": {"elements": [{"automaton": "a"}], "syncs": [{"synchronise": ["go"]}]}}"""
PRISM = """// é
ctmc const double k = 3; formula busy = x > 0;
module m x : [0..2] init 2; [go] busy -> k * x : (x' = max(x - 1, 0)); endmodule
module n y : bool; [go] true -> (y' = !y); endmodule
label "on" = y; rewards "r" [go] y : 1; endrewards"""
GALILEO = """// é
toplevel "x"; "x" 2of2 "g" "b"; "g" wsp "a" "c"; "f" fdep "a" "c"; "p" pand "a" "b";
"a" lambda=3; "b" lambda=3 phases=1; "c" lambda=1 dorm=0.5;"""
# In each, two parts fail at the rate 3.
MODELS = {"m.xml": SBML, "m.jani": JANI, "m.prism": PRISM, "m.dft": GALILEO}
MEAN = 1 / 6 + 1 / 3


def question(name):
    return "T=? [F failed]" if name == "m.dft" else "T=? [F x=0]"


@pytest.fixture(params=MODELS)
def name(request):
    if request.param == "m.xml":
        pytest.importorskip("libsbml")
    return request.param


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_as_any_editor_saves_it_is_the_same_study(files, name, encoding):
    clean = files.load(name, MODELS[name], question(name))
    saved = files.load(name, MODELS[name].replace("\n", "\r\n").encode(encoding), question(name))
    assert saved == clean
    assert autores.exact(saved).value == approx(MEAN)


def test_a_change_in_the_file_makes_a_new_study(files, name):
    old = files.load(name, MODELS[name], question(name))
    assert files.load(name, re.sub(r"\b3\b", "4", MODELS[name]), question(name)) != old


def test_damaged_files_are_read_or_refused(files, name):
    rng = random.Random(1)
    words = re.findall(r"\w+|\s+|.", MODELS[name])
    odd = [*words, "1e999", "-1", "0", "0.5", "null", "[]", "{}", '""', "9" * 5000, "\ud7ff"]
    for _ in range(150):
        damaged = list(words)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(damaged))
            damaged[at : at + rng.randint(0, 2)] = rng.sample(odd, rng.randint(0, 1))
        with suppress(autores.InputError):
            files.load(name, "".join(damaged), question(name))


def nested(start, middle, end):
    return start * 5000 + middle + end * 5000


def prism_with(definitions):
    return PRISM.replace("k * x", "f0") + definitions


COINS = "".join(
    f"module c{i} c{i} : bool; [go] true -> 1 : (c{i}'=true) + 1 : (c{i}'=false); endmodule "
    for i in range(40)
)
CALL = {"op": "call", "function": "f", "args": []}
ENDLESS = dumps([{"name": "f", "parameters": [], "body": CALL}])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.prism", prism_with(f" formula f0 = {nested('-(', 'x', ')')};"), "nested more than"),
        ("m.prism", f"{PRISM} {COINS}", "on 'go', the model has over 10,000 transitions"),
        ("m.jani", nested("[", "", "]"), "nested over 800 deep"),
        (
            "m.jani",
            JANI.replace('"left": "k"', f'"left": {dumps(CALL)}')[:-1]
            + f', "functions": {ENDLESS}}}',
            "defined by itself",
        ),
        (
            "m.xml",
            SBML.replace("<ci>k</ci>", nested("<apply><abs/>", "<ci>k</ci>", "</apply>")),
            "nested 150",
        ),
        ("m.dft", GALILEO + "".join(f"p{i} lambda=1;" for i in range(5001)), "over 5,000 elements"),
    ],
    ids=range(6),
)
def test_limits(files, name, text, message):
    if name == "m.xml":
        pytest.importorskip("libsbml")
    assert message in files.refusal(name, text, question(name))


def test_a_misspelt_constant_is_not_passed_over(files):
    assert "no constant 'kk'. Did you mean 'k'?" in files.refusal(
        "m.prism", PRISM, "S=? [y]", {"kk": 1}
    )
    assert "parameters.x" in files.refusal("m.prism", PRISM, "S=? [y]", {"x": 1})
    study = "[parameters]\nkk = 1\n[model]\nkind = 'PRISM'\nfile = 'm.prism'"
    assert "no constant 'kk'" in files.load("s.toml", study, "S=? [y]")._warnings[0]


def test_a_model_file_in_python(files):
    model = autores.Model("prism", file=str(files.write("m.prism", PRISM)), parameters={"k": 6})
    study = autores.Study("decay", model, autores.Mttf(target="x == 0"))
    assert autores.exact(study).value == approx(MEAN / 2)


def test_other_studies_do_not_wait_for_the_readers():
    code = (
        f"import autores, sys; autores.load({str(STUDIES / 'mm1.toml')!r}); "
        "print([name for name in sys.modules if name in ('lark', 'libsbml')])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
