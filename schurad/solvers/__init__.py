"""The work behind `Derivative.factor` and `Derivative.check`, and the reading of formulas for a `Problem`."""
