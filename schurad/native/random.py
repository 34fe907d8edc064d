"""Random numbers for kernels, which cannot call Python's or NumPy's generators.

This is Lehmer's generator with the multiplier 48,271. It gives the same numbers as Python and as machine code.
"""

from __future__ import annotations

from schurad.native.kernels import Longs, kernel, zeros

_MODULUS = 2**31 - 1
SEED_SPREAD = 7919  # consecutive seeds start with similar draws, unless they are multiplied by a prime such as this


def new_generator(seed: int) -> Longs:
    """Return the state of a generator, which is an array of one integer."""
    generator: Longs = zeros(1, "int64")
    generator[0] = 1 + seed % (_MODULUS - 1)
    return generator


@kernel
def random_below(generator: Longs, bound: int) -> int:
    """Draw a whole number from 0 to `bound` − 1."""
    generator[0] = generator[0] * 48_271 % _MODULUS
    return generator[0] * bound >> 31


@kernel
def random_uniform(generator: Longs) -> float:
    """Draw a number strictly between 0 and 1."""
    return (random_below(generator, 1 << 30) + 0.5) / (1 << 30)
