"""lmfit's line shapes, as functions of their parameters."""

import numpy as np
from lmfit import lineshapes

from ..entry import entry

t = np.linspace(0.25, 4.75, 10)
PEAK1, PEAK2 = [3, 2.1, 0.8], [1.4, 2.9, 1.3]  # amplitude, centre and width

ENTRIES = {
    "gaussian": entry(lambda p: lineshapes.gaussian(t, *p), PEAK1, PEAK2),
    "lorentzian": entry(lambda p: lineshapes.lorentzian(t, *p), PEAK1, PEAK2),
    "split_lorentzian": entry(lambda p: lineshapes.split_lorentzian(t, *p), [*PEAK1, 1.2], [*PEAK2, 0.6]),
    "voigt": entry(lambda p: lineshapes.voigt(t, *p), [*PEAK1, 0.5], [*PEAK2, 1.1]),
    "pvoigt": entry(lambda p: lineshapes.pvoigt(t, *p), [*PEAK1, 0.3], [*PEAK2, 0.7]),
    "moffat": entry(lambda p: lineshapes.moffat(t, *p), [*PEAK1, 1.5], [*PEAK2, 2.6]),
    "pearson7": entry(lambda p: lineshapes.pearson7(t, *p), [*PEAK1, 1.5], [*PEAK2, 2.6]),
    "breit_wigner": entry(lambda p: lineshapes.breit_wigner(t, *p), [*PEAK1, 1.5], [*PEAK2, -0.6]),
    "lognormal": entry(lambda p: lineshapes.lognormal(t, *p), [3, 0.5, 0.6], [1.4, 1.1, 0.9]),
    "expgaussian": entry(lambda p: lineshapes.expgaussian(t, *p), [*PEAK1, 0.9], [*PEAK2, 0.4]),
    "doniach": entry(lambda p: lineshapes.doniach(t, *p), [*PEAK1, 0.1], [*PEAK2, 0.3]),
    "skewed_gaussian": entry(lambda p: lineshapes.skewed_gaussian(t, *p), [*PEAK1, 0.9], [*PEAK2, -0.6]),
    "erf_step": entry(lambda p: lineshapes.step(t, *p, form="erf"), PEAK1, PEAK2),
    "expsine": entry(lambda p: lineshapes.expsine(t, *p), [3, 2.1, 0.4, 0.3], [1.4, 0.9, 1.3, 0.7]),
}
