"""Correlations for friction, drag and compressible and two-phase flow."""

import fluids

from ..entry import entry

ENTRIES = {
    "haaland": entry(lambda x: fluids.Haaland(*x), [1e5, 1e-4], [8e3, 5e-3]),
    "churchill": entry(lambda x: fluids.Churchill_1977(*x), [1e5, 1e-4], [3e3, 5e-3]),
    "colebrook": entry(lambda x: fluids.Colebrook(*x), [1e5, 1e-4], [8e3, 5e-3]),
    "friction_factor": entry(lambda x: fluids.friction_factor(*x), [1e5, 1e-4], [900, 5e-3]),
    "sphere_drag": entry(lambda x: fluids.drag_sphere(fluids.Reynolds(*x, nu=1e-6)), [0.2, 0.01], [1e-4, 5e-5]),
    "ergun": entry(lambda x: fluids.Ergun(*x), [8e-4, 0.4, 1e-3, 1e3, 1e-3], [5e-3, 0.5, 0.3, 1.2, 2e-5]),
    "lockhart_martinelli": entry(
        lambda x: fluids.Lockhart_Martinelli(x[0], x[1], 915, 2.67, 180e-6, 14e-6, x[2]),
        [0.6, 0.1, 0.05],
        [0.01, 0.5, 0.04],
    ),
    "isothermal_gas": entry(
        lambda x: fluids.isothermal_gas(11.3, 0.00185, *x), [1e6, 9e5, 1000, 0.5], [1.2e6, 7e5, 3000, 0.3]
    ),
    "zivi": entry(lambda x: fluids.Zivi(*x), [0.4, 800, 2.5], [0.1, 950, 12]),
    "compression_work": entry(
        lambda x: fluids.isentropic_work_compression(x[0], x[1], P1=1e5, P2=x[2], eta=x[3]),
        [300, 1.4, 1e6, 0.78],
        [350, 1.25, 4e5, 0.85],
    ),
}
