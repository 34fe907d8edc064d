"""Lowering the number of operations of a circuit by the associative, commutative and distributive laws.

`circuit.py` explains references, fingerprints, atoms and magnitudes. A rewrite gives one node a new definition with
the same value:

    1. Flatten the node into a list of items, which are its addends or its factors: (a + b) + c gives a, b, c.
    2. Choose two items, and join them first. They may simply be added or multiplied. Two addends with a common
       factor may instead be factored, fa + fb = f(a + b), and a factor may be distributed over a sum.
    3. Join the other items to that pair, which gives the node's value again.
    4. Keep the new definition if the cost of the whole circuit allows it, and otherwise go back to the old one.

Each partial result is looked up by its fingerprint, and costs nothing if the circuit computes it already. That is how
partial sums and products come to be shared.

`sweep` makes only the rewrites that save an operation at once. `anneal` tries random ones, and accepts some that cost
operations, in order to leave a local minimum.
"""

from __future__ import annotations

import math

from schurad.native.kernels import Ints, Longs, State, kernel, run, zeros
from schurad.native.random import SEED_SPREAD, new_generator, random_below, random_uniform
from schurad.simplify.circuit import (
    MINUS_ONE,
    MINUS_ZERO,
    MOST_NEW_NODES,
    PLUS_ONE,
    PLUS_ZERO,
    PRODUCT,
    SUM,
    UNUSED,
    Circuit,
    P,
    Q,
    change_users,
    create,
    find,
    find_stand_in,
    release,
    residue,
    signed_match,
)

_MOST_ITEMS = 8  # addends or factors that a node is flattened into
# `Rewrite.items` holds three lists: the node's own items from 0 on, then the factors of each of two addends.
_FIRST_FACTORS, _SECOND_FACTORS = _MOST_ITEMS, 2 * _MOST_ITEMS
_HOT, _COLD = 0.27, 0.06  # the first and last temperature of annealing, in operations
_FLIP_ITEMS, _FLIP_FACTORS = 30, 40  # the `flip_percent` of annealing, for the node and for the factors of its addends
_TRIALS_PER_CALL = 500_000  # Ctrl-C is seen only between the calls of a kernel


class Rewrite(State):
    """The rewrite that is being tried, and scratch space."""

    node: int  # the node that is to get a new definition
    kind: int  # the new definition: SUM or PRODUCT,
    a: int  # its first operand, or -1 while there is no new definition,
    b: int  # and its second operand
    failed: int  # whether the node itself has turned up as an operand of the new definition
    reused: int  # whether the new definition uses an existing node, which might depend on the node in turn
    items: Ints  # references to addends or factors
    seen: Ints  # by node: the number of the last search for a cycle that reached it
    searches: int  # searches for a cycle so far
    random: Longs  # the state of the random generator

    def __init__(self, nodes: int, seed: int) -> None:
        super().__init__()
        self.items, self.seen = zeros(3 * _MOST_ITEMS), zeros(nodes)
        self.random = new_generator(seed * SEED_SPREAD)


def sweep(circuit: Circuit) -> None:
    """Visit each node once, and rewrite it for as long as that saves operations."""
    run(_sweep, circuit, Rewrite(circuit.capacity, 0), work=circuit.size)


def anneal(circuit: Circuit, trials: int, seed: int) -> None:
    """Try `trials` random rewrites by simulated annealing. The circuit is left in its last state, not its best."""
    rewrite = Rewrite(circuit.capacity, seed)
    for start in range(0, trials, _TRIALS_PER_CALL):
        run(_anneal, circuit, rewrite, start, min(trials, start + _TRIALS_PER_CALL), trials, work=trials)


