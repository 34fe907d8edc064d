"""Rewriting a circuit by the laws of a ring, to fewer operations.

A move opens one node into the addends or factors that it is made of, joins two of them first, and puts the rest back.
Two addends with a common factor may be joined as f(a + b), and a factor with a sum as fa + fb. Whatever the circuit
holds already is free, so partial sums and products get shared. A sweep makes the moves that gain at once; annealing
makes random ones too.
"""

from __future__ import annotations

import math

from schurad.native.kernels import Ints, Longs, State, kernel, run, zeros
from schurad.native.random import new_generator, random_below, random_uniform
from schurad.simplify.circuit import (
    MOST_MADE,
    PRODUCT,
    SUM,
    UNIT,
    UNUSED,
    Circuit,
    P,
    Q,
    create,
    find,
    hold,
    matching,
    release,
    signed,
)

_MOST_ITEMS = 8
_FIRST, _SECOND = _MOST_ITEMS, 2 * _MOST_ITEMS  # where the factors of two addends stand in `items`
_HOT, _COLD = 0.30, 0.09  # temperatures, in operations


class Rewrite(State):
    node: int
    kind: int  # its new definition, once `a` is not -1
    a: int
    b: int
    failed: int
    reused: int
    items: Ints
    seen: Ints  # by node: the last search that reached it
    searches: int
    random: Longs

    def __init__(self, nodes: int, seed: int) -> None:
        super().__init__()
        self.items, self.seen, self.random = zeros(3 * _MOST_ITEMS), zeros(nodes), new_generator(seed * 7919)


def sweep(circuit: Circuit) -> None:
    run(_sweep, circuit, Rewrite(circuit.capacity, 0), work=circuit.size)


def anneal(circuit: Circuit, moves: int, seed: int) -> None:
    move = Rewrite(circuit.capacity, seed)
    for start in range(0, moves, 500_000):
        run(_anneal, circuit, move, start, min(moves, start + 500_000), moves, work=moves)


@kernel
def _open(c: Circuit, m: Rewrite, reference: int, kind: int, start: int, odds: int) -> int:
    """List addends or factors from `start` on, and return where they end. The reference itself is opened; below it,
    a node with one user is, and with `odds` in a hundred one that is shared is too, or one that is not stays shut."""
    items, at, end = m.items, start, start + 1
    items[start] = reference
    while at < end < start + _MOST_ITEMS:
        item = items[at]
        node = item >> 1
        if c.kind[node] == kind and not c.constant[node]:
            whole = end == start + 1 and start == 0
            if whole or (c.users[node] == 1 or (odds == 0 and end == start + 1)) != (
                odds > 0 and random_below(m.random, 100) < odds
            ):
                items[at] = c.operands[3 * node] ^ (item & 1)
                items[end] = c.operands[3 * node + 1] ^ (item & 1 if kind == SUM else 0)
                end += 1
                continue
        at += 1
    return end


@kernel
def _combined(values: Longs, kind: int, a: int, b: int, prime: int) -> int:
    x, y = signed(values, a, prime), signed(values, b, prime)
    return (x + y if kind == SUM else x * y) % prime


@kernel
def _join(c: Circuit, m: Rewrite, kind: int, a: int, b: int) -> int:
    """A reference to a + b or ab. If that is the value of the move's node, it becomes the node's new definition."""
    if min(a, b) <= 1:
        return max(a, b) if kind == SUM else 0
    if kind == PRODUCT and min(a, b) <= UNIT + 1:
        return max(a, b) ^ (min(a, b) & 1)
    if a >> 1 == m.node or b >> 1 == m.node:
        m.failed = 1
    low, high = _combined(c.low, kind, a, b, P), _combined(c.high, kind, a, b, Q)
    atoms = c.atoms[a >> 1] | c.atoms[b >> 1]
    found = matching(c, m.node, low, high)
    if found >= 0:
        m.kind, m.a, m.b = kind, a ^ (found & 1), b ^ (found & 1 if kind == SUM else 0)
        return found
    found = find(c, low, high)
    if found >= 0 and not c.atoms[found >> 1] & ~atoms:
        m.reused = 1
        return found
    node = create(c, kind, low, high, atoms, found < 0)
    c.operands[3 * node], c.operands[3 * node + 1] = a, b
    c.constant[node] = c.constant[a >> 1] & c.constant[b >> 1]
    c.idle[c.idle_count] = node
    c.idle_count += 1
    return 2 * node


@kernel
def _join_all(c: Circuit, m: Rewrite, kind: int, total: int, start: int, end: int, skip: int, other_skip: int) -> int:
    for k in range(start, end):
        if k != skip and k != other_skip:
            total = _join(c, m, kind, total, m.items[k])
    return total


@kernel
def _factored(c: Circuit, m: Rewrite, a: int, b: int, odds: int) -> int:
    """a + b with a common factor taken out, or -1 if they show none."""
    first_end, second_end = _open(c, m, a, PRODUCT, _FIRST, odds), _open(c, m, b, PRODUCT, _SECOND, odds)
    i, j, count = -1, -1, 0
    for k in range(_FIRST, first_end):
        for h in range(_SECOND, second_end):
            if m.items[k] >> 1 == m.items[h] >> 1:
                count += 1
                if count == 1 or (odds and random_below(m.random, count) == 0):
                    i, j = k, h
    if not count:
        return -1
    a = _join_all(c, m, PRODUCT, UNIT, _FIRST, first_end, i, i)
    b = _join_all(c, m, PRODUCT, UNIT ^ ((m.items[i] ^ m.items[j]) & 1), _SECOND, second_end, j, j)
    return _join(c, m, PRODUCT, m.items[i], _join(c, m, SUM, a, b))


