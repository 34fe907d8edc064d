"""Random calls of the followed functions, compared with plain NumPy: values, shapes, truth values and memory order.

A call is written as text. In it, a and b are arrays of one shape, r is an array that broadcasts against them, u and v
are vectors, q is a stack of square matrices, and m is a mask of the shape of a. Each of these is traced or constant,
holds floats, truth values or integers, and lies in memory in some order. k is an axis of a, and K is any `axis=`.

`python -m tests.readers.tracing.random_calls 300` tries each call 300 times. Add `arrays` to trace whole arrays.
"""

# ruff: noqa: E501
import sys
import warnings

import numpy as np
import scipy.sparse

from schurad import SchuradError
from schurad.arrays.evaluate import ArrayEvaluation
from schurad.arrays.graph import named_input
from schurad.arrays.rearrange import fixed_shape
from schurad.readers.tracing.evaluation import NodeValues
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.reductions import FOLDS
from schurad.readers.tracing.registry import UFUNCS
from schurad.readers.tracing.values import Traced
from schurad.readers.tracing.whole.constants import Constants
from schurad.readers.tracing.whole.recorder import ArrayRecorder
from schurad.tape.operations import INPUT
from schurad.tape.tape import VARIABLES


def each(names, *forms):
    return [form.replace("#", name) for name in names.split() for form in forms]


def after(write, array):
    array = array.copy("K")
    write(array)
    return array


