"""The plan by which an array program is computed at one choice of sizes, with BLAS, LAPACK and NumPy's loops.

The first half decides what is computed. It turns the nodes of the array graph into the steps of `steps.py`.

- `lowering.py` goes through the nodes. Slices, reshapes and transposes only change how an array is indexed.
- `contractions.py` multiplies a term out, in the order that `order.py` finds. `products.py` makes the product of two
  dense arrays, and `sparse.py` that of a sparse one. `sums.py` adds terms up, and merges their products.
- `functions.py` has the elementwise maps and the functions of matrices, for which `lapack.py` factorises.
- `result.py` lays the blocks out in the result, and computes only one triangle of a symmetric one.

The second half decides when and where.

- `schedule.py` orders the steps, and groups them into loops over tiles of a long axis.
- `memory.py` gives each step its place in a workspace, and `kernels.py` turns it into calls of NumPy.
- `run.py` has `Plan`, which makes those calls.
"""
