"""A linear programme that is built one constraint at a time, for the bounds that SciPy's HiGHS computes."""

from __future__ import annotations

import math
import textwrap
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Terms = Iterable[tuple[int, int]]  # each is a variable and its coefficient

DUAL_SCALE = 10**6  # multipliers are rounded to whole numbers of this many to the unit
_TERMS_ON_A_LINE = 6  # of an LP file
LONGEST_SOLVE = 20  # seconds; Ctrl-C has no effect until the solver returns


class LinearProgramme:
    """Minimise a linear cost over variables from 0 up, under linear constraints with whole coefficients."""

    def __init__(self) -> None:
        self.costs: list[int] = []
        self._names: list[str] = []
        self._upper_limits: list[float] = []
        self._terms: list[tuple[int, int, int]] = []  # the constraint, the variable and its coefficient
        self._right_sides: list[int] = []
        self._is_equation: list[bool] = []

    def variable(self, cost: int = 0, most: float = 1, name: str = "") -> int:
        self.costs.append(cost)
        self._names.append(name)
        self._upper_limits.append(most)
        return len(self.costs) - 1

    def require(self, terms: Terms, least: int, exactly: bool = False) -> int:
        """Add the constraint Σ coefficient · variable ≥ least, or the equation. Return its number."""
        row = len(self._right_sides)
        self._terms += [(row, variable, coefficient) for variable, coefficient in terms]
        self._right_sides.append(least)
        self._is_equation.append(exactly)
        return row

    def _matrix(self) -> csr_array:
        from scipy.sparse import csr_array

        rows, columns, coefficients = np.array(self._terms, np.int64).reshape(-1, 3).T
        return csr_array((coefficients, (rows, columns)), (len(self._right_sides), len(self.costs)))

    def integer_bound(self, deadline: float) -> int:
        """Bound the cost in whole numbers, by the solver's dual bound less its tolerance. It holds at any time."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        right_sides = np.array(self._right_sides)
        constraints = LinearConstraint(self._matrix(), right_sides, np.where(self._is_equation, right_sides, np.inf))
        if (seconds := _seconds_until(deadline)) <= 0:
            return 0
        bound = milp(
            self.costs,
            integrality=np.ones(len(self.costs), int),
            bounds=Bounds(0, self._upper_limits),
            constraints=constraints,
            options={"time_limit": seconds, "mip_rel_gap": 0},
        ).mip_dual_bound
        return math.ceil(bound * (1 - 1e-7) - 1e-4) if bound is not None and math.isfinite(bound) else 0

    def dual_bound(self, deadline: float) -> tuple[int, list[int]] | None:
        """Bound the cost over variables between 0 and 1. Also return each constraint's multiplier, times `DUAL_SCALE`.

        The bound is worked out exactly from the rounded multipliers, so it does not rest on the solver's tolerance.
        """
        from scipy.optimize import linprog

        matrix, right_sides, is_equation = self._matrix(), np.array(self._right_sides), np.array(self._is_equation)
        if (seconds := _seconds_until(deadline)) <= 0:
            return None
        constraints: dict[str, Any] = {"A_ub": -matrix[~is_equation], "b_ub": -right_sides[~is_equation]}
        constraints |= {"A_eq": matrix[is_equation], "b_eq": right_sides[is_equation], "bounds": (0, 1)}
        solved = linprog(self.costs, method="highs-ipm", options={"time_limit": seconds}, **constraints)
        if not solved.success:
            return None
        duals = np.zeros(len(right_sides))
        duals[is_equation], duals[~is_equation] = solved.eqlin.marginals, np.maximum(-solved.ineqlin.marginals, 0)
        multipliers = [round(dual * DUAL_SCALE) for dual in duals.tolist()]
        reduced_costs = [cost * DUAL_SCALE for cost in self.costs]
        for row, variable, coefficient in self._terms:
            reduced_costs[variable] -= coefficient * multipliers[row]
        total = sum(y * b for y, b in zip(multipliers, self._right_sides, strict=True))
        total += sum(cost for cost in reduced_costs if cost < 0)
        return -(-total // DUAL_SCALE), multipliers

    def as_lp(self, comment: str) -> str:
        """Write the integer programme in the LP format of CPLEX. Every variable must have a name."""

        def line(label: str, terms: Terms, ending: str = "") -> str:
            written = [f"{'-' if a < 0 else '+'} {abs(a)} {self._names[x]}" for x, a in terms]
            runs = (
                " ".join(written[start : start + _TERMS_ON_A_LINE])
                for start in range(0, len(written), _TERMS_ON_A_LINE)
            )
            return f" {label}: " + "\n   ".join(runs) + ending

        matrix, lines = self._matrix(), [f"\\ {text}" for text in textwrap.wrap(comment, 100)]
        lines += "Minimize", line("cost", ((x, cost) for x, cost in enumerate(self.costs) if cost)), "Subject To"
        for row, (least, is_equation) in enumerate(zip(self._right_sides, self._is_equation, strict=True)):
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            terms = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
            lines.append(line(f"r{row}", terms, f" {'=' if is_equation else '>='} {least}"))
        limits = zip(self._names, self._upper_limits, strict=True)
        lines += "Bounds", *(f" {name} <= {most}" for name, most in limits if most < math.inf)
        return "\n".join([*lines, "General", *(f" {name}" for name in self._names), "End"])


def _seconds_until(deadline: float) -> float:
    return min(LONGEST_SOLVE, deadline - time.monotonic())