NUMPYS = {name: getattr(np, name) for name in UFUNCS if not getattr(getattr(np, name, None), "signature", True)}
# fmt: off
CALLS = [
    *(f"np.{name}(a)" if f.nin == 1 else f"np.{name}(a, r)" for name, f in NUMPYS.items()),
    *each("+ - * / // % ** < <= == & | ^", "a # r", "r # a", "a # 2", "True # a"),
    *each("add multiply maximum subtract divide", "np.#(a, r, dtype=float)", "after(lambda c: np.#(a, r, c), b)", "after(lambda c: np.#(a, r, out=c, where=m), b)"),
    *each(" ".join(FOLDS), "np.#.reduce(a, K)", "np.#.reduce(a, k, float, None, flag)", "np.#.reduce(a, k, initial=2, where=m)", "np.#.accumulate(a, k)",
          "np.#.accumulate(a, k, float)", "np.#.reduceat(a, [0, 0, 1], k)", "np.#.reduceat(a, [0], k, dtype=float)", "np.#.outer(a, u)", "np.#.outer(u, v, dtype=float)",
          "after(lambda c: np.#.at(c, [0, 0], b[0]), a)"),
    *each("sum prod mean var std max min any all ptp median count_nonzero nansum nanprod nanmean nanvar nanstd nanmax nanmin average", "np.#(a, K)", "np.#(a, axis=K, keepdims=True)"),
    *each("sum prod mean var std any all nansum nanmean nanstd", "np.#(a, K, where=m)"),
    *each("sum mean var prod", "np.#(a, K, None, None, flag)", "a.#(K, float)", "after(lambda c: np.#(a[None], 0, None, c), b)"),
    *each("var std nanvar", "np.#(a, K, ddof=1)", "np.#(a, K, None, None, 2, True)"),
    *each("sum prod max min", "np.#(a, K, initial=0.5, where=m)", "np.#(a, K, initial=True)"),
    *each("cumsum cumprod nancumsum nancumprod", "np.#(a)", "np.#(a, k)", "np.#(a, k, float)", "after(lambda c: np.#(a, k, None, c), b)"),
    *each("cumulative_sum cumulative_prod", "np.#(a, axis=k, include_initial=flag)"),
    *each("quantile percentile", "np.#(a, 0.3, K)", "np.#(a, [0, 0.5, 1], K, keepdims=flag)"),
    *each("C F A K", "a.ravel('#')", "(a * r).flatten('#')", "a.copy('#')", "np.zeros_like(a, order='#')", "np.copy(a, '#')"), *each("C F A", "a.reshape(-1, order='#')"),
    *each("copy real imag real_if_close fix round sinc nan_to_num isposinf isneginf isreal sort flip squeeze transpose tril triu diag diagflat ediff1d "
          "zeros_like ones_like atleast_2d atleast_3d rot90 trace diagonal gradient cov corrcoef linalg.norm linalg.vector_norm linalg.matrix_norm", "np.#(a)"),
    *each("concatenate stack", "np.#([a, b], k)", "np.#([a, b], dtype=float)", "after(lambda c: np.#([b, a], 0, c), np.#([a, b]))"),
    *each("hstack vstack dstack column_stack block", "np.#([a, b])"),
    *each("dot inner outer kron vdot matmul vecdot cross append isclose allclose array_equal linalg.solve", "np.#(a, b)", "np.#(a, r)", "np.#(a.T, b)", "np.#(u, v)", "np.#(q, q)"),
    *each("det inv slogdet", "np.linalg.#(q)"), *each("-1 0 1 2 3", "np.linalg.matrix_power(q, #)", "np.round(a * 7, #)", "np.linalg.norm(a, #, k)"),
    *each("0 1 2", "np.diff(a, #, k)"),
    *each("full same valid", "np.convolve(u, v, '#')", "np.correlate(u, v, '#')"),
    *each("constant edge reflect symmetric wrap", "np.pad(a, (1, 2), '#')"),
    *each("...i,...i ...i,...j->j...i ...,... ...,...-> i...,i...->...", "np.einsum('#', a, b)", "np.einsum('#', a, r, dtype=float)"),
    *each("...ii ...ii->...i ...ij->...ji ...ij->...j", "np.einsum('#', q)"),
    *each("csr_array csc_matrix coo_array", "scipy.sparse.#(sparse) @ a", "a.T @ scipy.sparse.#(sparse.T)"),
    *each("polyadd polysub polyval", "np.#(u, v)"), *each("polyder polyint vander", "np.#(u)", "np.#(u, 2)"),
    "np.einsum('...ij,...jk,...kl', q, q, q)", "np.tensordot(a, b, (k, k))", "np.tensordot(a, u, 0)", "np.linalg.multi_dot([q, q, q])", "np.polyval(u, a)",
    "np.linalg.cholesky(q @ q.mT + np.eye(q.shape[-1]), upper=flag)", "np.linalg.norm(a, np.inf, K, flag)", "np.linalg.norm(a, 1, K)", "np.linalg.vector_norm(a, axis=K, ord=0.5)",
    "np.clip(a, r, 1)", "a.clip(min=r)", "a.clip(max=0)", "after(lambda c: np.clip(a, 0, 1, c), b)", "np.where(m, a, r)", "np.where(a, r, 2)", "np.select([m, a > 0], [a, r], 3)",
    "np.select([m], [a])", "np.piecewise(a, [m, a > 0], [np.sin, 2, lambda t: t * t])", "np.piecewise(a, [m], [lambda t: t / t.sum()])", "np.piecewise(a, m, [lambda t: t * len(t), 1])",
    "np.piecewise(a, [m], [np.cumsum, np.flip])", "np.sort(a, k)", "np.sort(a, None)", "np.take(a, [0, -1], k)", "np.take(a, [[5]], k, None, 'clip')",
    "after(lambda c: np.take(a, np.arange(len(a))[::-1], 0, c), b)", "np.take_along_axis(a, np.zeros(a.shape, int), k)", "np.choose(np.ones(a.shape, int), [a, r])", "np.choose(m, [a, r])",
    "np.compress([False, True], a, k)", "np.compress([2, 0], a)", "np.extract(m, a)", "np.delete(a, 0, k)", "np.insert(a, 1, u[0], k)", "np.insert(a, [0, 0], 2)", "np.append(a, b, k)",
    "np.repeat(a, 2, k)", "np.tile(a, 2)", "np.resize(a, (3, 2))", "np.roll(a, 1, K)", "np.pad(a, 1, constant_values=u[0])", "np.meshgrid(u, v)", "np.broadcast_arrays(a, r)",
    "np.full_like(a, r)", "np.full_like(a, 2.5, float)", "np.zeros_like(a, shape=a.shape[::-1])", "a.astype(float)", "a.astype(bool)", "np.array(a, like=a)", "np.asarray(a) * 1.0",
    "np.diff(a, axis=k, prepend=u[0], append=b)", "np.ediff1d(a, u, v)", "np.gradient(a, 0.5, axis=k, edge_order=2)", "np.gradient(a, u[0])", "np.trapezoid(a, b, axis=k)", "np.trapezoid(a, dx=u[0])",
    "np.average(a, k, b)", "np.average(a, K, b, keepdims=flag)", "np.cov(a, b, flag)", "np.cov(a, rowvar=flag, bias=True)", "np.cov(u, ddof=2)", "np.corrcoef(a, b, flag)",
    "np.interp(a, np.sort(u), u[::-1])", "np.interp(a, [-1, -1, 0, 0, 1, 1], np.resize(u, 6))", "np.interp(a, [0, 1], np.resize(v, 2), u[0], 5)", "np.linspace(a, r, 3, flag)", "np.linspace(u[0], 2, 1, retstep=True)",
    "np.logspace(a, r, 2, base=2)", "np.bincount(np.arange(len(u)) % 2, u, 3)", "np.isclose(a, r, 0.5, 0, flag)", "np.nan_to_num(a, nan=2, posinf=3)", "np.apply_along_axis(np.cumsum, k, a)",
    "np.apply_along_axis(lambda t: t[0] > t, k, a)", "np.trace(a, 1, -1, 0)", "np.cross(a, b, axis=k)", "a[..., [0, 0]]", "a.flat[::2]", "abs(a)", "-a", "~a", "divmod(a, r)", "sum(a)",
    "after(lambda c: c.__setitem__(m, u[0]), a)", "after(lambda c: c.__iadd__(r), a)", "after(lambda c: c.__imul__(c.T), q)", "after(lambda c: c.sort(k), a)", "after(lambda c: c.fill(u[0]), a)",
    "after(lambda c: np.putmask(c, m, u), a)", "after(lambda c: np.place(c, m, u), a)", "after(lambda c: np.copyto(c, r, where=m), a)", "after(lambda c: c.put([0, 7], u, 'wrap'), a)",
    "after(lambda c: np.fill_diagonal(c, u, flag), a)", "after(lambda c: np.dot(q, q, c), q)",
]
# fmt: on
TIES = [0.0, 1.0, -1.0, 0.5, 2.0, -2.5]


