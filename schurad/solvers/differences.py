"""Comparing a claimed Jacobian with finite differences of a function g.

The caller chooses no step size. `compare_slopes` tries ever smaller steps along one direction, and estimates the error
of the differences themselves. `worst_column` uses it to find the column of a matrix that agrees least.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

VectorFunction = Callable[[np.ndarray], np.ndarray]

_TOLERANCE = 1e-6  # relative to the entry
_NEGLIGIBLE = 1e-9  # an error this small, relative to the largest slope, may be due to cancellation alone
_EPSILON = np.finfo(float).eps
_EVERY_COLUMN_UP_TO = 200  # variables; with more, the columns are checked in random combinations, and a few alone


@dataclass(frozen=True)
class DifferenceTest:
    """The outcome of a comparison along one direction. Each array has an item for each component of g."""

    claimed: np.ndarray  # the slope that the derivative gives
    estimate: np.ndarray  # the slope that the differences give
    error: np.ndarray  # of the estimate
    misfit: np.ndarray  # their gap divided by the gap that is allowed; NaN if the differences never converged

    @property
    def badness(self) -> np.ndarray:
        """The misfit, with differences that never converged ranked between agreement (< 1) and disagreement (> 1)."""
        return np.nan_to_num(self.misfit, nan=1.0)


def worst_column(g: VectorFunction, matrix: sparse.csc_array, x: np.ndarray) -> tuple[int, DifferenceTest]:
    """Compare `matrix` with the Jacobian of g at x. Return the column that agrees least, and its test."""
    n, units = len(x), np.maximum(abs(x), 1.0)  # a variable is stepped in proportion to its unit

    def test(columns: np.ndarray, weights: np.ndarray | float) -> DifferenceTest:
        v, part = np.zeros(n), matrix[:, columns]
        v[columns] = weights * units[columns]
        # The terms of a combination may cancel, so its magnitude is taken as their root sum of squares.
        magnitude = np.sqrt(part.power(2) @ v[columns] ** 2) if len(columns) > 1 else abs(part @ v[columns])
        return compare_slopes(g, x, v, part @ v[columns], magnitude)

    suspects = range(n) if n <= _EVERY_COLUMN_UP_TO else _suspect_columns(test, n)
    j, worst = max(((j, test(np.array([j]), 1.0)) for j in suspects), key=lambda pair: pair[1].badness.max())
    return j, DifferenceTest(worst.claimed / units[j], worst.estimate / units[j], worst.error / units[j], worst.misfit)


def _suspect_columns(test: Callable[[np.ndarray, np.ndarray], DifferenceTest], n: int) -> list[int]:
    """Choose the columns of a large matrix to test alone: the first, the last, and three at random.

    Two random combinations of all the columns are tested too. If one fails, bisection finds a column to blame.
    """
    rng = np.random.default_rng(0)
    suspects = [0, n - 1, *rng.integers(n, size=3).tolist()]
    for _ in range(2):
        columns, weights = np.arange(n), rng.uniform(0.5, 1, n) * rng.choice([-1, 1], n)
        if test(columns, weights).badness.max() >= 1:
            while len(columns) > 1:
                columns = max(np.array_split(columns, 2), key=lambda half: test(half, weights[half]).badness.max())
            return [*suspects, int(columns[0])]
    return suspects


def compare_slopes(
    g: VectorFunction, x: np.ndarray, v: np.ndarray, claimed: np.ndarray, magnitude: np.ndarray
) -> DifferenceTest:
    """Compare `claimed` with the slope of g at x along v. The tolerance of each component is relative to `magnitude`.

    Central differences are taken at steps that shrink fourfold, until they are tiny beside every component of x.
    Richardson extrapolation improves each of them. A slope is confirmed as soon as an extrapolation agrees both with it
    and with the extrapolation before. Otherwise it is compared with the extrapolation that has the least error, among
    the steps at which g looks like a parabola.
    """
    moved = (v != 0) & (x != 0)
    lengths = abs(x[moved] / v[moved])  # the step that would change each variable by its own size
    finest_step, longest = max(1e-9 * lengths.min(initial=1.0), 1e-25), lengths.max(initial=0.0)
    estimate, error = np.full_like(claimed, np.nan), np.full_like(claimed, np.inf)
    centre, step, done = g(x), 2.0**-4, np.zeros(len(claimed), bool)
    central = extrapolated = change = bend = estimate.copy()  # NaN, until there is a step before to compare with
    while step > finest_step and not done.all():
        ahead, behind = g(x + step * v), g(x - step * v)
        last_central, last_extrapolated, last_change, last_bend = central, extrapolated, change, bend
        central = (ahead - behind) / (2 * step)  # g′ + O(step²)
        rise, bend = abs(ahead - behind), abs(ahead + behind - 2 * centre)  # about 2·step·|g′| and step²·|g″|
        extrapolated = central + (central - last_central) / 15  # g′ + O(step⁴), since 15 = 4² − 1

        # The change between extrapolations measures the truncation error, and should shrink 256-fold at each step. One
        # change may be small by luck, so it is trusted to shrink only 64-fold.
        change = abs(extrapolated - last_extrapolated)
        truncation = np.maximum(change, np.nan_to_num(last_change / 64, posinf=0))
        rounding = _EPSILON * (abs(ahead) + abs(behind) + magnitude * longest) / step  # in g, and in x ± step·v

        # On a parabola the bend shrinks 16-fold and the slope stays the same. Each test allows a factor of 2. At a kink
        # the bend shrinks only 4-fold, and at a jump the slope grows 4-fold.
        slack = (4 * rounding + 1e-6 * magnitude.max()) * step
        bend_shrinks = bend <= last_bend / 8 + 1e-3 * rise + slack
        slope_holds = rise <= 4 * step * abs(last_central) + 1e-3 * bend + slack
        smooth = bend_shrinks & slope_holds

        largest_slope = np.maximum(magnitude.max(), np.where(smooth, bend / step, 0))  # at x, or one step away
        allowed = _TOLERANCE * magnitude + _NEGLIGIBLE * largest_slope
        confirmed = abs(extrapolated - claimed) + truncation + rounding <= allowed

        # Equal values mean a slope of 0 only while there is no estimate. After that, they are due to rounding.
        no_estimate = np.isinf(error)
        constant = ~done & no_estimate & (ahead == centre) & (behind == centre) & (claimed == 0)
        more_accurate = smooth & (truncation + rounding < error) & ((ahead != behind) | no_estimate)
        better = ~done & (confirmed | more_accurate)
        estimate[better], error[better] = extrapolated[better], (truncation + rounding)[better]
        estimate[constant] = error[constant] = 0.0
        done |= confirmed | constant
        step /= 4
    gap = abs(estimate - claimed)
    misfit = np.where(gap == 0, 0.0, gap / (_TOLERANCE * magnitude + 10 * error))
    misfit = np.where(done, np.minimum(misfit, 0.99), misfit)  # a confirmed slope always counts as agreeing
    return DifferenceTest(claimed, estimate, error, misfit)
