"""Random smooth functions of x, y and z, with points at which a plain chain rule overflows, cancels or gives 0 × ∞.

A program is formula text with constants c0, c1 and so on. Each has a few rows of values for them, as the terms of a
large sum would. The oracle is differences in mpmath, to so many digits that they are exact.
"""

import functools
import itertools
import random
import re
from dataclasses import dataclass

import mpmath
import numpy as np

from tests.support import run_as_python

VARIABLES = ("x", "y", "z")
MP = mpmath.MPContext()
MP.dps = 520  # 1 − σ(900) cancels 391 digits, and a second difference 60 more
# A difference moves one or two variables, so most calls repeat an earlier one.
MP_NAMES = {
    name: functools.cache(getattr(MP, name))
    for name in "exp log log1p sqrt sin cos tan tanh cosh atan hypot erf".split()
}
MP_NAMES |= {
    "abs": abs,
    "sigmoid": lambda u: 1 / (1 + MP_NAMES["exp"](-u)),
    "erfc": functools.cache(MP.workdps(120)(MP.erfc)),
}


@dataclass
class RandomProgram:
    text: str
    rows: list[dict[str, float]]  # values of the constants
    points: list[list[float]]  # the first is ordinary
    highest_degree: int = 2  # up to which the derivatives exist at all the points
    is_scaled: bool = False  # whether the variables' own sizes are their units, and not 1
    code_may_fail: bool = False  # whether doubles may not suffice, so that generated code may give NaN

    def formula(self, row):
        return re.sub(r"\bc\d+\b", lambda name: f"({row[name[0]]!r})", self.text)

    @functools.cached_property
    def derivatives(self):
        """The result of `exact` for each point and each row."""
        return [[self.exact(row, point) for row in self.rows] for point in self.points]

    def exact(self, row, point):
        """The gradient and the Hessian, each with the error that rounding may cause in an entry."""
        units = [MP.mpf(abs(x) if self.is_scaled else 1) for x in point]
        h, constants = MP.mpf(10) ** -30, {name: MP.mpf(value) for name, value in row.items()}

        def f(*steps):
            moved = [
                x + h * unit * sum(s for k, s in steps if k == i)
                for i, (x, unit) in enumerate(zip(point, units, strict=True))
            ]
            return run_as_python(self.text, constants | dict(zip(VARIABLES, moved, strict=True)), MP_NAMES)

        g = [(f((i, 1)) - f((i, -1))) / (2 * h) for i in range(3)]
        H = np.empty((3, 3), object)
        for i, j in itertools.combinations_with_replacement(range(3), 2):
            signs = itertools.product((1, -1), repeat=2)
            H[i, j] = H[j, i] = sum(s * t * f((i, s), (j, t)) for s, t in signs) / (4 * h * h)
        slope, bend = max(map(abs, g)), max(map(abs, H.flat))
        floor = 0 if self.is_scaled else 1e-3
        errors = (
            1e-8 * (slope + floor),
            1e-8 * (slope + bend + floor) + (0 if self.is_scaled else 1e-14 * max(map(abs, point)) ** 2),
        )
        scales = np.array(units), np.outer(units, units)
        return [
            ((np.array(value) / scale).astype(float), (error / scale).astype(float) + 1e-300)
            for value, error, scale in zip((g, H), errors, scales, strict=True)
        ]


