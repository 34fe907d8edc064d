"""Tracing of NumPy code: the user's function runs once, on arrays that write each operation onto a tape.

A traced array wraps an integer array of tape nodes. So indexing, reshaping and concatenating are done by plain NumPy on
those integers, and only arithmetic adds to the tape.

`values` defines the traced arrays, and `recorder` writes their arithmetic. NumPy hands each call on a traced array to
the tables in `registry`. The other modules fill those tables, with one implementation for each NumPy function.
What all calls have in common is in `layout` (the order in memory), `foreign` (pandas and other array types) and
`memory` (the size limit). `complex_values` are pairs of real ones.

`whole/` traces by whole arrays instead, with the same tables.

Much bypasses NumPy's dispatch. So `following` runs copies of the user's functions, which `rewriting` makes. They call
the `stand_ins` of `python_functions`, `building` and the modules `scipy_…`, and write into `twins` of plain arrays.
A branch on a value, and a call of one of the `primitives`, are recorded in the `course` of the trace.

Afterwards `guard` compares the trace with the function on plain numbers, with `evaluation` and `side_effects`.

An implementation goes between values and nodes with the `Recorder`: `array` gives the nodes of a value; `wrap` and
`view` make a traced value of nodes; `lift` and `real` make one of a number or a plain array.
"""

from schurad.readers.tracing import (
    building,
    complex_functions,
    elementwise,
    filling,
    incomplete,
    indices,
    linalg,
    numerics,
    piecewise,
    products,
    python_functions,
    reductions,
    scipy_distances,
    scipy_linalg,
    scipy_special,
    scipy_splines,
    scipy_stats,
    shapes,
    special,
    whole,
)

__all__ = [
    "building",
    "complex_functions",
    "elementwise",
    "filling",
    "incomplete",
    "indices",
    "linalg",
    "numerics",
    "piecewise",
    "products",
    "python_functions",
    "reductions",
    "scipy_distances",
    "scipy_linalg",
    "scipy_special",
    "scipy_splines",
    "scipy_stats",
    "shapes",
    "special",
    "whole",
]
