"""The lines of a derivative in matrix notation: which arrays to show, and the pivot orders that are tried for them."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from schurad.arrays import graph
from schurad.arrays.access import Span
from schurad.arrays.function import ArrayFunction
from schurad.arrays.nodes import Node, below
from schurad.arrays.rules import Rules
from schurad.arrays.sizes import Shape, Size, volume
from schurad.arrays.terms import Term, Terms, labels_in, scaled
from schurad.derive.array_programs import ArrayDefinition
from schurad.matrix_form import expression as ex
from schurad.matrix_form.expression import Expr, make, parts, transposed
from schurad.matrix_form.notation import Notation
from schurad.matrix_form.regions import Regions, is_partial, with_selection_matrices
from schurad.matrix_form.shortening import EFFORT, MOST_TERMS, Shortener, Written
from schurad.system.blocks import BlockEntry, BlockSystem, in_variable
from schurad.tape.signature import unused_name


class Left(NamedTuple):
    """The left side of a line, such as H[b, s] or H[i, i + 1], with the range of each index."""

    name: str
    variables: tuple[str, ...] = ()
    subscripts: tuple[Expr, ...] = ()
    ranges: tuple[tuple[Expr, Expr, Expr], ...] = ()  # each index, its start and its stop


class Assignment(NamedTuple):
    left: Left
    right: Expr


class Derivation(NamedTuple):
    steps: list[Assignment]  # the user's lines that are needed, and new names; each uses only earlier ones
    results: list[Assignment]
    notes: list[str]


class Target(NamedTuple):
    """An array that is to be shown."""

    left: Left
    shape: Shape
    is_row: bool = False
    is_symmetric: bool = False


class Route(NamedTuple):
    """One way to the targets' arrays. Sums in `kept` are not multiplied out, and those in `named` may get a line."""

    arrays: list[Node]
    kept: frozenset[Node] = frozenset()
    named: Mapping[Node, str] = {}


def _has_two_axes(term: Term) -> bool:
    return len(labels_in(term.axes)) < 3 and all(isinstance(axis, int) for axis in term.axes)


def _shared(arrays: Sequence[Node]) -> frozenset[Node]:
    uses = Counter(f.node for v in below(arrays) if v.kind == "contraction" for term, _ in v.data for f in term.factors)
    return frozenset(v for v, count in uses.items() if count > 1 and len(v.shape) < 3)


class Presentation:
    """What is to be shown of a derivative, and the routes to it."""

    def __init__(self, definition: ArrayDefinition) -> None:
        self.function = function = definition.function
        self.form, self.taken = definition.form, set(function.names)
        self.variables, root = function.variables, function.root
        self.system = BlockSystem(root, self.variables, Rules(), second_order=definition.form == "hessian")
        self.names = [v.data for v in self.variables]
        has_matrix = any(len(v.shape) == 2 for v in self.variables)
        self.directions: list[Node] = []
        if definition.form == "value":
            self.targets, self.routes = (
                [Target(Left(function.result_name or self._new("f")), root.shape)],
                [Route([root])],
            )
        elif definition.form == "gradient":
            self._gradient()
        elif has_matrix or (len(root.shape) == 2 and any(v.shape for v in self.variables)):
            self._along_direction(definition.form == "hessian")
        else:
            self._in_blocks(definition.form == "hessian")

    def _new(self, name: str) -> str:
        self.taken.add(name := unused_name(name, self.taken))
        return name

    def _left(self, letter: str, *variables: Node) -> Left:
        return Left(letter, tuple(v.data for v in variables) if len(self.variables) > 1 else ())

    def _gradient(self) -> None:
        letter, arrays = self._new("g"), [in_variable(self.system.adjoints[v], v) for v in self.variables]
        self.targets = [Target(self._left(letter, v), v.shape) for v in self.variables]
        self.routes = [Route(arrays), Route(arrays, _shared(arrays))]

    def _along_direction(self, is_hessian: bool) -> None:
        """A derivative with over two axes is multiplied by a direction, by forward and back substitution."""
        self.directions = [graph.named_input(self._new(f"d{v.data}"), v.shape, v.symmetric) for v in self.variables]
        tangents = self.system.tangents(self.directions)
        if is_hessian:
            letter, changes = self._new("dg"), self.system.adjoint_tangents(tangents)
            self.targets = [Target(Left(letter, (v.data,)), v.shape) for v in self.variables]
            arrays = [in_variable(changes[v], v) for v in self.variables]
        else:
            self.targets = [Target(Left(self._new(f"d{self.function.result_name or 'f'}")), self.function.root.shape)]
            arrays = [tangents[self.system.vertices[-1]]]
        named: dict[Node, str] = {}
        for line in self.function.lines:
            if line in tangents and tangents[line].kind == "contraction" and tangents[line] not in (*named, *arrays):
                named[tangents[line]] = self._new(f"d{line.data[0]}")
        self.routes = [Route(arrays), Route(arrays, _shared(arrays), named)]
        self.routes += [Route(arrays, frozenset(), named)] if named else []

    def _in_blocks(self, is_hessian: bool) -> None:
        letter, variables, root = self._new("H" if is_hessian else "J"), self.variables, self.function.root
        if is_hessian:
            keys = [(j, i) for i, j in itertools.combinations_with_replacement(range(len(variables)), 2)]
            pairs = [(variables[i], variables[j]) for j, i in keys]
            lefts = [self._left(letter, a, b) for a, b in pairs]
        else:
            keys, pairs = [(0, k) for k in range(len(variables))], [(root, v) for v in variables]
            lefts = [self._left(letter, v) for v in variables]
        self.targets = [
            Target(left, a.shape + b.shape, not a.shape and bool(b.shape), is_hessian and a is b and bool(a.shape))
            for left, (a, b) in zip(lefts, pairs, strict=True)
        ]
        self.routes = []
        for order in ("reverse", "forward"):
            found = self.system.schur_complement(order, _has_two_axes)
            blocks = [
                found.get(key, BlockEntry({}, *pair[:: -1 if is_hessian else 1]))
                for key, pair in zip(keys, pairs, strict=True)
            ]
            arrays = [(block.transposed() if is_hessian else block).as_node() for block in blocks]
            self.routes += [] if self.routes else [Route(arrays)]
            self.routes.append(
                Route(
                    arrays,
                    frozenset(v for v in below(arrays) if len(v.shape) < 3) if order == "reverse" else _shared(arrays),
                )
            )
        if is_hessian and len(variables) == 1 and variables[0].shape:
            self.gradient = self.system.adjoints[variables[0]], self._new("g")

    gradient: tuple[Node, str] | None = None  # with its name, if the Hessian may be written in terms of it


