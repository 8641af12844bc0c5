"""Random families agree, on every backend, with Python's own loops over their items."""

import cmath
import contextlib

import numpy as np
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_function, dense, i, j, k, x

import newq_gen as nq
from newq_gen.engine import build_engine

N = 4  # every index stays in range(N)
head, ptr = sp.IndexedBase("head"), sp.IndexedBase("ptr")
DATA = {head: [2, 0, 2, 3], ptr: [0, 1, 1, 3, 4]}
LENGTHS = (N, N, 100 * N)  # of the variable


class Families:
    def __init__(self, draw):
        self._choose = lambda *options: draw(st.sampled_from(options))
        self._stride = self._choose(*LENGTHS) // N
        self.v = sp.IndexedBase("v", shape=(N * self._stride,))

    def family(self):
        """Its item, its limits with the outermost first, and its limits as they are given."""
        limits = [(i, self._choose(0, 1), self._choose(N - 1, 1))]
        if self._choose(True, False):
            fixed, dependent = [(0, N - 1), (2, 2)], [(0, i), (i + 1, N - 1), (ptr[i], ptr[i + 1] - 1)]
            limits.append((j, *self._choose(*fixed, *dependent)))
        indices = [index for index, *_ in limits]
        item = [self._term(indices, self._choose(1, 2)) for _ in range(self._choose(1, 2, 3))]
        may_swap = sp.Tuple(*limits[-1][1:]).has(i)
        return item, limits, limits[::-1] if may_swap and self._choose(False, True) else limits

    def _entry(self, indices):
        a, b = (self._choose(*indices) for _ in range(2))
        return self.v[self._stride * self._choose(a, a, N - 1 - a, sp.Mod(a + b + 1, N), head[a], sp.Integer(1))]

    def _term(self, indices, depth):
        if depth == 0:
            return self._entry(indices) * self._choose(1, x, indices[-1] + 1)
        form, first = self._choose("function", "pair", "sum", "guarded"), self._term(indices, depth - 1)
        if form == "pair":
            second = self._term(indices, depth - 1)
            return self._choose(first * second, first - second, first / (2 + second**2))
        if form == "sum" and k not in indices:
            return first * sp.Sum(sp.sin(self._entry([*indices, k])), (k, 0, self._choose(N - 1, indices[-1])))
        if form == "guarded":  # the branch reads outside the array where it is not used
            return sp.Piecewise((first * self.v[self._stride * (indices[-1] - 1)], indices[-1] > 0), (x, True))
        return self._choose(sp.cos(first), first**2, sp.exp(first / 9))


def by_loops(families, v):
    """The rows as a function of the flat variables."""
    arguments = [v, x, head, ptr, i, j]
    compiled = [
        [sp.lambdify(arguments, list(part), [vars(cmath), "math"]) for part in (item, *(limit[1:] for limit in limits))]
        for item, limits, _ in families
    ]

    def rows(p):
        found, known = [p[-1]], (p[:-1], p[-1], *DATA.values())
        for item, outer, *inner in compiled:
            first, last = outer(*known, 0, 0)
            for a in range(first, last + 1):
                low, high = inner[0](*known, a, 0) if inner else (0, 0)
                found += [row for b in range(low, high + 1) for row in item(*known, a, b)]
        return np.array(found) if np.iscomplexobj(p) else np.real(found)

    return rows


@st.composite
def cases(draw):
    maker = Families(draw)
    return [maker.family() for _ in range(draw(st.integers(1, 2)))], maker.v, draw(st.booleans())


@settings(max_examples=settings().max_examples // 4)
@given(cases())
def test_random_families_agree_with_pythons_loops(case):
    families, v, is_function = case
    rows, right = [x, *(nq.each(item, *limits) for item, _, limits in families)], by_loops(families, v)
    posed = (nq.Function if is_function else nq.Problem.least_squares)(rows, [v, x], parameters=DATA)
    point, compiled = np.random.default_rng(1).uniform(0.2, 1, int(v.shape[0]) + 1), []
    compiled += [nq.compile(posed, backend) for backend in ("numpy", "c")]
    with contextlib.suppress(nq.ProblemError):  # it takes only the small ones, with no index array
        compiled.append(nq.compile(posed, "lambdify"))
    for f in compiled:
        values, jacobian = f.derivatives(point) if is_function else (f.residuals(point), f.jacobian(point))
        assert_function((values, jacobian), right, point)
        if not is_function:
            np.testing.assert_allclose(f.gradient(point), 2 * values @ jacobian, rtol=1e-10, atol=1e-12)


@settings(max_examples=settings().max_examples // 10)
@given(cases())
def test_random_constraints_agree_with_pythons_loops(case):
    families, v, _ = case
    related = [nq.each([sp.Le(term, 0, evaluate=False) for term in item], *limits) for item, _, limits in families]
    problem, right = nq.Problem(0, [v, x], parameters=DATA, constraints=[x <= 0, *related]), by_loops(families, v)
    rng = np.random.default_rng(1)
    point, direction = rng.uniform(0.2, 1, (2, int(v.shape[0]) + 1))
    weights = rng.normal(size=len(right(point)) + 1)
    for backend in "numpy", "c":
        programme = build_engine(problem, backend).bind().objective.programme
        values, jacobian = programme.constraints(point)
        assert_function((values, jacobian), right, point)
        value, gradient, hessian = programme.lagrangian(point, weights)
        np.testing.assert_allclose([value, *gradient], weights[:-1] @ np.c_[values, dense(jacobian)], atol=1e-9)
        ahead, behind = (weights[:-1] @ programme.constraints(point + h * direction)[1] for h in (1e-6, -1e-6))
        np.testing.assert_allclose(hessian @ direction, (ahead - behind) / 2e-6, atol=1e-6 * (1 + abs(ahead).max()))
