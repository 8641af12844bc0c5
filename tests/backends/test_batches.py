"""A batch of points gives what each point gives alone, whether or not vector instructions take it."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import i, x, y

import newq_gen as nq

a, v = sp.Symbol("a"), sp.IndexedBase("v", shape=(3,))
FUNCTIONS = {
    "in lanes": [a * sp.sin(x * v[2]) * sp.exp(y), sp.Max(x, y) / sp.sqrt(1 + v[0] ** 2), 3, sp.cos(v[1])],
    "with libm": [sp.atan2(x, y), a * sp.log(1 + v[1] ** 2)],
    "with loops": nq.each(a * x * v[i] * sp.Sum(sp.cos(y * i), (i, 0, 9)), (i, 0, 2)),
    "one number": sp.Piecewise((x * y, x < 0), (a * sp.sin(v[0]), True)),
}


@pytest.mark.parametrize("backend", ["c", "numpy"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_batch_is_its_points(backend, name):
    f = nq.compile(nq.Function(FUNCTIONS[name], [x, v, y], parameters={a: 2}), backend)
    points = np.random.default_rng(0).normal(size=(70, 10))[:, ::2]
    points[20, :4], points[40, 0] = 1e9, np.nan  # a tile with a large angle is done again
    for count in 0, 1, 70:
        values, jacobians = f.derivatives(points[:count], {a: 3})
        assert jacobians.shape == (count, np.size(f.value(points[0])), 5)
        assert_array_equal(f.value(points[:count], {a: 3}), values)
        for point, *found in zip(points, values, jacobians, strict=False):
            for part, alone in zip(found, f.derivatives(point, {a: 3}), strict=True):
                assert_allclose(part, alone, rtol=0 if backend == "c" else 1e-14, strict=True)


def test_the_sines_of_a_batch_are_good_to_the_last_place():
    random = np.random.default_rng(1)
    with mpmath.workdps(60):
        zeros = [float(mpmath.pi / 2 * int(k)) for k in [*range(1, 100), 29 * 2**10, *random.integers(1, 950_000, 500)]]
        angles = np.r_[zeros, random.uniform(-8, 8, 1500), 10 ** random.uniform(-300, 300, 200), 1.5e6, 1.6e6]
        found = nq.compile(nq.Function([sp.sin(x), sp.cos(x)], [x]), "c").value(angles[:, None])
        for angle, pair in zip(angles.tolist(), found.tolist(), strict=True):
            for value, exact in zip(pair, (mpmath.sin(angle), mpmath.cos(angle)), strict=True):
                assert abs(value - exact) < np.spacing(abs(value))


def test_sines_keep_the_sign_of_zero_and_know_no_infinity():
    found = nq.compile(nq.Function([sp.sin(x), sp.cos(x)], [x]), "c").value(np.repeat([[-0.0], [np.inf]], 16, axis=0))
    assert np.signbit(found[:16, 0]).all() and (found[:16] == [0, 1]).all() and np.isnan(found[16:]).all()
