"""Seeded random array formulas. Each comes as formula text and as NumPy code, which shares nothing with its reader."""

import random
from typing import NamedTuple

import numpy as np

SIZES = {"n": 3, "m": 2, "p": 4}
INPUTS = {"a": "", "b": "", "x": "n", "y": "m", "z": "p", "u": "n", "A": "mn", "B": "nn", "C": "np", "S": "nn"}
DECLARATIONS = "x, u: [n]; y: [m]; z: [p]; A: [m, n]; B: [n, n]; C: [n, p]; S: [n, n] symmetric"


class Part(NamedTuple):
    text: str
    value: object  # a function of the mapping from names to arrays


def _entrywise(shape, part):
    """The operations on one or two arrays of this shape. All are smooth everywhere."""
    yield "({0} + {1})", lambda a, b: a + b, shape, shape
    yield "({0} - {1})", lambda a, b: a - b, shape, shape
    yield "({0}.*{1})", lambda a, b: a * b, shape, shape
    yield "({0}*{1})", lambda a, b: a * b, "", shape
    yield "({0} - {1})", lambda a, b: a - b, shape, ""
    yield "({0}./(2 + {1}.^2))", lambda a, b: a / (2 + b**2), shape, shape
    yield "({0}/(1 + {1}^2))", lambda a, b: a / (1 + b**2), shape, ""
    yield part.choice(
        [
            ("({0}.^2)", np.square, shape),
            ("({0}.^3/3)", lambda a: a**3 / 3, shape),
            ("(-{0})", np.negative, shape),
            ("((1 + {0}.^2).^(3/2))", lambda a: (1 + a**2) ** 1.5, shape),
        ]
    )
    yield part.choice([("sin({0})", np.sin, shape), ("tanh({0})", np.tanh, shape), ("atan({0})", np.arctan, shape)])
    yield "sigmoid({0})", lambda a: 1 / (1 + np.exp(-a)), shape
    if len(set(shape)) == len(shape):  # these warn of a square matrix
        yield "log(1 + exp({0}/3))", lambda a: np.log(1 + np.exp(a / 3)), shape
        yield "sqrt(1 + {0}.^2)", lambda a: np.sqrt(1 + a**2), shape


def _definite(k):
    """Return the text and the function that make a well-conditioned, unsymmetric matrix of any square one."""
    return f"(tanh({{0}}) + 5*eye({k}))", lambda a: np.tanh(a) + 5 * np.eye(SIZES[k])


def _to_scalar(k, j):
    text, made = _definite(k)
    yield "sum({0})", np.sum, k
    yield "mean({0})", np.mean, k + j
    yield "({0}'@{1})", lambda a, b: a @ b, k, k
    yield "({0}'@{1}@{2})", lambda a, b, c: a @ b @ c, k, k + j, j
    yield "tr({0})", np.trace, k + k
    yield "norm(3 + tanh({0}))", lambda a: np.sqrt(np.sum((3 + np.tanh(a)) ** 2)), k
    yield "logsumexp({0})", lambda a: np.log(np.sum(np.exp(a))), k
    yield f"logdet({text})", lambda a: np.log(np.linalg.det(made(a))), k + k
    yield f"(det({text})/50)", lambda a: np.linalg.det(made(a)) / 50, k + k
    yield "{0}[1]", lambda a: a[1], k
    yield "{0}[0, -1]", lambda a: a[0, -1], k + j
    yield "sum({0}[1:].*{1}[:-1])", lambda a, b: np.sum(a[1:] * b[:-1]), k, k
    yield f"sum(sin({{0}}[t + 1] - {{1}}[t]) for t in range({k} - 1))", lambda a, b: np.sin(a[1:] - b[:-1]).sum(), k, k
    loops = f"for t in range({k}) for v in range({j})"
    yield f"sum(cos({{0}}[t]*{{1}}[v]) {loops})", lambda a, b: np.sum(np.cos(a[:, None] * b)), k, j


