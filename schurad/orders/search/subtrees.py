"""Improving the order of a symmetric matrix by ordering connected pieces of its elimination tree again.

Such a piece can be made a run of the order, so rearranging it changes the column of no pivot outside it. A trial takes
a random piece, and orders it greedily by the least mean fill (Rothberg and Eisenstat, 1998): a pivot's fill, divided by
a power of the number of pivots that can go with it at no further fill. Noise on the scores makes each trial different.

On grids and meshes this gains about a tenth, where moving single pivots as `windows.py` does gains a few hundredths: a
separator moves only if many pivots move at once.
"""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

import numpy as np

from schurad.native.kernels import Ints, Longs, Reals, State, kernel, run, view, zeros
from schurad.native.random import new_generator, random_below, random_uniform
from schurad.orders.search.bitset_graph import BITS, count_bits, lowest_bit

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_SMALLEST, _LARGEST = 20, 200  # the range of the pieces' sizes
_MOST_WORDS = 16  # of a bit set. A piece with more vertices in and above it is passed over
_MOST_LOCAL = _MOST_WORDS * BITS
_FREE, _GONE = -1.0, 1e300  # the scores of a pivot that makes no fill, and of one that has been eliminated
_NONE = -1
_TRIALS_PER_CALL = 30  # the clock is read between calls


