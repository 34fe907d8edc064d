"""The oracle for functions that are read as they were written: differences of the plain function."""

import numpy as np

from benchmarks.corpus.check import RIGHT, judge, tasks_of
from benchmarks.corpus.entry import entry
from benchmarks.corpus.with_schurad import differentiate


def assert_right_at(f, first, second):
    """Build the Jacobian and the Hessian at the first point, and check them at both."""

    def flat(x):
        return np.ravel(f(x))

    verdict = judge(differentiate, tasks_of(entry(flat, first, second)))
    assert verdict.outcome == RIGHT, verdict.reason
