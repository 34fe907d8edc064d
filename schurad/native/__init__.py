"""Making and loading machine code. This package knows nothing about derivatives.

- `kernels.py` runs functions over flat arrays, as Python or as machine code. Begin there.
- `numba_bridge.py` compiles a kernel, and `kernel_types.py` reads its annotations.
- `ir.py` helps to write LLVM IR by hand, and `jit.py` compiles and loads it.
- `cache.py` keeps compiled code on disk, and finds the code that was compiled at installation.
- `random.py` gives kernels random numbers.
"""
