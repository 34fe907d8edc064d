"""A derivative as a C or Python function. A block of like terms becomes one loop."""

from __future__ import annotations

import functools
import itertools
import math
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from schurad.derive.definition import Definition
from schurad.derive.programs import Assembly, ElementGroup, PartitionedProgram
from schurad.errors import SchuradError, listing
from schurad.tape.signature import Argument, Signature
from schurad.tape.tape import CONSTANTS, VARIABLES, WORK
from schurad.writers.languages import C, Language, Python, indented
from schurad.writers.statements import Statements, Term

Places = Callable[[np.ndarray, np.ndarray], list[np.ndarray]]
_ON_STACK = 20_000  # doubles


@dataclass(frozen=True)
class Target:
    """What the function returns."""

    description: str
    shape: tuple[int, ...]
    places: Places  # of an entry, flat; where symmetry gives it several, those that it lacks are -1

    @staticmethod
    def of(definition: Definition, stored: int | None, places: Callable[..., list[np.ndarray]]) -> Target:
        """The dense result or, if their number is given, the stored entries. `places` is `LazyDerivative.places`."""
        layout = "row-major" if stored is None else f"the {stored} stored entries, in the order of the pattern"
        triangle = "lower triangle; " if stored is not None and definition.lower else ""
        description = f"the {definition.form} of shape {definition.shape}; {triangle}{layout}"
        shape = definition.shape if stored is None else (stored,)
        return Target(description, shape, functools.partial(places, sparse=stored is not None))


def source(language: str, name: str, parts: PartitionedProgram, signature: Signature, target: Target) -> str:
    writers = {"c": _CWriter, "python": _PythonWriter}
    if not isinstance(language, str) or language.lower() not in writers:
        raise SchuradError(f"There is no code for {language!r}. The languages are 'c' and 'python'.")
    return "\n".join(writers[language.lower()](name, parts, signature, target).write()) + "\n"


