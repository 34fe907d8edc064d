"""Correlations for the properties of pure substances and mixtures."""

import chemicals

from ..entry import entry

ENTRIES = {
    "antoine": entry(lambda x: chemicals.Antoine(*x), [100, 8.77, 395.7, -6.47], [350, 10.1, 1687, -43]),
    "wagner": entry(
        lambda x: chemicals.Wagner(x[0], 190.55, 4599200, *x[1:]),
        [100, -6.02, 1.27, -0.57, -1.37],
        [160, -7, 1.5, -1, -2],
    ),
    "rackett": entry(lambda x: chemicals.Rackett(*x), [272, 369.8, 4248000, 0.276], [400, 647, 2.2e7, 0.229]),
    "watson": entry(lambda x: chemicals.Watson(*x), [320, 43908, 300, 647], [250, 18800, 231, 370]),
    "heat_capacity": entry(
        lambda x: chemicals.EQ107(*x), [300, 33363, 26790, 2610, 8896, 1169], [900, 29105, 8615, 1702, 103, 910]
    ),
    "rachford_rice": entry(
        lambda x: chemicals.Rachford_Rice_flash_error(x[0], [0.5, 0.3, 0.2], x[1:]),
        [0.5, 1.7, 0.74, 0.53],
        [0.2, 3, 1.2, 0.1],
    ),
    "mixture_viscosity": entry(
        lambda z: chemicals.Wilke(z, [1.34e-5, 9.5e-6, 1.8e-5], [64.06, 46.07, 28.0]),
        [0.05, 0.6, 0.35],
        [0.5, 0.3, 0.2],
    ),
    "steam_density": entry(lambda x: chemicals.iapws97_rho(*x), [330, 8e6], [700, 1e6]),
}
