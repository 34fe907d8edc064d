"""A derivative in matrix notation, as short as can be found. `form.py` lists the stages.

    terms ──algebra──► normal form ──factoring──► nested sums ──notation──► expressions ──naming──► lines

`expression.py` defines the expressions, and `text.py`, `typeset.py` and `as_sympy.py` write them.
"""
