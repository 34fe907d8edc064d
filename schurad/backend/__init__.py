"""Computing the numbers of a derivative from its program.

- `lazy.py` keeps a derivative's program and evaluator, and makes them when they are first needed.
- `evaluator.py` chooses between Python and machine code, and `pattern.py` finds the sparse pattern.
- `promotion.py` decides when a derivative is hot. Then all its parts are compiled, and its calls become thin:
  `thin_call.py` makes the builtin function, `entry.py` writes its machine code, and `entry_table.py` tells that code
  what `usual_call.py` describes.
- `assembly.py` turns a program into a `job.Job`: a list of calls of machine code, which `scheduler.py` and `threads.py`
  share among threads.
- A group of element functions becomes a loop over vectors. `layout.py` plans how it reaches memory, `loops.py` cuts it
  into tasks, and `compiled_loop.py` or `interpreted_loop.py` writes it.
- Any other program becomes `instructions.py` for the interpreter in `routines.py`, or `straight_line.py` compiles it.
- `vector.py`, `vector_arithmetic.py` and `vector_math/` write the operations as LLVM IR.
- `lazy_arrays.py` and `arrays.py` do the same for an array program, which `plan/` turns into calls of BLAS and NumPy.
"""
