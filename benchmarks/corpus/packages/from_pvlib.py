"""pvlib's models of sunlight, modules and inverters."""

import numpy as np
from pvlib import atmosphere, clearsky, iam, inverter, irradiance, pvsystem, singlediode, temperature

from ..entry import entry

angles, sunlight = np.array([10.0, 30, 50, 70, 80]), np.array([200.0, 500, 800, 1000])
volts = np.array([5.0, 20, 30, 35])
DIODE1, DIODE2 = [6, 1e-9, 0.3, 300, 1.7], [4.5, 4e-9, 0.5, 180, 1.9]

ENTRIES = {
    "sapm_cell": entry(lambda p: temperature.sapm_cell(sunlight, 20, 3, *p), [-3.47, -0.06, 3], [-2.98, -0.047, 1]),
    "faiman": entry(lambda p: temperature.faiman(sunlight, 20, 3, *p), [25, 6.84], [30, 4.5]),
    "calcparams_desoto": entry(
        lambda x: pvsystem.calcparams_desoto(*x, 0.003, 1.7, 6, 1e-9, 300, 0.3), [800, 45], [300, 15]
    ),
    "i_from_v": entry(lambda p: pvsystem.i_from_v(volts, *p), DIODE1, DIODE2),
    "bishop88": entry(lambda p: singlediode.bishop88(volts, *p)[2], DIODE1, DIODE2),
    "iam_physical": entry(lambda p: iam.physical(angles, *p), [1.526, 4, 0.002], [1.3, 6, 0.004]),
    "iam_martin_ruiz": entry(lambda x: iam.martin_ruiz(*x), [55, 0.16], [75, 0.22]),
    "pvwatts_inverter": entry(lambda p: inverter.pvwatts(sunlight, *p), [1200, 0.96], [700, 0.93]),
    "angle_of_incidence": entry(lambda x: irradiance.aoi(*x), [30, 180, 45, 150], [55, 120, 20, 230]),
    "hay_davies": entry(lambda x: irradiance.haydavies(*x, 100, 700, 1367, angles, 150), [30, 180], [60, 300]),
    "simplified_solis": entry(
        lambda p: clearsky.simplified_solis(angles, *p)["ghi"], [0.1, 1.2, 101325], [0.03, 3, 9e4]
    ),
    "precipitable_water": entry(lambda x: atmosphere.gueymard94_pw(*x), [20, 60], [5, 35]),
}