@kernel
def _flatten(circuit: Circuit, rewrite: Rewrite, reference: int, kind: int, start: int, flip_percent: int) -> int:
    """Flatten a nested sum or product into `rewrite.items`, from the index `start` on. Return the end of the list.

    Nodes with one user are expanded and shared ones are not, since those have to be computed anyway. Each choice is
    reversed with probability `flip_percent`/100. The reference itself is always expanded if it is the node that is
    being rewritten (`start` is 0), or if `flip_percent` is 0.
    """
    items, at, end = rewrite.items, start, start + 1
    items[start] = reference
    while at < end < start + _MOST_ITEMS:
        item = items[at]
        node = item >> 1
        if circuit.kind[node] == kind and not circuit.constant[node]:
            is_root = end == start + 1
            if is_root and start == 0:
                expand = True
            else:
                expand = circuit.users[node] == 1 or (is_root and flip_percent == 0)
                if flip_percent > 0 and random_below(rewrite.random, 100) < flip_percent:
                    expand = not expand
            if expand:  # −(a + b) = (−a) + (−b), and −(ab) = (−a) b
                items[at] = circuit.operands[3 * node] ^ (item & 1)
                items[end] = circuit.operands[3 * node + 1] ^ (item & 1 if kind == SUM else 0)
                end += 1
                continue
        at += 1
    return end


@kernel
def _joined_residue(values: Longs, kind: int, a: int, b: int, prime: int) -> int:
    """Return a + b or ab modulo `prime`, for two references."""
    x, y = residue(values, a, prime), residue(values, b, prime)
    return (x + y if kind == SUM else x * y) % prime


@kernel
def _join(circuit: Circuit, rewrite: Rewrite, kind: int, a: int, b: int) -> int:
    """Return a reference to a + b or ab, as `kind` says. Create a node only if no existing one may stand in for it.

    If the result has the value of the node that is being rewritten, record a and b as that node's new definition.
    """
    if min(a, b) <= MINUS_ZERO:  # x + 0 = x, and 0 x = 0
        return max(a, b) if kind == SUM else PLUS_ZERO
    if kind == PRODUCT and min(a, b) <= MINUS_ONE:  # ±1 x = ±x
        return max(a, b) ^ (min(a, b) & 1)
    if a >> 1 == rewrite.node or b >> 1 == rewrite.node:
        rewrite.failed = 1
    mod_p, mod_q = _joined_residue(circuit.mod_p, kind, a, b, P), _joined_residue(circuit.mod_q, kind, a, b, Q)
    atoms = circuit.atoms[a >> 1] | circuit.atoms[b >> 1]
    found = signed_match(circuit, rewrite.node, mod_p, mod_q)
    if found >= 0:  # this is the value of the node, or its negative
        rewrite.kind, rewrite.a, rewrite.b = kind, a ^ (found & 1), b ^ (found & 1 if kind == SUM else 0)
        return found
    x, y = circuit.magnitude[a >> 1], circuit.magnitude[b >> 1]
    magnitude = (x + y if kind == SUM else x * y) % P
    found = find_stand_in(circuit, mod_p, mod_q, magnitude, atoms)
    if found >= 0:
        rewrite.reused = 1
        return found
    node = create(circuit, kind, mod_p, mod_q, magnitude, atoms)
    circuit.operands[3 * node], circuit.operands[3 * node + 1] = a, b
    circuit.constant[node] = circuit.constant[a >> 1] & circuit.constant[b >> 1]
    are_terms = circuit.single_term[a >> 1] & circuit.single_term[b >> 1]
    circuit.single_term[node] = are_terms if kind == PRODUCT else circuit.constant[node]
    circuit.idle[circuit.idle_count] = node
    circuit.idle_count += 1
    return 2 * node


@kernel
def _join_all(
    circuit: Circuit, rewrite: Rewrite, kind: int, total: int, start: int, end: int, skip: int, other_skip: int
) -> int:
    """Join the items from `start` to `end` onto `total` one by one, except those at `skip` and `other_skip`."""
    for k in range(start, end):
        if k != skip and k != other_skip:
            total = _join(circuit, rewrite, kind, total, rewrite.items[k])
    return total


