"""A use of everything that the tracer follows. Run as a module, it writes the list into docs/functions.md.

A case is a function of a vector x of six items, a 2 × 3 matrix m and a regular 3 × 3 matrix s, which all depend on
the variables. The cases of ufuncs are made from their signatures.
"""

# ruff: noqa: E501
from pathlib import Path

import numpy as np
import scipy.special

from schurad.readers.tracing.reductions import FOLDS
from schurad.readers.tracing.registry import FUNCTIONS, ON_COMPLEX, STAND_INS, UFUNC_METHODS, UFUNCS
from schurad.readers.tracing.values import METHODS

K = np.array([0, 2, 2, 5, 0, 1])
C = np.array([[2.0, 0, -1], [0.5, 3, 0], [0, 1, 4]])
MASK = np.array([True, False, True, True, False, False])
KNOTS = np.array([-1.0, 0.1, 0.5, 1.5])


def after(write, array):
    """An array after a write into a copy of it."""
    array = array.copy()
    write(array)
    return array


def gaps(x):
    return np.where(MASK, x, np.nan)


def grown(x, n):
    """A matrix of order n whose first pivot is zero."""
    return np.sin(np.resize(x, (n, n)) * np.arange(n * n).reshape(n, n) / 3)


# fmt: off
CASES = {
    "all any": lambda f, x, m, s: (f(x > -1), f(m > 0, axis=0), f(m, 1, keepdims=True), f(x[:0] > 0)),
    "allclose isclose": lambda f, x, m, s: (f(x, x + 1e-9), f(x, x[::-1], atol=0.7), f(gaps(x), gaps(x), equal_nan=True)),
    "max min amax amin": lambda f, x, m, s: (f(x), f(m, 1), f(m, axis=0, keepdims=True), f(m > 0, 0),
                                             f(x, initial=0.5, where=MASK), f(x[:0], initial=1)),
    "append": lambda f, x, m, s: (f(x[0], m), f(m, s, axis=0), f([1, 2], x), f(x > 0, True)),
    "apply_along_axis": lambda f, x, m, s: (f(np.prod, 0, m), f(lambda v, p: np.outer(v, v) ** p, 1, m, 2)),
    "around round": lambda f, x, m, s: (f(3 * x), f(x, 1) * x, f(77 * x, decimals=-1)),
    "array asarray asanyarray": lambda f, x, m, s: (f([[x[0], 1], [2, x[1]]], like=x), f(x, dtype=float, like=x)),
    "array_equal": lambda f, x, m, s: (f(x, m.ravel()), f(x, 2 * x)),
    "array_split split hsplit": lambda f, x, m, s: (*f(x, 3), *f(x, [1, 4])),
    "astype": lambda f, x, m, s: (f(x, float), f(x, float, copy=False), f(x > 0, float), f(x * MASK, bool)),
    "atleast_1d atleast_2d atleast_3d": lambda f, x, m, s: (f(x[0]), f(x), *f(m, x > 0)),
    "average": lambda f, x, m, s: (f(x), f(x, weights=K), f(m, 1, s[0]), f(C, 0, s, keepdims=True), f(m, 0, x[:2])),
    "bincount": lambda f, x, m, s: (f(K, x), f(K, weights=x**2, minlength=8), f(K[:0], x[:0], 2) + 0.0),
    "block": lambda f, x, m, s: (f([[m, np.eye(2)], [s, m.T]]), f([x[0], 1, x])),
    "broadcast_arrays": lambda f, x, m, s: f(m, x[:3] > 0, 2.0),
    "broadcast_to": lambda f, x, m, s: (f(x, (2, 6)), f(x[0], 3)),
    "choose": lambda f, x, m, s: f([0, 1, 0], [x[:3], x[3]]),
    "clip": lambda f, x, m, s: (f(x, -1, 1), f(x, None, x[0]), f(K, x, 3, casting="unsafe"), f(x, 1, -1)),
    "column_stack dstack hstack vstack stack concatenate": lambda f, x, m, s: (f([x, K]), f((m, m**2)), f([x > 0] * 2)),
    "common_type": lambda f, x, m, s: x * (f(x) is np.float64),
    "compress extract": lambda f, x, m, s: (f(MASK, x), f(MASK, m)),
    "convolve correlate": lambda f, x, m, s: tuple(f(a, b, mode) for mode in ("full", "same", "valid") for a, b in (
        (x, [1, 0, -2]), (x, x[:2]), (x[:4], x), (x[:3], K), (x[:2], x[1:]), (x, x))),
    "copy": lambda f, x, m, s: (f(x), f(m.T).T.ravel()),
    "copyto": lambda f, x, m, s: (after(lambda a: f(a, x[0]), m), after(lambda a: f(a, x**2, where=x > 0), x)),
    "corrcoef cov": lambda f, x, m, s: (f(m), f(x, x**2), f(s, rowvar=False), f(x)),
    "count_nonzero": lambda f, x, m, s: (f(x * MASK) * x, f(m > 0, axis=0) * x[:3]),
    "cross linalg.cross": lambda f, x, m, s: (f(m, s[0]), f(C, s, axis=0), f(x[:3], [0, 0, 1])),
    "cumprod cumsum": lambda f, x, m, s: (f(m), f(m, 0), f(s, axis=-1), f(x > 0) * x, f(x[:0]), f(x[:1])),
    "cumulative_prod cumulative_sum": lambda f, x, m, s: (f(x), f(m, axis=1, include_initial=True)),
    "delete": lambda f, x, m, s: (f(x, [1, 2]), f(m, 0, axis=1)),
    "diag diagflat tril triu": lambda f, x, m, s: (f(x), f(s, 1), f(m, k=-1)),
    "diag_indices_from tril_indices_from triu_indices_from": lambda f, x, m, s: s[f(s)],
    "diagonal linalg.diagonal": lambda f, x, m, s: (f(s), f(m, offset=1)),
    "diff": lambda f, x, m, s: (f(x), f(x, 2), f(x, 0), f(m, axis=0), f(m, prepend=0, append=m), f(x > 0),
                                f(K, append=x[0])),
    "dot inner": lambda f, x, m, s: (f(x, x), f(m, s), f(C, x[:3]), f(x[0], m), f(m, 2), f(m, np.stack([s, C]))),
    "dsplit": lambda f, x, m, s: tuple(f(m[None], 3)),
    "ediff1d": lambda f, x, m, s: (f(m), f(x, to_begin=x[0], to_end=[1, 2])),
    "einsum": lambda f, x, m, s: (
        f("ij,jk->ik", m, s), f("ii", s), f("ii->i", s), f("ji", m), f("i,ij,j", x[:3], C, x[3:]), f("ij->j", m),
        f("...i,...i", m, x[:3]), f("i,j->ji", x, K), f("ij,ij->", m, m[:1]), f(",i", x[0], x), f("aB,Bc", m, s),
        f(m, [0, 1], s, [1, 2], [2, 0]), f(m, [..., 30], s, [30, 2]), f("ij,kl,jj,l->ki", m, s, s, x[:3], optimize=True),
        f("...j,k...->j...k", np.stack([m, m * m]), s[:, :2])),
    "empty": lambda f, x, m, s: after(lambda a: a.fill(x[0]), f((2, 2), like=x)),
    "empty_like": lambda f, x, m, s: after(lambda a: a.fill(x[0]), f(m)),
    "expand_dims": lambda f, x, m, s: (f(m, 1), f(x[0], (0, 1))),
    "eye identity ones zeros": lambda f, x, m, s: after(lambda a: a.put(1, x[0]), f(2, like=x)),
    "fill_diagonal": lambda f, x, m, s: (after(lambda a: f(a, x[:3] ** 2), s), after(lambda a: f(a, 7), m)),
    "fix": lambda f, x, m, s: f(3 * x) * x,
    "flip fliplr flipud rot90 transpose matrix_transpose linalg.matrix_transpose": lambda f, x, m, s: f(m),
    "full": lambda f, x, m, s: f((2, 6), x, like=x),
    "full_like": lambda f, x, m, s: (f(m, x[0]), f(x, 2.5, shape=2), f(x > 0, 2), x[f(x, 2, dtype=int)]),
    "gradient": lambda f, x, m, s: (f(x), *f(m, 0.5), f(x, np.arange(6.0) ** 2, edge_order=2), f(s, x[0], axis=1),
                                    *f(s, 2, [0, 1, 3])),
    "imag real real_if_close": lambda f, x, m, s: f(x),
    "insert": lambda f, x, m, s: (f(x, 2, 0.5), f(m, [0, 2], x[0], axis=1), f(C, 1, x[:3], 0)),
    "interp": lambda f, x, m, s: (f(x, KNOTS, [1, 3, 2, 0]), f([-2, 0.1, 0.3, 1.5, 2], KNOTS, x[:4], left=7),
                                  f(x[0], KNOTS + x[1] / 9, x[2:], right=x[0])),
    "iscomplex iscomplexobj isreal isrealobj": lambda f, x, m, s: f(x) * x,
    "isneginf isposinf": lambda f, x, m, s: f(x * np.where(MASK, np.inf, 1)),
    "kron": lambda f, x, m, s: (f(m, s), f(np.eye(2), x), f(x[0], m)),
    "lib.stride_tricks.sliding_window_view": lambda f, x, m, s: (f(x, 3), f(s, (2, 2))),
    "linalg.cholesky": lambda f, x, m, s: (f(s @ s.T), f(s + 9 * np.eye(3), upper=True), f(np.stack([m @ m.T] * 2))),
    "linalg.det linalg.inv": lambda f, x, m, s: (*(f(grown(x, n)) for n in (2, 3, 4, 5)), f(s[:1, :1]),
                                                 f(np.stack([s, s @ C]))),
    "linalg.eigvalsh": lambda f, x, m, s: (f(s), f(m[:, :2], "U")),
    "linalg.lstsq": lambda f, x, m, s: f(C[:, :2], x[:3])[:2],
    "linalg.svd": lambda f, x, m, s: f(m, compute_uv=False),
    "linalg.svdvals": lambda f, x, m, s: (f(m.T), f(x[None])),
    "linalg.matmul": lambda f, x, m, s: f(m, s),
    "linalg.matrix_norm": lambda f, x, m, s: (f(m), f(np.stack([s, C]), ord=1, keepdims=True)),
    "linalg.matrix_power": lambda f, x, m, s: tuple(f(s, n) for n in (-2, 0, 1, 5)),
    "linalg.multi_dot": lambda f, x, m, s: (f([m, s, x[:3]]), f([x[:2], m, C])),
    "linalg.norm": lambda f, x, m, s: (f(x), f(m), f(m, axis=1, keepdims=True), f(m, "fro"), f(x, 0), f(m, 3, 0),
                                       *(f(a, p) for a in (x, m) for p in (1, -1, np.inf, -np.inf)), f(x, 2), f(x, 4)),
    "linalg.outer outer": lambda f, x, m, s: (f(x, x[:2]), f([1, 2], x)),
    "linalg.slogdet": lambda f, x, m, s: (*f(s), *f(grown(x, 5))),
    "linalg.solve": lambda f, x, m, s: (f(s, x[:3]), f(C, m.T), f(grown(x, 4), np.ones(4)), f(m[:, :2], m),
                                        f(np.stack([s, C]), x[:3]), f(s, np.stack([s.T, C]))),
    "linalg.tensordot tensordot": lambda f, x, m, s: (f(s, C), f(m, s, axes=1), f(x, m, axes=0),
                                                      f(np.stack([s, C]), m, axes=([2, 0], [1, 0]))),
    "linalg.trace trace": lambda f, x, m, s: (f(s), f(m, offset=1), f(np.stack([s, C]))),
    "linalg.vecdot": lambda f, x, m, s: (f(m, x[:3]), f(s, C, axis=0)),
    "linalg.vector_norm": lambda f, x, m, s: (f(m), f(m, ord=1.5, axis=0)),
    "linspace logspace": lambda f, x, m, s: (f(x[0], x[1], 4), f(0, x[:2], 3, endpoint=False), f(x[0], 2, 1)),
    "may_share_memory shares_memory": lambda f, x, m, s: x * f(x, x[1:]) + f(x, 2 * x),
    "mean prod sum": lambda f, x, m, s: (f(x), f(m, 0), f(m, axis=(0, 1), keepdims=True), f(x > 0) * x, f(x[0]),
                                         f(x, where=MASK), f(m, 1, where=m > -1), f(x, dtype=float)),
    "linalg.cond": lambda f, x, m, s: (f(s), f(m, -2), f(s, 1)),
    "geomspace": lambda f, x, m, s: (f(x[0], 2, 4), f(-x[:2] ** 2, -3, 3, endpoint=False)),
    "median": lambda f, x, m, s: (f(x), f(m, 1), f(m, axis=0, keepdims=True), f(x[:5])),
    "meshgrid": lambda f, x, m, s: (*f(x, [1.0, 2.0]), *f(x, x[:2], indexing="ij", sparse=True)),
    "moveaxis swapaxes rollaxis": lambda f, x, m, s: f(m[None], 2, 0),
    "nan_to_num": lambda f, x, m, s: (f(gaps(x)), f(np.where(MASK, x, -np.inf), neginf=-5)),
    "nancumprod nancumsum nanmax nanmean nanmin nanprod nanstd nansum nanvar": lambda f, x, m, s: (
        f(gaps(x)), f(np.where(np.eye(3), np.nan, s), axis=0)),
    "ndim shape size": lambda f, x, m, s: x * np.sum(f(m)),
    "ones_like zeros_like": lambda f, x, m, s: (f(m), f(x, shape=(2, 2)), f(x > 0), x[f(x, bool)], x[f(x, int)], f(x[0])),
    "pad": lambda f, x, m, s: (f(x, 2), f(m, ((1, 0), (0, 2)), constant_values=(1.5, 2)), f(x, 1, constant_values=x[0]),
                               *(f(m, 2, mode) for mode in ("edge", "reflect", "symmetric", "wrap"))),
    "percentile quantile": lambda f, x, m, s: (f(x, 0.3), f(m, [0, 0.25, 1], axis=1), f(s, [[0.6]], keepdims=True)),
    "piecewise": lambda f, x, m, s: (f(x, [x < 0, x < -1], [np.sin, 2, lambda v: v**2]), f(x, x > 0, [np.log])),
    "place": lambda f, x, m, s: after(lambda a: f(a, MASK, [x[1], 2]), x),
    "polyadd polysub": lambda f, x, m, s: (f(x, x[:2]), f([1, 2], x)),
    "polyder polyint": lambda f, x, m, s: (f(x), f(x, 2)),
    "polyval": lambda f, x, m, s: (f(x, 0.7), f([1, 0, -2], m), f(x[:3], KNOTS), f(x[:1], x)),
    "ptp": lambda f, x, m, s: (f(x), f(m, axis=0)),
    "put": lambda f, x, m, s: after(lambda a: f(a, [0, 4], [x[1] ** 2, 3]), m),
    "put_along_axis": lambda f, x, m, s: after(lambda a: f(a, np.array([[0], [2]]), x[0] ** 2, 1), m),
    "putmask": lambda f, x, m, s: after(lambda a: f(a, x > 0, x[:4] ** 2), x),
    "ravel": lambda f, x, m, s: (f(m), f(m.T), f(m, order="F"), f(2 * m.T, "K"), f(x[0])),
    "repeat tile roll": lambda f, x, m, s: (f(x, 2), f(m, 2), f(x > 0, 1)),
    "reshape resize": lambda f, x, m, s: (f(x, (3, 2)), f(m.T, 6), f(x[:1], ())),
    "result_type": lambda f, x, m, s: np.zeros_like(x, f(x, 1)) + x,
    "select": lambda f, x, m, s: (f([x < -1, x < 0], [x**2, 1.0], default=x[0]), f([MASK], [x])),
    "i0": lambda f, x, m, s: f(x),
    "sinc": lambda f, x, m, s: (f(x), f(x - x[0])),
    "sort": lambda f, x, m, s: (f(x), f(m, 0), f(s, axis=None), f(x[:5]), f(x > 0), f(gaps(x))[:3], f(x[:1])),
    "squeeze": lambda f, x, m, s: (f(m[None]), f(x[:1])),
    "std var": lambda f, x, m, s: (f(x), f(m, 1, ddof=1), f(m, axis=0, keepdims=True), f(x, where=MASK)),
    "take": lambda f, x, m, s: (f(m, K), f(m, [2, 7], axis=1, mode="wrap"), f(x, 1)),
    "take_along_axis": lambda f, x, m, s: f(m, np.array([[2], [0]]), axis=1),
    "trapezoid": lambda f, x, m, s: (f(x), f(m, x[:2], axis=0), f(K, x), f(m, dx=x[0]), f(m, m**2)),
    "unstack": lambda f, x, m, s: f(m, axis=1),
    "vander": lambda f, x, m, s: (f(x[:3]), f(x, 3, increasing=True)),
    "vdot": lambda f, x, m, s: f(m, m.T),
    "vsplit": lambda f, x, m, s: tuple(f(m, 2)),
    "where": lambda f, x, m, s: (f(x > 0, x**2, 1), f(MASK, x, K), f(x * MASK, 1.0, x), f(x > 0, x > 1, True)),
}
UFUNC_CASES = {
    "bitwise_and bitwise_or bitwise_xor": lambda f, x, m, s: (f(x > 0, x < 1), f(MASK, x > 0)),
    "invert": lambda f, x, m, s: f(x > 0),
    "iv ive jv kn kv kve yn yv": lambda f, x, m, s: (f(0, x**2), f(1, m**2), f(3, x[0])),
    "ldexp": lambda f, x, m, s: f(x, K - 2),
    "matmul": lambda f, x, m, s: (f(m, s), f(x, x), f(x[:2], m), f(C, x[:3]), f(np.stack([s, C]), m.T)),
    "matvec vecdot": lambda f, x, m, s: (f(s, m[:, None]), f(C, x[:3])),
    "vecmat": lambda f, x, m, s: (f(m, s), f(x[:3], C)),
}
# The functions whose results are decided at a point.
BRANCHING = {
    **dict.fromkeys("argmax argmin nanargmax nanargmin argsort".split(), lambda f, x: x[f(x)] * f(x.reshape(2, 3), 0).sum()),
    **dict.fromkeys("argwhere flatnonzero nonzero".split(), lambda f, x: x * np.sum(f(x > 0.5))),
    "argpartition": lambda f, x: x[f(x, 2)[2]],
    "partition": lambda f, x: f(x, 2),
    "digitize": lambda f, x: x * f(x, [-1, 0, 1]),
    "searchsorted": lambda f, x: x * f([-1, 0, 1], x, side="right") * f(np.sort(x), 0.5),
    "isin": lambda f, x: x * f(np.floor(x), [0, 1]),
    "linalg.matrix_rank": lambda f, x: x * f(np.diag(np.maximum(x, 0))),
    "unique": lambda f, x: f(np.append(x, x[0]))[:6] * f(np.append(x, x[0]), return_counts=True)[1],
}
# Special functions with a point inside their domains. Whole numbers are constants, and floats are variables.
SPECIAL_ARGUMENTS = {
    "dawsn erfi exp1 expi spence wrightomega ellipk ellipe erfinv erfcinv gammasgn rgamma _cosine_cdf": (0.6,),
    "gammainc gammaincc chdtr chdtrc stdtr owens_t poch binom powm1 inv_boxcox inv_boxcox1p": (2.3, 1.4),
    "gammaincinv stdtrit": (2.3, 0.3),
    "pdtr pdtrc hyp0f1 eval_legendre eval_chebyt eval_hermite eval_hermitenorm": (2, 1.4),
    "betainc betaincc betaincinv fdtr fdtrc": (2.3, 1.4, 0.3),
    "hyp1f1": (1, 3, 0.4),
    "hyp2f1": (1, 2, 4, 0.4),
    "voigt_profile": (0.6, 1.2, 0.3),
    "nextafter": (0.6, 1),
    "sindg cosdg tandg": (20.0,),
    "_log1mexp": (-0.4,),
    "_beta_pdf _beta_ppf": (0.3, 2.3, 1.4),
    "_cauchy_ppf": (0.3, 0.2, 1.4),
    "_skewnorm_cdf": (0.3, 0.2, 1.4, 2.3),
    "_binom_pmf _binom_cdf _binom_sf": (2, 7, 0.3),
    "_nbinom_pmf _nbinom_cdf _nbinom_sf": (2, 3.5, 0.3),
}
METHOD_CASES = {
    "reduce": lambda f, x, m, s: (f(x), f(m), f(s, axis=1, keepdims=True), f(x, initial=0.5)),
    "accumulate": lambda f, x, m, s: (f(x), f(m), f(s, axis=1)),
    "reduceat": lambda f, x, m, s: (f(x, [0, 4, 1, 1]), f(s, [0, 2], axis=1), f(s, [1])),
    "outer": lambda f, x, m, s: (f(x[:2], m + 0.1), f([1, 2], x)),
    "at": lambda f, x, m, s: (
        (after(lambda a: f(a, K, x > 0.5), x > 0),) if "logical" in f.__self__.__name__ else
        (after(lambda a: f(a, K, x**2), x), after(lambda a: f(a, ([0, 0, -1], [1, 1, 2]), 2), m),
         after(lambda a: f(a[::-1], [0, 0], s[1:]), m), after(lambda a: f(a, 1, x[0]), x))),
}
# fmt: on
PAGE = Path(__file__).parents[3] / "docs" / "functions.md"
BEGIN, END = "<!-- begin: written by python -m tests.readers.tracing.cases -->\n", "<!-- end -->\n"


