"""Paths in vector registers, against answers that are known otherwise."""

import math
import uuid

import llvmlite.binding as llvm
import numpy as np
import pytest
from harness import assert_near, example, in_lanes, tally_of, task_of
from scipy import stats

from autores._engine import lanes
from autores._engine.cache import has_instructions
from autores._engine.compiler import machine, narrowing, rows
from autores._engine.inlining import LANES, hook, inline, pointer, shifted
from autores._engine.linker import Kernel
from autores._engine.random import exponential, gamma, lane_words, normal, uniform
from autores._engine.tally import Tally
from autores._errors import InputError
from autores._guides import guide_named
from autores._kernels.lanes.paths import run_paths
from autores._kernels.lanes.splitting import Branching, run_splitting
from autores._kernels.levels import LevelTable
from autores._methods import method_for
from autores._methods.paths.lanes import when_to_branch

draw = hook("draw")


def walk(step, **measure):
    model = {
        "kind": "recursion",
        "state": {"x": 0},
        "inputs": {"u": step},
        "update": {"x": "x + u"},
    }
    return task_of(model, **measure)


@inline
def _fill_row(row, rng):
    lanes.write_row(row, draw(rng, lanes.read_row(row)))


def _fill(words, values):
    rng = pointer(words)
    for first in range(0, len(values), LANES):
        lanes.in_lanes(_fill_row, shifted(pointer(values), first), rng)


def drawn(function, values):
    Kernel(_fill, {"draw": inline(function), "IN_LANES": True})(
        lane_words(np.random.SeedSequence(1)), values
    )
    return values


def _uniform(rng, _):
    return uniform(rng)


def _exponential(rng, _):
    return exponential(rng)


def _normal(rng, _):
    return normal(rng)


def _gamma(rng, shape):
    return gamma(rng, shape)


def _two_in_a_step(rng, _):
    return exponential(rng) + exponential(rng)


def _series(rng, value):
    return lanes.exp(value) + lanes.log(abs(value))


@pytest.mark.parametrize(
    ("function", "shape", "law"),
    [
        (_uniform, 0.0, stats.uniform),
        (_exponential, 0.0, stats.expon),
        (_two_in_a_step, 0.0, stats.gamma(2)),
        (_normal, 0.0, stats.norm),
        (_gamma, 0.4, stats.gamma(0.4)),
        (_gamma, 3.0, stats.gamma(3.0)),
    ],
)
def test_draws_have_their_laws_and_lanes_are_independent(function, shape, law):
    shares = law.cdf(drawn(function, np.full(10_000 * LANES, shape)))
    assert stats.kstest(shares, "uniform").pvalue > 1e-5
    correlations = np.corrcoef(shares.reshape(-1, LANES).T) - np.eye(LANES)
    assert np.abs(correlations).max() < 0.055
    assert len(np.unique(shares)) == len(shares)  # no draw that was made ahead serves twice


