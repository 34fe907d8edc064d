"""SALib's test functions for sensitivity analysis."""

import numpy as np
from SALib.test_functions import Ishigami, Sobol_G, lake_problem

from ..entry import entry

importance = np.array([0.0, 1.0, 4.5, 9.0])

ENTRIES = {
    "ishigami": entry(lambda x: Ishigami.evaluate(x[None]), [0.8, -1.3, 2.1], [-2.4, 0.5, 1.2]),
    "sobol_g": entry(lambda x: Sobol_G.evaluate(x[None], importance), [0.2, 0.6, 0.13, 0.9], [0.7, 0.3, 0.6, 0.15]),
    "lake": entry(lambda x: lake_problem.lake_problem(*x), [0.3, 0.05, 2, 0.42], [0.9, 0.02, 3.5, 0.2]),
}