@kernel
def _factored(circuit: Circuit, rewrite: Rewrite, a: int, b: int, flip_percent: int) -> int:
    """Return a reference to a + b with one common factor taken out, or -1 if they have none."""
    first_end = _flatten(circuit, rewrite, a, PRODUCT, _FIRST_FACTORS, flip_percent)
    second_end = _flatten(circuit, rewrite, b, PRODUCT, _SECOND_FACTORS, flip_percent)
    i, j, common = -1, -1, 0
    for k in range(_FIRST_FACTORS, first_end):
        for h in range(_SECOND_FACTORS, second_end):
            if rewrite.items[k] >> 1 == rewrite.items[h] >> 1:
                common += 1
                # The sweep takes the first common factor. Annealing takes each with equal probability.
                if common == 1 or (flip_percent and random_below(rewrite.random, common) == 0):
                    i, j = k, h
    if not common:
        return -1
    a = _join_all(circuit, rewrite, PRODUCT, PLUS_ONE, _FIRST_FACTORS, first_end, i, i)
    sign = (rewrite.items[i] ^ rewrite.items[j]) & 1  # f a + (−f) b = f (a − b)
    b = _join_all(circuit, rewrite, PRODUCT, PLUS_ONE ^ sign, _SECOND_FACTORS, second_end, j, j)
    return _join(circuit, rewrite, PRODUCT, rewrite.items[i], _join(circuit, rewrite, SUM, a, b))


@kernel
def _distributed(circuit: Circuit, rewrite: Rewrite, factor: int, total: int) -> int:
    """Return a reference to fa + fb, where f is `factor` and `total` is the sum a + b."""
    node, factor = total >> 1, factor ^ (total & 1)
    first = _join(circuit, rewrite, PRODUCT, factor, circuit.operands[3 * node])
    return _join(circuit, rewrite, SUM, first, _join(circuit, rewrite, PRODUCT, factor, circuit.operands[3 * node + 1]))


@kernel
def _is_circular(circuit: Circuit, rewrite: Rewrite) -> bool:
    """Say whether the new definition depends on the node that it is to define."""
    rewrite.searches += 1
    circuit.stack[0], circuit.stack[1], depth = rewrite.a >> 1, rewrite.b >> 1, 2
    while depth:
        depth -= 1
        node = circuit.stack[depth]
        if node == rewrite.node:
            return True
        if rewrite.seen[node] != rewrite.searches and not circuit.frozen[node]:
            rewrite.seen[node] = rewrite.searches
            for k in range(3 * node, 3 * node + 3):
                if circuit.operands[k] > MINUS_ONE:
                    circuit.stack[depth] = circuit.operands[k] >> 1
                    depth += 1
    return False


@kernel
def _swap_operands(circuit: Circuit, new_a: int, new_b: int, old_a: int, old_b: int) -> None:
    """Count the new operands as used and the old ones as no longer used, which updates the circuit's cost."""
    change_users(circuit, new_a >> 1, 1)
    change_users(circuit, new_b >> 1, 1)
    change_users(circuit, old_a >> 1, -1)
    change_users(circuit, old_b >> 1, -1)


@kernel
def _finish(circuit: Circuit, rewrite: Rewrite, result: int, allowance: int) -> bool:
    """Accept the new definition if it adds at most `allowance` operations, and return whether it was accepted.

    `result` is the reference that joining all items gave. In either case, release the nodes that are left without
    users.
    """
    v, before = rewrite.node, circuit.cost
    a, b = circuit.operands[3 * v], circuit.operands[3 * v + 1]
    accepted = result == 2 * v and rewrite.a >= 0 and not rewrite.failed
    if accepted:
        _swap_operands(circuit, rewrite.a, rewrite.b, a, b)
        accepted = circuit.cost - before <= allowance and not (rewrite.reused and _is_circular(circuit, rewrite))
        if accepted:
            circuit.kind[v], circuit.operands[3 * v], circuit.operands[3 * v + 1] = rewrite.kind, rewrite.a, rewrite.b
        else:
            _swap_operands(circuit, a, b, rewrite.a, rewrite.b)
    for k in range(circuit.idle_count):
        if not circuit.users[circuit.idle[k]] and circuit.kind[circuit.idle[k]] != UNUSED and circuit.idle[k] > 1:
            release(circuit, circuit.idle[k])
    circuit.idle_count, rewrite.a, rewrite.failed, rewrite.reused = 0, -1, 0, 0
    return accepted