def test_lanes_that_share_a_stream_are_independent_in_their_tails_too():
    first, second = (
        drawn(_uniform, np.zeros(200_000 * LANES)).reshape(-1, 2, LANES // 2).swapaxes(0, 1)
    )
    for scale in (1, 2**8, 2**16, 2**24):  # each looks at further bits of both
        cells = [(shares.ravel() * scale % 1 * 32).astype(int) for shares in (first, second)]
        assert stats.chisquare(np.bincount(32 * cells[0] + cells[1])).pvalue > 1e-5


def test_the_series_hold_over_the_whole_range():
    values = np.linspace(-800, 700, 100 * LANES)
    expected = np.exp(values) + np.log(np.abs(values))
    np.testing.assert_allclose(drawn(_series, values.copy()), expected, rtol=1e-9, atol=1e-9)


def test_a_tilted_ruin_and_any_number_of_paths():
    task = example("ruin-exponential")._measure.typical_task()
    config = in_lanes(task, "tilting")
    assert_near(tally_of(task, "tilting", 20_001, config=config), 0.5 * math.exp(-20))
    assert [tally_of(task, "tilting", size, config=config).count for size in (1, 17)] == [1, 17]


def test_small_batches_do_not_favour_short_paths():
    """The gain is the path's length, which is geometric with mean 20."""
    model = {"kind": "dtmc", "state": {"age": 0, "over": 0}}
    model["transitions"] = [
        {"probability": 0.95, "set": {"age": "age + 1"}},
        {"probability": 0.05, "set": {"age": "age + 1", "over": 1}},
    ]
    task = task_of(model, kind="final", reward="age", stop="over == 1")
    config = in_lanes(task, "crude")
    batches = (tally_of(task, "crude", 40, seed, config) for seed in range(300))
    assert_near(sum(batches, Tally()), 20)


def test_a_path_that_waits_for_the_end_of_a_stride_takes_no_steps():
    task = walk("normal(mean=1, sd=1)", kind="final", reward="x", steps=10)
    tally = tally_of(task, "crude", 5001, config=in_lanes(task, "crude"))
    assert tally.steps == 10 * 5001
    assert_near(tally, 10)


def test_a_chain_with_phases():
    task = example("bit-errors")._measure.typical_task()
    config = in_lanes(task, "tilting")
    assert_near(tally_of(task, "tilting", 20_000, config=config), 1.5497984e-26)


@pytest.mark.parametrize("steps", [4, 11, 300])
def test_gains_along_the_way(steps):
    task = walk("weibull(shape=2, scale=1)", kind="interval", reward="x", steps=steps)
    mean = math.gamma(1.5) * (steps - 1) / 2
    assert_near(tally_of(task, "crude", 200_000 // steps, config=in_lanes(task, "crude")), mean)


def queue():
    """Within a busy period, it reaches 15 with the gambler's chance."""
    model = {"kind": "network", "arrival": [1], "service": [2], "routing": [[0]]}
    return task_of(model, kind="reach", target="total >= 15", stop="total == 0")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["branching", "splitting"])
def test_sweeps_keep_the_tail_curve(name):
    config = in_lanes(task := queue(), name)
    tally = tally_of(task, name, 40_000, config=config)
    assert tally.count == 40_000
    assert_near(tally, 1 / (2**15 - 1))
    for point in method_for(task, name).details(task, config, tally)["curve"][1:]:
        error = point["estimate"] * (2 ** point["level"] - 1) - 1
        assert abs(error) < 5 * point["relative_error"] + 1e-9


@pytest.mark.parametrize("stride", [1, 3, 7])
def test_any_stride_between_branchings_is_unbiased(stride):
    config = in_lanes(task := queue(), "branching")
    config.settings["stride"] = stride
    assert_near(tally_of(task, "branching", 200_000, config=config), 1 / (2**15 - 1))


@pytest.mark.parametrize(
    ("service", "batch", "strides"), [(1.3, 1, True), (20, 1, False), (12, 9, False)]
)
def test_a_stride_is_taken_only_where_no_step_climbs_far(service, batch, strides):
    model = {"kind": "ctmc", "state": {"n": 1}}
    model["transitions"] = [
        {"rate": 1, "set": {"n": f"n + {batch}"}},
        {"rate": service, "set": {"n": "n - 1"}},
    ]
    task = task_of(model, kind="reach", target="n >= 30", stop="n == 0")
    edges = np.arange(1.5, 30)
    slope = math.log(service) if batch == 1 else 0.3
    levels = LevelTable.build(edges, slope * np.arange(len(edges) + 1), 1.0)
    assert ("stride" in when_to_branch(task, levels)) == strides


def compile_anew(monkeypatch, instructions):
    """From here on as for a processor with only these sets of instructions."""
    for module in (narrowing, rows):
        monkeypatch.setattr(module, "has_instructions", instructions.__contains__)
    monkeypatch.setattr(machine, "_compiler_digest", lambda: uuid.uuid4().hex)
    monkeypatch.setattr(machine, "_write", lambda *_: None)


def gamma_walk():
    return walk("gamma(shape=2.5, rate=1)", kind="final", target="x >= 40", steps=8)


@pytest.mark.parametrize("task, name", [(queue, "branching"), (gamma_walk, "tilting")])
@pytest.mark.parametrize("instructions, narrows", [([], False), ([], True), (["avx2"], True)])
def test_narrower_registers_give_the_same_samples(monkeypatch, task, name, instructions, narrows):
    config = in_lanes(task(), name)
    usual = tally_of(task(), name, 4000, config=config)
    compile_anew(monkeypatch, [*filter(has_instructions, instructions)])
    if not narrows:  # as with AVX-512
        monkeypatch.setattr(narrowing, "has_instructions", lambda _: True)
    assert usual.hits
    assert tally_of(task(), name, 4000, config=config) == usual


@pytest.mark.parametrize(
    "triple, processor, instructions",
    [
        ("aarch64-unknown-linux-gnu", "generic", []),
        ("x86_64-unknown-linux-gnu", "haswell", ["avx2"]),
        ("x86_64-unknown-linux-gnu", "skylake-avx512", ["avx2", "avx512f"]),
    ],
)
def test_lanes_compile_for_other_processors(monkeypatch, triple, processor, instructions):
    class CompiledError(Exception):
        """The code must not run here."""

    def elsewhere(source, here, is_draft):
        if "sweeps" not in source:
            return machine_code(source, here, is_draft)
        raise CompiledError(machine_code(source, target, is_draft))

    config, machine_code = in_lanes(queue(), "branching"), machine.machine_code
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple(triple).create_target_machine(processor)
    compile_anew(monkeypatch, instructions)
    monkeypatch.setattr(machine, "machine_code", elsewhere)
    with pytest.raises(CompiledError) as compiled:
        tally_of(queue(), "branching", 100, config=config)
    assert compiled.value.args[0].startswith(b"\x7fELF")


def faulty():
    model = {"kind": "ctmc", "state": {"n": 0}}
    model["transitions"] = [{"rate": "1 if n < 9 else -1", "set": {"n": "n + 1"}}]
    return task_of(model, kind="final", target="n >= 3", time=2)


@pytest.mark.parametrize("length", [3, 100, 1000])
def test_a_fault_names_its_state(length):
    with pytest.raises(InputError, match="n = 9"):
        run_paths(faulty(), np.random.SeedSequence(1), 10**6, 10**9, None, length)


@pytest.mark.parametrize("stride", [1, 4])
def test_a_fault_in_a_sweep_names_its_state(stride):
    rule = Branching(LevelTable.flat(), guide_named("score", None), stride=stride)
    with pytest.raises(InputError, match="n = 9"):
        run_splitting(faulty(), np.random.SeedSequence(1), 10**6, 10**9, rule)


def test_a_tilt_that_ends_at_the_target_of_a_cycle():
    model = {"kind": "network", "arrival": [1], "service": [2], "routing": [[0]]}
    task = task_of(model, kind="steady", target="total >= 20")
    tally = tally_of(task, "tilting", 20_000, config=in_lanes(task, "tilting"))
    assert_near(tally, 2 * 0.5**20)  # the share of the time, by the mean length of a cycle
