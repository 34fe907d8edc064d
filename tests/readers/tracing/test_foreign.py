"""Arrays of other libraries are followed or refused. The example is zeros, at which their rules seldom show."""

import numpy as np
import pytest

import schurad as sa
from tests.readers.tracing.test_functions import differences

X, V = np.array([0.7, 0.4, 1.3]), np.array([1.0, 2, 5])
A = np.array([[1.0, 4, 2], [2, 1, 2], [3, 0, 7]])


class Doubling(np.ndarray):
    def sum(self, *arguments, **options):
        return 2 * np.asarray(self).sum()


def operands(library):
    module = pytest.importorskip(library)
    if library == "numpy":
        return {"m": A.view(np.matrix), "doubling": V.view(Doubling), "plain": V.view(np.recarray)}
    if library == "pandas":
        shuffled, gaps = module.Series(V**2, [2, 1, 0]), module.Series([1, np.nan, 9])
        return {"t": module.Series(V), "shuffled": shuffled, "gaps": gaps, "table": module.DataFrame(A)}
    if library == "xarray":
        return {"t": module.DataArray(V, dims="i"), "s": module.DataArray([1, np.nan, 9], dims="j")}
    if library == "polars":
        return {"t": module.Series(V), "gaps": module.Series([1.0, None, 9.0])}
    units = module.get_application_registry()
    return {"m": V * units.m, "km": V * units.km, "degrees": V * units.deg}


def function(library, text):
    scope = {"np": np, **operands(library)}
    return eval(f"lambda p: {text}", scope)


def assert_right(f, example=np.zeros(3), args=(), kind=np.asarray):  # noqa: B008
    def numbers(x):
        result = f(kind(x), *args)
        return np.array(getattr(result, "magnitude", result), float).ravel()

    actual = sa.jacobian(f, example, args=args).dense(X, *args)
    np.testing.assert_allclose(actual, differences(numbers, X), 1e-6, 1e-7)


FOLLOWED = {
    "pandas": """
        (p[0] * t - t**2).sum(); ((t * p[0] - t**2) ** 2).mean(); (p * t).std(); np.std(p * t); (t * p[0]).var(ddof=0)
        ((p[0] * t - gaps) ** 2).sum(); np.mean((gaps - p * t) ** 2); (p * gaps).max(); np.log(p * (t - 1.5)).sum()
        (p[0] * table).sum(); (table * p).mean(axis=1); np.sum(p * table); ((table @ p - shuffled) ** 2).sum()
        ((p * t - shuffled) ** 2).sum(); (p * shuffled)[0]; (p * t).iloc[0]; (p * t).to_numpy().std(); (p * t).values
        np.exp(-p[0] * t) @ t; np.linalg.norm(p * t); np.concatenate([p * t, shuffled]); np.where(p * t > 1, p * t, t)
        np.polyval(p, shuffled); sum(v * v for v in p * t); (p * t).groupby([0, 0, 1]).sum()""",
    "xarray": "(p * t).std(); (p * s).sum(); (s * p).mean(); (t * p[0] * s).sum(); np.exp(p * t)",
    "polars": "(p * t).sum(); np.exp(p[0] * t)",
    "pint": "p * m + m; (m * p[0]).std()",
    "numpy": "m @ p; (p @ m).sum(); (p * doubling).mean(); np.sin(p * plain)",
}
REFUSED = {
    "pandas": """
        ((p[0] * t - shuffled) ** 2).sum(); np.exp(p[0] * t) @ shuffled; (p[0] * t)[1:] - (p[0] * t)[:-1]
        (p[0] * gaps).cumsum().sum(); ((table @ p - gaps) ** 2).sum(); np.log(table @ p * gaps).sum()""",
    "xarray": "(p[0] * t * s).sum()",
    "polars": "(p * t).std(); (p * gaps).sum()",
    "pint": "p[0] * m[0] + km[0]",
    "numpy": "p[0] * m * m",
}


def listed(table):
    return [(name, text.strip()) for name in table for text in table[name].strip().replace("\n", ";").split(";")]


@pytest.mark.parametrize(("library", "text"), listed(FOLLOWED))
@pytest.mark.filterwarnings("ignore")
def test_followed(library, text):
    assert_right(function(library, text))


@pytest.mark.parametrize(("library", "text"), listed(REFUSED))
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_refused(library, text):
    with pytest.raises(sa.SchuradError, match=r"\.to_numpy\(\)"):
        sa.jacobian(function(library, text), np.zeros(3))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_in_args():
    assert_right(lambda p, m: (m * m) @ p, args=(A.view(np.matrix),))
    assert_right(lambda p, a: a.sum() * p, args=(V.view(Doubling),))
    assert_right(lambda p, t: (p * t).std(), args=(operands("pandas")["t"],))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_as_the_example():
    assert_right(lambda p: p.T * p, np.zeros((1, 3)).view(np.matrix), kind=lambda x: x[None].view(np.matrix))
    pandas = pytest.importorskip("pandas")

    def series(x):
        return pandas.Series(x, [2, 1, 0])

    for f in (lambda p: p.std(), lambda p: p[0] * p, lambda p: p * pandas.Series(V)):
        assert_right(f, series(np.zeros(3)), kind=series)


def test_a_fixed_argument_with_other_labels_is_noticed():
    xarray = pytest.importorskip("xarray")
    t = xarray.DataArray(V, {"i": [0, 1, 2]})
    gradient = sa.gradient(lambda p, t: (p * t).sum(), X, args=(t,))
    with pytest.raises(sa.SchuradError, match="was fixed"):
        gradient(X, xarray.DataArray(2 * V, {"i": [3, 4, 5]}))


def test_masked_arrays_are_refused_with_a_remedy_that_can_be_typed():
    masked = np.ma.masked_less(V, 2)
    for f in (lambda x: x * masked, np.ma.masked_invalid, lambda x: np.ma.array(x, mask=masked.mask) ** 2):
        with pytest.raises(sa.SchuradError, match=r"computes with a masked array.* a\.filled\(0\)"):
            sa.jacobian(f, X)
    with pytest.raises(sa.SchuradError, match=r"^data is a masked array.*its method filled\(0\)"):
        sa.jacobian(lambda x, data: x * data, X, args=(masked,))
    with pytest.raises(sa.SchuradError, match=r"wrt is a masked array.*its method filled\(0\)"):
        sa.jacobian(np.sin, masked)