class OnTape:
    """Makes traced inputs, and finds the values of what is computed from them."""

    keeps_memory_order = True

    def __init__(self):
        self.recorder, self.point = Recorder(), []

    def traced(self, numbers):
        nodes = self.recorder.append(INPUT, VARIABLES, len(self.point) + np.arange(numbers.size).reshape(numbers.shape))
        self.point += numbers.ravel().tolist()
        return self.recorder.view(nodes)

    def nodes(self, value):
        return self.recorder.array(value)

    def values(self, nodes):
        values = NodeValues(self.recorder.tape, self.recorder.blocks, {VARIABLES: np.array(self.point)}).all()
        return None if any(condition(values[some]) for some, condition in self.recorder.doubts) else values[nodes]


class OnArrays:
    keeps_memory_order = False

    def __init__(self):
        self.recorder, self.inputs = ArrayRecorder(None, Constants({}, [])), {}

    def traced(self, numbers):
        self.inputs[name := f"x{len(self.inputs)}"] = numbers[()]
        return self.recorder.wrap(named_input(name, fixed_shape(numbers.shape)))

    def nodes(self, value):
        return self.recorder.nodes(value)

    def values(self, v):
        return np.asarray(ArrayEvaluation(self.inputs | self.recorder.constants.values, {}).run([v])[0])


