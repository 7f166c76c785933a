from math import exp

import pytest
from harness import Rig, assert_agrees
from pytest import approx
from scipy import stats

libsbml = pytest.importorskip("libsbml")


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def species(name, amount, counted=True, boundary=False, given="initialAmount"):
    return (
        f'<species id="{name}" compartment="cell" {given}="{amount}" constant="false" '
        f'hasOnlySubstanceUnits="{counted:d}" boundaryCondition="{boundary:d}"/>'
    )


def listed(name, *items):
    return f"<listOf{name}>{''.join(items)}</listOf{name}>" if items else ""


def reaction(name, reactants, products, law, local="", reversible=False):
    sides = (
        listed(
            side,
            *(
                f'<speciesReference species="{one}" stoichiometry="1" constant="true"/>'
                for one in names
            ),
        )
        for side, names in (("Reactants", reactants), ("Products", products))
    )
    head = f'<reaction id="{name}" reversible="{reversible:d}">'
    return f"{head}{''.join(sides)}<kineticLaw>{math(law)}{local}</kineticLaw></reaction>"


def event(trigger, priority=0, persistent=True, early=True, was_true=False, extra="", **sets):
    assignments = (
        f'<eventAssignment variable="{k}">{math(v)}</eventAssignment>' for k, v in sets.items()
    )
    return (
        f'<event useValuesFromTriggerTime="{early:d}"><priority>{math(str(priority))}</priority>'
        f'<trigger initialValue="{was_true:d}" persistent="{persistent:d}">{math(trigger)}'
        f"</trigger>{extra}{listed('EventAssignments', *assignments)}</event>"
    )


def sbml(members, reactions, *more):
    return (
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model>'
        + listed("Compartments", '<compartment id="cell" size="2" constant="true"/>')
        + listed("Parameters", '<parameter id="k" value="3" constant="false"/>')
        + listed("Species", *members)
        + listed("Reactions", *reactions)
        + "".join(more)
        + "</model></sbml>"
    )


def mean(files, text, of="X", parameters=None):
    return files.value("m.xml", text, None, parameters, kind="final", reward=of, time=1)


DECAY = reaction("decay", "X", "", "k * X")
LOCAL = listed("LocalParameters", '<localParameter id="k" value="1"/>')
HALF = listed(
    "FunctionDefinitions",
    f'<functionDefinition id="half">{math("lambda(k, k/2)")}</functionDefinition>',
)
RULE = listed("Rules", f'<assignmentRule variable="k">{math("2 * cell")}</assignmentRule>')
FIRST = listed(
    "InitialAssignments", f'<initialAssignment symbol="X">{math("k + 1")}</initialAssignment>'
)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        (sbml([species("X", 5)], [DECAY]), 5 * exp(-3)),
        (sbml([species("X", 5, counted=False)], [DECAY]), 5 * exp(-3 / 2)),
        (sbml([species("X", 5, given="initialConcentration")], [DECAY]), 10 * exp(-3)),
        (sbml([species("X", 5, counted=False)], [DECAY], FIRST), 8 * exp(-3 / 2)),
        (sbml([species("X", 5)], [reaction("r", "X", "", "k * X", LOCAL)]), 5 * exp(-1)),
        (sbml([species("X", 5)], [reaction("r", "X", "", "half(X)")], HALF), 5 * exp(-1 / 2)),
        (sbml([species("X", 5)], [DECAY], RULE), 5 * exp(-4)),
        (sbml([species("X", 2)], [reaction("r", "XX", "", "X * (X - 1) / 2")]), 2 * exp(-1)),
        (
            sbml(
                [species("X", 5), species("E", 2, boundary=True)],
                [reaction("r", "XE", "", "E * X")],
            ),
            5 * exp(-2),
        ),
    ],
)
def test_reactions(files, text, truth):
    assert mean(files, text) == approx(truth)


def test_parameters_set_values_amounts_and_local_parameters(files):
    text = sbml([species("X", 5)], [DECAY, reaction("r", "X", "", "k * X", LOCAL)])
    assert mean(files, text, parameters={"k": 2, "r_k": 0.5, "X": 7}) == approx(7 * exp(-2.5))


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        ("piecewise(1, k < 2, 2, 2 < k <= 3, 4)", 2),
        ("log(100) + log(2, 8) + ln(exponentiale) + sqrt(9) + root(3, 8)", 11),
        ("factorial(k) + rem(-7, 2) + quotient(-7, 2) + 2e-1", 2.2),
        ("piecewise(1, xor(true, k > 1), 5)", 5),
    ],
)
def test_math(files, law, truth):
    text = sbml([species("X", 1)], [reaction("r", "X", "", f"X * ({law})")])
    assert 1 / files.value("m.xml", text, "T=? [F X=0]") == approx(truth)


