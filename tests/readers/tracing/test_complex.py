"""Complex values on the way to a real result."""

import cmath

import numpy as np
import pytest
import scipy.special

import schurad as sa
from schurad.readers.tracing.registry import ON_COMPLEX, numpy_function
from tests.readers.tracing.finite_differences import assert_right_at
from tests.support import assert_close

FIRST, SECOND = np.array([[0.31, -1.23, 0.82, 1.94], [-1.37, 0.59, -0.71, -0.23]])
CONSTANT = np.array([[1 + 2j, -0.5j], [0.3, 2 - 1j]])
ARGUMENTS = {
    "add subtract multiply divide power matmul dot inner outer kron vdot equal not_equal linalg.solve": [
        lambda z: (z, z.T**2),
        lambda z: (z, CONSTANT),
        lambda z: (CONSTANT, z.real),
        lambda z: (z.imag, z),
    ],
    "convolve polyval": [lambda z: (z[0], z[1]), lambda z: ([1, 2], z[0]), lambda z: (z[0].real, CONSTANT[0])],
    "column_stack concatenate hstack stack vstack": [lambda z: ([z, CONSTANT, z.real],)],
    "expand_dims repeat roll take tile": [lambda z: (z, 1)],
    "moveaxis swapaxes": [lambda z: (z, 0, 1)],
    "broadcast_to": [lambda z: (z, (3, 2, 2))],
    "reshape": [lambda z: (z, 4)],
    "where": [lambda z: (z.real > 0, z, 1.0)],
    "fft.rfft": [lambda z: (z.real, 5)],
    "fft.fft fft.ifft": [lambda z: (z,), lambda z: (z.real, 3, 0, "ortho")],
}
ARGUMENTS = {name: cases for names, cases in ARGUMENTS.items() for name in names.split()}


def as_real(value):
    return np.ravel([np.real(value * 1.0), np.imag(value * 1.0)])


@pytest.mark.parametrize("name", sorted(ON_COMPLEX.keys() - {"empty_like", "result_type", "shape"}))
def test_each_function(name):
    function = numpy_function(name) or getattr(scipy.special, name)

    def f(x):
        z = (x + 1j * x[::-1] ** 3 / 4).reshape(2, 2)
        results = [function(*arguments(z)) for arguments in ARGUMENTS.get(name, [lambda z: (z,)])]
        return np.concatenate([*map(as_real, results), x]) + 9

    assert_close(sa.derivative(f, FIRST, degree=0).dense(SECOND), f(SECOND), 1e-12)
    assert_right_at(f, FIRST, SECOND)


def in_a_complex_buffer(x):
    out = np.zeros((2, 2), complex)
    column = out[:, 1]
    out[0] = x[:2] ** 2
    column *= 1j * x[2]
    out[1, 0] += complex(x[3], x[0]) ** -2
    return as_real(out)


@pytest.mark.parametrize(
    "f",
    [
        in_a_complex_buffer,
        lambda x: abs(x[0] / (1 + 1j * np.arange(3) * x[1]) ** x[2]),
        lambda x: cmath.phase(cmath.exp(complex(x[0], x[1])) + 1) + cmath.sqrt(x[0]).imag + cmath.atanh(2 * x[2]).real,
        lambda x: as_real(np.array([x[0], 1j]) * np.asarray(x[2:], dtype=complex).conj()),
    ],
)
def test_ordinary_uses(f):
    assert_right_at(f, FIRST, SECOND)


def test_a_complex_result_is_refused():
    with pytest.raises(sa.SchuradError, match=r"complex.*\.real"):
        sa.jacobian(lambda x: x * 1j, FIRST)