@kernel
def _is_rewritable(circuit: Circuit, v: int) -> bool:
    """Say whether v is a sum or product that may be changed, and the circuit has room for the attempt."""
    has_room = circuit.size + MOST_NEW_NODES < circuit.capacity
    return has_room and SUM <= circuit.kind[v] <= PRODUCT and not circuit.frozen[v] and not circuit.constant[v]


@kernel
def _improve(circuit: Circuit, rewrite: Rewrite) -> bool:
    """Make the first rewrite of `rewrite.node` that saves an operation, and return whether there was one.

    Only promising pairs are tried: those that have a common factor, are computed elsewhere, or are both constant.
    """
    kind = circuit.kind[rewrite.node]
    end = _flatten(circuit, rewrite, 2 * rewrite.node, kind, 0, 0)
    for i in range(end):
        for j in range(i):
            a, b = rewrite.items[i], rewrite.items[j]
            pair = _factored(circuit, rewrite, a, b, 0) if kind == SUM else -1
            if pair < 0 and end > 2:
                mod_p = _joined_residue(circuit.mod_p, kind, a, b, P)
                mod_q = _joined_residue(circuit.mod_q, kind, a, b, Q)
                known = find(circuit, mod_p, mod_q)
                # Nothing is gained if the pair exists only as a part of this node's present definition.
                is_own_part = (
                    known > MINUS_ONE
                    and circuit.users[known >> 1] == 1
                    and circuit.operands[3 * (known >> 1)] >> 1 == b >> 1
                )
                if (known >= 0 and not is_own_part) or (circuit.constant[a >> 1] and circuit.constant[b >> 1]):
                    pair = _join(circuit, rewrite, kind, a, b)
            if pair >= 0 and _finish(circuit, rewrite, _join_all(circuit, rewrite, kind, pair, 0, end, i, j), -1):
                return True
    return False


@kernel
def _sweep(circuit: Circuit, rewrite: Rewrite) -> int:
    rewrite.a = -1
    for v in range(circuit.size):
        rewrite.node = v
        while _is_rewritable(circuit, v) and _improve(circuit, rewrite):
            pass
    return 0


@kernel
def _anneal(circuit: Circuit, rewrite: Rewrite, start: int, stop: int, trials: int) -> int:
    """Make the trials from `start` to `stop`, out of `trials` in all. The temperature falls linearly."""
    rewrite.a = -1
    for step in range(start, stop):
        rewrite.node = random_below(rewrite.random, circuit.size)
        if not _is_rewritable(circuit, rewrite.node):
            continue
        kind = circuit.kind[rewrite.node]
        end = _flatten(circuit, rewrite, 2 * rewrite.node, kind, 0, _FLIP_ITEMS)
        i = random_below(rewrite.random, end)
        j = (i + 1 + random_below(rewrite.random, end - 1)) % end  # any item but i
        a, b, pair = rewrite.items[i], rewrite.items[j], -1
        if kind == SUM and random_below(rewrite.random, 4):  # three times in four
            pair = _factored(circuit, rewrite, a, b, _FLIP_FACTORS)
        elif (
            kind == PRODUCT
            and circuit.kind[b >> 1] == SUM
            and not circuit.constant[b >> 1]
            and random_below(rewrite.random, 2)
        ):
            pair = _distributed(circuit, rewrite, a, b)
        if pair < 0 and end == 2:  # the rewrite would change nothing
            continue
        pair = _join(circuit, rewrite, kind, a, b) if pair < 0 else pair
        if random_below(rewrite.random, 2):  # (pair + c) + d, or else pair + (c + d)
            result = _join_all(circuit, rewrite, kind, pair, 0, end, i, j)
        else:
            neutral = PLUS_ZERO if kind == SUM else PLUS_ONE
            others = _join_all(circuit, rewrite, kind, neutral, 0, end, i, j)
            result = _join(circuit, rewrite, kind, pair, others)
        temperature = _HOT + (_COLD - _HOT) * step / trials
        # Metropolis's rule: d more operations are accepted with the probability exp(−d/temperature).
        _finish(circuit, rewrite, result, int(-temperature * math.log(random_uniform(rewrite.random))))
    return 0