@pytest.mark.parametrize(
    ("events", "truth"),
    [
        ([event("X < 1", Y="Y + 1")], 1),
        ([event("X < 1", Y="1"), event("Y > 0", Y="Y + 10")], 11),
        ([event("X < 1", Y="2"), event("X < 1", priority=1, Y="3")], 2),
        ([event("X < 1", Y="Y + 1"), event("X < 1", Y="Y + 2")], 2),
        ([event("X < 1", Y="Y + 1"), event("X < 1", Y="Y + 2", early=False)], 3),
        ([event("X < 1", Y="1"), event("X + Y < 1", Y="5")], 5),
        ([event("X < 1", Y="1"), event("X + Y < 1", Y="5", persistent=False)], 1),
        ([event("X < 2", Y="Y + 4")], 4),
        ([event("X < 2", Y="Y + 4", was_true=True)], 0),
    ],
)
def test_events(files, events, truth):
    text = sbml([species("X", 1), species("Y", 0)], [DECAY], listed("Events", *events))
    assert files.value("m.xml", text, kind="final", reward="Y", stop="X == 0") == approx(truth)


def test_an_event_at_a_set_time(files):
    events = listed("Events", event("time >= 1", X="X + 10", k="1"))
    study = files.load("m.xml", sbml([species("X", 9)], [DECAY], events), "P=? [F[2,2] X=3]")
    old, new = stats.binom(9, exp(-4)), stats.binom(10, exp(-1))
    truth = sum(old.pmf(count) * new.pmf(3 - count) for count in range(4))
    assert_agrees(Rig(study).estimate("crude", 4e5), truth)


def test_level_two(files):
    text = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
    <sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model name="µ">
    <listOfCompartments><compartment id="cell" size="1"/></listOfCompartments>
    <listOfSpecies><species id="X" compartment="cell" initialAmount="2"/></listOfSpecies>
    <listOfReactions><reaction id="r"><listOfReactants><speciesReference species="X">
    <stoichiometryMath>{math("1 + 1")}</stoichiometryMath></speciesReference></listOfReactants>
    <kineticLaw>{math("c * X")}<listOfParameters><parameter id="c" value="3"/></listOfParameters>
    </kineticLaw></reaction></listOfReactions></model></sbml>"""
    assert mean(files, text.encode("latin-1")) == approx(2 * exp(-6))
    assert "counts of molecules" in files.load("m.xml", text, "T=? [F X=0]")._warnings[0]
    net = text.replace(math("c * X"), math("c * X - 1"))
    assert "one net rate" in files.refusal("m.xml", net, "T=? [F X=0]")


def decay_with(*more, reaction=DECAY):
    return sbml([species("X", 1)], [reaction], *more)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (decay_with(RULE.replace("assignmentRule", "rateRule")), "line 8: a rate rule"),
        (decay_with(listed("Rules", f"<algebraicRule>{math('k')}</algebraicRule>")), "algebraic"),
        (decay_with(reaction=reaction("r", "X", "", "X - k", reversible=True)), "one net rate"),
        (
            decay_with(reaction=reaction("r", "X", "", "k")),
            "'X' would become -1 in the state X = 0",
        ),
        (decay_with(reaction=reaction("r", "X", "", "X * time")), "time is read only"),
        (decay_with(reaction=reaction("r", "X", "", "delay(X, 1)")), "the function 'delay'"),
        (decay_with(reaction=reaction("r", "Y", "", "1")), "unknown name 'Y'"),
        (
            decay_with(
                listed("Events", event("X < 1", k="1", extra=f"<delay>{math('1')}</delay>"))
            ),
            "a delay",
        ),
        (
            decay_with(listed("Events", event("X + k < 4", k="9"), event("k > 8", k="0"))),
            "in one instant",
        ),
        (sbml([species("X", 0.5)], [DECAY]), "starts at 0.5"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "other.txt">]>' + decay_with(), "a DOCTYPE"),
        (
            decay_with().replace(
                "level=",
                'xmlns:c="http://www.sbml.org/sbml/level3/version1/comp/version1" '
                'c:required="true" level=',
            ),
            "the package 'comp'",
        ),
        ("<html/>", "not valid SBML"),
    ],
)
def test_models_that_are_refused(files, text, message):
    assert message in files.refusal("m.xml", text, "P=? [F<=1 X=7]")
