"""Random array graphs, made of terms with slices, deltas, sparse arrays, running sums and functions of matrices."""

import math
from fractions import Fraction

import numpy as np
from scipy.sparse import coo_array

from schurad.arrays import graph
from schurad.arrays.nodes import node
from schurad.arrays.sizes import Size
from schurad.arrays.terms import Factor, Term, added, canonical, collected, index_at, permuted, written
from schurad.tape import operations as ops

_LENGTHS = [1, 2, 3, 3, 5, 5, 9, 17]
_MAPS = ["add", "sub", "mul", "max", "less", "logaddexp", "tanh", "sigmoid", "neg"]


def sized(lengths):
    return tuple(Size.of(int(length)) for length in lengths)


class RandomGraph:
    """`inputs` and `constants` get the value of each leaf that is made."""

    def __init__(self, seed):
        self.rng, self.inputs, self.constants, self._made = np.random.default_rng(seed), {}, {}, []

    def _choose(self, options):
        return options[self.rng.integers(len(options))]

    def _leaf(self, lengths):
        values, symmetric = self.rng.normal(size=lengths), False
        if len(lengths) == 2 and lengths[0] == lengths[1] and (symmetric := self.rng.random() < 0.5):
            values = self._choose([values + values.T, np.diag(values[0]), np.eye(len(values))])
        name = f"a{len(self.inputs) + len(self.constants)}"
        self._choose([self.inputs, self.constants])[name] = np.array(values, order=self._choose("CCF"))
        return graph.named_input(name, sized(lengths), symmetric)

    def _sparse(self, lengths):
        count = self._choose([1, 3, lengths[0], lengths[0], 2 * sum(lengths)])
        places = [self.rng.integers(length, size=count) for length in lengths]
        places[0] = np.arange(count) if count == lengths[0] else places[0]
        name, numbers = f"s{len(self.constants)}", self._choose([np.ones(count), self.rng.normal(size=count)])
        self.constants[name] = coo_array((numbers, tuple(places)), shape=lengths)
        return node("sparse", name, (), sized(lengths))

    def array(self, lengths, depth):
        earlier, kind = [v for v in self._made if v.shape == sized(lengths)], self.rng.random()
        if earlier and self.rng.random() < 0.4:
            return self._choose(earlier)
        if depth == 0 or kind < 0.35:
            v = self._leaf(lengths)
        elif kind < 0.5 and len(lengths) > 1 and lengths[-1] == lengths[-2]:
            v = graph.matrix_function("inv", self._well_conditioned(lengths))
        elif kind < 0.42 and math.prod(lengths) < 20:
            v = graph.matrix_function("logabsdet", self._well_conditioned((*lengths, 3, 3)))
        elif kind < 0.6:
            operation = ops.BY_NAME[self._choose(_MAPS)]
            operands = [self.array(lengths, depth - 1), self._leaf(self._choose([lengths, ()]))]
            v = graph.elementwise(operation.code, *operands[: operation.arity])
        else:
            v = graph.contraction(self.terms(lengths, depth - 1), sized(lengths))
        self._made.append(v)
        return v

    def _well_conditioned(self, lengths):
        labels = tuple(range(len(lengths) - 1))
        shift = {Term((), (*labels, labels[-1]), sized(lengths[:-1])): Fraction(6 * lengths[-1])}
        return graph.elementwise(ops.ADD, self._leaf(lengths), graph.contraction(shift, sized(lengths)))

    def _position(self, labels, sizes, length=None):
        """Return an affine index in these labels, on an axis of this length or of one that fits."""
        strides = [self._choose([1, 1, 1, -1, 2, sizes[labels[-1]]]) for _ in labels]
        reaches = [stride * (sizes[label] - 1) for label, stride in zip(labels, strides, strict=True)]
        needed = sum(map(abs, reaches)) + 1
        length = length or needed + self._choose([0, 0, 2])
        if needed > length:
            return self._position([], sizes, length)
        value = Size.of(int(self.rng.integers(length - needed + 1)) - sum(min(reach, 0) for reach in reaches))
        value = sum((Size.of(f"#{label}") * stride for label, stride in zip(labels, strides, strict=True)), value)
        return index_at(value, Size.of(length), sized(sizes)), length

    def _factor(self, sizes, depth):
        def labels(count):
            return self.rng.permutation(len(sizes))[:count].tolist()

        kind = self._choose(["dense"] * 7 + ["sparse", "sparse", "triangle", "identity"]) if sizes else "dense"
        if kind in ("triangle", "identity"):
            length = self._choose([max(sizes), max(sizes) + 2])
            indices = tuple(self._position(labels(self._choose([1, 1, 1, 2])), sizes, length)[0] for _ in range(2))
            return Factor(node(kind, None, (), sized([length] * 2), kind == "identity"), indices)
        axes = [
            (label, sizes[label]) if self.rng.random() < 0.85 else self._position(labels(self.rng.integers(3)), sizes)
            for label in labels(self._choose([1, 2, 2, 2, 3] if kind == "sparse" else [0, 1, 1, 2, 2, 2, 3]))
        ]
        indices, lengths = tuple(index for index, _ in axes), tuple(length for _, length in axes)
        if kind == "sparse":
            return Factor(self._sparse(lengths), indices)
        return Factor(self.array(lengths, depth if math.prod(lengths) < 300 else 0), indices)

    def _term(self, lengths, depth):
        sizes, axes = [], []
        for length in lengths:
            if length in sizes and self.rng.random() < 0.2:
                axes.append(sizes.index(length))
            elif self.rng.random() < 0.75:
                axes.append(len(sizes))
                sizes.append(length)
            else:
                new = [int(self.rng.integers(1, length // 2 + 2)) for _ in range(self.rng.integers(3))]
                sizes += new
                axes.append(self._position(range(len(sizes) - len(new), len(sizes)), sizes, length)[0])
        sizes += [self._choose([*_LENGTHS, *lengths]) for _ in range(self.rng.integers(3))]
        factors = tuple(self._factor(sizes, depth) for _ in range(self._choose([0, 1, 2, 2, 3, 3, 4, 7])))
        return canonical(Term(factors, tuple(axes), sized(sizes)))

    def terms(self, lengths, depth):
        """Return a sum. Some of its terms differ in only one factor, as those of a derivative do."""
        terms = [self._term(lengths, depth) for _ in range(self._choose([1, 1, 2, 3]))]
        for term in [term for term in terms if term.factors and self.rng.random() < 0.4]:
            first = term.factors[0]._replace(node=self._leaf([size.constant for size in term.factors[0].node.shape]))
            terms.append(canonical(term._replace(factors=(first, *term.factors[1:]))))
        return collected((term, self._choose([Fraction(1), Fraction(-1), Fraction(3, 2)])) for term in terms)

    def symmetric(self, lengths):
        """Return a block of a Hessian: terms with their transposes, and one of the form Bᵀ diag(w) B."""
        rank, rows = len(lengths), self._choose([7, 40])
        terms = self.terms(lengths * 2, 1)
        halves = [self.array((rows, length), 1) for length in lengths]
        weights = graph.elementwise(self._choose([ops.SQUARE, ops.NEG]), self._leaf((rows,)))
        letters = "ijkl"[: 2 * rank]
        gram = written(f"n,{','.join('n' + letter for letter in letters)}->{letters}", weights, *halves, *halves)
        transposes = permuted(terms, [*range(rank, 2 * rank), *range(rank)])
        return graph.contraction(added(terms, transposes, {gram: Fraction(1)}), sized(lengths * 2))
