"""Show an elimination step by step, as text, as LaTeX or as an interactive page.

`lesson.py` puts the document together. `working.py` holds the matrix with its values, and `worked_moves.py` carries out
the moves on them. The other modules write the matrices, the pictures and the interactive part. Where the
vertices are arrays, `valued_blocks.py` holds and multiplies the blocks, and `block_lesson.py` has the text for them.
"""
