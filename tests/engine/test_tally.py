import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from autores._engine.tally import Tally

batches = st.lists(
    st.lists(st.integers(-1000, 1000), min_size=1, max_size=20), min_size=2, max_size=5
)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(batches, st.sampled_from([1.0, 1e-290, 1e250]))
def test_merged_moments_are_those_of_all_the_samples(lists, scale):
    total = sum((Tally.of(np.array(values) * scale) for values in lists), Tally())
    values = np.concatenate(lists)
    assert (total.count, total.hits) == (len(values), np.count_nonzero(values))
    assert total.mean / scale == pytest.approx(values.mean(), abs=1e-9)
    error = values.std(ddof=1) / np.sqrt(len(values))
    assert total.std_error / scale == pytest.approx(error, abs=1e-9)


def test_zeros_may_be_left_out():
    short, full = Tally.of(np.array([3.0, 1.0]), 5), Tally.of(np.array([3.0, 0, 0, 1.0, 0]))
    assert short.relative_variance == pytest.approx(full.relative_variance)
    assert short.effective_hits == pytest.approx(16 / 10)


def test_an_outlier_can_count_like_the_next_largest_sample_without_moving_the_mean():
    values = np.array([1.0, 2, 3, 4, 30] + [0] * 95)
    tamed = Tally.of(values).without_outlier()
    assert tamed.mean == pytest.approx(0.4)
    squares = np.square(np.minimum(values, 4) - 0.4).sum()
    assert tamed.relative_variance == pytest.approx(squares / 99 / 0.4**2)


def test_a_mean_below_the_smallest_float_keeps_its_logarithm():
    assert Tally.of(np.ones(2), exponent=-2000).log_mean == pytest.approx(-2000 * np.log(2))


def test_a_tally_survives_json_exactly():
    tally = Tally.of(np.array([1e-280, 3e-281]), 7, steps=9, peak=2.5, sums={"curve": [0.1]})
    assert Tally.from_dict(json.loads(json.dumps(tally.to_dict()))) == tally
