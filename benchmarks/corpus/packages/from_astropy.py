"""Astropy's model curves, cosmology, spherical geometry and statistics."""

import numpy as np
from astropy import coordinates, cosmology, stats
from astropy.modeling import models

from ..entry import entry

r, s = np.linspace(0.25, 4.75, 10), np.linspace(3, 0.5, 10)
magnitudes = np.linspace(-22, -18, 8)
SAMPLE1, SAMPLE2 = [0.3, 1.1, 0.7, 1.9, 1.4], [2.2, 0.4, 1.5, 0.9, 1.1]

ENTRIES = {
    "gaussian_1d": entry(lambda p: models.Gaussian1D(*p)(r), [3, 2.1, 0.8], [1.4, 2.9, 1.3]),
    "gaussian_2d": entry(
        lambda p: models.Gaussian2D.evaluate(r, s, *p), [3, 2.1, 1.8, 1.2, 0.9, 0.4], [1.4, 2.9, 1.3, 0.8, 1.5, 1.1]
    ),
    "moffat": entry(lambda p: models.Moffat1D.evaluate(r, *p), [3, 2.1, 0.8, 1.5], [1.4, 2.9, 1.3, 2.6]),
    "sersic": entry(lambda p: models.Sersic1D.evaluate(r, *p), [3, 2.1, 4], [1.4, 2.9, 1.3]),
    "king": entry(lambda p: models.KingProjectedAnalytic1D().evaluate(r, *p), [3, 0.8, 6], [1.4, 1.3, 3.5]),
    "drude": entry(lambda p: models.Drude1D.evaluate(r, *p), [3, 2.1, 0.8], [1.4, 2.9, 1.3]),
    "broken_power_law": entry(lambda p: models.BrokenPowerLaw1D.evaluate(r, *p), [3, 2, -1, 1.5], [1.4, 3, 0.5, 2]),
    "smoothly_broken_power_law": entry(
        lambda p: models.SmoothlyBrokenPowerLaw1D.evaluate(r, *p), [3, 2, -1, 1.5, 0.5], [1.4, 3, 0.5, 2, 0.05]
    ),
    "log_parabola": entry(lambda p: models.LogParabola1D.evaluate(r, *p), [3, 2, 1.5, 0.3], [1.4, 3, 0.5, 0.8]),
    "schechter": entry(
        lambda p: models.Schechter1D().evaluate(magnitudes, *p), [0.004, -20.3, -1.2], [0.01, -21, -0.8]
    ),
    "hubble_parameter": entry(
        lambda p: cosmology.Flatw0waCDM(70, p[0], w0=p[1], wa=p[2]).efunc(r), [0.3, -0.9, 0.2], [0.25, -1.1, -0.3]
    ),
    "angular_separation": entry(lambda x: coordinates.angular_separation(*x), [0.3, 0.5, 1.1, -0.2], [2, -1, 0.4, 0.7]),
    "biweight_location": entry(lambda x: stats.biweight_location(x), SAMPLE1, SAMPLE2),
    "circular_variance": entry(lambda x: stats.circvar(x), SAMPLE1, SAMPLE2),
}
