"""The array graph: a function whose vertices are whole arrays, with sizes that may be names.

`sizes` has those sizes, `nodes` the vertices and `terms` the products in index notation, from which both contractions
and the entries of C and W are made. `graph` builds nodes, and `operations` does so for the notation that users write.
`rules` has the local derivatives. `opening` and `cholesky_forms` make terms cheaper to compute.
`function` is what the readers give, and `evaluate` computes a graph's values.
"""
