"""`ArrayFunction`, the form into which a formula with vectors and matrices is read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from schurad.arrays import graph
from schurad.arrays.nodes import Node
from schurad.arrays.sizes import Shape, Size
from schurad.arrays.terms import written
from schurad.errors import SchuradError
from schurad.tape.signature import unused_name


class Requirement(NamedTuple):
    """What keeps an index inside its axis: `margin` is not negative, unless one of the loops' `counts` is 0."""

    margin: Size
    counts: tuple[Size, ...]
    message: str


@dataclass(frozen=True, eq=False)
class ArrayFunction:
    root: Node
    variables: tuple[Node, ...]
    parameters: tuple[Node, ...]  # in the order of a call. Whole numbers that no shape determines are among them
    integers: tuple[str, ...]  # the names of the sizes, and of any index that no sum runs over
    lines: tuple[Node, ...] = ()  # the user's named lines, in order
    requirements: tuple[Requirement, ...] = ()
    source: tuple[object, object] = (None, None)  # the `f` and `wrt` from which it can be read again
    symbols: Mapping[str, object] = field(default_factory=dict)  # the user's own SymPy objects, by name
    result_name: str | None = None
    is_weighted: bool = False  # whether it came from `weighted`
    constants: Mapping[str, Any] = field(default_factory=dict)  # the arrays that traced code closed over, by name
    undefined: tuple[str, ...] = ()  # the functions that have no definition

    @property
    def inputs(self) -> tuple[Node, ...]:
        return self.variables + self.parameters

    @cached_property
    def names(self) -> frozenset[str]:
        """All the names that the user has given."""
        named = (*(v.data for v in self.inputs), *self.integers, *(line.data[0] for line in self.lines))
        return frozenset([*named, *self.constants, *self.undefined, *filter(None, [self.result_name])])

    @property
    def has_arrays(self) -> bool:
        """Whether any input is an array or a size. If not, arrays arise only from literals such as [x, y]."""
        return bool(self.integers) or any(v.shape for v in self.inputs)

    def weighted(self) -> ArrayFunction:
        """Return the scalar function Σ wᵢ fᵢ, whose first parameter is w."""
        weights = graph.named_input(unused_name("w", self.names), self.root.shape)
        root = graph.product(written("*,*->", weights, self.root, batch=len(weights.shape)))
        return replace(self, root=root, parameters=(weights, *self.parameters), is_weighted=True)

    def check_indices(self, sizes: Mapping[str, int]) -> None:
        for margin, counts, message in self.requirements:
            if margin.at(sizes) < 0 and all(count.at(sizes) > 0 for count in counts):
                names = sorted(set[str]().union(margin.names, *(count.names for count in counts)))
                raise SchuradError(f"With {', '.join(f'{name} = {sizes[name]}' for name in names)}: {message}")


def lengths(shape: Shape, sizes: Mapping[str, int]) -> tuple[int, ...]:
    return tuple(max(size.at(sizes), 0) for size in shape)
