"""Fill on sparse matrices, against CHOLMOD's orders: python -m benchmarks.matrices. This needs scikit-sparse."""

import statistics

import numpy as np
from sksparse import cholmod

from benchmarks.orders import table, timed
from schurad import families, matrix_system
from schurad.api.handle import unwrap

FAMILY = {
    "grid(23, 23)": lambda: families.grid(23, 23),
    "grid(30, 30)": lambda: families.grid(30, 30),
    "grid(20, 50)": lambda: families.grid(20, 50),
    "grid(8, 8, 8)": lambda: families.grid(8, 8, 8),
    "grid(9, 9, 9)": lambda: families.grid(9, 9, 9),
    "grid(10, 10, 10)": lambda: families.grid(10, 10, 10),
    "grid(7, 9, 12)": lambda: families.grid(7, 9, 12),
    "mesh(500, seed=11)": lambda: families.mesh(500, seed=11),
    "mesh(1000, seed=12)": lambda: families.mesh(1000, seed=12),
    "mesh(500, 3, seed=13)": lambda: families.mesh(500, 3, seed=13),
    "mesh(1000, 3, seed=14)": lambda: families.mesh(1000, 3, seed=14),
}


def cholmod_fill(A, order):
    """Return the fill in both triangles, as CHOLMOD's own factor has it."""
    return 2 * cholmod.cho_factor(A, order=order, supernodal_mode="simplicial").L.nnz - A.shape[0] - A.nnz


def searches():
    ratios = []
    for name, make in FAMILY.items():
        system = make()
        A, (found, seconds) = unwrap(system).matrix.values, timed(system.search, seconds=5, cost="fill")
        amd, metis, other_metis = cholmod_fill(A, "amd"), cholmod_fill(A, "metis"), system.eliminate("metis").fill
        assert cholmod_fill(A[found.order][:, found.order].tocsc(), "natural") == found.fill
        ratios.append((found.fill / min(amd, metis), found.fill / min(amd, metis, other_metis)))
        yield f"`{name}`", amd, metis, other_metis, found.fill, *(f"{r:.3f}" for r in ratios[-1]), f"{seconds:.1f}"
    yield (
        "geometric mean",
        "",
        "",
        "",
        "",
        *(f"{statistics.geometric_mean(r):.3f}" for r in zip(*ratios, strict=True)),
        "",
    )


def counts():
    A = unwrap(families.grid(1000, 1000)).matrix.values
    size = A.shape[0]
    orders = {"natural": np.arange(size), "random": np.random.default_rng(0).permutation(size)}
    orders["AMD"] = np.array(matrix_system(A).eliminate("amd").order)
    for name, order in orders.items():
        table, ours = timed(lambda order=order: matrix_system(A).compare([order]))
        theirs, seconds = timed(lambda order=order: cholmod.symbfact(A[order][:, order].tocsc())[0])
        assert table.rows[0]["nonzeros_l"] == theirs.sum(dtype=np.int64)
        yield name, f"{table.rows[0]['nonzeros_l']:,}", f"{ours:.2f}", f"{seconds:.2f}"


def main():
    families.grid(40, 40).search(seconds=0.2, cost="fill")  # kernels are compiled once, and that is not measured
    table(["order", "nnz(L)", "seconds", "CHOLMOD's symbfact"], counts())
    table(
        ["matrix", "AMD", "METIS", "PyMetis", "search", "over AMD and METIS", "over all three", "seconds"], searches()
    )


if __name__ == "__main__":
    main()