class SubtreeWalk(State):
    """The columns of the factor and their tree. The first `pivots` vertices are ordered, and the others are kept.

    Attributes
    ----------
    cost
        The entries below the diagonal of the pivots' columns or, with `squares`, the sum of the squared counts.
    """

    size: int  # the number of vertices, which is also the number of the imaginary parent of all roots
    pivots: int
    starts: Ints  # the pattern, in compressed columns
    indices: Ints
    squares: int
    cost: int
    parent: Ints
    first_child: Ints
    next_sibling: Ints
    pool: Ints  # holds the columns. A new column goes at the end, and the old one is left behind
    used: int
    capacity: int
    column: Longs  # where each vertex's column begins in the pool
    count: Ints  # its length
    members: Ints  # the piece's pivots, and then the vertices above it that it touches
    local: Ints  # for each vertex, its place in `members`, or _NONE
    spare: Ints  # scratch space for a list of vertices
    seen: Longs  # for each vertex, the last column that it was added to, by the place of that column in the pool
    words: int  # of each of the piece's bit sets
    sets: Longs  # for each member, itself and its neighbours
    marks: Longs  # three more sets
    scores: Reals
    noise: Reals
    settings: Reals  # the temperature, and the power in the mean fill
    random: Longs

    def __init__(self, pattern: csc_array, order: np.ndarray, entries: int, squares: bool, seed: int) -> None:
        """`entries` is the number in the factor that `order` gives."""
        super().__init__()
        self.size, self.pivots, self.squares = pattern.shape[0], len(order), squares
        self.starts, self.indices = (np.array(part, np.int32).data for part in (pattern.indptr, pattern.indices))
        self.parent, self.first_child, self.next_sibling, self.count = (zeros(self.size + 1) for _ in range(4))
        self.members, self.local, self.spare = (zeros(self.size + 1) for _ in range(3))
        self.column, self.seen = zeros(self.size, "int64"), zeros(self.size, "int64")
        self.capacity = 2 * entries + self.size + 4 * _LARGEST * _MOST_LOCAL
        self.pool, self.random = zeros(self.capacity), new_generator(seed)
        self.sets, self.marks = zeros(_MOST_LOCAL * _MOST_WORDS, "int64"), zeros(3 * _MOST_WORDS, "int64")
        self.scores, self.noise, self.settings = (zeros(_LARGEST, "float64") for _ in range(3))
        self._load(order)

    def _load(self, order: np.ndarray) -> None:
        view(self.members)[: self.size] = members = np.concatenate([order, np.arange(self.pivots, self.size)])
        view(self.local)[members] = np.arange(self.size)
        view(self.first_child)[:], view(self.seen)[:], self.used, self.cost = _NONE, _NONE, 0, 0
        run(_walk, self, -1, work=10**9)
        view(self.local)[:] = _NONE

    def order(self) -> np.ndarray:
        """Return the pivots so that each comes before its parent."""
        run(_walk, self, -2, work=10**9)
        return view(self.spare)[self.pivots : 0 : -1].copy()

    def anneal(self, temperature: float, deadline: float) -> None:
        """Make trials until the deadline, by which the temperature has fallen to 0."""
        start = time.monotonic()
        while (now := time.monotonic()) < deadline:
            self.settings[0] = temperature * max(0, 1 - 1.2 * (now - start) / (deadline - start))
            self.advance(_TRIALS_PER_CALL)

    def advance(self, trials: int) -> None:
        """Make the trials. If the pool fills up first, write the columns afresh in place of the rest."""
        if run(_walk, self, trials, work=10**9):
            order = self.order()
            self.capacity = max(self.capacity, 2 * int(view(self.count).sum()) + self.capacity // 4)
            self.pool = zeros(self.capacity)
            self._load(order)


@kernel
def _price(walk: SubtreeWalk, count: int) -> int:
    return count * count if walk.squares else count


@kernel
def _adopt(walk: SubtreeWalk, v: int, length: int, above: int) -> None:
    """Make v a child of the first pivot of the piece in its column or, if there is none, of `above`."""
    first = length
    for at in range(walk.column[v], walk.column[v] + walk.count[v]):
        first = min(first, walk.local[walk.pool[at]])
    parent = walk.members[first] if first < length else above
    walk.parent[v], walk.next_sibling[v], walk.first_child[parent] = parent, walk.first_child[parent], v


@kernel
def _add_to_column(walk: SubtreeWalk, v: int, u: int) -> None:
    if walk.local[u] > walk.local[v] and walk.seen[u] != walk.column[v]:
        walk.seen[u], walk.pool[walk.used] = walk.column[v], u
        walk.used += 1


@kernel
def _write_columns(walk: SubtreeWalk, length: int, above: int) -> None:
    """Write the columns of the first `length` members: each joins the matrix's own with those of its children."""
    for k in range(length):
        v = walk.members[k]
        walk.column[v] = walk.used
        for at in range(walk.starts[v], walk.starts[v + 1]):
            _add_to_column(walk, v, walk.indices[at])
        child = walk.first_child[v]
        while child != _NONE:
            for at in range(walk.column[child], walk.column[child] + walk.count[child]):
                _add_to_column(walk, v, walk.pool[at])
            child = walk.next_sibling[child]
        walk.count[v] = walk.used - walk.column[v]
        walk.cost += _price(walk, walk.count[v])
        _adopt(walk, v, length, above)


@kernel
def _grow_piece(walk: SubtreeWalk) -> int:
    """Put a random connected piece of the tree into `members`, and return its length. Its top is left in `spare[0]`."""
    most = int(_SMALLEST * math.exp(math.log(_LARGEST / _SMALLEST) * random_uniform(walk.random)))
    top = walk.spare[0] = random_below(walk.random, walk.pivots)
    length, waiting = 0, 1
    while waiting and length < most:
        drawn, waiting = random_below(walk.random, waiting), waiting - 1
        v, walk.spare[drawn] = walk.spare[drawn], walk.spare[waiting]
        walk.members[length], walk.local[v], length = v, length, length + 1
        if length == 1 or v == walk.parent[top]:
            top, walk.spare[waiting] = v, walk.parent[v]
            waiting += walk.parent[v] != walk.size
        child = walk.first_child[v]
        while child != _NONE:
            walk.spare[waiting] = child
            waiting, child = waiting + (walk.local[child] == _NONE), walk.next_sibling[child]
    walk.spare[0] = top
    return length


@kernel
def _join(walk: SubtreeWalk, v: int) -> None:
    """Make the vertices in v's column a clique in the piece's bit sets."""
    n = walk.words
    for w in range(n):
        walk.marks[w] = 0
    for at in range(walk.column[v], walk.column[v] + walk.count[v]):
        walk.marks[walk.local[walk.pool[at]] // BITS] |= 1 << walk.local[walk.pool[at]] % BITS
    for at in range(walk.column[v], walk.column[v] + walk.count[v]):
        for w in range(n):
            walk.sets[walk.local[walk.pool[at]] * n + w] |= walk.marks[w]


@kernel
def _write_sets(walk: SubtreeWalk, length: int, top: int) -> None:
    """Write the piece's graph as it is once the subtrees below it have gone. The vertices above it are a clique."""
    n = walk.words = (length + walk.count[top] + BITS - 1) // BITS
    for w in range((length + walk.count[top]) * n):
        walk.sets[w] = 0
    _join(walk, top)
    for k in range(length):
        v = walk.members[k]
        walk.sets[k * n + k // BITS] |= 1 << k % BITS
        for at in range(walk.starts[v], walk.starts[v + 1]):
            other = walk.local[walk.indices[at]]
            if other != _NONE:
                walk.sets[k * n + other // BITS] |= 1 << other % BITS
                walk.sets[other * n + k // BITS] |= 1 << k % BITS
        child = walk.first_child[v]
        while child != _NONE:
            if walk.local[child] == _NONE:
                _join(walk, child)
            child = walk.next_sibling[child]


@kernel
def _mean_fill(walk: SubtreeWalk, v: int) -> float:
    sets, n, missing, companions = walk.sets, walk.words, 0, 0
    for word in range(n):
        neighbours = sets[v * n + word]
        while neighbours:
            u, beyond = word * BITS + lowest_bit(neighbours), 0
            neighbours &= neighbours - 1
            for w in range(n):
                missing += count_bits(sets[v * n + w] & ~sets[u * n + w])
                beyond |= sets[u * n + w] & ~sets[v * n + w]
            companions += beyond == 0  # u has no neighbour that v lacks
    if companions > 1:
        return missing * walk.noise[v] * math.exp(-walk.settings[1] * math.log(companions)) if missing else _FREE
    return missing * walk.noise[v] if missing else _FREE


@kernel
def _best_pivot(walk: SubtreeWalk, length: int) -> int:
    """Return a pivot that makes no fill if one is known. Otherwise renew the stale scores, and take the least."""
    best = 0
    for v in range(length):
        if walk.scores[v] == _FREE:
            return v
    for v in range(length):
        if walk.marks[v // BITS] >> v % BITS & 1 and walk.scores[v] != _GONE:
            walk.scores[v] = _mean_fill(walk, v)
        if walk.scores[v] < walk.scores[best]:
            best = v
    for w in range(walk.words):
        walk.marks[w] = 0
    return best


@kernel
def _eliminate(walk: SubtreeWalk, v: int, length: int) -> int:
    """Eliminate a member, and return its count. The first set of `marks` gains the pivots whose scores go stale."""
    sets, marks, n, count = walk.sets, walk.marks, walk.words, 0
    sets[v * n + v // BITS] &= ~(1 << v % BITS)
    for w in range(n):
        marks[w], marks[n + w] = marks[w] | sets[v * n + w], 0
    for word in range(n):
        neighbours = sets[v * n + word]
        while neighbours:
            u, gained, beyond = word * BITS + lowest_bit(neighbours), 0, 0
            neighbours, count = neighbours & (neighbours - 1), count + 1
            sets[u * n + v // BITS] &= ~(1 << v % BITS)
            for w in range(n):
                gained |= sets[v * n + w] & ~sets[u * n + w]
                beyond |= sets[u * n + w] & ~sets[v * n + w]
                sets[u * n + w] |= sets[v * n + w]
            if u < length and not beyond:
                walk.scores[u] = _FREE
            for w in range(n if gained else 0):  # a vertex next to both ends of a new entry has less fill to make
                marks[w] |= marks[n + w] & sets[u * n + w]
                marks[n + w] |= sets[u * n + w]
    walk.scores[v] = _GONE
    return count


@kernel
def _order_greedily(walk: SubtreeWalk, length: int, limit: float) -> bool:
    """Put a new order of the piece into `spare`, and say whether it costs at most `limit`."""
    spread, cost = random_uniform(walk.random), 0
    walk.settings[1] = 0.3 + 0.7 * random_uniform(walk.random)
    for v in range(length):
        walk.noise[v], walk.scores[v] = 1 + spread * random_uniform(walk.random), 0
    for w in range(walk.words):
        walk.marks[w] = -1
    for k in range(length):
        v = _best_pivot(walk, length)
        walk.spare[k] = walk.members[v]
        cost += _price(walk, _eliminate(walk, v, length))
        if cost > limit:
            return False
    return True


@kernel
def _replace_piece(walk: SubtreeWalk, length: int, top: int) -> None:
    """Give the piece the order in `spare`. The subtrees that hang from it find their new parents."""
    above, hanging = walk.parent[top], 0
    if walk.first_child[above] == top:
        walk.first_child[above] = walk.next_sibling[top]
    else:
        sibling = walk.first_child[above]
        while walk.next_sibling[sibling] != top:
            sibling = walk.next_sibling[sibling]
        walk.next_sibling[sibling] = walk.next_sibling[top]
    for k in range(length):
        walk.members[k], walk.local[walk.spare[k]] = walk.spare[k], k
    for k in range(length):
        child, walk.first_child[walk.members[k]] = walk.first_child[walk.members[k]], _NONE
        while child != _NONE:
            walk.spare[hanging] = child
            hanging, child = hanging + (walk.local[child] == _NONE), walk.next_sibling[child]
    for k in range(hanging):
        _adopt(walk, walk.spare[k], length, above)
    _write_columns(walk, length, above)


@kernel
def _walk(walk: SubtreeWalk, trials: int) -> int:
    """Make the trials, and return 1 if the pool is full. With −1, write all columns; with −2, list the tree."""
    if trials == -1:
        _write_columns(walk, walk.pivots, walk.size)
    if trials == -2:
        walk.spare[0], listed = walk.size, 1
        for k in range(walk.pivots + 1):
            child = walk.first_child[walk.spare[k]]
            while child != _NONE:
                walk.spare[listed], listed, child = child, listed + 1, walk.next_sibling[child]
    for _ in range(trials):
        if walk.used + _LARGEST * _MOST_LOCAL > walk.capacity:
            return 1
        length, cost = _grow_piece(walk), 0
        top = walk.spare[0]
        end = length + walk.count[top]
        for k in range(length, end):
            walk.members[k] = walk.pool[walk.column[top] + k - length]
            walk.local[walk.members[k]] = k
        if length > 1 and end <= _MOST_LOCAL:
            for k in range(length):
                cost += _price(walk, walk.count[walk.members[k]])
            _write_sets(walk, length, top)
            if _order_greedily(walk, length, cost - walk.settings[0] * math.log(random_uniform(walk.random))):
                walk.cost -= cost
                _replace_piece(walk, length, top)
        for k in range(end):
            walk.local[walk.members[k]] = _NONE
    return 0
