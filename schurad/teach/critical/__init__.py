"""The work behind `schurad critical`: the critical points of a formula, classified by the pivots of LDLᵀ.

`formula.py` reads the function and cuts it into smooth pieces. `solving.py` gives candidates, `points.py` verifies
them, and `pivots.py` classifies them. `search.py` drives these, and `lesson.py` and `working.py` write the result.
Every decision on a sign or a zero is made in `exact.py`, which may also say that it cannot tell.
"""
