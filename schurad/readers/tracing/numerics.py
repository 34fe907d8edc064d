"""Differences, quadrature, polynomials, interpolation and sorting."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.lib.stride_tricks import sliding_window_view

from schurad.readers.tracing.elementwise import horner
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.reductions import in_rows
from schurad.readers.tracing.registry import FUNCTIONS, ArrayValue, Axes, implements, unsupported
from schurad.readers.tracing.values import Traced, holds_traced, plain


def _neighbours(a: ArrayValue, axis: int) -> tuple[ArrayValue, ArrayValue]:
    """Return a[:-1] and a[1:] along the axis."""
    lead = (slice(None),) * normalize_axis_tuple(axis, a.ndim)[0]
    return a[(*lead, slice(None, -1))], a[(*lead, slice(1, None))]


@implements("diff")
def _diff(
    recorder: Recorder, a: ArrayValue, n: int = 1, axis: int = -1, prepend: ArrayValue = None, append: ArrayValue = None
) -> ArrayValue:
    a = recorder.lift(a)
    if n < 0:
        raise ValueError("the order of a difference cannot be negative")
    if n and (prepend is not None or append is not None):
        edge = [1 if k == axis % a.ndim else size for k, size in enumerate(a.shape)]
        parts = [recorder.lift(part) for part in (prepend, a, append) if part is not None]
        a = np.concatenate([part if part.ndim else np.broadcast_to(part, edge) for part in parts], axis)
    for _ in range(n):
        before, after = _neighbours(a, axis)
        a = after != before if a.boolean else after - before
    return a


@implements("ediff1d")
def _ediff1d(recorder: Recorder, ary: ArrayValue, to_end: ArrayValue = None, to_begin: ArrayValue = None) -> ArrayValue:
    parts = (to_begin, _diff(recorder, recorder.real(ary).ravel()), to_end)
    return np.concatenate([np.ravel(recorder.real(part)) for part in parts if part is not None])


def _slope(recorder: Recorder, f: ArrayValue, spacing: ArrayValue, axis: int, edge_order: Literal[1, 2]) -> ArrayValue:
    """Implement np.gradient along one axis, with the weights of NumPy's own finite differences.

    Each difference uses three neighbouring points. So NumPy reveals every weight if it differentiates three vectors, of
    which vector k is 1 at the points k, k + 3, k + 6, … and 0 elsewhere.
    """
    if holds_traced(spacing) and not np.ndim(spacing):
        return _slope(recorder, f, 1.0, axis, edge_order) / spacing
    f = np.moveaxis(recorder.real(f), axis, -1)
    points = np.arange(f.shape[-1])
    spacing = plain(spacing, "The coordinates of numpy.gradient")
    weights = np.gradient(np.eye(3)[points % 3], spacing, axis=0, edge_order=edge_order)
    # The difference at point i uses the three points from first[i] on. columns[i, k] is the one that is k modulo 3.
    first = np.maximum(np.minimum(points - 1, len(points) - 3), 0)[:, None]
    columns = np.minimum(first + (np.arange(3) - first) % 3, len(points) - 1)
    return np.moveaxis(np.vecdot(f[..., columns], weights), -1, axis)


@implements("gradient")
def _gradient(
    recorder: Recorder, f: ArrayValue, *spacings: ArrayValue, axis: Axes = None, edge_order: Literal[1, 2] = 1
) -> ArrayValue:
    axes = normalize_axis_tuple(range(np.ndim(f)) if axis is None else axis, np.ndim(f))
    spacings = spacings or (1.0,)
    spacings = spacings * len(axes) if len(spacings) == 1 and not np.ndim(spacings[0]) else spacings
    slopes = tuple(_slope(recorder, f, spacing, k, edge_order) for spacing, k in zip(spacings, axes, strict=True))
    return slopes[0] if len(slopes) == 1 else slopes


@implements("trapezoid")
def _trapezoid(
    recorder: Recorder, y: ArrayValue, x: ArrayValue = None, dx: ArrayValue = 1.0, axis: int = -1
) -> ArrayValue:
    y = recorder.lift(y)
    if x is not None and np.ndim(x) == 1:
        dx = np.moveaxis(np.reshape(np.diff(x), (-1, *[1] * (y.ndim - 1))), 0, axis)
    elif x is not None:
        dx = np.diff(x, axis=axis)
    before, after = _neighbours(y, axis)
    return np.sum(dx * (after + before) / 2.0, axis)


@implements("convolve")
def _convolve(recorder: Recorder, a: ArrayValue, v: ArrayValue, mode: str = "full") -> ArrayValue:
    a, v = (np.atleast_1d(side if holds_traced(side) else np.asarray(side)) for side in (a, v))
    if a.ndim != 1 or v.ndim != 1 or mode not in ("full", "same", "valid") or not (a.size and v.size):
        raise ValueError("a convolution takes two vectors, and the mode 'full', 'same' or 'valid'")
    a, v = (v, a) if len(v) > len(a) else (a, v)
    # Each product of two items that are not constant zeros is formed once, unless the mode leaves it out.
    a_count, v_count = (int(np.count_nonzero(u.nodes if isinstance(u, Traced) else u)) for u in (a, v))
    recorder.require_room(2 * v_count * max(a_count - {"full": 0, "same": len(v) // 2, "valid": len(v)}[mode], 0))
    margins: ArrayValue = {"full": len(v) - 1, "same": (len(v) // 2, (len(v) - 1) // 2), "valid": 0}[mode]
    return np.vecdot(sliding_window_view(np.pad(recorder.lift(a), margins), len(v)), v[::-1])


@implements("correlate")
def _correlate(recorder: Recorder, a: ArrayValue, v: ArrayValue, mode: str = "valid") -> ArrayValue:
    return _convolve(recorder, v, a[::-1], mode)[::-1] if len(v) > len(a) else _convolve(recorder, a, v[::-1], mode)


def _coefficients(recorder: Recorder, *polynomials: ArrayValue) -> list[ArrayValue]:
    """Convert each polynomial to an array of coefficients, with leading zeros so that all have the same length."""
    arrays = [np.atleast_1d(recorder.real(p)) for p in polynomials]
    return [np.pad(p, (max(map(len, arrays)) - len(p), 0)) for p in arrays]


@implements("polyder")
def _polyder(recorder: Recorder, p: ArrayValue, m: int = 1) -> ArrayValue:
    for _ in range(m):
        p = p[:-1] * np.arange(len(p) - 1, 0, -1)
    return p


@implements("polyint")
def _polyint(recorder: Recorder, p: ArrayValue, m: int = 1) -> ArrayValue:
    for _ in range(m):
        p = np.append(p / np.arange(len(p), 0, -1), 0.0)
    return p


@implements("vander")
def _vander(recorder: Recorder, x: ArrayValue, N: int | None = None, increasing: bool = False) -> ArrayValue:
    recorder.require_room(len(x) * (len(x) if N is None else N))
    powers = np.stack([x**k if k else np.ones(len(x)) for k in range(len(x) if N is None else N)], axis=-1)
    return powers if increasing else powers[:, ::-1].copy()


FUNCTIONS.update(
    polyval=lambda recorder, p, x: horner(p, recorder.real(x)),
    polyadd=lambda recorder, a1, a2: np.add(*_coefficients(recorder, a1, a2)),
    polysub=lambda recorder, a1, a2: np.subtract(*_coefficients(recorder, a1, a2)),
)


@implements("interp")
def _interp(
    recorder: Recorder, x: ArrayValue, xp: ArrayValue, fp: ArrayValue, left: ArrayValue = None, right: ArrayValue = None
) -> ArrayValue:
    """At a knot the slope is that of the piece to its right, and at the last knot that of the last piece."""
    knots, values, at = recorder.real(xp), recorder.real(fp), recorder.real(x)
    if knots.ndim != 1 or knots.shape != values.shape or len(knots) < 2:
        raise ValueError("xp and fp must be vectors of one length, with two points or more")
    recorder.doubt_unless_finite(values.nodes)  # at a knot NumPy ignores the next value, and here it is multiplied by 0
    # A piece is its first knot, its first value and its slope. One of no width is chosen only at a repeated last knot.
    is_step = np.diff(knots if holds_traced(xp) else xp) == 0
    slopes = recorder.where(is_step, 0.0, np.diff(values) / np.diff(knots))
    pieces = np.stack([knots[:-1], recorder.where(is_step, values[1:], values[:-1]), slopes], axis=-1)
    if holds_traced([x, xp]):
        recorder.require_room(3 * len(pieces) * at.size)
        piece = pieces[0]
        for k in range(1, len(pieces)):
            piece = recorder.where((at >= knots[k])[..., None], pieces[k], piece)
        below, above = at < knots[0], at > knots[-1]
        inside = piece[..., 2] * (at - piece[..., 0]) + piece[..., 1]
    else:
        x, xp = np.asarray(x), np.asarray(xp)
        piece, below, above = pieces[np.searchsorted(xp[1:-1], x, "right")], x < xp[0], x > xp[-1]
        last = np.searchsorted(xp, x, "right") - 1
        inside = recorder.where(x == xp[last], values[last], piece[..., 2] * (at - piece[..., 0]) + piece[..., 1])
    outside = recorder.where(below, values[0] if left is None else left, values[-1] if right is None else right)
    return recorder.where(below | above, outside, inside)


def _comparisons(n: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rounds of a bitonic sorting network. Each gives pairs of places; the smaller item goes to the first."""
    places = np.arange(n)
    for level in range(1, max(n - 1, 0).bit_length() + 1):
        for mask in (2**level - 1, *(2**k for k in reversed(range(level - 1)))):
            needed = (places < places ^ mask) & (places ^ mask < n)
            yield places[needed], places[needed] ^ mask