def _runs(columns: list[np.ndarray], lanes: int) -> tuple[np.ndarray, list[int]]:
    """A row for each run of lanes in which every column takes its usual step: its length, then the first items."""
    table = np.stack([np.broadcast_to(column, lanes) for column in columns], axis=1).astype(np.int64)
    steps = np.diff(table, axis=0)
    strides = np.sort(steps, axis=0)[len(steps) // 2]
    starts = np.flatnonzero(np.append(True, (steps != strides).any(axis=1)))
    return np.column_stack([np.diff(starts, append=lanes), table[starts]]), strides.tolist()


def _wrapped(items: Any) -> list[str]:
    return indented(textwrap.wrap(" ".join(f"{item}," for item in items), 116, break_on_hyphens=False))


class _Writer:
    language: Language

    def __init__(self, name: str, parts: PartitionedProgram, signature: Signature, target: Target) -> None:
        self.taken = {"x", "p", "out", "work", "args", "run", "lane", "index", "batch"}
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)) or self._is_unfit(name):
            raise SchuradError(f"{name!r} cannot name the function. Use letters, digits and _, and no reserved word.")
        self.name, self.parts, self.signature, self.target = name, parts, signature, target
        self.taken.add(name)
        self.is_plain = not parts.intermediates and not parts.result.groups
        self.names = {v: line for line, v in reversed(single.lines.items())} if (single := parts.single_program) else {}
        self.m = Statements(self.language, name, self.taken)
        self.fresh = (self.language.identifier(f"t{k}", self.taken) for k in itertools.count(1))
        self.tables: list[str] = []
        self.size = math.prod(target.shape)
        self.passed = [argument for argument in signature.open if argument.buffer is not None]
        sizes = [math.prod(argument.shape) for argument in self.passed]
        self.starts: dict[Argument, int] = dict(zip(self.passed, itertools.accumulate([0, *sizes]), strict=False))
        self.parameter_count = sum(sizes)

    def _is_unfit(self, name: str) -> bool:
        return self.language.is_reserved(name)

    def item(self, array: str, index: Any) -> str:
        raise NotImplementedError

    def store(self, array: str, index: Any, value: str, adding: bool, maybe: bool = False) -> str:
        raise NotImplementedError

    def data(self, values: np.ndarray) -> str:
        """The name of a new constant array."""
        raise NotImplementedError

    def index(self, runs: str, column: int, stride: int) -> str:
        raise NotImplementedError

    def loop(self, runs: str, count: int, strides: list[int], body: list[str]) -> list[str]:
        raise NotImplementedError

    def heading(self, parameters: str) -> list[str]:
        signature, target = self.signature, self.target
        variables = listing(signature.names, 200) if signature.names else f"shape {signature.shape}, row-major"
        names = [f"{a.name} of shape {a.shape}" if a.shape else a.name for a in self.passed]
        lines = [f"x: {variables}", f"{parameters}: {listing(names, 200)}", f"result: {target.description}"]
        return self.language.comments(
            part for line in lines for part in textwrap.wrap(line, 100, subsequent_indent="  ")
        )

    def locate(self, buffer: int, offsets: np.ndarray) -> tuple[str, np.ndarray]:
        """The array that holds these inputs and their places in it; or, if they are bound, "" and their values."""
        if buffer in (VARIABLES, WORK):
            return "x" if buffer == VARIABLES else "work", offsets
        arguments = [a for a in self.signature.arguments if a.buffer == buffer]
        items = [(a, k) for a in arguments for k in range(math.prod(a.shape))]
        bound = np.array([a.bound for a, _ in items])[offsets]
        if bound.all():
            return "", np.array([a.value.flat[k] if a.bound else 0.0 for a, k in items])[offsets]
        if bound.any():
            raise SchuradError("One loop reads both bound and open parameters. Write the code before binding them.")
        return "p", np.array([self.starts.get(a, 0) + k for a, k in items])[offsets]

    def body(self) -> list[str]:
        lines = []
        for stage in self.parts.assemblies:
            array, places = "out", self.target.places
            if stage is not self.parts.result:
                array, places = "work", lambda rows, _, first=stage.offset: [first + rows]  # type: ignore[misc]
            for block in stage.groups:
                lines += self.block(block, array, places)
            lines += self.rest(stage, array, places)
        return lines

    def rest(self, stage: Assembly, array: str, places: Places) -> list[str]:
        if stage.remainder is None:
            return []
        tape, terms = stage.remainder.tape, {}
        inputs = [(tape.a[v], tape.b[v]) for v in stage.remainder.inputs().tolist()]
        for buffer, offset in sorted(inputs):
            source = "" if buffer == WORK else self.signature.source(buffer, offset)
            if isinstance(source, str):
                argument = None if buffer in (VARIABLES, WORK) else self.signature.argument(buffer, offset)
                place = self.starts[argument] + offset - argument.offset if argument else offset
                terms[buffer, offset] = Term(self.item("p" if argument else "work" if buffer == WORK else "x", place))
                terms[buffer, offset].name = source or None
        values = self.m.outputs(stage.remainder, lambda *key: terms.get(key) or self.signature.source(*key), self.names)
        targets = np.stack(places(stage.remainder.rows, stage.remainder.columns), axis=1)
        stores = sorted((place, k) for k, row in enumerate(targets.tolist()) for place in row if place >= 0)
        lines, texts = self.m.lines([values[k] for _, k in stores], self.fresh)
        adding = not self.is_plain
        return lines + [self.store(array, place, text, adding) for (place, _), text in zip(stores, texts, strict=True)]

    def block(self, block: ElementGroup, array: str, places: Places) -> list[str]:
        reads = {}
        for (buffer, k), data in block.inputs.items():
            source, data = ("", data) if buffer == CONSTANTS else self.locate(buffer, data)
            reads[buffer, k] = (source, data) if source else (self.data(data), np.arange(len(data)))
        stores = [
            (k, place)
            for k, (rows, columns) in enumerate(zip(block.rows, block.columns, strict=True))
            for place in places(*np.broadcast_arrays(rows, columns))
            if place.max() >= 0
        ]
        table, strides = _runs([offsets for _, offsets in reads.values()] + [place for _, place in stores], block.lanes)
        runs = self.data(table)
        indices = [self.index(runs, column, stride) for column, stride in enumerate(strides)]
        terms = {
            key: Term(self.item(source, index))
            for (key, (source, _)), index in zip(reads.items(), indices, strict=False)
        }
        values = self.m.outputs(block.program, lambda *key: terms[key], {})
        lines, texts = self.m.lines([values[k] for k, _ in stores], self.fresh)
        for (_, place), index, text in zip(stores, indices[len(reads) :], texts, strict=True):
            lines.append(self.store(array, index, text, adding=True, maybe=place.min() < 0))
        return self.loop(runs, len(table), strides, lines)

    def write(self) -> list[str]:
        raise NotImplementedError


