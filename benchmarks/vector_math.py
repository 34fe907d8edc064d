"""Accuracy, speed and compile time of the vector functions, beside NumPy.

Run from the repository root: python -m benchmarks.vector_math [--width 8] [--samples 2000]
"""

from __future__ import annotations

import argparse
import time
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
from tests.test_vector_math import BOUNDS, Kernel, numpy_function, samples, worst_ulp

SIZE = 16384  # fits the L2 cache, and hides the cost of a call


def best_seconds(run: Callable[[], object]) -> float:
    return min(timeit.repeat(run, number=1, repeat=40, timer=time.perf_counter))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--width", type=int, choices=(2, 4, 8), default=8)
    parser.add_argument("--samples", type=int, default=2000, help="points in each range of arguments")
    options = parser.parse_args()

    rng = np.random.default_rng(0)
    empty = best_seconds(partial(Kernel, lambda math, x: x, 1, options.width))
    print(f"width {options.width}; compile time is on top of {empty * 1e3:.1f} ms for a loop that copies")
    print(f"{'':8}{'worst ulp':>10}{'NumPy':>8}{'ns/element':>12}{'NumPy':>8}{'compile ms':>12}")
    for name in BOUNDS:
        build = partial(Kernel.of, name, options.width)
        kernel, reference = build(), numpy_function(name)
        hard = samples(name, options.samples)
        ours, theirs = worst_ulp(name, hard, [kernel(*hard), reference(*hard)])

        out, *typical = rng.uniform(0.1, 10.0, (1 + len(hard), SIZE))
        speed = best_seconds(kernel.bind(out, *typical)) / out.size
        numpy_speed = best_seconds(partial(reference, *typical, out=out)) / out.size
        compiling = best_seconds(build) - empty
        print(f"{name:8}{ours:10.2f}{theirs:8.2f}{speed * 1e9:12.2f}{numpy_speed * 1e9:8.2f}{compiling * 1e3:12.1f}")


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
