import numpy as np
import pytest
from scipy import stats

from autores._engine.linker import Kernel
from autores._engine.random import (
    exponential,
    gamma,
    normal,
    open_stream,
    random_bits,
    stream_words,
    uniform,
)


def _fill(words, which, shape, out):
    rng = open_stream(words)
    for index in range(len(out)):
        if which == 0:
            out[index] = uniform(rng)
        elif which == 1:
            out[index] = exponential(rng)
        elif which == 2:
            out[index] = normal(rng)
        elif which == 3:
            out[index] = gamma(rng, shape)
        else:
            out[index] = random_bits(rng) >> 10


def drawn(which, count, shape=1.0, words=None):
    out = np.empty(count)
    words = stream_words(np.random.SeedSequence(1)) if words is None else words
    Kernel(_fill, {})(words, which, shape, out)
    return out


def test_the_generator_is_xoshiro256_plus_plus():
    mask, state, expected = 2**64 - 1, [1, 2, 3, 2**63 + 4], []

    def rotated(word, bits):
        return (word << bits | word >> 64 - bits) & mask

    words = np.array(state, dtype=np.uint64)
    for _ in range(100):
        expected.append((rotated(state[0] + state[3] & mask, 23) + state[0] & mask) >> 12)
        carried = state[1] << 17 & mask
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            state[target] ^= state[source]
        state[2] ^= carried
        state[3] = rotated(state[3], 45)
    assert drawn(4, 100, words=words).tolist() == expected


@pytest.mark.parametrize(
    ("which", "shape", "law"),
    [
        (0, 1.0, stats.uniform()),
        (1, 1.0, stats.expon()),
        (2, 1.0, stats.norm()),
        (3, 0.2, stats.gamma(0.2)),
        (3, 3.5, stats.gamma(3.5)),
    ],
)
def test_draws_follow_their_law_into_the_tails(which, shape, law):
    tails = np.logspace(-5, -2, 7)
    shares = np.concatenate([[0], tails, np.linspace(0.02, 0.98, 200), 1 - tails[::-1], [1]])
    counts = np.histogram(drawn(which, 3_000_000, shape), law.ppf(shares))[0]
    assert stats.chisquare(counts, np.diff(shares) * counts.sum()).pvalue > 1e-5
