"""Face elimination (Naumann), which performs one product at a time.

It works on the line graph. That has a vertex for each entry of C, and an edge from c(v, j) to c(i, v) for each product
c(i, v) c(v, j) that is still to be done. Such an edge is called a face. To eliminate a face is to form its product and
remove the face. The product inherits the predecessors of c(v, j) and the successors of c(i, v). It is added to a vertex
that has exactly those neighbours, or else becomes a new vertex. So several vertices may hold parts of one entry of C,
each part to be multiplied by different neighbours.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

from schurad.system.linearise import Linearised
from schurad.system.stage import Change, Entry, Product, Stage


class Face(NamedTuple):
    """A product, as the numbers of two vertices of the line graph: an edge into a pivot, and an edge out of it."""

    first: int
    second: int


class LineGraph:
    """The line graph partway through a face elimination.

    The entries of C are numbered row by row from 0, and each new vertex takes the next number, `count`. For a vertex a,
    `ends[a]` is the entry (i, j) that it is part of, and `before[a]` and `after[a]` are its predecessors and successors
    in the line graph. `parallel[entry]` lists the vertices that are parts of that entry.
    """

    def __init__(self, system: Linearised) -> None:
        stage = Stage(system)
        number = {entry: a for a, entry in enumerate(stage.entries())}
        stage.prune()
        self.sizes, self.count = stage.sizes, len(number)
        self.ends: dict[int, Entry] = {number[entry]: entry for entry in stage.entries()}
        self.before = {a: {number[j, k] for k in stage.predecessors[j]} for a, (_, j) in self.ends.items()}
        self.after = {a: {number[k, i] for k in stage.successors[i]} for a, (i, _) in self.ends.items()}
        self.parallel: dict[Entry, tuple[int, ...]] = {entry: (a,) for a, entry in self.ends.items()}

    def copy(self) -> LineGraph:
        twin = copy.copy(self)
        twin.ends, twin.parallel = dict(self.ends), dict(self.parallel)
        twin.before, twin.after = ({a: set(s) for a, s in side.items()} for side in (self.before, self.after))
        return twin

    def faces(self) -> list[Face]:
        """Return the faces that are left. The elimination is finished when there are none."""
        return [Face(a, b) for a, following in self.after.items() for b in sorted(following)]

    def cost(self, face: Face) -> int:
        """Return the multiplications in the face's product, which is 1 unless vertices have sizes."""
        (v, j), (i, _) = self.ends[face.first], self.ends[face.second]
        return self.sizes[i] * self.sizes[v] * self.sizes[j]

    def apply(self, face: Face) -> Change:
        """Eliminate the face, and return what that did."""
        a, b = face
        (v, j), (i, _) = self.ends[a], self.ends[b]
        change = Change(v, [j], [i], cost=self.cost(face))
        result = self._find((i, j), self.before[a], self.after[b])
        if result is None:
            result = self._insert((i, j), self.before[a], self.after[b])
            change.fill.append((i, j))
        else:
            change.absorption.append((i, j))
        change.products.append(Product(result, b, a))  # c(i, j) += c(i, v) c(v, j)
        self.after[a].remove(b)
        self.before[b].remove(a)
        # Each factor has lost a neighbour. It is removed if that was its last one on that side. Otherwise it may now
        # have the same neighbours as a parallel vertex, which is then merged into it.
        for factor, partners in ((a, self.after[a]), (b, self.before[b])):
            entry = self.ends[factor]
            gone = self._find(entry, self.before[factor], self.after[factor], other_than=factor) if partners else factor
            if gone is None:
                continue
            if gone != factor:
                change.merged.append((factor, gone))
                change.absorption.append(entry)
            change.dropped.append(gone)
            change.removed.append(entry)
            self._remove(gone)
        return change

    def _find(self, entry: Entry, before: set[int], after: set[int], other_than: int = -1) -> int | None:
        """Return the first vertex that is part of `entry` and has exactly these neighbours, if there is one."""
        parts = self.parallel.get(entry, ())
        return next((a for a in parts if a != other_than and self.before[a] == before and self.after[a] == after), None)

    def _insert(self, entry: Entry, before: set[int], after: set[int]) -> int:
        new, self.count = self.count, self.count + 1
        self.ends[new], self.before[new], self.after[new] = entry, set(before), set(after)
        self.parallel[entry] = (*self.parallel.get(entry, ()), new)
        for a in before:
            self.after[a].add(new)
        for b in after:
            self.before[b].add(new)
        return new

    def _remove(self, gone: int) -> None:
        entry = self.ends.pop(gone)
        self.parallel[entry] = tuple(a for a in self.parallel[entry] if a != gone)
        for a in self.before.pop(gone):
            self.after[a].remove(gone)
        for b in self.after.pop(gone):
            self.before[b].remove(gone)
