"""An order for straight-line code in which few values are alive at once, so that a compiler keeps more in registers.

Compilers mostly leave statements where they stand. So inputs are read first, which also lets a result overwrite them.
Calls of the library come next, since each one clears the registers. After that, the next statement is always the one
that comes nearest to being the last use of its operands, and a result is stored as soon as it is known.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from schurad.writers.code_expression import Statement

_FEWEST, _MOST = 64, 3000  # statements. Shorter code reads better as written, and the search is quadratic
_ITEM = re.compile(r"\w+[\[(][\d, ]+[\])]")
_LIBRARY_CALL = re.compile(r"\b(exp|log|pow|a?sin|a?cos|a?tan|hypot|cbrt|erf)\w*\(")


def scheduled(statements: Sequence[Statement]) -> list[Statement]:
    """Reorder statements, of which each comes after those that it reads. No two may store to one place."""
    if not _FEWEST <= len(statements) <= _MOST:
        return list(statements)
    schedule = _Schedule(statements)
    for k, statement in enumerate(statements):
        if statement.variable and not schedule.operands[k] and _ITEM.fullmatch(statement.value):
            schedule.append(k)
    for k in schedule.needed_by([k for k, statement in enumerate(statements) if _LIBRARY_CALL.search(statement.value)]):
        schedule.append(k)
    while schedule.ready:
        schedule.append(max(sorted(schedule.ready), key=schedule.merit))
    return [statements[k] for k in schedule.position]


class _Schedule:
    def __init__(self, statements: Sequence[Statement]) -> None:
        defining = {statement.variable: k for k, statement in enumerate(statements)}
        self.operands = [
            sorted({defining[word] for word in re.findall(r"\w+", statement.value) if defining.get(word, k) < k})
            for k, statement in enumerate(statements)
        ]
        self.users: list[set[int]] = [set() for _ in statements]  # those that are still to come
        for k, operands in enumerate(self.operands):
            for operand in operands:
                self.users[operand].add(k)
        self.is_store = [not statement.variable for statement in statements]
        self.position: dict[int, int] = {}  # of the statements so far, in their order
        self.ready = {k for k, operands in enumerate(self.operands) if not operands}

    def needed_by(self, statements: list[int]) -> list[int]:
        needed = set(statements)
        for k in reversed(range(len(self.operands))):
            needed.update(self.operands[k] if k in needed else ())
        return sorted(needed)

    def append(self, k: int) -> None:
        if k in self.position:
            return
        self.position[k] = len(self.position)
        self.ready.remove(k)
        for operand in self.operands[k]:
            self.users[operand].remove(k)
        released = sorted(user for user in self.users[k] if all(map(self.position.__contains__, self.operands[user])))
        self.ready.update(released)
        if self.operands[k]:  # no result is stored until all inputs are read
            for store in [user for user in released if self.is_store[user]]:
                self.append(store)

    def merit(self, k: int) -> tuple[float, int]:
        """Its share in freeing its operands' registers, less the one that it takes; and how fresh its operands are."""
        freed = sum(1 / len(self.users[operand]) for operand in self.operands[k])
        is_kept = any(not self.is_store[user] or len(self.operands[user]) > 1 for user in self.users[k])
        return freed - is_kept, max((self.position[operand] for operand in self.operands[k]), default=-1)
