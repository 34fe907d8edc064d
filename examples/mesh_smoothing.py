"""Newton's method smooths a tetrahedral mesh, by minimising its inverse mean ratio.

    python examples/mesh_smoothing.py [POINTS_PER_EDGE [PICTURE.png]]

26 points per edge make 41,472 unknowns. The picture needs Matplotlib.
"""

import itertools
import sys
import time
from collections import Counter
from contextlib import contextmanager

import numpy as np

import schurad as sa

# The edges of a regular tetrahedron from one corner, as rows.
REGULAR = np.array([[1, 0, 0], [1 / 2, 3**0.5 / 2, 0], [1 / 2, 3**0.5 / 6, (2 / 3) ** 0.5]])
seconds = Counter()


@contextmanager
def timed(task):
    start = time.process_time()
    yield
    seconds[task] += time.process_time() - start


def edges(points, tets):
    return points[tets[:, 1:]] - points[tets[:, :1]]


def distortion(points, tets):
    """The inverse mean ratio of each tetrahedron: 1 if it is regular, ∞ if it is flat, and NaN if it is inverted."""
    maps = np.linalg.inv(REGULAR) @ edges(points, tets)
    return np.sum(maps**2, axis=(1, 2)) / (3 * np.linalg.det(maps) ** (2 / 3))


def rough_cube(side):
    """A cube cut into six tetrahedra per cell, whose inner points are shaken as far as leaves them all upright."""
    points = np.array(list(itertools.product(range(side), repeat=3)), float)
    stride, corners = np.array([side * side, side, 1]), np.flatnonzero((points < side - 1).all(axis=1))
    paths = [np.cumsum([0, *stride[list(axes)]]) for axes in itertools.permutations(range(3))]
    tets = np.concatenate([corners[:, None] + path for path in paths])
    inverted = np.linalg.det(edges(points, tets)) < 0
    tets[inverted] = tets[inverted][:, [0, 2, 1, 3]]
    inner = ((points > 0) & (points < side - 1)).all(axis=1)
    shake = inner[:, None] * np.random.default_rng(0).uniform(-0.55, 0.55, points.shape)
    while (flat := np.linalg.det(edges(points + shake, tets)) < 0.03).any():
        shake[tets[flat]] *= 0.85
    return points + shake, tets, inner


def smooth(points, tets, inner):
    def moved(x):
        everywhere = np.array(points, like=x)
        everywhere[inner] = x.reshape(-1, 3)
        return everywhere

    def energies(x):
        return distortion(moved(x), tets)

    def objective(x):
        return energies(x).sum()

    x = points[inner].ravel()
    with timed("derivatives, set-up"):
        gradient, exact = sa.gradient(objective, x), sa.hessian(objective, x, lower=True)
        # The Hessian of each tetrahedron, without its negative eigenvalues, and with the weight 1.
        projected = sa.hessian(energies, x, lower=True, psd=True).bind(np.ones(len(tets)))
        gradient(x), exact(x), projected(x)
    print(f"{len(x):,} unknowns, {len(tets):,} tetrahedra, {exact.pattern.nnz:,} entries in the Hessian's triangle")
    print("step  mean distortion  largest slope")
    value, is_near = objective(x), False
    for step in range(100):
        with timed("derivatives, evaluation"):
            slope = gradient(x)
        print(f"{step:4}  {value / len(tets):15.10f}  {abs(slope).max():13.1e}")
        if abs(slope).max() < 1e-8:
            return moved(x)
        # Far from the minimum, only the projected Hessian is sure to point downhill. Near it, the exact one is faster.
        for hessian in (exact, projected) if is_near else (projected,):
            with timed("Hessian alone"):  # `factor` evaluates it too, and this tells how much of its time that is
                hessian.values(x)
            with timed("factorisation"):
                solve = hessian.factor(x)
            if solve.positive_definite:
                break
        with timed("factorisation"):
            direction = -solve(slope)
        with timed("line search"), np.errstate(invalid="ignore"):  # NaN fails the test, so nothing is ever inverted
            while not (trial := objective(x + direction)) <= value * (1 + 1e-14) + 1e-4 * slope @ direction:
                direction /= 2
        x, value, is_near = x + direction, trial, trial > 0.99 * value
    raise RuntimeError("Newton's method has not converged")


def draw(meshes, tets, path):
    """Each mesh with a corner cut away, coloured by distortion."""
    import matplotlib.pyplot as plt
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import LogNorm

    kept = np.flatnonzero((meshes["After"][tets].mean(axis=1) < round(0.3 * meshes["After"].max())).any(axis=1))
    faces = np.sort(tets[kept][:, list(itertools.combinations(range(4), 3))].reshape(-1, 3))
    faces, first, uses = np.unique(faces, axis=0, return_index=True, return_counts=True)
    faces, owners = faces[uses == 1], kept[first[uses == 1] // 4]
    camera = np.linalg.qr(np.array([[1.0, 0.8, 0.7], [0, 0, 1], [-1, 1, 0]]).T)[0]
    camera *= np.sign([camera[0, 0], camera[2, 1], camera[1, 2]])  # towards the viewer, up, right
    scale = plt.cm.ScalarMappable(LogNorm(1, 5), "YlOrRd")
    figure, axes = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
    for axis, (title, points) in zip(axes, meshes.items(), strict=True):
        corners, colours = (points @ camera)[faces], distortion(points, tets)
        order = np.argsort(corners[..., 0].mean(axis=1))
        normals = np.cross(*np.moveaxis(edges(points, faces), 1, 0))
        light = 0.62 + 0.38 * abs(normals) @ [0.45, 0.1, 0.88] / np.linalg.norm(normals, axis=1)
        fills = scale.to_rgba(colours[owners])[:, :3] * light[:, None]
        axis.add_collection(PolyCollection(corners[order, :, :0:-1], fc=fills[order], ec="0.2", lw=0.2))
        axis.set(title=f"{title}: mean {colours.mean():.2f}, worst {colours.max():.2f}", aspect=1)
        axis.autoscale()
        axis.set_axis_off()
    bar = figure.colorbar(scale, ax=axes, shrink=0.7, extend="max", label="inverse mean ratio (1 is regular)")
    bar.set_ticks([1, 2, 3, 4, 5], labels="12345")
    bar.minorticks_off()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    before, tets, inner = rough_cube(int(sys.argv[1]) if sys.argv[1:] else 5)
    after = smooth(before, tets, inner)
    print(f"worst distortion: {distortion(before, tets).max():.2f} before, {distortion(after, tets).max():.2f} after")
    alone = seconds.pop("Hessian alone")
    seconds.update({"derivatives, evaluation": alone, "factorisation": -alone})
    for task, time_taken in seconds.items():
        print(f"{task:24} {time_taken:7.2f} CPU-seconds  {time_taken / seconds.total():4.0%}")
    if sys.argv[2:]:
        draw({"Before": before, "After": after}, tets, sys.argv[2])
