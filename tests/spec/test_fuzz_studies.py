"""Whatever is in a study file, loading it gives a study or a short refusal."""

import copy
import json
import tomllib

import pytest
from harness import STUDIES
from hypothesis import given, settings
from hypothesis import strategies as st

import autores
from autores._loading import build_study
from autores._spec.document import read_value

TEXTS = [path.read_text(encoding="utf-8") for path in sorted(STUDIES.glob("*.toml"))]
DOCUMENTS = [tomllib.loads(text) for text in TEXTS]
quickly = settings(derandomize=True, database=None, deadline=None, max_examples=120)


def places(value, path=()):
    """The path to everything in a document, with what is there."""
    if path:
        yield path, value
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(item, (*path, key))


EVERYTHING = [place for document in DOCUMENTS for place in places(document)]
known_keys = st.sampled_from(sorted({p[-1] for p, _ in EVERYTHING if isinstance(p[-1], str)}))
keys = known_keys | st.text(max_size=5)
edges = st.sampled_from([0, -1, 1, 0.5, 2, 1e-320, 1e-200, 1e18, 1e200, 1.7e308, 10**400])
numbers = edges | st.floats() | st.integers()
SPELLINGS = """exponential:rate exponential:mean gamma:shape,rate gamma:shape,scale normal:mean,sd
    lognormal:mu,sigma lognormal:mean,sd uniform:low,high gumbel:loc,scale gumbel:mean,sd
    weibull:shape,scale pareto:shape,scale lomax:shape,scale bernoulli:p poisson:mean
    normal:mean,sd,size scipy.t:df scipy.beta:a,b scipy.binom:n,p empirical:file,column"""


@st.composite
def distributions(draw):
    name, arguments = draw(st.sampled_from(SPELLINGS.split())).split(":")
    call = f"{name}({', '.join(f'{key}={draw(numbers)}' for key in arguments.split(','))})"
    wrappers = ["{}", "{}", "mixture(components=[{}, 1], weights=[0.5, 0.5])", "2 * {}"]
    return draw(st.sampled_from(wrappers)).format(call)


values = st.recursive(
    st.one_of(
        numbers,
        st.booleans(),
        st.dates(),
        st.text(max_size=12),
        distributions(),
        st.sampled_from(range(len(EVERYTHING))).map(lambda index: EVERYTHING[index][1]),
    ),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=3,
)


def assert_study_or_refusal(load):
    try:
        study = load()
    except autores.InputError as refusal:
        assert 10 < len(str(refusal)) < 1000
    else:
        assert study.name
        assert json.dumps(study._definition, default=str)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "study.toml"


@pytest.mark.slow
@quickly
@given(st.data())
def test_a_changed_field(data):
    document = copy.deepcopy(data.draw(st.sampled_from(DOCUMENTS)))
    *parents, last = data.draw(st.sampled_from([path for path, _ in places(document)]))
    holder = document
    for key in parents:
        holder = holder[key]
    change = data.draw(st.sampled_from(["replace", "replace", "add", "rename", "remove"]))
    if change == "remove":
        del holder[last]
    elif change == "replace" or isinstance(holder, list):
        holder[last] = data.draw(values)
    else:
        holder[data.draw(keys)] = holder.pop(last) if change == "rename" else data.draw(values)
    assert_study_or_refusal(lambda: build_study(document, "fuzzed", STUDIES))


@quickly
@given(distributions(), st.sampled_from(["claim", "interarrival"]))
def test_any_arguments_of_a_distribution(distribution, field):
    overrides = {f"model.{field}": distribution}
    assert_study_or_refusal(lambda: autores.load(STUDIES / "ruin-gamma.toml", **overrides))


@quickly
@given(st.sampled_from(TEXTS), st.floats(0, 1), st.integers(0, 20), st.binary(max_size=8))
def test_damaged_bytes(file, text, position, lost, inserted):
    content = text.encode()
    start = int(position * len(content))
    file.write_bytes(content[:start] + inserted + content[start + lost :])
    assert_study_or_refusal(lambda: autores.load(file))


@quickly
@given(
    st.sampled_from(["mm1", "jackson", "four-branch", "machine"]),
    st.sampled_from(["", "model.", "measure.", "parameters.", "model.transitions."]),
    st.lists(keys | st.integers(-1, 3).map(str), max_size=3).map(".".join),
    values.map(str),
)
def test_any_override(name, section, path, text):
    overrides = {section + path: read_value(text)}
    assert_study_or_refusal(lambda: autores.load(STUDIES / f"{name}.toml", **overrides))