@kernel
def _distributed(c: Circuit, m: Rewrite, factor: int, total: int) -> int:
    node, factor = total >> 1, factor ^ (total & 1)
    first = _join(c, m, PRODUCT, factor, c.operands[3 * node])
    return _join(c, m, SUM, first, _join(c, m, PRODUCT, factor, c.operands[3 * node + 1]))


@kernel
def _is_circular(c: Circuit, m: Rewrite) -> bool:
    m.searches += 1
    c.stack[0], c.stack[1], depth = m.a >> 1, m.b >> 1, 2
    while depth:
        depth -= 1
        node = c.stack[depth]
        if node == m.node:
            return True
        if m.seen[node] != m.searches and not c.frozen[node]:
            m.seen[node] = m.searches
            for k in range(3 * node, 3 * node + 3):
                if c.operands[k] > 3:
                    c.stack[depth] = c.operands[k] >> 1
                    depth += 1
    return False


@kernel
def _swap_operands(c: Circuit, new_a: int, new_b: int, old_a: int, old_b: int) -> None:
    hold(c, new_a >> 1, 1)
    hold(c, new_b >> 1, 1)
    hold(c, old_a >> 1, -1)
    hold(c, old_b >> 1, -1)


@kernel
def _finish(c: Circuit, m: Rewrite, result: int, allowance: int) -> bool:
    """Take the new definition if it adds at most `allowance` operations, and release the nodes that are left idle."""
    v, before = m.node, c.cost
    a, b = c.operands[3 * v], c.operands[3 * v + 1]
    taken = result == 2 * v and m.a >= 0 and not m.failed
    if taken:
        _swap_operands(c, m.a, m.b, a, b)
        taken = c.cost - before <= allowance and not (m.reused and _is_circular(c, m))
        if taken:
            c.kind[v], c.operands[3 * v], c.operands[3 * v + 1] = m.kind, m.a, m.b
        else:
            _swap_operands(c, a, b, m.a, m.b)
    for k in range(c.idle_count):
        if not c.users[c.idle[k]] and c.kind[c.idle[k]] != UNUSED and c.idle[k] > 1:
            release(c, c.idle[k])
    c.idle_count, m.a, m.failed, m.reused = 0, -1, 0, 0
    return taken


@kernel
def _is_movable(c: Circuit, v: int) -> bool:
    roomy = c.size + MOST_MADE < c.capacity
    return roomy and SUM <= c.kind[v] <= PRODUCT and not c.frozen[v] and not c.constant[v]


@kernel
def _improve(c: Circuit, m: Rewrite) -> bool:
    kind = c.kind[m.node]
    end = _open(c, m, 2 * m.node, kind, 0, 0)
    for i in range(end):
        for j in range(i):
            a, b = m.items[i], m.items[j]
            pair = _factored(c, m, a, b, 0) if kind == SUM else -1
            if pair < 0 and end > 2:
                known = find(c, _combined(c.low, kind, a, b, P), _combined(c.high, kind, a, b, Q))
                own = known > 3 and c.users[known >> 1] == 1 and c.operands[3 * (known >> 1)] >> 1 == b >> 1
                if (known >= 0 and not own) or (c.constant[a >> 1] and c.constant[b >> 1]):
                    pair = _join(c, m, kind, a, b)
            if pair >= 0 and _finish(c, m, _join_all(c, m, kind, pair, 0, end, i, j), -1):
                return True
    return False


@kernel
def _sweep(c: Circuit, m: Rewrite) -> int:
    m.a = -1
    for v in range(c.size):
        m.node = v
        while _is_movable(c, v) and _improve(c, m):
            pass
    return 0


@kernel
def _anneal(c: Circuit, m: Rewrite, start: int, stop: int, moves: int) -> int:
    m.a = -1
    for step in range(start, stop):
        m.node = random_below(m.random, c.size)
        if not _is_movable(c, m.node):
            continue
        kind = c.kind[m.node]
        end = _open(c, m, 2 * m.node, kind, 0, 30)
        i = random_below(m.random, end)
        j = (i + 1 + random_below(m.random, end - 1)) % end
        a, b, pair = m.items[i], m.items[j], -1
        if kind == SUM and random_below(m.random, 4):
            pair = _factored(c, m, a, b, 40)
        elif kind == PRODUCT and c.kind[b >> 1] == SUM and not c.constant[b >> 1] and random_below(m.random, 2):
            pair = _distributed(c, m, a, b)
        if pair < 0 and end == 2:
            continue
        pair = _join(c, m, kind, a, b) if pair < 0 else pair
        if random_below(m.random, 2):
            result = _join_all(c, m, kind, pair, 0, end, i, j)
        else:
            result = _join(c, m, kind, pair, _join_all(c, m, kind, 0 if kind == SUM else UNIT, 0, end, i, j))
        temperature = _HOT + (_COLD - _HOT) * step / moves
        _finish(c, m, result, int(-temperature * math.log(random_uniform(m.random))))
    return 0
