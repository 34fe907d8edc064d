"""Correlations for heat transfer."""

import ht

from ..entry import entry

ENTRIES = {
    "lmtd": entry(lambda x: ht.LMTD(*x), [100, 60, 30, 40.2], [150, 90, 20, 110]),
    "effectiveness": entry(lambda x: ht.effectiveness_from_NTU(*x, subtype="counterflow"), [5, 0.7], [1.2, 0.3]),
    "gnielinski": entry(lambda x: ht.turbulent_Gnielinski(*x), [1e5, 1.2, 0.0185], [8e3, 6, 0.033]),
    "dittus_boelter": entry(lambda x: ht.turbulent_Dittus_Boelter(*x), [1e5, 1.2], [2e4, 6]),
    "cylinder_zukauskas": entry(lambda x: ht.Nu_cylinder_Zukauskas(*x), [7992, 0.707], [300, 15]),
    "vertical_plate": entry(lambda x: ht.Nu_vertical_plate_Churchill(*x), [0.69, 2.6e9], [5, 1e6]),
    "condensation": entry(
        lambda x: ht.Nusselt_laminar(370, x[0], 7, 585, 0.091, 158.9e-6, 776900, x[1], x[2]),
        [350, 0.1, 80],
        [320, 0.6, 40],
    ),
    "radiation": entry(lambda x: ht.q_rad(*x), [0.85, 400, 305], [0.3, 900, 500]),
    "fin_efficiency": entry(
        lambda x: ht.fin_efficiency_Kern_Kraus(*x), [0.0254, 0.05715, 3.8e-4, 200, 58], [0.02, 0.07, 6e-4, 50, 30]
    ),
}