class _Writer:
    def __init__(self, seed):
        self.rng, self.rows = random.Random(seed), [{}, {}, {}]

    def pick(self, *options):
        return self.rng.choice(options)

    def constant(self, *values):
        """A new constant. Each row takes one of these values, and None is any positive number."""
        name = f"c{len(self.rows[0])}"
        for row in self.rows:
            value = self.rng.choice(values or [None])
            row[name] = round(self.rng.uniform(0.3, 2.5), 3) if value is None else float(value)
        return name

    def linear(self):
        a, b = self.rng.sample(VARIABLES, 2)
        return self.pick(a, a, f"-{a}", f"({a} - {self.constant()})", f"({a} + {self.constant(0, None)}*sin({b}))")

    def vanishing(self):
        a, b = self.rng.sample(VARIABLES, 2)
        return self.pick(a, a, f"({a} - {b})", f"sin({a})", f"({a} + {self.constant()}*{b})", f"({a}*(1 + {b}))")

    def exponential(self, may_vanish=True):
        u, weight = self.linear(), self.constant(None, 1, 0) if may_vanish else self.constant()
        forms = [f"exp({u})", f"{weight}*exp({u})", f"exp({u})/{self.constant()}", f"{weight}*exp(-{u}^2/2)"]
        return self.pick(*forms, f"(2 + sin({self.pick(*VARIABLES)}))*exp({u})", f"exp({u})*exp({self.linear()})")

    def exponentials(self):
        terms = [self.exponential(may_vanish=k > 0) for k in range(self.rng.randint(2, 5))]
        return " + ".join(self.rng.sample(terms, len(terms)) + self.pick([], [], ["1"], [self.constant()]))

    def ordinary(self):
        return [round(self.rng.uniform(0.4, 1.6), 2) for _ in VARIABLES]

    def far_points(self):
        near = [[centre + x for x in self.ordinary()] for centre in (400, -400, 900, -900)]
        return [self.ordinary(), *near, [self.pick(-800, -30, 40, 750) + x for x in self.ordinary()]]

    def log_sum_exp(self):
        total, first = self.exponentials(), self.exponential(may_vanish=False)
        forms = [f"log({total})", f"log(({total})/3)", f"log1p({total})", f"-log({first}/({first} + {total}))"]
        forms += [f"log({total}) - log({self.exponentials()})", f"log(2*({total}) + {first})", f"log(sqrt({total}))"]
        return RandomProgram(self.pick(*forms), self.rows, self.far_points())

    def softmax(self):
        first = self.exponential(may_vanish=False)
        others = " + ".join(self.exponential(may_vanish=False) for _ in range(self.rng.randint(1, 3)))
        return RandomProgram(
            f"p = {first}/({first} + {others}); {self.pick('p', 'p*sin(z)', 'p^2')}", self.rows, self.far_points()
        )

    def logistic(self):
        u, k, y, s = self.linear(), self.constant(None, 1), self.constant(0, 1), self.constant(1, -1)
        forms = [f"log({k} + {self.constant()}*exp({u}))", f"z/({k} + exp({u}))", f"log(1 + {s}*erf({u}/40))"]
        forms += [f"p = sigmoid({u}); log({y}*p + (1 - {y})*(1 - p))", f"log({k}*erfc({u}))", f"z/cosh({u})^2"]
        forms += [f"p = 1/(1 + exp(-{u})); {y}*log(p) + (1 - {y})*log(1 - p)"]
        points = self.far_points()
        return RandomProgram(self.pick(*forms), self.rows, points)

    def norm(self):
        a, b, c, k = self.vanishing(), self.vanishing(), self.vanishing(), self.constant()
        r = self.pick(
            f"sqrt({a}^2 + {b}^2)",
            f"hypot({a}, {b})",
            f"sqrt({k}*{a}*{a} + {b}^2)",
            f"({k}*{a}^2 + {b}*{b} + {c}^2)^0.5",
        )
        twice = [
            f"r^{self.constant(2, 3, 4, 2.5)}",
            f"r*{c}^2",
            f"{k}*r*{a}*{c}",
            f"(r - {self.constant(0)}*r)^2",
            "r*r*r",
        ]
        twice += [f"abs({a})^{self.constant(2, 4)}", f"{self.constant(0)}*r + {c}^2"]
        once = [
            f"-{k}*r*{c}",
            f"(1 + {k}*r)*{c}",
            f"{c}/(1 + r)",
            f"r^{self.constant(1.5, 2)}",
            "r*sin(r)",
            f"exp(-r)*{c}",
        ]
        form = self.pick(*twice, *once)
        text = f"r = {r}; {self.pick('{}', 'sin({} + 1)', '({})*exp(y) + x*z').format(form)}"
        return RandomProgram(text, self.rows, [self.ordinary(), [0.0] * 3], 2 if form in twice else 1)

    def quotient(self):
        a, b, c = self.rng.sample(VARIABLES, 3)
        k = self.constant()
        forms = [
            f"{a}/({b} + {k}*{c})",
            f"{a}/{b}/{c}*{a}",
            f"log({a} + {k}*{b})",
            f"atan({a}/{b})",
            f"log({a}/{b})*{k}",
        ]
        forms += [f"{a}*({b} + {c})^{self.constant(-1, -0.5, -1.5)}", f"hypot({a}, {b})/{c}", f"sin({a}/{b})"]
        points = [[x * scale for x in self.ordinary()] for scale in (1, 1e-140, 1e-90, 1e60, 1e120, 1e145)]
        return RandomProgram(self.pick(*forms), self.rows, points, is_scaled=True, code_may_fail=True)


def random_program(seed):
    writer = _Writer(seed)
    return [writer.log_sum_exp, writer.norm, writer.logistic, writer.quotient, writer.softmax][seed % 5]()
