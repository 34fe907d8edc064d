"""A derivative as the C function `void name(const double *x, const double *p, double *out)`."""

from __future__ import annotations

import re

import numpy as np

from schurad.writers.function_writer import FunctionWriter, wrapped_items
from schurad.writers.languages import CLanguage, indented

_MOST_ON_STACK = 20_000  # doubles; a longer array `work` is static
# A local variable may have one of these names, but a function would clash with C's library.
_LIBRARY_FUNCTION = re.compile(
    r"""(a?(cos|sin|tan)h? | atan2 | sincos | exp(2|10|m1)? | log(2|10|1p|b)? | ilogb | pow | sqrt | cbrt | hypot
    | erfc? | [lt]?gamma | [jy][01n] | ceil | floor | trunc | l{0,2}(round|rint) | nearbyint | fmod | modf | drem
    | remainder | remquo | frexp | ldexp | scalb(n|ln)? | significand | copysign | nan | next(after|toward) | fabs
    | fdim | fma | fmax | fmin | finite | isinf | isnan)[fl]?  # each also has a form for float and for long double
    | is(finite|normal|(greater|less)(equal)?|lessgreater|unordered) | fpclassify | signbit | signgam | lgamma[fl]?_r
    | (float|double)_t | mem(set|cpy|move) | __\w*""",
    re.VERBOSE,
)


class CFunctionWriter(FunctionWriter):
    """Writes each group of element functions as two nested loops: over the runs, and over the lanes of a run."""

    language = CLanguage()

    def source_lines(self) -> list[str]:
        body = self.body()
        return [
            "#include <math.h>",
            "",
            *self.tables,
            *self.statements.routines,
            *self.header_comment("p"),
            f"void {self.name}(const double *x, const double *p, double *out)",
            "{",
            *indented(self._prologue(body) + body),
            "}",
        ]

    def _prologue(self, body: list[str]) -> list[str]:
        """Write what comes before the body: casts that mark parameters as unused, and zeros for `out` and `work`."""
        lines = []
        for array in ("x", "p", "out"):
            if not any(re.search(rf"\b{array}\[", line) for line in body):
                lines.append(f"(void){array};")
        if self.accumulates or sum(line.startswith("out[") for line in body) < self.result_size:
            lines.append(f"for (long long index = 0; index < {self.result_size}; index++) out[index] = 0.0;")
        if work_size := self.program.work_size:
            if work_size > _MOST_ON_STACK:
                lines.append(f"static double work[{work_size}];  /* so one call at a time */")
            else:
                lines.append(f"double work[{work_size}];")
            lines.append(f"for (int index = 0; index < {work_size}; index++) work[index] = 0.0;")
        return lines

    def is_reserved_function_name(self, name: str) -> bool:
        return super().is_reserved_function_name(name) or bool(_LIBRARY_FUNCTION.fullmatch(name))

    def item(self, array: str, index: int | str) -> str:
        return f"{array}[{index}]"

    def store(self, array: str, index: int | str, value: str, adding: bool, may_skip: bool = False) -> str:
        statement = f"{array}[{index}] {'+=' if adding else '='} {value};"
        return f"if ({index} >= 0) {statement}" if may_skip else statement

    def constant_array(self, name: str, values: np.ndarray) -> list[str]:
        if values.ndim == 1:
            c_type, items = "double", [self.language.number(value) for value in values.tolist()]
        else:
            c_type = "long long" if np.abs(values).max() + self.result_size >= 2**31 else "int"
            items = ["{" + ", ".join(map(str, row)) + "}" for row in values.tolist()]
        dimensions = "".join(f"[{length}]" for length in values.shape)
        return [f"static const {c_type} {name}{dimensions} = {{", *wrapped_items(items), "};", ""]

    def lane_index(self, runs: str, number: int, stride: int) -> str:
        first = f"{runs}[run][{number + 1}]"  # column 0 holds the run's length
        if stride == 0:
            return first
        return f"{first} + lane" if stride == 1 else f"{first} + {stride} * lane"

    def loop(self, runs: str, run_count: int, strides: list[int], body: list[str]) -> list[str]:
        inner = [f"for (long long lane = 0; lane < {runs}[run][0]; lane++) {{", *indented(body), "}"]
        return [f"for (int run = 0; run < {run_count}; run++) {{", *indented(inner), "}"]
