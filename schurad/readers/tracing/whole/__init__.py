"""Tracing of NumPy code by whole arrays: each call adds a few vertices to an array graph, whatever the sizes.

The tracer of single items in the parent package runs first. It hands a function over, by `Recorder.prefer_arrays`, when
it meets dense linear algebra. Whatever cannot be followed here raises an error, and the function goes back to it.

Both tracers use the same tables of NumPy's functions. Most entries are written in terms of other functions, and so
serve both. The others get a second implementation here, which `on_whole_arrays` registers: in `shapes`, `products`,
`reductions`, `linalg` and `decompositions`.

`values` has the traced arrays, `recorder` writes their arithmetic, and `constants` keeps the arrays that they meet.
An implementation gets a value's node from `recorder.nodes`, and makes a value of a node with `recorder.wrap`.
`arrays/rearrange.py` builds the nodes.
"""

from schurad.readers.tracing.whole import decompositions, linalg, products, reductions, shapes

__all__ = ["decompositions", "linalg", "products", "reductions", "shapes"]
