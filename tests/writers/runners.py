"""Running generated code with the real tools. A runner makes many calls in one process, as the tools start slowly.

A call is (source, name, sizes, arrays, shapes): the file and its function, the sizes for languages that pass them, the
arguments, and the shapes of the results. A runner returns the list of results of each call.
"""

import math
import shutil
import subprocess

import numpy as np
import pytest

TOOLS = {"cpp": "g++", "fortran": "gfortran", "r": "Rscript", "matlab": "octave-cli"}


def _numbers(array, order, nan, infinity, suffix=""):
    items = np.ravel(array, order).astype(float).tolist()
    texts = (repr(x) + suffix if math.isfinite(x) else nan if x != x else "-" * (x < 0) + infinity for x in items)
    return list(texts)


def _cpp(calls, folder, scalar="double"):
    lines = ["#include <cstdio>", *(f'#include "{name}.hpp"' for name in {call[1]: None for call in calls})]
    lines.append("int main() {")
    for source, name, sizes, arrays, shapes in calls:
        (folder / f"{name}.hpp").write_text(source, "ascii")
        lines.append("{")
        for k, array in enumerate(arrays):
            items = ", ".join(f"{scalar}({x})" for x in _numbers(array, "C", "NAN", "INFINITY") or ["0"])
            lines.append(f"const {scalar} a{k}{'[]' if np.ndim(array) else ''} = {{{items}}};")
        lines += [f"{scalar} r{k}[{math.prod(s) + 1}]; for (auto& x : r{k}) x = 77;" for k, s in enumerate(shapes)]
        passed = [*map(str, sizes), *(f"a{k}" for k in range(len(arrays))), *(f"r{k}" for k in range(len(shapes)))]
        lines.append(f"{name}({', '.join(passed)});")
        for k, count in enumerate(map(math.prod, shapes)):
            lines.append(f'for (int i = 0; i < {count}; i++) printf("%.17g\\n", double(r{k}[i]));')
            lines.append(f"if (r{k}[{count}] != 77) return 1;")
        lines.append("}")
    (folder / "main.cpp").write_text("\n".join([*lines, "}"]))
    flags = ["-std=c++11", "-pedantic", "-Wall", "-Wextra", "-Werror", "-D_GLIBCXX_ASSERTIONS"]
    return [["g++", *flags, "main.cpp", "-o", "main"], ["./main"]]


def _fortran(calls, folder):
    modules = {call[1]: call[0] for call in calls}
    lines = [*modules.values(), "program main", *(f"use {name}_module" for name in modules), "implicit none"]
    for _, name, sizes, arrays, shapes in calls:
        lines.append("block")
        for prefix, own in (("a", map(np.shape, arrays)), ("r", shapes)):
            lines += [f"real(8) :: {prefix}{k}" + (f"({math.prod(s)})" if s else "") for k, s in enumerate(own)]
        for k, array in enumerate(arrays):
            items = _numbers(array, "F", "transfer(-1_8, 1d0)", "transfer(9218868437227405312_8, 1d0)", "_8")
            lines += [f"a{k}{f'({i + 1})' if np.ndim(array) else ''} = {item}" for i, item in enumerate(items)]
        passed = [*map(str, sizes), *(f"a{k}" for k in range(len(arrays))), *(f"r{k}" for k in range(len(shapes)))]
        lines += [*(f"r{k} = 77" for k in range(len(shapes))), f"call {name}(" + ", &\n".join(passed) + ")"]
        lines += [*(f"print '(es26.17e3)', r{k}" for k in range(len(shapes))), "end block"]
    (folder / "main.f90").write_text("\n".join([*lines, "end program"]), "ascii")
    return [["gfortran", "-std=f2008", "-fcheck=bounds", "main.f90", "-o", "main"], ["./main"]]


def _r(calls, folder):
    lines = ["options(warn = 2)", "invisible(compiler::enableJIT(0))", *{call[0]: None for call in calls}]
    for _, name, _, arrays, shapes in calls:
        values = [f"as.double(c({', '.join(_numbers(a, 'F', 'NaN', 'Inf'))}))" for a in arrays]
        shaped = [f"array({v}, c{np.shape(a)})" if np.ndim(a) > 1 else v for v, a in zip(values, arrays, strict=True)]
        lines.append(f"result <- {name}({', '.join(shaped)})")
        lines.append('cat(sprintf("%.17g", unlist(result)), sep = "\\n")')
        if len(shapes[-1]) > 1:
            last = f"result[[{len(shapes)}]]" if len(shapes) > 1 else "result"
            lines.append(f"stopifnot(identical(dim({last}), as.integer(c{shapes[-1]})))")
    (folder / "main.R").write_text("\n".join(lines), "ascii")
    return [["Rscript", "--vanilla", "-e", 'source("main.R")']]


def _matlab(calls, folder):
    lines = []
    for source, name, _, arrays, shapes in calls:
        (folder / f"{name}.m").write_text(source, "ascii")
        sizes = [list((*np.shape(a), 1, 1)[: max(2, np.ndim(a))]) for a in arrays]
        values = [f"[{', '.join(_numbers(a, 'F', 'NaN', 'Inf'))}]" for a in arrays]
        passed = ", ".join(f"reshape({value}, {size})" for value, size in zip(values, sizes, strict=True))
        lines.append(f"[{', '.join(f'r{k}' for k in range(len(shapes)))}] = {name}({passed});")
        lines += [f"assert(isreal(r{k})); fprintf('%.17g\\n', r{k});" for k in range(len(shapes))]
    (folder / "main.m").write_text("\n".join(lines))
    return [["octave-cli", "--no-init-file", "--no-history", "--quiet", "main.m"]]


def run_calls(language, calls, folder, **options):
    if not shutil.which(TOOLS[language]):
        pytest.skip(f"needs {TOOLS[language]}")
    for command in {"cpp": _cpp, "fortran": _fortran, "r": _r, "matlab": _matlab}[language](calls, folder, **options):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr[:3000]
    numbers, order = iter(map(float, done.stdout.split())), "C" if language == "cpp" else "F"
    results = [[np.fromiter(numbers, float, math.prod(s)).reshape(s, order=order) for s in call[4]] for call in calls]
    assert next(numbers, None) is None
    return results
