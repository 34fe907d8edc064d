"""Writers turn a program into SymPy expressions, formula text, LaTeX, or the source code of a C or Python function."""