def _to_vector(shape, k):
    text, made = _definite(shape)
    yield "({0}@{1})", lambda a, b: a @ b, shape + k, k
    yield "({0}'@{1})", lambda a, b: a.T @ b, k + shape, k
    yield "sum({0}, 1)", lambda a: a.sum(axis=1), shape + k
    yield "sum({0}, 0)", lambda a: a.sum(axis=0), k + shape
    yield "diag({0})", np.diagonal, shape * 2
    yield "softmax({0})", lambda a: np.exp(a) / np.sum(np.exp(a)), shape
    yield "{0}[:, 1]", lambda a: a[:, 1], shape + k
    yield f"solve({text}, {{1}})", lambda a, b: np.linalg.solve(made(a), b), shape * 2, shape


def _to_matrix(shape, k):
    rows, columns = shape
    yield "({0}@{1})", lambda a, b: a @ b, rows + k, k + columns
    yield "({0}')", np.transpose, columns + rows
    yield "({0}@{1}')", np.outer, rows, columns
    yield "(diag({0})@{1})", lambda a, b: a[:, None] * b, rows, shape
    if rows == columns:
        text, made = _definite(rows)
        yield f"inv({text})", lambda a: np.linalg.inv(made(a)), shape
        yield "diag({0})", np.diag, rows


class RandomFormula:
    """`text` is the formula, and `function` is the same on the flat variables, with the parameters at `point`."""

    def __init__(self, seed, shape="", depth=3):
        self._random, self._lines, self._used = random.Random(seed), [], {}
        result = self._operation(shape, depth)
        self.variables = self._random.sample(sorted(self._used), min(len(self._used), self._random.choice([1, 1, 2])))
        self.text = "\n".join([DECLARATIONS, *self._lines, f"f({', '.join(self.variables)}) = {result.text}"])
        rng = np.random.default_rng(seed)
        self.point = {name: rng.uniform(-1, 1, [SIZES[k] for k in own]) for name, own in INPUTS.items()}
        self.point["S"] = (self.point["S"] + self.point["S"].T) / 2
        self.point = {name: value for name, value in self.point.items() if INPUTS[name] or name in self._used}
        self.x = np.concatenate([self.point[name].ravel() for name in self.variables])
        self._value = result.value

    def function(self, x):
        arrays, start = dict(self.point), 0
        for name in self.variables:
            part = x[start : (start := start + self.point[name].size)].reshape(self.point[name].shape)
            arrays[name] = (part + part.T) / 2 if name == "S" else part
        return self._value(arrays)

    def _input(self, name):
        self._used[name] = None
        return Part(name, lambda arrays: arrays[name])

    def _part(self, shape, depth):
        names = [name for name, own in INPUTS.items() if own == shape]
        if names and (depth <= 0 or self._random.random() < 0.25):
            return self._input(self._random.choice(names + [name for name in names if name in self._used] * 2))
        if depth <= 0:
            left, right = (self._part(k, 0) for k in shape)
            return Part(
                f"({left.text}@{right.text}')", lambda arrays: np.outer(left.value(arrays), right.value(arrays))
            )
        part = self._operation(shape, depth)
        if self._random.random() < 0.3:
            self._lines.append(f"w{len(self._lines)} = {part.text}")
            return Part(f"w{len(self._lines) - 1}", part.value)
        return part

    def _operation(self, shape, depth):
        k, j = self._random.choices("nnnmp", k=2)
        own = _to_scalar(k, j) if not shape else _to_vector(shape, k) if len(shape) == 1 else _to_matrix(shape, k)
        choices = own if self._random.random() < (0.5 if shape else 0.7) else _entrywise(shape, self._random)
        text, function, *shapes = self._random.choice(list(choices))
        parts = [self._part(own, depth - 1) for own in shapes]
        return Part(text.format(*(p.text for p in parts)), lambda arrays: function(*(p.value(arrays) for p in parts)))
