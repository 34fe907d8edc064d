"""The search for the order that costs least, and for a proof that no order costs less.

`driver` divides the time among the methods:

    moves    heuristic             exact method    bound
    vertex   vertex_annealing      subsets         case_bound
    edge     sequence_annealing    edges           milp_bound
    face     sequence_annealing    metagraph       milp_bound

`annealing` runs the heuristics in rounds. A long vertex order begins as one of `starts`, and is annealed in `windows`.
The kernels keep the pattern as bit sets, in `bitset_graph` and `bitset_line_graph`. Three cases have a search of their
own: `states` for blocks, `peak` for that cost, and `subtrees` for a symmetric matrix of the user's.
"""