def by_name(cases):
    return {name: case for names, case in cases.items() for name in names.split()}


def ufunc(name):
    return getattr(scipy.special if name == "i0" else np, name, None) or getattr(scipy.special, name, None)


def catalogue():
    public = {name for name in UFUNCS if not name.startswith("_")}
    special = {name for name in public if name not in dir(np) and name in dir(scipy.special)} | {"i0"}
    linalg = {name for name in FUNCTIONS if name.startswith("linalg.")}
    sections = {
        "NumPy's ufuncs": public - special,
        "NumPy's array functions": FUNCTIONS.keys() - linalg,
        "`numpy.linalg`": {name.removeprefix("linalg.") for name in linalg},
        "`scipy.special`": special | {name.split(".")[2] for name in STAND_INS if name.startswith("scipy.special.")},
        "`scipy.linalg`": {name.split(".")[2] for name in STAND_INS if name.startswith("scipy.linalg.")},
        "On complex values": ON_COMPLEX,
        "Methods of ufuncs": UFUNC_METHODS,
        "Ufuncs that have all these methods": FOLDS,
        "Methods of arrays": [
            *METHODS,
            *"astype clip conj copy fill flatten item reshape sort tobytes tolist transpose view".split(),
        ],
    }
    rows = [f"| {title} | {len(names)} | `{'`, `'.join(sorted(names))}` |\n" for title, names in sections.items()]
    return "| Kind | Count | Names |\n| --- | --- | --- |\n" + "".join(rows)


def page_with_catalogue():
    before, _, rest = PAGE.read_text("utf-8").partition(BEGIN)
    return before + BEGIN + catalogue() + END + rest.partition(END)[2]


if __name__ == "__main__":
    PAGE.write_text(page_with_catalogue(), "utf-8")
