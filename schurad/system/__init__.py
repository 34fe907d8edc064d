"""The triangular matrices C and H of docs/mathematics.md, and their elimination.

A system is such a matrix, seen as a graph: each row is a vertex, and the entry c(i, j) is an edge from j to i. The
value of an entry is not a number but a node of a tape, so elimination writes a program. `linearise.py` makes a system,
`eliminate.py` eliminates it quickly, and `replay.py` does so one product at a time.
"""
