"""`Node`, a vertex of the array graph. Equal nodes are one object, so they can be compared with `is`.

| kind | data | value |
| --- | --- | --- |
| input | the name | a variable, a parameter, a constant array, or a size that is used as a number |
| number | a fraction, or "pi" | |
| map | an opcode of `tape/operations.py` | that operation on each item. An operand has the result's shape, or none |
| contraction | pairs of a `Term` and its coefficient | their sum |
| stack | an axis | the operands, side by side along that axis |
| function | a name in `routines.py` | a function of whole arrays, such as an inverse. Leading axes are a batch |
| line | the name, and whether it is a row | its operand, which the user has named |
| call | a name, and nodes | its operand, which the user wrote as that call, such as norm(x) |
| range | | 0, 1, 2 and so on |
| identity | | an identity matrix that is never stored. In a term, it is the condition that two indices are equal |
| triangle | | a matrix of ones on and below the diagonal that is never stored. As a factor, it gives running sums |
| sparse | the name | a constant `coo_array` with any number of axes. As a factor, it also gathers and scatters |
| permutation | | the 3 × 3 × 3 symbol of Levi-Civita, from which cross products are made |
"""

from __future__ import annotations

import weakref
import zlib
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from schurad.arrays.sizes import Shape

Vertex = TypeVar("Vertex")


class Node:
    """`order` sorts nodes in the same way in every process, with operands before their users."""

    __slots__ = ("__weakref__", "data", "depth", "kind", "operands", "order", "shape", "symmetric")

    def __init__(self, kind: str, data: Any, operands: tuple[Node, ...], shape: Shape, symmetric: bool) -> None:
        self.kind, self.data, self.operands, self.shape = kind, data, operands, shape
        self.symmetric = symmetric  # whether it is a matrix that is known to equal its transpose
        self.depth: int = 1 + max((operand.depth for operand in operands), default=0)
        text = repr((kind, data, operands, shape, symmetric)).encode()
        self.order: int = self.depth << 64 | zlib.crc32(text) << 32 | zlib.crc32(text[::-1])

    def __repr__(self) -> str:
        return f"{self.data if self.kind == 'input' else self.kind}:{self.order:x}"


_existing: weakref.WeakValueDictionary[tuple[object, ...], Node] = weakref.WeakValueDictionary()


def node(kind: str, data: Any, operands: tuple[Node, ...], shape: Shape, symmetric: bool = False) -> Node:
    key = kind, data, operands, shape, symmetric
    if (found := _existing.get(key)) is None:
        found = _existing[key] = Node(*key)
    return found


def below(roots: Iterable[Vertex], operands: Callable[[Any], Iterable[Vertex]] = lambda v: v.operands) -> list[Vertex]:
    """Return the roots and all that they depend on, from left to right, with operands before their users."""
    done: dict[Vertex, None] = {}
    waiting = [(root, False) for root in reversed(list(roots))]
    while waiting:
        v, is_ready = waiting.pop()
        if is_ready:
            done[v] = None
        elif v not in done:
            waiting += [(v, True), *((u, False) for u in reversed(list(operands(v))))]
    return list(done)
