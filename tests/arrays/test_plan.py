"""The plan that computes array programs, against the slow and obvious `ArrayEvaluation`."""

import math

import numpy as np
import pytest

from schurad.arrays import graph
from schurad.arrays.evaluate import ArrayEvaluation
from schurad.arrays.sizes import Size
from schurad.backend.arrays import FewEntries, ManyEntries, SizedProgram
from schurad.derive.array_programs import ArrayProgram
from tests.arrays.random_terms import RandomGraph, sized

# With these limits, arrays of a few items take the routes that are meant for large ones.
SMALL_LIMITS = {
    "contractions._LEAST_GRAM_WORK": 1,
    "kernels._LARGE": 8,
    "kernels.SHORT_AXIS": 3,
    "order._CALL": 0,
    "products._LEAST_MATRIX_WORK": 4,
    "result._PANEL": 2,
    "run._LARGEST_CHEAP_CONSTANT": 20,
    "schedule._LONG_AXIS": 9,
    "schedule._LONGEST_TILE": 4,
    "sparse._LARGEST_JOIN": 20,
    "sums._LEAST_MERGED": 1,
}


def assert_plan_agrees(seed):
    random = RandomGraph(seed)
    lengths = [(), (17,), (9, 5), (17, 17), (3, 5), (17,), (40,), (2, 9, 3)][seed % 8]
    is_symmetric = seed % 8 in (4, 5, 6)
    root = random.symmetric(lengths) if is_symmetric else graph.contraction(random.terms(lengths, 2), sized(lengths))
    height = math.prod(lengths if is_symmetric else lengths[:1])
    [expected] = ArrayEvaluation(random.inputs | random.constants, {}).run([root])
    expected = np.reshape(expected, (height, -1))
    program = ArrayProgram([Size.of(height)], [Size.of(expected.shape[1])], {(0, 0): root}, is_symmetric)
    planned, tolerance = SizedProgram(program, {}, random.constants), 1e-11 * max(abs(expected).max(), 1)
    for dtype in (float, float, np.longdouble)[: 2 + (seed % 5 == 0)]:  # the second call finds a used workspace
        actual, is_sound = planned.dense(random.inputs, dtype)
        np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)
        assert is_sound and (not is_symmetric or np.array_equal(actual, actual.T))
    lower = is_symmetric and seed % 3 == 0
    few, many = FewEntries(planned.matrix, lower), ManyEntries(planned, lower)
    assert np.array_equal(few.pattern.indices, many.pattern.indices)
    for stored in (few, many):
        actual = stored.pattern.matrix(stored.values(random.inputs)[0]).toarray()
        np.testing.assert_allclose(actual, np.tril(expected) if lower else expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("has_small_limits", [False, True])
def test_random_graphs(has_small_limits, monkeypatch):
    for name, limit in SMALL_LIMITS.items() if has_small_limits else ():
        monkeypatch.setattr(f"schurad.backend.plan.{name}", limit)
    for seed in range(64 if has_small_limits else 24):
        assert_plan_agrees(seed + 100 * has_small_limits)
