import numpy as np
import pytest
from scipy import sparse

from autores._exact.effort import Effort, TooLarge
from autores._exact.elimination import total_gains


def random_chain(count, links, seed):
    rng = np.random.default_rng(seed)
    rates = sparse.csr_array(
        rng.random((count, count)) * (rng.random((count, count)) < links / count)
    )
    return rates, rng.random(count) / 20, rng.normal(size=(count, 2))


@pytest.mark.parametrize(("count", "links"), [(1, 1), (7, 7), (60, 0.5), (900, 3)])
def test_it_agrees_with_a_plain_solve_where_that_is_well_conditioned(count, links):
    rates, exits, incomes = random_chain(count, links, seed=count)
    plain = np.linalg.solve(np.diag(rates.sum(axis=1) + exits) - rates.toarray(), incomes)
    np.testing.assert_allclose(total_gains(rates, exits, incomes, Effort(10)), plain, atol=1e-9)


def test_it_stops_at_its_allowance():
    with pytest.raises(TooLarge):
        total_gains(*random_chain(900, 3, seed=1), Effort(1e-3))


def test_it_gives_up_early_on_a_chain_that_fills_in():
    rng, count = np.random.default_rng(1), 30_000
    places = np.repeat(np.arange(count), 8), rng.integers(count, size=8 * count)
    rates, effort = sparse.csr_array((np.ones(8 * count), places)), Effort(3)
    with pytest.raises(TooLarge):
        total_gains(rates, np.ones(count), np.ones((count, 1)), effort)
    assert effort.spent < effort.allowed / 4
