"""A derivative as the Python function `name(x, *args)`, which needs only NumPy and perhaps `scipy.special`.

Leading axes of `x` are a batch of points. The arrays `work` and `out` have the same leading axes, so they are indexed
as `[..., k]`.
"""

from __future__ import annotations

import numpy as np

from schurad.writers.function_writer import FunctionWriter, wrapped_items
from schurad.writers.languages import PythonLanguage, indented


class PythonFunctionWriter(FunctionWriter):
    """Writes each group of element functions as operations on arrays that have an item for each lane.

    A value that is to be dropped has the index −1. So if there can be such groups, `out` has a spare item at its end.
    """

    language = PythonLanguage()

    def source_lines(self) -> list[str]:
        body = self.body()
        if body:
            body = ['with np.errstate(all="ignore"):  # a branch that is not taken may be undefined', *indented(body)]
        imports = ["import numpy as np"]
        if any("scipy.special." in line for line in [*self.statements.routines, *body]):
            imports.append("import scipy.special")
        result = "out[..., :-1]" if self.accumulates else "out"
        function = [
            *self.header_comment("args"),
            *self._argument_handling(),
            *self._allocations(),
            *body,
            f"return {result}.reshape(batch + {self.target.shape})",
        ]
        heading = f"def {self.name}(x, *args):"
        return [*imports, "", "", *self.tables, *self.statements.routines, heading, *indented(function)]

    def _argument_handling(self) -> list[str]:
        """Write the lines that flatten each point of `x`, check the arguments, and join the parameters in `p`."""
        arguments, shape, flat_shape = self.signature.open, self.signature.shape, (self.signature.size,)
        lines = ["x = np.asarray(x, dtype=float)"]
        if len(shape) != 1:
            lines.append(f"if x.shape[x.ndim - {len(shape)} :] == {shape}:")
            lines.append(f"    x = x.reshape(x.shape[: x.ndim - {len(shape)}] + {flat_shape})")
        elif flat_shape == (1,):
            lines.append("x = np.atleast_1d(x)")
        lines.append(f"if x.shape[-1:] != {flat_shape} or len(args) != {len(arguments)}:")
        lines.append(f'    raise ValueError("expected x of shape {shape} and {len(arguments)} more arguments")')
        if self.parameters:
            passed = ", ".join(f"args[{arguments.index(parameter)}]" for parameter in self.parameters)
            lines.append(f"p = np.concatenate([{passed}], axis=None, dtype=float).reshape({self.parameter_count})")
        return lines

    def _allocations(self) -> list[str]:
        out_size = self.result_size + 1 if self.accumulates else self.result_size
        lines = ["batch = x.shape[:-1]", f"out = np.zeros(batch + ({out_size},))"]
        if self.program.work_size:
            lines.append(f"work = np.zeros(batch + ({self.program.work_size},))")
        return lines

    def item(self, array: str, index: int | str) -> str:
        return f"{array}[..., {index}]" if array in ("x", "work") else f"{array}[{index}]"

    def store(self, array: str, index: int | str, value: str, adding: bool, may_skip: bool = False) -> str:
        if isinstance(index, int):
            return f"{array}[..., {index}] {'+=' if adding else '='} {value}"
        return f"np.add.at({array}, (..., {index}), {value})"  # unlike +=, this adds every lane where indices repeat

    def constant_array(self, name: str, values: np.ndarray) -> list[str]:
        write = self.language.number if values.ndim == 1 else str
        return [
            f"{name} = np.reshape([",
            *wrapped_items(map(write, values.ravel().tolist())),
            f"], {values.shape})",
            "",
        ]

    def lane_index(self, runs: str, number: int, stride: int) -> str:
        return f"index[{number}]"

    def loop(self, runs: str, run_count: int, strides: list[int], body: list[str]) -> list[str]:
        return [
            f"lane = np.concatenate([np.arange(run) for run in {runs}[:, 0]])",
            f"index = np.repeat({runs}[:, 1:], {runs}[:, 0], axis=0).T + np.outer({strides}, lane)",
            *body,
        ]
