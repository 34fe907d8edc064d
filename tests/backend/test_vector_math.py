"""The vector functions against mpmath (accuracy) and NumPy (special values), at every width."""

from __future__ import annotations

import ctypes
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm
import mpmath
import numpy as np
import pytest
from llvmlite import ir
from numpy.typing import NDArray

from schurad.backend import vector_math
from schurad.backend.vector import Emitter, Vector
from schurad.backend.vector_math import exp as vector_exp
from schurad.backend.vector_math import log as vector_log
from schurad.backend.vector_math import trig as vector_trig

Array = NDArray[np.float64]

WIDTHS = (2, 4, 8)
BOUNDS = dict.fromkeys(("sin", "cos", "exp", "log", "pow"), 2.0)
BOUNDS |= dict.fromkeys(("tan", "expm1", "log1p", "tanh", "cosh", "sinh"), 3.0)
LARGEST = float(np.finfo(float).max)
MAGNITUDES = [0, 5e-324, 2.0**-1022, 1e-200, 0.5, 1 - 2.0**-53, 1, 1 + 2.0**-52, 1.5, 2, 3, 709.78, 709.79, 710.47]
MAGNITUDES += [710.48, 745.1, 745.2, 1075, 2.0**27, 2.0**52 + 1, 2.0**53 - 1, 2.0**53, 1e200, LARGEST, np.inf, np.nan]
SPECIAL = np.concatenate([MAGNITUDES, np.negative(MAGNITUDES)])

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class VectorMath:
    """Writes each function on LLVM values. Without `fma`, it calls the C library on each lane, as the product does."""

    def __init__(self, builder, width, fma=True):
        self.emitter, self.fma = Emitter(builder, width), fma

    def write(self, function, name, *operands):
        operands = [Vector(self.emitter, x) if isinstance(x, ir.Value) else x for x in operands]
        return function(self.emitter, name, *operands).value

    def per_lane(self, name, *operands):
        return self.write(vector_math.per_lane, name, *operands)

    def __getattr__(self, name):
        return functools.partial(self.write, vector_math.call if self.fma else vector_math.per_lane, name)


