"""The derivative of a formula with arrays as nested loops, for sizes that are not known until the code runs.

Each sum of products gets an array and a nest of loops. Elementwise maps of one shape share a nest, and have arrays only
where a later nest reads them. A transpose, a slice or a broadcast is never stored. In R and MATLAB, one index of each
nest is a vector, so that a sum over observations is a vector expression.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from schurad.arrays.nodes import Node, below
from schurad.arrays.sizes import Shape, Size, Smaller
from schurad.arrays.terms import Factor, Index, Term, labels_in, value_of
from schurad.errors import SchuradError
from schurad.readers.functions_on_tape import function_on_tape
from schurad.readers.tracing.recorder import Recorder
from schurad.tape import operations as ops
from schurad.tape.arithmetic import Number
from schurad.tape.program import Program
from schurad.tape.tape import VARIABLES
from schurad.writers.code_expression import lines_of
from schurad.writers.language import filled
from schurad.writers.procedure import CodeArray, Procedure
from schurad.writers.range_limits import finite_or_zero, in_range

Indices = Sequence[Size]
Store = tuple[CodeArray, Indices, Number]
Reader = Callable[[Mapping[int, Size]], Number]  # a factor's item, given the value of each label
_SMALL_FUNCTIONS = ("inv", "det", "logdet")  # they are written entry by entry, so their order must be a number


class _TwoSubscripts(Exception):
    """The index that was to be a vector stands in two subscripts of one array."""


def _is_map(v: Node) -> bool:
    return v.kind == "map" or (v.kind == "function" and v.data == "in_range")


def _is_view(v: Node) -> bool:
    """Say whether a node is a product without a sum, whose items can be computed where they are needed."""
    if v.kind != "contraction" or len(v.data) != 1:
        return False
    term = v.data[0][0]
    return not term.summed and term.axes == tuple(range(len(v.shape))) and len(term.factors) < 3


class NestWriter:
    """`inputs` has an array or a number for each input's name, and `sizes` what each size's name stands for in code.

    `data_sizes` are those that no variable has. The nodes in `names` get arrays of those names, if they are stored.
    """

    def __init__(
        self,
        file: Procedure,
        inputs: Mapping[str, CodeArray | float],
        sizes: Mapping[str, Size],
        data_sizes: set[str],
        names: Mapping[Node, str],
    ) -> None:
        self._file, self._inputs, self._sizes, self._data_sizes, self._names = file, inputs, sizes, data_sizes, names
        self._m, self.lines = file.statements, list[str]()
        self._arrays: dict[Node, CodeArray] = {}
        self._counters: list[str] = []
        self._vector: str | None = None  # the counter that is a vector in the current nest

    def size(self, size: Size) -> Size:
        known = size.substituted(self._sizes)
        if any(isinstance(symbol, Smaller) for symbol in known.symbols):
            raise self._needs_sizes("The smaller of two sizes")
        return known

    def _needs_sizes(self, what: str) -> SchuradError:
        return SchuradError(
            f'{what} cannot be written for open sizes in this language. Fix them with bind, or use "python".'
        )

    def compute(self, roots: Sequence[Node]) -> None:
        """Write the nests after which `read` can give any item of these nodes."""
        nodes, levels = below(roots), dict[Node, int]()
        for v in nodes:
            levels[v] = max((levels[u] + (not self._share_nest(u, v)) for u in v.operands), default=0)
        read_later = {
            *roots,
            *(u for v in nodes for u in v.operands if not self._share_nest(u, v) or levels[u] < levels[v]),
        }
        for _, same_level in itertools.groupby(sorted(nodes, key=levels.__getitem__), levels.__getitem__):
            maps: dict[Shape, list[Node]] = {}
            for v in same_level:
                if _is_map(v):
                    maps.setdefault(v.shape, []).extend([v] if v in read_later else [])
                elif v.kind in ("contraction", "stack", "function") and not _is_view(v):
                    self._store(v)
            for shape, stored in maps.items():
                self._store_maps(shape, stored)

    @staticmethod
    def _share_nest(u: Node, v: Node) -> bool:
        return _is_map(u) and _is_map(v) and u.shape == v.shape

    def _new_array(self, shape: Shape, v: Node | None = None) -> CodeArray:
        name = self._names.get(v) if v else None
        return self._file.local(
            self._file.identifier(name or f"a{len(self._file.taken)}"), tuple(map(self.size, shape))
        )

    # Reading

    def _item(self, array: CodeArray, indices: Indices) -> str:
        """Write an item or, if an index is the vector, a column of items."""
        axes = [k for k, index in enumerate(self._file.subscripts(array, indices)) if self._vector in index.symbols]
        if len(axes) > 1:
            raise _TwoSubscripts
        item = self._file.item(array, indices)
        return self._file.language.column.format(item) if any(axes) else item

    def _whole_number(self, value: Size) -> Number:
        return float(value.constant) if value.number is not None else self._m.real(self._file.text(value))

    def read(self, v: Node, indices: Indices, known: dict[Node, Number] | None = None) -> Number:
        """Return an item of a node. `known` holds the items of the current nest's maps."""
        m, indices = self._m, indices[: len(v.shape)]
        if v.kind == "input" and v.data in self._sizes:
            return self._whole_number(self._sizes[v.data])
        stored = self._inputs[v.data] if v.kind == "input" else self._arrays.get(v)
        if stored is not None:
            return m.variable(self._item(stored, indices)) if isinstance(stored, CodeArray) else stored
        match v.kind:
            case "number":
                return math.pi if v.data == "pi" else float(v.data)
            case "range":
                return self._whole_number(indices[0])
            case "identity":
                return m.number(self._whole_number(indices[0] - indices[1]) == 0.0)
            case "permutation":
                i, j, k = indices
                return 0.5 * self._whole_number(i - j) * self._whole_number(j - k) * self._whole_number(k - i)
            case "contraction":
                [(term, coefficient)] = v.data
                return _product(coefficient, [self._reader(f)(dict(enumerate(indices))) for f in term.factors])
        assert known is not None
        return known[v]

    def _at(self, indices: Sequence[Index], labels: Mapping[int, Size]) -> list[Size]:
        values = {f"#{label}": value for label, value in labels.items()}
        return [value_of(index).substituted({**self._sizes, **values}) for index in indices]

    def _reader(self, factor: Factor) -> Reader:
        return lambda labels: self.read(factor.node, self._at(factor.indices, labels))

    # Nests

    def nest(self, shape: Shape, stores: Callable[[list[Size]], list[Store]], adding: bool = False) -> None:
        """Write loops over this shape. `stores` says what to store in one turn, given the value of each index."""
        file = self._file
        while len(self._counters) < len(shape):
            self._counters.append(file.identifier("ijklm"[min(len(self._counters), 4)]))
        counters, lengths = self._counters[: len(shape)], list(map(self.size, shape))
        is_data = [bool(size.names & self._data_sizes) for size in shape]
        order = sorted(range(len(shape)), key=lambda k: (not is_data[k], lengths[k].number is not None))
        for vector in [*(order if file.language.vector_index else []), None]:
            self._vector = None if vector is None else counters[vector]
            try:
                lines = self._turn(stores(list(map(file.counter, counters))), adding)
                break
            except _TwoSubscripts:
                continue
        # The data's axis is outermost where rows are contiguous, and innermost where columns are.
        for k in order if file.language.origin else reversed(order):
            lines = lines if k == vector else file.loop(counters[k], lengths[k], lines)
        if vector is not None:
            self.lines += filled(file.language.vector_index, name=self._vector, count=file.length(lengths[vector]))
        self.lines += lines
        self._vector = None

    def _turn(self, stores: list[Store], adding: bool) -> list[str]:
        file = self._file
        current = [self._item(array, indices) for array, indices, _ in stores]
        statements, texts = file.assignments([value for _, _, value in stores])
        lines = lines_of(statements)
        for (array, indices, _), old, text in zip(stores, current, texts, strict=True):
            if self._vector and all(self._vector not in index.symbols for index in indices):
                if not adding:  # each turn depends on the one before
                    raise _TwoSubscripts
                text = f"sum({text})"
            item = file.item(array, indices)
            lines += (
                file.store(item, text, adding)
                if item == old or not adding
                else file.store(item, f"{old} + ({text})", False)
            )
        return lines

    def _store_maps(self, shape: Shape, stored: list[Node]) -> None:
        arrays = {v: self._new_array(shape, v) for v in stored}
        inside = below(stored, lambda v: [u for u in v.operands if self._share_nest(u, v) and u not in self._arrays])

        def stores(indices: list[Size]) -> list[Store]:
            known: dict[Node, Number] = {}
            for v in inside:
                for u in v.operands:
                    known[u] = known[u] if u in known else self.read(u, indices)
                operands = [known[u] for u in v.operands]
                known[v] = (
                    self._m.apply(ops.TABLE[v.data], operands)
                    if v.kind == "map"
                    else self._m.routine(in_range, *operands)
                )
            return [(array, indices, known[v]) for v, array in arrays.items()]

        if stored:
            self.nest(shape, stores)
        self._arrays |= arrays

    def _store(self, v: Node) -> None:
        array = self._new_array(v.shape, v)
        if v.kind == "contraction":
            for term, coefficient in v.data:
                self._add_term(array, term, coefficient)
        elif v.kind == "stack":
            parts = list(enumerate(v.operands))
            self.nest(
                v.operands[0].shape,
                lambda at: [(array, [*at[: v.data], Size.of(k), *at[v.data :]], self.read(u, at)) for k, u in parts],
            )
        elif v.data == "largest":
            self._store_largest(array, v.operands[0])
        else:
            self._store_small_function(array, v)
        self._arrays[v] = array

    def _add_term(self, array: CodeArray, term: Term, coefficient: Fraction) -> None:
        """Sum over one label at a time, into arrays of their own, as long as that takes fewer loops than the whole."""
        operands = [(set(labels_in(factor.indices)), self._reader(factor)) for factor in term.factors]
        free, carried = set(labels_in(term.axes)), set(labels_in(i for factor in term.factors for i in factor.indices))
        for count in (self._whole_number(self.size(term.sizes[k])) for k in term.summed if k not in carried):
            operands.append((set(), lambda labels, count=count: self._m.where(count > 0.0, count, 0.0)))  # type: ignore[misc]

        def add(
            target: CodeArray, axes: Sequence[Index], factors: list[tuple[set[int], Reader]], scale: Fraction
        ) -> None:
            labels = sorted(set(labels_in(axes)).union(*(own for own, _ in factors)))

            def stores(indices: list[Size]) -> list[Store]:
                values = dict(zip(labels, indices, strict=True))
                return [(target, self._at(axes, values), _product(scale, [read(values) for _, read in factors]))]

            self.nest(tuple(term.sizes[label] for label in labels), stores, adding=True)

        while summed := (everything := free.union(*(own for own, _ in operands))) - free:
            around = {k: set[int]().union(*(own for own, _ in operands if k in own)) for k in sorted(summed)}
            label = min(around, key=lambda k: sum(1 + 9 * (self.size(term.sizes[j]).number is None) for j in around[k]))
            if around[label] == everything:
                break
            joined, operands = [o for o in operands if label in o[0]], [o for o in operands if label not in o[0]]
            kept = sorted(around[label] & free.union(*(own for own, _ in operands)))
            add(part := self._new_array(tuple(term.sizes[k] for k in kept)), kept, joined, Fraction(1))
            operands.append((set(kept), functools.partial(self._read_part, part, kept)))
        add(array, term.axes, operands, coefficient)

    def _read_part(self, array: CodeArray, labels: list[int], values: Mapping[int, Size]) -> Number:
        return self._m.variable(self._item(array, [values[label] for label in labels]))

    def _store_largest(self, array: CodeArray, operand: Node) -> None:
        m, shape = self._m, operand.shape[:-1]

        def larger(indices: list[Size]) -> list[Store]:
            old, new = m.variable(self._item(array, indices[:-1])), self.read(operand, indices)
            return [(array, indices[:-1], m.where(new > old, new, old))]

        self.nest(shape, lambda at: [(array, at, -math.inf)])
        self.nest(operand.shape, larger)
        self.nest(shape, lambda at: [(array, at, m.routine(finite_or_zero, m.variable(self._item(array, at))))])

    def _store_small_function(self, array: CodeArray, v: Node) -> None:
        [matrix, *_], recorder = v.operands, Recorder()
        if v.data not in _SMALL_FUNCTIONS or (order := self.size(matrix.shape[-1]).number) is None:
            raise self._needs_sizes(v.data if v.data in _SMALL_FUNCTIONS else "A decomposition or a determinant")
        entries = recorder.wrap(recorder.append(ops.INPUT, VARIABLES, np.arange(order * order).reshape(order, order)))
        outputs = recorder.array(function_on_tape(v.data, [entries]))
        program = Program(recorder.tape, outputs.ravel()).copy()

        def stores(at: list[Size]) -> list[Store]:
            values = self._m.outputs(
                program, lambda _, k: self.read(matrix, [*at, *map(Size.of, divmod(k, order))]), {}
            )
            places = np.ndindex(outputs.shape)
            return [(array, [*at, *map(Size.of, place)], value) for place, value in zip(places, values, strict=True)]

        self.nest(matrix.shape[:-2], stores)


def _product(coefficient: Fraction, factors: list[Number]) -> Number:
    value = functools.reduce(operator.mul, factors, float(abs(coefficient)))
    return -value if coefficient < 0 else value
