"""The kernels' generator is the minimal standard one, in Python and in machine code."""

import numpy as np

from schurad.native.kernels import Longs, kernel, run
from schurad.native.random import new_generator, random_below


@kernel
def _draw_many(generator: "Longs", counts: "Longs", draws: "int") -> "int":
    for _ in range(draws):
        counts[random_below(generator, 4)] += 1
    return generator[0]


def test_the_ten_thousandth_state(either_kernels):
    """The C++ standard requires 399268537 of `minstd_rand`, which has the same multiplier and starts from 1."""
    counts = np.zeros(4, np.int64)
    assert run(_draw_many, new_generator(0), counts, 10_000, work=10_000) == 399_268_537
    assert abs(counts - 2500).max() < 150
