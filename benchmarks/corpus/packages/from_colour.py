"""colour-science's colour spaces, differences and transfer functions."""

import colour
import numpy as np

from ..entry import entry

BRIGHT, DARK = [0.207, 0.122, 0.051], [0.004, 0.006, 0.003]
lab = np.array([50.0, 20, -30])

ENTRIES = {
    "xyz_to_lab": entry(colour.XYZ_to_Lab, BRIGHT, DARK),
    "xyz_to_oklab": entry(colour.XYZ_to_Oklab, BRIGHT, DARK),
    "srgb_to_xyz": entry(colour.sRGB_to_XYZ, [0.7, 0.2, 0.4], [0.02, 0.5, 0.03]),
    "delta_e_2000": entry(lambda x: colour.difference.delta_E_CIE2000(x, lab), [55, 28, -18], [40, -25, 35]),
    "perceptual_quantiser": entry(colour.models.eotf_ST2084, [0.5, 0.7, 0.3], [0.1, 0.9, 0.6]),
    "planck_law": entry(lambda x: colour.colorimetry.planck_law(*x), [5e-7, 5500], [7e-7, 2900]),
    "colour_temperature": entry(colour.temperature.xy_to_CCT_McCamy1992, [0.3127, 0.329], [0.45, 0.41]),
    "ciecam02_lightness": entry(
        lambda x: colour.XYZ_to_CIECAM02(x, [95.05, 100, 108.88], 318.31, 20).J, [20.7, 12.2, 5.1], [14, 23, 40]
    ),
}
