"""`ArraySystem`, the labelled system that has a vertex for each array and blocks for entries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from schurad.arrays.function import ArrayFunction
from schurad.arrays.points import ArraySignature
from schurad.arrays.rules import Rules
from schurad.arrays.sizes import volume
from schurad.errors import SchuradError
from schurad.hints import Label
from schurad.system.array_vertices import with_named_vertices
from schurad.system.block_structure import BlockArithmetic, BlockStructures
from schurad.system.blocks import BlockSystem, block_pattern
from schurad.system.labelled import LabelledSystem
from schurad.system.linearise import Linearised
from schurad.tape.function import Function

_MOST_ITEMS = 2**62  # of a vertex, as the pivot rules see it


def needs_scalars(what: str, remedy: str = "") -> SchuradError:
    """Return the error for something that a system of blocks cannot do."""
    return SchuradError(
        f'{what} needs a number for each entry, but at level="array" the entries are blocks. {remedy}'
        'For single entries, declare the sizes as numbers and use level="operation".'
    )


class ArraySystem(LabelledSystem):
    """C or H of an array function. `bound` has the sizes and parameters that are fixed.

    `gone` has the labels of the pivots that have been eliminated already.

    Attributes
    ----------
    source
        The function as it was read. The H of a vector function is that of its weighted sum, which is `differentiated`.
    program
        The function that is differentiated, with a line for each vertex.
    vertices
        The variables, and then those lines of the program that depend on them. The last is the output.
    entries
        The blocks, by the keys that a `Stage` uses.
    adjoints
        On H, the adjoint of each vertex.
    open_sizes
        The names of the sizes that have no number. While there are any, the cost is in block products.
    """

    def __init__(
        self, source: ArrayFunction, second_order: bool, bound: Mapping[str, np.ndarray], gone: Sequence[Label] = ()
    ) -> None:
        self.source, self.lines, self.gone = source, {}, list(gone)
        self.differentiated = source.weighted() if second_order and source.root.shape else source
        self.array_signature = ArraySignature(self.differentiated, bound)
        self.program = program = with_named_vertices(self.differentiated)
        operations = BlockSystem(program.root, program.variables, Rules(), second_order)
        varies = {v for v in operations.vertices if v.kind == "line" and v.data[0] not in gone} - {program.root}
        self.vertices = [*program.variables, *(line for line in program.lines if line in varies), program.root]
        self.entries = operations.between(self.vertices)
        self.adjoints = operations.adjoints if second_order else {}
        self._labels: list[Label] = [v.data[0] if v.kind == "line" else v.data for v in self.vertices]
        used = self._size_names()
        self.open_sizes = [name for name in self.array_signature.open_sizes if name in used]
        self.system = self._pattern(second_order)

    def _size_names(self) -> set[str]:
        sizes = [size for v in self.vertices for size in v.shape]
        sizes += [size for block in self.entries.values() for term in block.terms for size in term.sizes]
        return set[str]().union(*(size.names for size in sizes))

    def _pattern(self, second_order: bool) -> Linearised:
        pattern = block_pattern(self.entries, len(self.vertices), len(self.program.variables), second_order)
        pattern = replace(pattern, statements=np.array([label in self.source.names for label in self._labels]))
        if self.open_sizes:
            return replace(pattern, sizes=None)
        sizes = self.array_signature.sizes
        arithmetic = BlockArithmetic(sizes)
        structures = {
            key: arithmetic.structure(block.terms, len(block.row.shape), len(block.column.shape))
            for key, block in self.entries.items()
        }
        items = [min(max(volume(v.shape).at(sizes), 1), _MOST_ITEMS) for v in self.vertices]
        return replace(pattern, sizes=np.array(items, np.int64), structures=BlockStructures(arithmetic, structures))

    def bind(self, values: Mapping[str, object]) -> ArraySystem:
        """Return the system with these further sizes or parameters fixed."""
        return ArraySystem(self.source, self.is_second_order, self.array_signature.bind((), values).bound, self.gone)

    def after(self, order: np.ndarray) -> LabelledSystem:
        gone = [*self.gone, *(self.labels[v] for v in order.tolist())]
        return ArraySystem(self.source, self.is_second_order, self.array_signature.bound, gone)

    @property
    def function(self) -> Function:
        raise needs_scalars("This")

    @property
    def labels(self) -> list[Label]:
        return self._labels

    @property
    def cost_unit(self) -> str:
        return "block product" if self.open_sizes else "flop"

    @property
    def why_only_vertices(self) -> str:
        return 'a system at level="array" is eliminated by whole vertices. For edges and faces, use another level.'
