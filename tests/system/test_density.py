"""A result that is too dense is refused before it is eliminated."""

import numpy as np
import pytest

import schurad as sa
from schurad.api.handle import unwrap
from schurad.system import density
from schurad.system.eliminate import Eliminator

FUNCTIONS = [np.cumsum, lambda x: np.convolve(np.sin(x), np.ones(9)), lambda x: x[:40] / np.sum(x[100:])]


@pytest.mark.parametrize("f", FUNCTIONS)
def test_the_estimate_is_near_the_count(f):
    x = np.ones(200)
    systems = sa.extended_jacobian(f, x), sa.gradient_system(lambda x: np.sum(f(x) ** 2), x)
    jacobian, hessian = sa.jacobian(f, x, order="reverse"), sa.hessian(lambda x: np.sum(f(x) ** 2), x)
    counts = jacobian.pattern.nnz, hessian.pattern.nnz / 2
    for system, count in zip(systems, counts, strict=True):
        assert density.estimated_entries(unwrap(system).labelled.system, 256) == pytest.approx(count, 0.2)


@pytest.mark.parametrize("f", [lambda x: np.sum(np.cumsum(x) ** 2), np.prod, lambda x: np.log(np.sum(np.exp(x)))])
def test_no_pivot_of_a_dense_hessian_is_eliminated(f, monkeypatch):
    x = np.ones(20_000)
    hessian = sa.hessian(f, x, order="reverse")
    with pytest.raises(sa.SchuradError, match="use matvec"):
        sa.hessian(f, x)(x)
    assert np.isfinite(hessian.matvec(x, x)).all()
    monkeypatch.delattr(Eliminator, "advance")
    with pytest.raises(sa.SchuradError, match="use matvec"):
        hessian(x)


@pytest.mark.parametrize("order", ["auto", "reverse"])
def test_the_limit_follows_the_memory(order, monkeypatch):
    monkeypatch.setattr("schurad.native.memory._address_space", lambda: 150e6)
    with pytest.raises(sa.SchuradError, match=r"[15],000,000 entries, which is all that the memory"):
        sa.jacobian(np.cumsum, np.ones(3000), order=order)(np.ones(3000))
