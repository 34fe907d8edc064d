"""The search for the order with the fewest multiplications, and for a proof that no order has fewer.

`driver` divides the time among the methods:

    moves    heuristic             exact method
    vertex   vertex_annealing      subsets
    edge     sequence_annealing    edges
    face     sequence_annealing    metagraph

`annealing` runs the heuristics in rounds, and `milp_bound` raises the lower bound where no exact method finishes. The
kernels keep the pattern as bit sets, in `bitset_graph` and `bitset_line_graph`. Where the cost is in flops on
blocks, `flops` has both the heuristic and the exact method.
"""
