"""The time of generated C++ for the value, gradient and whole Hessian of an element, against wrenfold and SymPy."""

import subprocess
import sysconfig
import time
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ..formulas import ELEMENTS, coordinates
from ..runner import Runner
from ..tables import comparison
from . import Rows
from .closed_forms import run

TITLE = "Generated C++"
TOOLS = {"schurad": "schurad", "wrenfold": "wrenfold", "sympy": "SymPy"}
FLAGS = ["-std=c++17", "-O3", "-march=native"]
N, POINTS, RESULTS = 12, 64, 1 + 12 + 144
HEADING = "void {}(const double* __restrict x, double* __restrict out)"  # x holds the variables, then the parameters
DRIVER = """
#include <chrono>
#include <cstdio>
#include <vector>
int main() {
    std::vector<double> x(POINTS * WIDTH), out(POINTS * RESULTS), best(COUNT, 1e9);
    for (double& item : x) if (std::scanf("%lf", &item) != 1) return 1;
    for (int round = 0; round < 3000; round++) {
        for (int k = 0; k < COUNT; k++) {
            const auto start = std::chrono::steady_clock::now();
            for (int i = 0; i < POINTS; i++) functions[k](&x[i * WIDTH], &out[i * RESULTS]);
            const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
            if (taken.count() < best[k]) best[k] = taken.count();
            if (round == 0) for (double item : out) std::printf("%.17g\\n", item);
        }
    }
    for (double seconds : best) std::printf("%.17g\\n", seconds / POINTS);
}
"""


def with_schurad(D: Any, count: int) -> str:
    arguments = ", ".join(f"x[{k}]" for k in range(count))
    return f"{D.code('cpp')}\n{HEADING.format('schurad')} {{ derivative({arguments}, out, out + 1, out + 13); }}"


def with_wrenfold(text: str, names: list[str]) -> str:
    import wrenfold as wf
    from wrenfold import sym

    def element(x: Any) -> list[Any]:
        scope = {name: getattr(sym, name) for name in ("sqrt", "log", "atan2")}
        f = run(text, scope | {name: x[k] for k, name in enumerate(names)}, eval)
        slopes = [f.diff(x[i]) for i in range(N)]
        lower = {(i, j): slopes[i].diff(x[j]) for i in range(N) for j in range(i + 1)}
        entries = [f, *slopes, *(lower[max(i, j), min(i, j)] for i in range(N) for j in range(N))]
        return [wf.OutputArg(sym.vector(*entries), name="out")]

    element.__annotations__["x"] = Annotated[sym.MatrixExpr, wf.Shape(rows=len(names), cols=1)]
    generator = wf.CppGenerator()
    source = generator.apply_preamble(wf.generate_function(element, generator=generator), namespace="generated")
    spans = ", ".join(
        f"wf::make_span({name}, wf::make_constant_value_pack<{rows}, 1>(), wf::make_constant_value_pack<1, 1>())"
        for name, rows in (("x", len(names)), ("out", RESULTS))
    )
    source = source.replace("#pragma once", "")
    return f"{source}\n{HEADING.format('wrenfold')} {{ generated::element<double>({spans}); }}"


def with_sympy(text: str, names: list[str]) -> str:
    import sympy
    from sympy.codegen.rewriting import create_expand_pow_optimization

    symbols = [sympy.Symbol(f"x[{k}]", real=True) for k in range(len(names))]
    f = run(text, dict(zip(names, symbols, strict=True)), sympy.sympify)
    slopes = [f.diff(x) for x in symbols[:N]]
    lower = [(i, j) for i in range(N) for j in range(i + 1)]
    steps, entries = sympy.cse(
        [f, *slopes, *(slopes[i].diff(symbols[j]) for i, j in lower)], sympy.numbered_symbols("t")
    )
    as_products = create_expand_pow_optimization(8)
    lines = [f"const double {name} = {sympy.cxxcode(as_products(value))};" for name, value in steps]
    places = [[k] for k in range(1 + N)] + [sorted({13 + N * i + j, 13 + N * j + i}) for i, j in lower]
    for own, entry in zip(places, entries, strict=True):
        lines.append(f"{''.join(f'out[{k}] = ' for k in own)}{sympy.cxxcode(as_products(entry))};")
    return "\n".join(["#include <cmath>", HEADING.format("sympy"), "{", *lines, "}"])


def timed(sources: dict[str, str], points: np.ndarray, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Compile each function on its own, and run them in turns. Return their results, and the seconds for a call."""
    sizes = {"POINTS": POINTS, "WIDTH": points.shape[1], "RESULTS": RESULTS, "COUNT": len(sources)}
    driver = [
        *(f"const int {name} = {size};" for name, size in sizes.items()),
        *(f"{HEADING.format(t)};" for t in sources),
    ]
    driver.append(f"void (*functions[])(const double*, double*) = {{{', '.join(sources)}}};")
    files = sources | {"main": "\n".join([*driver, DRIVER])}
    for name, source in files.items():
        (folder / f"{name}.cpp").write_text(source)
    headers = Path(sysconfig.get_path("data"), "include", "site", f"python{sysconfig.get_python_version()}")
    includes = [f"-I{path}" for path in (headers, Path(sysconfig.get_path("include")))]
    subprocess.run(["g++", *FLAGS, *includes, *(f"{name}.cpp" for name in files), "-o", "main"], cwd=folder, check=True)
    text = " ".join(map(repr, points.ravel().tolist()))
    numbers = np.array(subprocess.check_output([folder / "main"], input=text, text=True).split(), float)
    return numbers[: -len(sources)].reshape(len(sources), POINTS, RESULTS), numbers[-len(sources) :]


def measure(runner: Runner) -> Rows:
    import schurad as sa

    rows: Rows = {}
    for name in runner.select(ELEMENTS):
        text, started = ELEMENTS[name], time.perf_counter()
        D = sa.derivative(text, coordinates("pqrs"), degree=(0, 1, 2), order="best")
        names = [*D.variables, *D.parameters]
        sources = {"schurad": with_schurad(D, len(names))}
        sources |= {"wrenfold": with_wrenfold(text, names), "sympy": with_sympy(text, names)}
        points = np.random.default_rng(0).uniform(0.01, 0.1, (POINTS, len(names)))
        points += np.concatenate([np.eye(4, 3, -1).ravel(), np.pad(np.eye(3).ravel(), 1, constant_values=2)])[
            : len(names)
        ]
        results, seconds = timed(sources, points, runner.scratch)
        rows[name] = {tool: {"evaluation": float(own)} for tool, own in zip(sources, seconds, strict=True)}
        if not np.abs(results - results[0]).max() <= 1e-10 * np.abs(results[0]).max():
            runner.problems.append(f"{name}: the generated functions disagree")
        print(f"{name}: {time.perf_counter() - started:.0f} s", flush=True)
    return rows


def summary(rows: Rows) -> str:
    note = (
        f"Each tool writes one function for all {RESULTS} numbers, and computes each symmetric entry once. Ours is "
        '`derivative(f, degree=(0, 1, 2), order="best")`, and SymPy has `cse` and powers as products. `g++ '
        f"{' '.join(FLAGS)}` compiles them. A time is the best of 3,000 runs over {POINTS} points, for one call."
    )
    return comparison("", rows, "evaluation", TOOLS, note)


def details(rows: Rows) -> str:
    return ""
