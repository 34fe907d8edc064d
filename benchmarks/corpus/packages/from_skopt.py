"""scikit-optimize's benchmark objectives of more than one variable."""

from skopt import benchmarks

from ..entry import entry

ENTRIES = {
    "branin": entry(benchmarks.branin, [2.5, 3.1], [-3.4, 11]),
    "hart6": entry(benchmarks.hart6, [0.2, 0.15, 0.48, 0.28, 0.31, 0.66], [0.6, 0.8, 0.3, 0.5, 0.1, 0.2]),
}
