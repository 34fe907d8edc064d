"""The values of the nodes of a trace at one point, for the guard and for branches.

Nothing is compiled. What one NumPy call recorded is computed as arrays, and what a Python loop recorded is computed
node by node. So this takes about as long as the tracing did. Both use the rules in the table of operations.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from schurad.arrays import routines
from schurad.native.kernels import view
from schurad.tape import operations as ops
from schurad.tape.arithmetic import Floats, NumPyArrays
from schurad.tape.singular_values import STRIDE
from schurad.tape.tape import Tape

_CHUNK = 2**14  # nodes that are computed together, few enough for the processor's cache
_LONG_CHAIN = 32  # from this length on, a running sum is one call of NumPy
_RULES: dict[int, Callable[..., Any]] = {op: operation.evaluate for op, operation in ops.TABLE.items()}
EXACT = ops.TRUTH_VALUED | {ops.WHERE, ops.BY_NAME["floor"].code, ops.BY_NAME["sign"].code}


class NodeValues:
    """The values are computed in the order of the tape, as far as they are asked for. The tape may grow meanwhile.

    `blocks` has the first node and the end of each long run that one call has appended.

    With `noise`, each value is changed by a random share of about that size, in the way that rounding changes it. The
    same seed with −noise makes the opposite changes. An infinity that an operation gives is then replaced by a large
    number, so that whatever depends on how infinities are treated changes too.
    """

    def __init__(
        self,
        tape: Tape,
        blocks: list[tuple[int, int]],
        buffers: Mapping[int, np.ndarray],
        noise: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.tape, self.buffers, self.noise, self._blocks = tape, buffers, noise, blocks
        self.values, self._done, self._blocks_done = np.empty(0), 0, 0
        self.random = np.random.default_rng(seed) if noise else None

    def all(self) -> np.ndarray:
        self._up_to(self.tape.size)
        return self.values[: self.tape.size]

    def of(self, nodes: Any) -> np.ndarray:
        self._up_to(1 + (nodes if type(nodes) is int else int(nodes.max(initial=0))))
        return np.asarray(self.values[nodes])

    def _up_to(self, stop: int) -> None:
        if stop <= self._done:
            return
        if len(self.values) < self.tape.size:
            self.values, known = np.empty(self.tape.size + self._done), self.values[: self._done]
            self.values[: self._done] = known
        with np.errstate(all="ignore"):
            while (first := self._done) < stop:
                start, end = self._blocks[self._blocks_done] if self._blocks_done < len(self._blocks) else (stop, stop)
                if first < start:
                    self._done = min(first + _CHUNK, start, stop)
                    self.one_by_one(first, self._done)
                else:
                    self._done = min(first + _CHUNK, end)
                    self.together(first, self._done)
                    self._blocks_done += self._done == end

    def _factors(self, count: int) -> np.ndarray:
        assert self.random is not None
        draws = self.random.uniform(-0.5, 0.5, count)
        return 1 + self.noise * (draws + np.copysign(0.5, draws))

    def _disturbed(self, op: int, values: Any, factors: Any) -> Any:
        if op < ops.INPUT:  # a whole number may be an exponent
            return np.where((values == np.floor(values)) & (abs(values) < 2**20), values, values * factors)
        if op in EXACT:
            return values
        return np.where(np.isinf(values), np.copysign(1e150, values), values) * factors

    def one_by_one(self, start: int, stop: int) -> None:
        tape, values, floats = self.tape, self.values.data, Floats()
        factors = self._factors(stop - start).tolist() if self.noise else None
        fields = (view(array)[start:stop].tolist() for array in (tape.op, tape.a, tape.b, tape.c))
        value: Any
        for v, op, a, b, c in zip(range(start, stop), *fields, strict=True):
            if op < ops.UNARY:
                value = self.buffers[a].item(b) if op == ops.INPUT else tape.value(v)
            elif op < ops.BINARY:
                value = _RULES[op](floats, values[a])
            elif op == ops.SVD:
                value = self._decomposed(np.array([a]), b)[0]
            elif op < ops.TERNARY:
                value = _RULES[op](floats, values[a], values[b])
            else:
                value = _RULES[op](floats, values[a], values[b], values[c])
            if factors and op not in EXACT:
                is_ordinary = op > ops.INPUT and abs(value) < 1e308
                factor = factors[v - start]
                value = value * factor if is_ordinary else self._disturbed(op, value, factor)
            values[v] = value

    def together(self, start: int, stop: int) -> None:
        """Compute nodes that have one opcode. Each reads only nodes before `start`, or continues a running result."""
        tape, op = self.tape, self.tape.op[start]
        a, b, c = (view(array)[start:stop] for array in (tape.a, tape.b, tape.c))
        if op == ops.INPUT:
            values = self.buffers[a[0]].take(b)
        elif op < ops.UNARY:
            values = tape.floats(np.arange(start, stop))
        elif op == ops.SVD:
            values = self._decomposed(a, b[0])
        elif a.max() >= start:
            values = self._running(ops.TABLE[op], a, a >= start, self.values.take(b))
        else:
            operands = (a, b, c)[: ops.TABLE[op].arity]
            is_power = op == ops.POWI  # its exponent is one number, which spares most of its arithmetic
            values = _RULES[op](
                NumPyArrays(), *(self.values[u[0]] if is_power and u is b else self.values.take(u) for u in operands)
            )
        self.values[start:stop] = self._disturbed(op, values, self._factors(stop - start)) if self.noise else values

    def _decomposed(self, packs: np.ndarray, code: int) -> np.ndarray:
        """Return one singular value, or the orientation, of each of these matrices."""
        entries, (columns, k) = [], divmod(self.tape.a[code], STRIDE)
        while self.tape.op[packs[0]] == ops.PACK:
            entries.append(self.values[view(self.tape.b)[packs]])
            packs = view(self.tape.a)[packs]
        matrices = np.stack(entries[::-1], axis=-1).reshape(len(packs), -1, columns)
        if k == columns:
            return routines.orientation(matrices)
        return routines.nan_unless_finite(matrices, np.linalg.svdvals(routines.finite(matrices)))[:, k]

    def _running(self, operation: ops.Operation, a: np.ndarray, continues: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Compute running sums or the like. A node that `continues` combines the node before it with its item."""
        arrays, values = NumPyArrays(), np.empty(len(a))
        heads = np.flatnonzero(~continues)
        lengths = np.diff(heads, append=len(a))
        evaluate = _RULES[operation.code]
        values[heads] = items[heads] = evaluate(arrays, self.values.take(a[heads]), items[heads])
        is_long = lengths >= _LONG_CHAIN
        for head, length in zip(heads[is_long].tolist(), lengths[is_long].tolist(), strict=True):
            values[head : head + length] = getattr(np, str(operation.numpy)).accumulate(items[head : head + length])
        heads, lengths = heads[~is_long], lengths[~is_long]
        for step in range(1, lengths.max(initial=0)):
            places = heads[lengths > step] + step
            values[places] = evaluate(arrays, values[places - 1], items[places])
        return values
