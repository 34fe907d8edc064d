"""Gaussian elimination of a user's own matrix, whose pivots may be anything that can be inverted.

`matrix.py` holds the matrix, and `pivoting.py` turns the user's order into a way of choosing pivots. `tableau.py`
eliminates one step at a time in any of the kinds of entry of `entries.py`, and `factors.py` takes L and U from
it or, for large matrices of floats, from SuperLU or LAPACK. `results.py` and `symmetric.py` read the rest from those.
`study.py` counts an order, if possible from the pattern alone, and searches for a better one.
"""