class Kernel:
    """A compiled loop out[i] = body(math, *operands[i])."""

    def __init__(self, body: Callable[..., ir.Value], arity: int, width: int, fma: bool = True) -> None:
        index, vector = ir.IntType(64), ir.VectorType(ir.DoubleType(), width)
        module = ir.Module()
        function = ir.Function(
            module, ir.FunctionType(ir.VoidType(), [index] + [vector.as_pointer()] * (arity + 1)), "f"
        )
        entry, loop, done = (function.append_basic_block() for _ in range(3))
        builder = ir.IRBuilder(entry)
        builder.branch(loop)
        builder.position_at_end(loop)
        i = builder.phi(index)
        out, *operands = (builder.gep(pointer, [i]) for pointer in function.args[1:])
        result = body(VectorMath(builder, width, fma), *(builder.load(operand, align=8) for operand in operands))
        builder.store(result, out, align=8)
        following = builder.add(i, index(1))
        i.add_incoming(index(0), entry)
        i.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_unsigned("<", following, function.args[0]), loop, done)
        ir.IRBuilder(done).ret_void()

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_default_triple().create_target_machine(
            cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), opt=2
        )
        parsed = llvm.parse_assembly(str(module))
        parsed.verify()
        self.engine = llvm.create_mcjit_compiler(parsed, machine)
        self.engine.finalize_object()
        signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * (arity + 1))
        self.function = signature(self.engine.get_function_address("f"))
        self.width = width

    @classmethod
    def of(cls, name: str, width: int, fma: bool = True) -> Kernel:
        return cls(lambda math, *operands: getattr(math, name)(*operands), 2 if name == "pow" else 1, width, fma)

    def bind(self, out: Array, *operands: Array) -> Callable[[], None]:
        """A call on arrays that the caller keeps alive."""
        return functools.partial(self.function, out.size // self.width, *(a.ctypes.data for a in (out, *operands)))

    def __call__(self, *operands: Array) -> Array:
        size = operands[0].size
        out = np.empty(size + -size % self.width)
        padded = [np.resize(operand, out.size) for operand in operands]
        self.bind(out, *padded)()
        return out[:size]


compiled = functools.cache(Kernel.of)


def numpy_function(name: str) -> Any:
    return getattr(np, "power" if name == "pow" else name)


def samples(name: str, count: int, seed: int = 0) -> tuple[Array, ...]:
    """`count` arguments from each range where the function is hard or changes its method."""
    rng = np.random.default_rng(seed)

    def between(low: float, high: float) -> Array:
        return rng.uniform(low, high, count)

    def signed(low: float, high: float) -> Array:
        return np.asarray(2 ** between(low, high) * rng.choice([-1.0, 1.0], count))

    if name == "pow":
        bases = [
            between(0.68, 0.73),
            between(1.38, 1.45),
            between(0, 10),
            1 + signed(-52, -1),
            2 ** between(-1074, 1023),
        ]
        pairs = [(x, between(-745, 710) / np.log(x)) for x in bases]
        pairs += [(between(0, 10), between(-5, 5)), (between(-10, 0), np.rint(between(-200, 200)))]
        return tuple(np.concatenate(side) for side in zip(*pairs, strict=True))
    if name == "log":
        parts = [between(0.3, 3), 1 + signed(-53, -1), 2 ** between(-1074, 1024), 2 ** between(-1074, -1020)]
    elif name == "log1p":
        parts = [between(-1, 3), signed(-60, 0), signed(-1074, 0), 2 ** between(-53, 0) - 1, 2 ** between(0, 60)]
        parts += [2 ** between(60, 1024), 2 ** between(1021, 1024)]
    elif name in ("sin", "cos", "tan"):
        multiples = np.rint(signed(0, 26.3)) * (np.pi / 2)
        parts = [between(-7, 7), signed(-1074, 0), signed(-30, 30), signed(26, 1024), multiples]
        parts += [multiples + signed(-40, 0), np.resize(closest_to_multiples_of_half_pi(), count)]
    else:
        parts = [between(-1.1, 1.1), between(-45, 45), signed(-60, 0), signed(-1074, 0), between(-750, 750)]
        parts += [between(-746, -707), between(709, 711)]
    return (np.concatenate(parts),)


@functools.cache
def closest_to_multiples_of_half_pi() -> list[float]:
    """The doubles p 2^e of the fast path with the most cancellation, from the convergents p / q of 2^-e pi / 2."""
    found = []
    with mpmath.workprec(300):
        for e in range(-52, -22):
            rest, before, p = mpmath.ldexp(mpmath.pi / 2, -e), 0, 1
            while p < 2**53:
                found.append(p * 2.0**e)
                before, p, rest = p, int(rest) * p + before, 1 / mpmath.frac(rest)
    return [x for x in found if 1 < x <= vector_trig.LIMIT]


def worst_ulp(name: str, operands: Sequence[Array], results: Sequence[Array]) -> list[float]:
    """The largest error in each array of results, in units in the last place of the true value."""
    function = getattr(mpmath, "power" if name == "pow" else name)
    worst = [0.0] * len(results)
    with mpmath.workprec(100):
        for i, arguments in enumerate(zip(*(operand.tolist() for operand in operands), strict=True)):
            true = function(*arguments)
            exponent = max(mpmath.frexp(true)[1] - 53, -1074) if true else -1074
            for j, result in enumerate(results):
                if np.isfinite(result[i]):
                    error = float(mpmath.ldexp(abs(float(result[i]) - true), -exponent))
                else:
                    error = 0.0 if result[i] == float(true) else np.inf
                worst[j] = max(worst[j], error)
    return worst


def assert_like_numpy(result: Array, expected: Array) -> None:
    np.testing.assert_allclose(result, expected, rtol=1e-15, atol=0)
    numbers = ~np.isnan(expected)
    np.testing.assert_array_equal(np.signbit(result[numbers]), np.signbit(expected[numbers]))


def emit(body: Callable[..., object]) -> ir.Function:
    """An uncompiled function that returns body(math, x, y, z)."""
    vector = ir.VectorType(ir.DoubleType(), 4)
    function = ir.Function(ir.Module(), ir.FunctionType(vector, [vector] * 3), "f")
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(body(VectorMath(builder, 4), *function.args))
    llvm.parse_assembly(str(function.module)).verify()
    return function


def instructions(body: Callable[..., object]) -> list[ir.Instruction]:
    return [instruction for block in emit(body).blocks for instruction in block.instructions]


def call(name: str, math: VectorMath, x: ir.Value, y: ir.Value, *_: ir.Value) -> ir.Value:
    return math.pow(x, y) if name == "pow" else getattr(math, name)(x)


@pytest.mark.parametrize("name", BOUNDS)
def test_error_bound_and_same_result_at_every_width(name: str) -> None:
    operands = samples(name, 1000)
    first, *others = (compiled(name, width)(*operands) for width in WIDTHS)
    assert worst_ulp(name, operands, [first])[0] <= BOUNDS[name]
    for other in others:
        np.testing.assert_array_equal(other, first)


def test_the_error_measure_sees_planted_errors() -> None:
    x, true = np.array([0.0]), np.array([1.0])
    assert worst_ulp("exp", [x], [true, true + 3 * 2.0**-52, true * np.nan, true * np.inf]) == [0, 3, np.inf, np.inf]


@pytest.mark.parametrize("width, fma", [(2, True), (4, True), (8, True), (2, False)])
@pytest.mark.parametrize("name", BOUNDS)
def test_special_values(name: str, width: int, fma: bool) -> None:
    operands = [grid.ravel() for grid in np.meshgrid(*[SPECIAL] * (2 if name == "pow" else 1))]
    kernel = compiled(name, width) if fma else Kernel.of(name, width, fma=False)
    assert_like_numpy(kernel(*operands), numpy_function(name)(*operands))


@pytest.mark.parametrize("name", BOUNDS)
def test_lanes_do_not_depend_on_their_neighbours(name: str) -> None:
    operands = samples(name, 200)
    mixed = [np.column_stack([operand, np.resize(SPECIAL, operand.size)]).ravel() for operand in operands]
    np.testing.assert_array_equal(compiled(name, 8)(*mixed)[::2], compiled(name, 8)(*operands))


@pytest.mark.parametrize("y", [0.0, 1.0, -3.0, 4, 0.5, -1.7, 2.0**53 - 1, 1e300, np.inf, -np.inf, np.nan])
def test_constant_exponent_matches_a_variable_one(y: float) -> None:
    x = np.concatenate([SPECIAL, np.linspace(-5, 5, 101)])
    kernel = Kernel(lambda math, x: math.pow(x, y), 1, 4)
    assert_like_numpy(kernel(x), compiled("pow", 4)(x, np.full_like(x, y)))


def test_constant_with_different_lanes() -> None:
    kernel = Kernel(lambda math, x: math.pow(x, ir.Constant(x.type, [2.0, 3.0])), 1, 2)
    assert_like_numpy(kernel(np.array([-2.0, -2.0])), np.array([4.0, -8.0]))


@pytest.mark.parametrize("name", BOUNDS)
def test_constant_first_operand(name: str) -> None:
    kernel = Kernel(lambda math, y: call(name, math, ir.Constant(y.type, 2.5), y), 1, 4)
    y = np.linspace(-3, 3, 8)
    assert_like_numpy(kernel(y), numpy_function(name)(*[np.full(8, 2.5), y][: 2 if name == "pow" else 1]))


@pytest.mark.parametrize("width", WIDTHS)
def test_per_lane(width: int) -> None:
    x, y = np.random.default_rng(0).normal(size=(2, 24))
    kernel = Kernel(lambda math, x, y: math.per_lane("atan2", math.per_lane("atan", x), y), 2, width)
    assert_like_numpy(kernel(x, y), np.arctan2(np.arctan(x), y))


@pytest.mark.parametrize("first, second", list(itertools.permutations(("sin", "cos", "tan"), 2)))
def test_shared_values_survive_a_cold_block(first: str, second: str) -> None:
    kernel = Kernel(lambda math, x: [getattr(math, name)(x) for name in (first, second)][-1], 1, 4)
    np.testing.assert_array_equal(kernel(SPECIAL), compiled(second, 4)(SPECIAL))


@pytest.mark.parametrize("name", BOUNDS)
def test_nothing_is_dead_or_repeated(name: str) -> None:
    once = instructions(functools.partial(call, name))
    assert len(instructions(lambda *arguments: [call(name, *arguments) for _ in range(2)][-1])) == len(once)
    used = {operand for each in once for operand in each.operands}
    used |= {value for each in once for value, _ in getattr(each, "incomings", ())}
    assert [each for each in once if each not in used and not isinstance(each.type, ir.VoidType)] == []


@pytest.mark.parametrize("name", [name for name in BOUNDS if name not in ("sin", "cos", "tan")])
def test_no_branches(name: str) -> None:
    assert len(emit(functools.partial(call, name)).blocks) == 1


def test_functions_of_one_operand_share_work() -> None:
    def count(text: str, body: Callable[..., object]) -> int:
        return sum(text in str(instruction) for instruction in instructions(body))

    assert count("fma", lambda m, x, y, z: [m.sin(x), m.cos(x)][-1]) == count("fma", lambda m, x, y, z: m.sin(x))
    assert count("fma", lambda m, x, y, z: [m.sinh(x), m.cosh(x)][-1]) == count("fma", lambda m, x, y, z: m.sinh(x)) + 3
    assert count("fdiv", lambda m, x, y, z: [m.pow(x, y), m.pow(x, z)][-1]) == 1


@pytest.mark.parametrize(
    "coefficients, function, interval",
    [
        (vector_exp.EXP_Q, lambda r: (mpmath.expm1(r) - r) / r**2, ("-0.3466", "0.3466")),
        (vector_trig.SIN_S, lambda z: (mpmath.sinc(z**0.5) - 1) / z, ("0", "0.617")),
        (vector_trig.COS_C, lambda z: (mpmath.cos(z**0.5) - 1) / z, ("0", "0.617")),
        (vector_log.LOG_P, lambda z: (2 * mpmath.atanh(z**0.5) / z**0.5 - 2) / z, ("0", "0.02944")),
        (vector_log.POW_Q, lambda z: (2 * mpmath.atanh(z**0.5 / 2) / z**0.5 - 1 - z / 12) / z**2, ("0", "0.11776")),
    ],
)
def test_coefficients_can_be_derived_again(
    coefficients: tuple[float, ...], function: Callable[[Any], Any], interval: tuple[str, str]
) -> None:
    with mpmath.workdps(60):
        fit = mpmath.chebyfit(function, [mpmath.mpf(end) for end in interval], len(coefficients))
    assert tuple(map(float, reversed(fit))) == coefficients
