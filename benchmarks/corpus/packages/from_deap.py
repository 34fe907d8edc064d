"""DEAP's benchmark objectives, each of which returns a sequence."""

from deap import benchmarks

from ..entry import entry

U, V = [0.2, 0.55, 0.13, 0.9], [0.7, 0.32, 0.6, 0.15]
centres, widths = [[0.5, 0.5], [0.25, 0.25], [0.25, 0.75]], [0.02, 0.05, 0.05]

ENTRIES = {
    "rosenbrock": entry(benchmarks.rosenbrock, U, V),
    "ackley": entry(benchmarks.ackley, U, V),
    "griewank": entry(benchmarks.griewank, U, V),
    "schwefel": entry(benchmarks.schwefel, [420, -300, 50], [-120, 200, 330]),
    "himmelblau": entry(benchmarks.himmelblau, [2.5, 1.5], [-3, 2.8]),
    "shekel": entry(lambda x: benchmarks.shekel(x, centres, widths), U[:2], V[:2]),
    "zdt1": entry(benchmarks.zdt1, U, V),
    "dtlz2": entry(lambda x: benchmarks.dtlz2(x, 3), U, V),
    "fonseca": entry(benchmarks.fonseca, U[:3], V[:3]),
}
