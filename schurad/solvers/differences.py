"""A slope against finite differences, with no step size to choose and an estimate of the differences' own error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

TOLERANCE = 1e-6  # relative to the entry
_NEGLIGIBLE = 1e-9  # relative to the largest slope, beside which an entry may be all cancellation
_EPSILON = np.finfo(float).eps


@dataclass(frozen=True)
class DifferenceTest:
    """Of each component: the slope that was claimed, and the best estimate of it."""

    claimed: np.ndarray
    estimate: np.ndarray
    error: np.ndarray
    misfit: np.ndarray  # the disagreement as a share of what is allowed; NaN where the differences never settled


def compare(
    g: Callable[[np.ndarray], np.ndarray], x: np.ndarray, v: np.ndarray, claimed: np.ndarray, size: np.ndarray
) -> DifferenceTest:
    """The slope of g along v. `size` is the magnitude that each claimed slope is to be right in proportion to.

    Central differences are extrapolated once, at steps that shrink fourfold until rounding rules at every scale of x.
    A slope is confirmed when two extrapolations in a row agree with it. Else it is held against the steadiest of
    those at whose step g is like a parabola.
    """
    moved = (v != 0) & (x != 0)
    lengths = abs(x[moved] / v[moved])
    finest, reach = max(1e-9 * lengths.min(initial=1.0), 1e-25), lengths.max(initial=0.0)
    estimate, error = np.full_like(claimed, np.nan), np.full_like(claimed, np.inf)
    centre, step, done = g(x), 2.0**-4, np.zeros(len(claimed), bool)
    central = extrapolated = change = bend = estimate.copy()
    while step > finest and not done.all():
        ahead, behind = g(x + step * v), g(x - step * v)
        last_central, last_extrapolated, last_bend = central, extrapolated, bend
        central, bend = (ahead - behind) / (2 * step), abs(ahead + behind - 2 * centre)
        extrapolated = central + (central - last_central) / 15
        floor, change = np.nan_to_num(change / 64, posinf=0), abs(extrapolated - last_extrapolated)
        spread = np.maximum(change, floor)  # one change may be small by luck
        noise = _EPSILON * (abs(ahead) + abs(behind) + size * reach) / step
        rise, slack = abs(ahead - behind), (4 * noise + 1e-6 * size.max()) * step
        smooth = (bend <= last_bend / 8 + 1e-3 * rise + slack) & (
            rise <= 4 * step * abs(last_central) + 1e-3 * bend + slack
        )
        allowed = TOLERANCE * size + _NEGLIGIBLE * np.maximum(size.max(), np.where(smooth, bend / step, 0))
        confirmed = abs(extrapolated - claimed) + spread + noise <= allowed
        flat = (ahead == centre) & (behind == centre)
        absent = ~done & flat & (claimed == 0) & np.isinf(error)  # after a slope was seen, flatness is only rounding
        better = ~done & (confirmed | (smooth & (spread + noise < error) & ((ahead != behind) | np.isinf(error))))
        estimate[better], error[better] = extrapolated[better], (spread + noise)[better]
        estimate[absent] = error[absent] = 0.0
        done |= confirmed | absent
        step /= 4
    gap = abs(estimate - claimed)
    misfit = np.where(gap == 0, 0.0, gap / (TOLERANCE * size + 10 * error))
    return DifferenceTest(claimed, estimate, error, np.where(done, np.minimum(misfit, 0.99), misfit))