class _Attempt:
    """The lines that one route leads to."""

    def __init__(self, presentation: Presentation, shortener: Shortener, route: Route, in_regions: bool) -> None:
        self.shortener, algebra = shortener, shortener.algebra
        lines = {v: graph.labelled("line", (name, False), v) for v, name in route.named.items()}
        self.lines = {lines[v]: algebra.terms(v, route.kept, lines) for v in lines}
        self.lefts: list[Left] = []
        self.sums: list[tuple[Terms, Shape, bool]] = []  # each with whether it is a row
        self.margins: list[Size] = []
        self.notes: list[str] = []
        for target, array in zip(presentation.targets, route.arrays, strict=True):
            self._add(target, algebra.terms(array, route.kept, lines), in_regions)

    def _add(self, target: Target, terms: Terms, in_regions: bool) -> None:
        notation, algebra = self.shortener.notation, self.shortener.algebra
        regions = (
            Regions(terms, target.shape, notation.row, target.is_symmetric)
            if in_regions and is_partial(terms)
            else None
        )
        if regions is None or not any(algebra.normal(region.terms) for region in regions.found or ()):
            self.lefts.append(target.left)
            self.sums.append((algebra.normal(with_selection_matrices(terms)), target.shape, target.is_row))
            return
        self.margins += regions.margins
        shown = Size()  # the number of entries
        for subscripts, own, turns in regions.found or ():
            if not (own := algebra.normal(own)):
                continue
            args = notation.item(ex.OPEN, subscripts, target.shape).args[1:]
            limits = [(Size.of(notation.row), turns.start, turns.start + turns.length)] if turns else []
            ranges = tuple((notation.size(index), notation.size(a), notation.size(b)) for index, a, b in limits)
            self.lefts.append(target.left._replace(subscripts=args, ranges=ranges))
            shape = tuple(part.length for part in subscripts if isinstance(part, Span))
            self.sums.append((own, shape, len(shape) == 1 and (target.is_row or isinstance(subscripts[0], Size))))
            is_mirrored = target.is_symmetric and subscripts[0] != subscripts[1]
            shown += volume(shape) * (turns.length if turns else 1) * (2 if is_mirrored else 1)
        notes = [f"{target.left.name} is symmetric."] if target.is_symmetric else []
        notes += [] if shown == volume(target.shape) else ["All other entries are 0."]
        self.notes += [note for note in notes if note not in self.notes]

    @property
    def size(self) -> int:
        """The number of terms in the longest sum."""
        return max((len(terms) for terms, _, _ in self.sums), default=0)

    @property
    def key(self) -> object:
        return [terms for terms, _, _ in self.sums], list(self.lines.values())

    def written(self, effort: int, further: Mapping[Node, Terms]) -> Written:
        shortener, definitions = self.shortener, {}
        plain = shortener.search({}, effort // 2)
        lines = self.lines | {line: plain.rewritten(terms) for line, terms in further.items()}
        for line, terms in lines.items():
            choices = shortener.shortest(plain, shortener.algebra.normal(with_selection_matrices(terms)), line.shape)
            definitions[shortener.notation.unnamed(line)] = min(choices, key=lambda e: e.length)
        search = shortener.search({line: terms for line, terms in lines.items() if not is_partial(terms)}, effort)
        forms, done = list[list[Expr]](), list[tuple[Terms, list[Expr]]]()
        for terms, shape, is_row in self.sums:
            found = next(([*map(ex.negative, ways)] for other, ways in done if scaled(other, -1) == terms), None)
            if terms and not found:
                done.append((terms, found := shortener.shortest(search, terms, shape)))
            found = found or [ex.number(0)]
            forms.append([transposed(e) if is_row else e for e in found])
        return shortener.written(forms, definitions)


def derivation(presentation: Presentation, in_regions: bool = True) -> Derivation:
    """Follow each route, and keep the shortest lines. Without `in_regions`, each target is one expression."""
    function = presentation.function
    shortener = Shortener(function, presentation.taken)
    attempts: list[_Attempt] = []
    for route in presentation.routes:
        attempt = _Attempt(presentation, shortener, route, in_regions)
        attempts += [attempt] * all(attempt.key != other.key for other in attempts)
    attempts = [attempt for attempt in attempts if attempt.size <= max(MOST_TERMS, min(a.size for a in attempts))]
    found = [(attempt.written(EFFORT if k == 0 else EFFORT // 3, {}), attempt) for k, attempt in enumerate(attempts)]
    if (
        presentation.gradient
        and not is_partial(terms := shortener.algebra.terms(presentation.gradient[0]))
        and len(terms) > 1
    ):
        line = graph.labelled("line", (presentation.gradient[1], False), presentation.gradient[0])
        found.append((attempts[0].written(EFFORT // 3, {line: terms}), attempts[0]))
    written, attempt = min(found, key=lambda pair: pair[0].length)
    results = [
        _by_entries(shortener.notation, left, e) if in_regions else Assignment(left, e)
        for left, e in zip(attempt.lefts, written.results, strict=True)
    ]
    steps = steps_for(function, presentation.taken, written)
    notes = [*attempt.notes, *_conditions(attempt.margins), *_cautions([line.right for line in steps + results])]
    return Derivation(steps, results, notes)


def _by_entries(notation: Notation, left: Left, e: Expr) -> Assignment:
    """Turn H = [[... for l ...] for k ...] into H[k, l] = ..., with the ranges beside it."""
    while e.op == "for" and e.data == "list" and not any(part.op == "slice" for part in left.subscripts):
        e, index, count = e.args
        new = make("index", notation.column if left.ranges else notation.row)
        [e] = ex.substituted([e], lambda old, copy: new if old is index else copy)  # noqa: B023
        left = left._replace(subscripts=(*left.subscripts, new), ranges=(*left.ranges, (new, ex.number(0), count)))
    return Assignment(left, e)


def _cautions(right_sides: Sequence[Expr]) -> Iterator[str]:
    calls = [e for e in parts(right_sides) if e.op == "call"]
    on_squares = {e.data for e in calls if e.is_matrix and e.extent[0] == e.extent[1]} & {"exp", "log", "sqrt"}
    if on_squares:
        verb = "act" if len(on_squares) > 1 else "acts"
        yield f"{' and '.join(sorted(on_squares))} of a matrix {verb} on each entry."
    for values, vectors in {"eigenvalues": ("eigvecsh",), "singular values": ("svdu", "svdv")}.items():
        if any(e.data in vectors for e in calls):
            yield f"This holds where the {values} are distinct."


def _conditions(margins: Sequence[Size]) -> Iterator[str]:
    """Say how large the sizes must be for the regions to lie as they were assumed to."""
    least: dict[str, int] = {}
    for margin in dict.fromkeys(margins):
        if len(margin.symbols) == 1 and (slope := margin.slope(name := margin.symbols[0])) and slope.number:
            least[name] = max(least.get(name, 1), -(margin.constant // slope.number))
        elif margin.constant < 0:
            yield f"This holds for {margin + 1} > 0."
    yield from (f"This holds for {name} > {bound - 1}." for name, bound in least.items() if bound > 1)


def steps_for(function: ArrayFunction, taken: set[str], written: Written) -> list[Assignment]:
    """Return the lines that the results need: the user's own, as they were written, and then the new ones."""
    as_written, own = Notation(taken), {}
    for line in function.lines:
        name, is_row = line.data
        own[name] = lambda line=line, is_row=is_row: (
            transposed(as_written.of(line.operands[0])) if is_row else as_written.of(line.operands[0])
        )
    new = {name.data: e for name, e in written.definitions.items()}

    def definition(name: str) -> Expr:
        return new[name] if name in new else own[name]()

    def used(*roots: Expr) -> list[str]:
        return [e.data for e in parts(roots) if e.op == "name" and (e.data in new or e.data in own)]

    needed = below(used(*written.results), lambda name: used(definition(name)))
    return [
        Assignment(Left(name), definition(name))
        for name in [*(n for n in own if n in needed), *(n for n in needed if n in new)]
    ]