def operands(random, tracer):
    """Return the names of a call for NumPy and for tracing."""
    shape = tuple(random.choice([0, 1, 2, 3, 4], random.integers(4), p=[0.03, 0.17, 0.3, 0.3, 0.2]).tolist())
    order, pool = random.integers(1, 6), [None, TIES, [*TIES, np.nan, np.inf, -np.inf]][random.integers(3)]
    shapes = {"a": shape, "b": shape, "m": shape, "u": (random.integers(1, 5),), "v": (random.integers(1, 5),)}
    shapes["r"] = tuple(size if random.random() < 0.7 else 1 for size in shape[random.integers(2) :])
    shapes["q"] = (*shape[: random.integers(3)], order, order)
    axes = random.permutation(len(shape)).tolist()
    k = axes[0] - len(shape) * int(random.integers(2)) if axes else 0
    plain = {"np": np, "scipy": scipy, "after": after, "k": k, "flag": bool(random.integers(2))}
    plain["K"] = [None, k, tuple(axes[: random.integers(4)])][random.integers(3)]
    plain["sparse"] = random.integers(2, size=(3, *shape[:1])).astype([bool, float][random.integers(2)])
    traced = dict(plain)
    for name, shape in shapes.items():
        turn, step = random.permutation(len(shape)), random.choice([1, 1, 1, -1, 2])
        stored = [shape[axis] * abs(step) for axis in turn]
        numbers = np.array(random.normal(size=stored) if pool is None else random.choice(pool, stored))
        pair = [numbers, numbers]
        if random.random() < 0.65:
            pair[1] = tracer.traced(numbers)
        elif pool is None and random.random() < 0.3:
            pair = [np.array(3 * numbers).astype(int)] * 2
        if name == "m" or random.random() < 0.2:
            pair = [side > 0 for side in pair]
        index = (slice(None, None, step),) * len(shape)
        plain[name], traced[name] = (side[index].transpose(np.argsort(turn))[()] for side in pair)
    return plain, traced


def axis_order(array):
    return sorted((k for k in range(array.ndim) if array.shape[k] > 1), key=lambda k: -abs(array.strides[k]))


def difference(call, seed, kind=OnTape):
    """Say how a call differs from NumPy's. Return "" if it agrees, and None if either side raises an error."""
    try:
        plain, traced = operands(np.random.default_rng(seed), tracer := kind())
    except SchuradError:  # whole arrays cannot be empty
        return None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            expected = eval(call, plain)
        except Exception:
            return None
        try:
            actual = eval(call, traced)
            pairs = zip(expected, actual, strict=True) if isinstance(expected, tuple) else [(expected, actual)]
            results = [(np.asarray(want), got, tracer.nodes(got)) for want, got in pairs]
        except (SchuradError, ValueError, TypeError, IndexError):
            return None
        for want, got, nodes in results:
            if (values := tracer.values(nodes)) is None:
                return None
            if want.shape != values.shape:
                return f"the shape {values.shape}, not {want.shape}"
            if isinstance(got, Traced) and got.boolean != (want.dtype == bool):
                return f"the dtype {got.dtype}, not {want.dtype}"
            tolerance = 1e-9 if want.itemsize == 8 else 1e-2
            is_close = np.isclose(values, want, tolerance, tolerance, equal_nan=True)
            # NumPy has 0 for an integer that is divided by 0, and BLAS for 0 × ∞.
            if not (is_close | ~np.isfinite(want) | ((want == 0) & ~np.isfinite(values))).all():
                return f"{values[~is_close][:3]}, not {want[~is_close][:3]}"
            has_order = tracer.keeps_memory_order and want.size and 0 not in want.strides and plain["a"].size
            if has_order and axis_order(want) != axis_order(nodes):
                return f"the strides {nodes.strides}, where NumPy has {want.strides}"
    return ""


if __name__ == "__main__":
    kind = OnArrays if "arrays" in sys.argv else OnTape
    for number, call in enumerate(CALLS):
        outcomes = {seed: difference(call, (number, seed), kind) for seed in range(int(sys.argv[1]))}
        if faults := {seed: outcome for seed, outcome in outcomes.items() if outcome}:
            print(call, len(faults), *list(faults.items())[:2])
        elif kind is OnTape and "" not in outcomes.values():
            print(call, "was never compared")
