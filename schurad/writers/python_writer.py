"""A derivative as the Python function `name(x, *args)`, which needs only NumPy and perhaps `scipy.special`.

Leading axes of `x` are a batch of points. The other arrays may have the same leading axes, so all are indexed as
`[..., k]`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from schurad.arrays.sizes import Size
from schurad.derive.programs import ProjectedBlocks
from schurad.writers.function_writer import FunctionWriter, LaneAccess, LoopBody
from schurad.writers.language import indented


class PythonFunctionWriter(FunctionWriter):
    """Writes each group of element functions as operations on arrays that have an item for each lane.

    A value that is to be dropped has the index −1. If there can be such groups, a result has a spare last item.
    """

    def shape_of(self, result_shape: tuple[int, ...]) -> tuple[Size, ...]:
        return (Size.of(math.prod(result_shape) + bool(self.program.result.groups)),)

    def source(self) -> str:
        file, body = self.file, self.body()
        if body:
            body = ['with np.errstate(all="ignore"):  # a branch that is not taken may be undefined', *indented(body)]
        needs_scipy = any("scipy.special." in line for line in [*file.statements.routines, *body])
        spare = "[..., :-1]" if self.program.result.groups else ""
        pairs = zip(file.results, self.layout.results, strict=True)
        returned = ", ".join(f"{array.name}{spare}.reshape(batch + {result.shape})" for array, result in pairs)
        returned += "," if self.layout.is_tuple and len(file.results) == 1 else ""
        imports = ["import scipy.special"] if needs_scipy else []
        return file.source(body, self.layout.is_tuple, imports=imports, prologue=self._arguments(), returned=returned)

    def _arguments(self) -> list[str]:
        """Write the lines that flatten each point of `x`, check the arguments, and join the parameters in `p`."""
        signature, parameters = self.signature, self.arguments.parameters
        arguments, flat_shape = signature.open, (len(signature.free),)
        shape = flat_shape if signature.fixed else signature.shape
        lines = ["x = np.asarray(x, dtype=float)"]
        if len(shape) != 1:
            lines.append(f"if x.shape[x.ndim - {len(shape)} :] == {shape}:")
            lines.append(f"    x = x.reshape(x.shape[: x.ndim - {len(shape)}] + {flat_shape})")
        elif flat_shape == (1,):
            lines.append("x = np.atleast_1d(x)")
        lines.append(f"if x.shape[-1:] != {flat_shape} or len(args) != {len(arguments)}:")
        lines.append(f'    raise ValueError("expected x of shape {shape} and {len(arguments)} more arguments")')
        lines.append("batch = x.shape[:-1]")
        if parameters:
            passed = ", ".join(f"args[{arguments.index(parameter)}]" for parameter in parameters)
            lines += [
                f"p = np.concatenate([{passed}], axis=None, dtype=float)",
                f"if len(p) != {self.arguments.arrays[1].shape[0]}:  # some parameters have a row for each point",
                f"    p = zip([{passed}], {[parameter.shape for parameter in parameters]})",
                "    p = [np.broadcast_to(a, batch + s).reshape(batch + (np.prod(s, dtype=int),)) for a, s in p]",
                "    p = np.concatenate(p, axis=-1, dtype=float)",
            ]
        return lines

    def add_in_loop(self, access: LaneAccess, subscripts: Sequence[Size], value: str) -> list[str]:
        """Unlike +=, this adds every lane where indices repeat."""
        return [f"np.add.at({access.array.name}, (..., {subscripts[0]}), {value})"]

    def loop(self, runs: np.ndarray, strides: list[int], body: LoopBody) -> list[str]:
        run, lane = self.counters
        return [
            f"{run} = {self.file.table(runs).name}.reshape{runs.shape}",
            f"{lane} = np.concatenate([np.arange(count) for count in {run}[:, 0]])",
            f"index = np.repeat({run}[:, 1:], {run}[:, 0], axis=0).T + np.outer({strides}, {lane})",
            *body([Size.of(f"index[{k}]") for k in range(len(strides))]),
        ]

    def projection(self, blocks: ProjectedBlocks) -> list[str]:
        start, count, order = blocks
        part, size = f"{self.work.name}[..., {start}:{start + count * order**2}]", count * order**2
        stack = f"{part}.reshape(batch + {count, order, order})"
        return [f"{part} = {self.projection_routine}({stack}).reshape(batch + ({size},))"]