class _CWriter(_Writer):
    language = C()

    def _is_unfit(self, name: str) -> bool:
        return self.language.is_reserved(name) or bool(re.fullmatch(r"[jy][01n]|gamma|nan|rint|logb|modf|__\w*", name))

    def item(self, array: str, index: Any) -> str:
        return f"{array}[{index}]"

    def store(self, array: str, index: Any, value: str, adding: bool, maybe: bool = False) -> str:
        return f"if ({index} >= 0) " * bool(maybe) + f"{array}[{index}] {'+' * adding}= {value};"

    def data(self, values: np.ndarray) -> str:
        name = self.language.identifier(f"{self.name}_table{len(self.taken)}", self.taken)
        if values.ndim == 1:
            kind, items = "double", map(self.language.number, values.tolist())
        else:
            kind = "long long" if np.abs(values).max() + self.size >= 2**31 else "int"
            items = (f"{{{', '.join(map(str, row))}}}" for row in values.tolist())  # type: ignore[assignment]
        self.tables += [f"static const {kind} {name}{''.join(f'[{n}]' for n in values.shape)} = {{"]
        self.tables += [*_wrapped(items), "};", ""]
        return name

    def index(self, runs: str, column: int, stride: int) -> str:
        return f"{runs}[run][{column + 1}]" + {0: "", 1: " + lane"}.get(stride, f" + {stride} * lane")

    def loop(self, runs: str, count: int, strides: list[int], body: list[str]) -> list[str]:
        inner = [f"for (long long lane = 0; lane < {runs}[run][0]; lane++) {{", *indented(body), "}"]
        return [f"for (int run = 0; run < {count}; run++) {{", *indented(inner), "}"]

    def write(self) -> list[str]:
        body, work = self.body(), self.parts.work_size
        start = [
            f"(void){array};"
            for array in ("x", "p", "out")
            if not any(f"{array}[" in re.findall(r"\w+\[", line) for line in body)
        ]
        if not self.is_plain or sum(line.startswith("out[") for line in body) < self.size:
            start.append(f"for (long long index = 0; index < {self.size}; index++) out[index] = 0.0;")
        if work:
            shared = "static " * (work > _ON_STACK)
            start.append(f"{shared}double work[{work}];" + "  /* so one call at a time */" * bool(shared))
            start.append(f"for (int index = 0; index < {work}; index++) work[index] = 0.0;")
        heading = f"void {self.name}(const double *x, const double *p, double *out)"
        parts = ["#include <math.h>", "", *self.tables, *self.m.routines, *self.heading("p")]
        return [*parts, heading, "{", *indented(start + body), "}"]


class _PythonWriter(_Writer):
    language = Python()

    def item(self, array: str, index: Any) -> str:
        return f"{array}[..., {index}]" if array in ("x", "work") else f"{array}[{index}]"

    def store(self, array: str, index: Any, value: str, adding: bool, maybe: bool = False) -> str:
        if isinstance(index, int):
            return f"{array}[..., {index}] {'+' * adding}= {value}"
        return f"np.add.at({array}, (..., {index}), {value})"  # -1 is the spare item at the end

    def data(self, values: np.ndarray) -> str:
        name = self.language.identifier(f"{self.name}_table{len(self.taken)}", self.taken)
        items = values.ravel().tolist()
        items = map(self.language.number, items) if values.ndim == 1 else items
        self.tables += [f"{name} = np.reshape([", *_wrapped(items), f"], {values.shape})", ""]
        return name

    def index(self, runs: str, column: int, stride: int) -> str:
        return f"index[{column}]"

    def loop(self, runs: str, count: int, strides: list[int], body: list[str]) -> list[str]:
        return [
            f"lane = np.concatenate([np.arange(run) for run in {runs}[:, 0]])",
            f"index = np.repeat({runs}[:, 1:], {runs}[:, 0], axis=0).T + np.outer({strides}, lane)",
            *body,
        ]

    def write(self) -> list[str]:
        body, signature, spare = self.body(), self.signature, int(not self.is_plain)
        shape, flat = signature.shape, (signature.size,)
        start = ["x = np.asarray(x, dtype=float)"]
        if len(shape) != 1:
            start.append(f"if x.shape[x.ndim - {len(shape)} :] == {shape}:")
            start.append(f"    x = x.reshape(x.shape[: x.ndim - {len(shape)}] + {flat})")
        elif flat == (1,):
            start.append("x = np.atleast_1d(x)")
        start += [f"if x.shape[-1:] != {flat} or len(args) != {len(signature.open)}:"]
        start += [f'    raise ValueError("expected x of shape {shape} and {len(signature.open)} more arguments")']
        if self.passed:
            passed = ", ".join(f"args[{signature.open.index(argument)}]" for argument in self.passed)
            start.append(f"p = np.concatenate([{passed}], axis=None, dtype=float).reshape({self.parameter_count})")
        start += ["batch = x.shape[:-1]", f"out = np.zeros(batch + ({self.size + spare},))"]
        start += [f"work = np.zeros(batch + ({self.parts.work_size},))"] * bool(self.parts.work_size)
        body = [
            'with np.errstate(all="ignore"):  # a branch that is not taken may be undefined',
            *indented(body),
        ] * bool(body)
        end = f"return out{'[..., :-1]' * spare}.reshape(batch + {self.target.shape})"
        function = [f"def {self.name}(x, *args):", *indented([*self.heading("args"), *start, *body, end])]
        special = any("scipy.special." in line for line in [*self.m.routines, *body])
        return [
            "import numpy as np",
            *["import scipy.special"] * special,
            "",
            "",
            *self.tables,
            *self.m.routines,
            *function,
        ]
