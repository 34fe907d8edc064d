"""Operations for the lower triangle of small Hessians, against SymPy and CasADi with `cse`."""

import ast
import time
from typing import Any

import numpy as np

from ..formulas import FORMULAS, FRESH, PEERS, POWERS
from ..runner import Runner
from ..tables import mean, over, seconds, table
from . import Rows

TITLE = "Closed forms"
ORDERS = ("auto", "best")
GROUPS = {"Formulas that were tuned on": FORMULAS, "General powers, also tuned on": POWERS, "Fresh formulas": FRESH}
ALL = FORMULAS | POWERS | FRESH


def emitted_operations(source: str) -> int:
    """Each + - * /, negation, power and call of `code("python")`. Arithmetic on literals alone is free."""
    (body,) = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.With))
    nodes = [node for line in body.body for node in ast.walk(line)]
    counted = [node for node in nodes if isinstance(node, ast.BinOp | ast.UnaryOp | ast.Call)]
    return sum(any(isinstance(part, ast.Name) for part in ast.walk(node)) for node in counted)


def run(text: str, scope: dict[str, Any], read: Any) -> Any:
    for line in text.replace("^", "**").replace(";", "\n").splitlines():
        name, expression = map(str.strip, line.split("="))
        scope[name] = read(expression, dict(scope))
    return scope[name]


def sympy_operations(expression: Any) -> int:
    if expression.is_Atom or expression.is_number:
        return 0
    if expression.is_Add:
        negative = [term.could_extract_minus_sign() for term in expression.args]
        terms = [-term if minus else term for term, minus in zip(expression.args, negative, strict=True)]
        return len(terms) - 1 + all(negative) + sum(map(sympy_operations, terms))
    if expression.is_Mul:
        literal, varying = expression.as_independent(*expression.free_symbols, as_Add=False)
        factors = varying.args if varying.is_Mul else [varying]
        below = [factor.is_Pow and factor.exp.is_number and factor.exp < 0 for factor in factors]
        factors = [1 / factor if divides else factor for factor, divides in zip(factors, below, strict=True)]
        return len(factors) - 1 + bool(literal != 1 or all(below)) + sum(map(sympy_operations, factors))
    return 1 + sum(map(sympy_operations, expression.args))


def with_sympy(text: str, names: list[str], n: int, point: np.ndarray) -> tuple[int, list[float]]:
    import sympy

    symbols = sympy.symbols(names, real=True)
    f = run(text, dict(zip(names, symbols, strict=True), lgamma=sympy.loggamma), sympy.sympify)
    slopes = [f.diff(x) for x in symbols[:n]]
    entries = [slopes[i].diff(symbols[j]) for i in range(n) for j in range(i + 1)]
    forms = [sympy.cse(entries, sympy.numbered_symbols("_t"), optimizations=how) for how in (None, "basic")]
    counts = [sum(map(sympy_operations, [*(value for _, value in steps), *rest])) for steps, rest in forms]
    return min(counts), sympy.lambdify(symbols, entries, "scipy", cse=lambda _: forms[0], docstring_limit=0)(*point)


def with_casadi(text: str, names: list[str], n: int, point: np.ndarray) -> tuple[int, list[float]] | None:
    import casadi as ca

    if "lgamma" in text:  # which CasADi lacks
        return None
    symbols = ca.SX.sym("v", len(names))
    scope = {name: getattr(ca, name) for name in ("sqrt", "exp", "log", "sin", "cos", "atan")}
    scope |= dict(zip(names, ca.vertsplit(symbols), strict=True), erfc=lambda x: 1 - ca.erf(x))
    f, x = run(text, scope, eval), symbols[:n]
    hessians = ca.hessian(f, x)[0], ca.jacobian(ca.gradient(f, x), x)
    functions = [ca.Function("H", [symbols], [ca.cse(ca.tril(hessian))]) for hessian in hessians]
    free = (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST)
    counts = [sum(g.instruction_id(k) not in free for k in range(g.n_instructions())) for g in functions]
    return min(counts), functions[0](point).full()[np.tril_indices(n)]


def measure(runner: Runner) -> Rows:
    import schurad as sa

    rows: Rows = {}
    sa.hessian("x*y*sin(x*y)*exp(x/y)", order="best").operations.total()  # loads the kernels that "best" needs
    for name in runner.select(ALL):
        text, wrt = ALL[name]
        row, plain = rows.setdefault(name, {}), sa.hessian(text, wrt)
        names, n = [*plain.variables, *plain.parameters], len(plain.variables)
        point = np.random.default_rng(0).uniform(0.5, 1, len(names))
        if name in ("mean_ratio", "neo_hookean"):  # a positive volume
            point = point / 9 + np.concatenate([np.eye(4, 3, -1).ravel(), np.pad(np.eye(3).ravel(), 1)])[: len(names)]
        results = {"sympy": with_sympy(text, names, n, point), "casadi": with_casadi(text, names, n, point)}
        for order in ORDERS:
            started = time.perf_counter()
            source, scope = sa.hessian(text, wrt, order=order).code("python"), {}
            row[order] = {"seconds": time.perf_counter() - started}
            exec(source, scope)
            results[order] = emitted_operations(source), scope["derivative"](point[:n], *point[n:])[np.tril_indices(n)]
        expected = np.array(results["sympy"][1], float)
        for tool, result in results.items():
            if result:
                row.setdefault(tool, {})["operations"] = result[0]
                if not np.abs(result[1] - expected).max() <= 1e-10 * np.abs(expected).max():
                    runner.problems.append(f"{name}: {tool} disagrees with SymPy")
    return rows


def summary(rows: Rows) -> str:
    note = (
        'Ours are counted in the output of `code("python")`, where a call counts as one. That includes the slope of a '
        "power, which is a division unless the base is 0. They are timed from the text to that code, with the search's "
        'kernels loaded. SymPy gets the better of `cse` with and without `optimizations="basic"`, and CasADi that of '
        "`hessian` and `jacobian(gradient)`. Ratios are to the fewest of these and of the counts in `formulas.py`."
    )
    groups = {title: {name: rows[name] for name in names if name in rows} for title, names in GROUPS.items()}
    return f"{note}\n\n" + "".join(group_table(title, own) for title, own in groups.items() if own)


def group_table(title: str, rows: Rows) -> str:
    lines, ratios = [], {order: [] for order in ORDERS}
    for name, row in rows.items():
        counts = [row.get(tool, {}).get("operations") for tool in ("sympy", "casadi")]
        peer = min(filter(None, [*counts, *PEERS.get(name, ())]))
        lines.append([name, *(str(count or "–") for count in counts), str(peer)])
        for order in ORDERS:
            ratios[order].append(row[order]["operations"] / peer)
            lines[-1] += [str(row[order]["operations"]), f"{ratios[order][-1]:.2f}", seconds(row[order]["seconds"])]
    means, worst = ["geometric mean", "", "", ""], ["worst", "", "", ""]
    for order in ORDERS:
        means += ["", f"{mean(ratios[order]):.2f}", ""]
        worst += ["", f"{max(ratios[order]):.2f}", seconds(over(max, (row[order]["seconds"] for row in rows.values())))]
    header = ["formula", "SymPy", "CasADi", "fewest", *(h for o in ORDERS for h in (f'`"{o}"`', "ratio", "time"))]
    return table(title, header, [*lines, means, worst])


def details(rows: Rows) -> str:
    return ""
