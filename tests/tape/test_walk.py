"""The walk visits what the outputs need, once each and operands first."""

import math

import numpy as np

from schurad.readers import read_function
from schurad.tape.tape import VARIABLES
from schurad.tape.walk import Walk, walk


class Prefix:
    """Writes a program in prefix notation, and records the operations that it sees."""

    def __init__(self, function):
        self.function, self.seen = function, []

    def input(self, node, buffer, offset):
        return self.function.signature.source(buffer, offset)

    def literal(self, node):
        return str(self.function.program.tape.exact(node))

    def operation(self, node, operation, operands):
        self.seen.append(operation.name)
        return f"{operation.name}({' '.join(operands)})"


def test_shared_nodes_are_visited_once_and_unused_ones_never():
    function = read_function("u = sin(x); unused = exp(x); [u/y, 3 - u]", None, ())
    visitor = Prefix(function)
    assert walk(function.program, visitor) == ["div(sin(x) y)", "sub(3 sin(x))"]
    assert visitor.seen == ["sin", "div", "sub"]


def test_known_nodes_hide_their_operands():
    function = read_function("u = sin(exp(x)); u/y", None, ())
    visitor, values = Prefix(function), {function.lines["u"]: "u"}
    assert walk(function.program, visitor, values) == ["div(u y)"]
    assert visitor.seen == ["div"] and sorted(values.values()) == ["div(u y)", "u", "y"]


def test_evaluation_is_repeated_with_wide_exponents():
    steps = Walk(read_function("[pi*x, (1/x)^2*x*x]", None, ()).program)
    assert steps.evaluate({VARIABLES: np.array([2.0])}) == [2 * math.pi, 1]
    assert math.isclose(steps.evaluate({VARIABLES: np.array([1e-200])})[1], 1)  # in doubles, (1/x)² overflows