@implements("sort")
def _sort(
    recorder: Recorder, a: ArrayValue, axis: int | None = -1, kind: str | None = None, *, stable: bool | None = None
) -> ArrayValue:
    result = a.flatten() if axis is None else a.copy("K")
    items = np.moveaxis(result, axis or 0, 0)
    levels = max(len(items).bit_length() - 1, 0)
    recorder.require_room(5 * items.size * levels * (levels + 1) // 4)  # five nodes for each comparison
    for first, second in _comparisons(len(items)):
        u, v = items[first], items[second]
        exchange = (v < u) | (u != u)  # NaN goes last, as in NumPy
        items[first], items[second] = recorder.where(exchange, v, u), recorder.where(exchange, u, v)
    return result


@implements("quantile")
def _quantile(
    recorder: Recorder,
    a: ArrayValue,
    q: ArrayValue,
    axis: Axes = None,
    *,
    method: str = "linear",
    keepdims: bool = False,
) -> ArrayValue:
    if method != "linear":
        raise unsupported(f"A quantile with method={method!r}", "Use the default method, which is linear.")
    q = np.asarray(plain(q, "The level of a quantile"), float)
    if not ((q >= 0) & (q <= 1)).all():
        raise ValueError("a quantile's level must lie in [0, 1]")
    rows, shape = in_rows(recorder.array(a), axis, keepdims)
    items = _sort(recorder, recorder.wrap(rows)).T
    below, above = (way(q * (len(items) - 1)).astype(int) for way in (np.floor, np.ceil))
    share = (q * (len(items) - 1) - below)[..., None]
    between = recorder.where(share == 0, items[below], items[below] + (items[above] - items[below]) * share)
    return recorder.real(recorder.where(np.isnan(items[-1]), math.nan, between).reshape(q.shape + shape))


FUNCTIONS.update(
    percentile=lambda recorder, a, q, *rest, **options: _quantile(recorder, a, np.divide(q, 100), *rest, **options),
    median=lambda recorder, a, axis=None, *, keepdims=False: _quantile(recorder, a, 0.5, axis, keepdims=keepdims),
)
