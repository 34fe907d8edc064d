"""The checker of the benchmark `corpus` passes right derivatives, and catches planted faults."""

from collections.abc import Callable

import numpy as np
import pytest

from benchmarks.corpus.check import REFUSED, RIGHT, WRONG, judge, tasks_of
from benchmarks.corpus.entry import Function, entry

X1, X2 = [0.5, 1.2], [-0.7, 2.0]
EXACT = {  # of exp(x₀) x₁³
    "jacobian": lambda a, b: np.exp(a) * np.array([b**3, 3 * b**2]),
    "hessian": lambda a, b: np.exp(a) * np.array([[b**3, 3 * b**2], [3 * b**2, 6 * b]]),
}


@pytest.mark.parametrize("faulty_kind", EXACT)
@pytest.mark.parametrize("faulty_point", [X1, X2])
@pytest.mark.parametrize(("factor", "outcome"), [(1, RIGHT), (1 + 1e-5, WRONG), (np.nan, WRONG), (None, REFUSED)])
def test_planted_fault(faulty_kind: str, faulty_point: list[float], factor: float | None, outcome: str) -> None:
    def tool(kind: str, f: Function, example: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: EXACT[kind](*x) * (factor if (kind, x.tolist()) == (faulty_kind, faulty_point) else 1)

    assert judge(tool, tasks_of(entry(lambda x: np.exp(x[0]) * x[1] ** 3, X1, X2))).outcome == outcome
