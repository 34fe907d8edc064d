"""Oracles and random programs. Nothing here uses the product."""

import ctypes
import random
import shutil
import subprocess

import numpy as np
import pytest
import scipy.special
import sympy

NUMPY_NAMES = {
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2, "asinh": np.arcsinh,
    "acosh": np.arccosh, "atanh": np.arctanh, "pow": np.power, "abs": np.abs, "min": np.minimum, "max": np.maximum,
    "erf": scipy.special.erf, "erfc": scipy.special.erfc, "lgamma": scipy.special.gammaln,
    "sigmoid": scipy.special.expit, "pi": np.pi,
} | {
    name: getattr(np, name)
    for name in "sin cos tan sinh cosh tanh exp expm1 log log1p sqrt cbrt hypot sign where logaddexp".split()
}  # fmt: skip


def run_as_python(formula, values, functions=NUMPY_NAMES):
    """A test's own formula, read by Python rather than by our parser."""
    scope = {**functions, **{name.replace("lambda", "lambda_"): value for name, value in values.items()}}
    for line in formula.replace("lambda", "lambda_").replace("^", "**").replace(";", "\n").splitlines():
        name, _, expression = line.rpartition(" = ")
        scope[name.strip()] = result = eval(expression.strip(), scope)
    return result


def rational_program(seed, vector):
    """Formula text, its variables and its SymPy outputs. Operands repeat, and outputs may be anything."""
    rng = random.Random(seed)
    symbols = sympy.symbols(f"x0:{rng.randint(1, 4)}", real=True)
    values = {str(symbol): symbol for symbol in symbols}
    lines = []
    for k in range(rng.randint(0, 8)):
        a, b = (rng.choice(list(values)[-4:]) for _ in range(2))
        forms = [f"{a} + {b}", f"{a} - {b}", f"{a}*{b}", f"{a}*{b}", f"{a}/(1 + {b}^2)", f"-{a}", f"{a}^3", f"2*{a}/7"]
        lines.append(f"u{k} = {rng.choice([*forms, f'1/(3 + {a}*{a})', f'5 - {a}', a])}")
        values[f"u{k}"] = run_as_python(lines[-1], values, {})
    names = [rng.choice([*values, "4"]) for _ in range(rng.randint(1, 4))] if vector else [list(values)[-1]]
    lines.append(f"[{', '.join(names)}]" if vector else names[0])
    return "\n".join(lines), symbols, [values.get(name, sympy.Integer(4)) for name in names]


def assert_close(actual, expected, tolerance=1e-11):
    """Agreement to a fraction of the largest entry."""
    actual, expected = (a.toarray() if hasattr(a, "toarray") else np.asarray(a, float) for a in (actual, expected))
    assert actual.shape == expected.shape
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * max(np.abs(expected).max(initial=0), 1e-300))


def run_python(source, *arguments):
    scope = {}
    exec(source, scope)
    return scope["derivative"](*arguments)


def compiled_c(source, folder):
    """The generated C as a Python function of x, p and the size of the result."""
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    path = folder / f"derivative{len(list(folder.iterdir()))}.c"
    path.write_text(source, "ascii")
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, path, "-o", path.with_suffix(".so"), "-lm"], check=True)

    def call(x, p, size):
        arrays = np.array(x, float), np.array(p, float), np.full(size + 1, np.nan)
        ctypes.CDLL(str(path.with_suffix(".so"))).derivative(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
        assert np.isnan(arrays[2][-1])
        return arrays[2][:-1]

    return call


def run_c(source, folder, x, p, size):
    return compiled_c(source, folder)(x, p, size)


def complex_step(f, x, direction):
    """J·direction to rounding error, for an analytic f."""
    return np.imag(f(x + 1e-30j * direction)) * 1e30


def curvature(f, x, u, v):
    """uᵀHv for an analytic f, by Richardson's extrapolation of complex steps."""
    slopes = {k: complex_step(f, x + k * 1e-4 * u, v) for k in (-2, -1, 1, 2)}
    return (8 * (slopes[1] - slopes[-1]) - (slopes[2] - slopes[-2])) / 12e-4
