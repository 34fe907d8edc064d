"""A large derivative as a sum of parts: blocks of like terms, each eliminated once, and the rest as one system."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from schurad.derive.differentiate import DerivativeProgram, Request, differentiate, weights
from schurad.derive.terms import CUTS, Terms, find_terms
from schurad.native.kernels import view
from schurad.progress import report
from schurad.system.eliminate import TooMuchFill
from schurad.tape.emit import share
from schurad.tape.operations import ADD, INPUT, POWI, UNARY
from schurad.tape.program import Program
from schurad.tape.tape import CONSTANTS, DIRECTION, ONE, VARIABLES, WORK, ZERO, Tape, arity, rational_node

LARGE = 4000  # nodes: of a tape that is worth splitting, and of a block that is worth compiling
_FEWEST_LANES, _MOST_BLOCKS, _MOST_STAGES = 32, 64, 6
_MOST_CONTRIBUTIONS = 400_000_000  # of a block, at some 20 bytes each during set-up


@dataclass(frozen=True)
class ElementGroup:
    """A program that is run once for each lane. An array of length 1 stands for the same value in every lane."""

    program: Program
    lanes: int
    inputs: dict[tuple[int, int], np.ndarray]  # for the input (buffer, b): offsets in that buffer; or CONSTANTS' values
    rows: list[np.ndarray]  # for each output, where it is added
    columns: list[np.ndarray]

    @property
    def is_constant(self) -> bool:
        return all(buffer == CONSTANTS for buffer, _ in self.inputs)


@dataclass
class Assembly:
    """PartitionedProgram that are added into one array: the result, or else `size` items of the buffer WORK from `offset` on."""

    blocks: list[ElementGroup] = field(default_factory=list)
    rest: DerivativeProgram | None = None
    offset: int = 0
    size: int = 0

    def operations(self, entries: int) -> Counter[str]:
        total = self.rest.operations() if self.rest else Counter()
        addends = len(self.rest.outputs) if self.rest else 0
        for block in self.blocks:
            total.update({name: count * block.lanes for name, count in block.program.operations().items()})
            addends += block.lanes * len(block.rows)
        return total + Counter(add=max(0, addends - entries))


def compact(values: np.ndarray) -> np.ndarray:
    """One item, if all are the same bit for bit."""
    bits = values.view(np.int64) if values.dtype == float else values
    return values[:1].copy() if len(bits) == 1 or (bits == bits[0]).all() else values


@dataclass
class PartitionedProgram:
    stages: list[Assembly]  # in order; the last one gives the result
    work_size: int = 0

    @staticmethod
    def split(program: Program, request: Request) -> PartitionedProgram:
        parts, result, count = PartitionedProgram([]), Assembly(), len(program.outputs)
        rows = np.zeros(count, np.int32) if request.weighted else np.arange(count, dtype=np.int32)
        parts._split(program, request, result, rows, np.zeros(count, np.int32), 1)
        parts.stages.append(result)
        return parts

    @staticmethod
    def of(program: DerivativeProgram) -> PartitionedProgram:
        """The parts of an elimination that is done already."""
        parts, result = PartitionedProgram([]), Assembly()
        parts._add_derived(program, result, 0, is_vector=False)
        parts.stages.append(result)
        return parts

    def _split(
        self, program: Program, request: Request, stage: Assembly, rows: np.ndarray, columns: np.ndarray, depth: int
    ) -> None:
        """Add the parts of a program to the stage. Its output k belongs at (rows[k], columns[k])."""
        tape, valued = program.tape, request.kind == "value"
        if tape.size >= LARGE and depth <= _MOST_STAGES:
            report("finding like terms")
            factors = weights(program) if request.weighted else np.full(len(rows), ONE)
            terms = find_terms(program, factors, not valued)
            request, rows, columns = replace(request, weighted=False), rows[terms.outputs], columns[terms.outputs]
            left = np.ones(len(terms.roots), bool)
            blocks = []
            for lanes in _like_terms(terms):
                blocks.append(_block(tape, terms, lanes, request, rows[lanes], columns[lanes]))
                left[lanes] = False
            program, rows, columns = Program(tape, terms.roots[left]), rows[left], columns[left]
            cuts = [nodes for block in blocks for (buffer, _), nodes in block.inputs.items() if buffer == CUTS]
            if valued and len(program.outputs):
                sums = np.flatnonzero(terms.long_sums)
                cuts.append(sums[program.uses(np.concatenate([sums, *cuts]))[sums] > 0])
            del terms
            given, first = self._compute_first(tape, cuts, depth)
            stage.blocks += [_reading(block, given, first) for block in blocks if block.rows]
            if not len(program.outputs):
                return
            onto = Tape(tape.big)
            roots = program.copy(onto, given, onto.append(INPUT, WORK, first + np.arange(len(given)))).outputs
            starts = np.append(True, (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1]))
            program = Program(onto, onto.fold(ADD, roots, np.cumsum(starts) - 1, int(starts.sum())))
            rows, columns = rows[starts], columns[starts]
        rest = differentiate(program, request)
        if request.kind != "hessian":
            columns = rest.columns if request.has_columns else columns[rest.rows]
            rest = DerivativeProgram(rest.tape, rest.outputs, rows[rest.rows], columns)
        one_row = request.kind != "hessian" and (request.weighted or len(program.outputs) == 1)
        if valued:
            stage.rest = rest
        else:
            self._add_derived(rest, stage, depth, is_vector=one_row or not request.has_columns)

    def _add_derived(self, program: DerivativeProgram, stage: Assembly, depth: int, is_vector: bool) -> None:
        """A derivative's program may repeat where f's did not: in the sums of a vector, or along a dense matrix."""
        size = program.tape.size
        if (is_vector and size >= LARGE) or 10 * LARGE <= size < 100 * len(program.outputs):
            self._split(program, Request("value"), stage, program.rows, program.columns, depth + 1)
        else:
            stage.rest = program

    def _compute_first(self, tape: Tape, cuts: list[np.ndarray], depth: int) -> tuple[np.ndarray, int]:
        """Have an earlier stage put these nodes into WORK. Returns them, sorted, and the offset of the first."""
        nodes = np.flatnonzero(np.bincount(np.concatenate(cuts))) if cuts else np.zeros(0, int)
        stage = Assembly(offset=self.work_size, size=len(nodes))
        if len(nodes):
            self.work_size += len(nodes)
            places = np.arange(len(nodes), dtype=np.int32)
            self._split(Program(tape, nodes), Request("value"), stage, places, np.zeros_like(places), depth + 1)
            self.stages.append(stage)
        return nodes, stage.offset


def _like_terms(terms: Terms) -> list[np.ndarray]:
    """The terms of each shape that is worth a block."""
    counts = np.bincount(terms.shape, minlength=1)
    counts[0] = 0
    shapes = np.flatnonzero(counts >= _FEWEST_LANES)
    nodes = counts[shapes] * terms.shapes[shapes]
    chosen = [k for k in np.argsort(-nodes, kind="stable")[:_MOST_BLOCKS] if nodes[k] >= LARGE // 2]
    return [np.flatnonzero(terms.shape == shapes[k]) for k in chosen]


def _block(
    tape: Tape, terms: Terms, lanes: np.ndarray, request: Request, rows: np.ndarray, columns: np.ndarray
) -> ElementGroup:
    members = terms.members(terms.shape[lanes[0]]).tolist()
    template, image = Tape(tape.big), [ZERO] * len(members)
    inputs: dict[tuple[int, int], np.ndarray] = {}
    leaf_at = terms.first_leaf[lanes]
    for k, (op, buffer, *_) in enumerate(members):
        if op == INPUT:
            nodes = compact(terms.leaves[leaf_at])
            leaf_at = leaf_at + 1
            if buffer == CONSTANTS:
                data = compact(tape.floats(nodes))
            else:
                data = nodes if buffer == CUTS else view(tape.b)[nodes]
            if buffer == CONSTANTS and len(data) == 1:
                image[k] = template.literal(tape.exact(nodes[0]))
            else:
                image[k], inputs[buffer, k] = template.input(WORK if buffer == CUTS else buffer, k), data
    template.reserve(2 * len(members))
    for k in sorted(range(len(members)), key=lambda k: members[k][4]):
        op, a, b, c, _ = members[k]
        if op == POWI:
            image[k] = share(template, op, image[a], rational_node(template, b, 1), ZERO)
        elif op >= UNARY:
            image[k] = share(template, op, *[image[a], image[b], image[c]][: arity(op)], *[ZERO] * (3 - arity(op)))
        elif op != INPUT:
            image[k] = share(template, op, a, b, ZERO)
    derived = differentiate(Program(template, np.array(image[:1])), request)

    variables = {k: offsets for (buffer, k), offsets in inputs.items() if buffer == VARIABLES}
    if request.kind.endswith("product"):
        inputs |= {(DIRECTION, k): offsets for k, offsets in variables.items()}
    read = {(derived.tape.a[v], derived.tape.b[v]) for v in derived.inputs().tolist()}
    inputs = {
        (buffer, k): data for (buffer, k), data in inputs.items() if (WORK if buffer == CUTS else buffer, k) in read
    }
    pairs = list(zip(derived.rows.tolist(), derived.columns.tolist(), strict=True))
    if request.kind == "hessian":
        if sum(max(len(variables[i]), len(variables[j])) for i, j in pairs) > _MOST_CONTRIBUTIONS:
            raise TooMuchFill
        at_rows = [compact(np.maximum(variables[i], variables[j])) for i, j in pairs]
        at_columns = [compact(np.minimum(variables[i], variables[j])) for i, j in pairs]
    else:
        at_rows = [compact(rows)] * len(pairs)
        at_columns = [variables[j] if request.has_columns else compact(columns) for _, j in pairs]
    return ElementGroup(derived, len(lanes), inputs, at_rows, at_columns)


def _reading(block: ElementGroup, given: np.ndarray, first: int) -> ElementGroup:
    """The block with its cuts read from WORK."""
    inputs = {key: data for key, data in block.inputs.items() if key[0] != CUTS}
    for (buffer, k), nodes in block.inputs.items():
        if buffer == CUTS:
            inputs[WORK, k] = (first + np.searchsorted(given, nodes)).astype(np.int32)
    return replace(block, inputs=inputs)
