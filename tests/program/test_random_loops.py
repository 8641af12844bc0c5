"""Random nests of sums and products agree with the same formula written out term by term."""

import mpmath
import numpy as np
import support as s
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import newq_gen as nq

N = 6  # every index stays in range(N)
c, head, n = sp.IndexedBase("c"), sp.IndexedBase("head"), sp.Symbol("n")
DATA = {c: np.random.default_rng(0).uniform(-1, 1, (N, N)), head: np.array([4, 0, 4, 5, 2, 1]), n: 4}
# Lengths of the variable, at which Jacobians are dense, are listed, and give a sparse Hessian.
LENGTHS = (N, 15 * N, 70 * N)


class Formulas:
    def __init__(self, draw, length):
        self.v, self._stride = sp.IndexedBase("v", shape=(length,)), length // N
        self._choose = lambda *options: draw(st.sampled_from(options))

    def loop(self, indices, depth):
        name = self._choose(s.i, s.j, s.k)
        limits = (name, *self._limits(indices))
        body = self._term([*(index for index in indices if index != name), name], depth, may_guard=not indices)
        return sp.Product(1 + sp.sin(body) / 2, limits) if self._choose(False, False, True) else sp.Sum(body, limits)

    def family(self, depth):
        limits = [(s.i, *self._limits([])), (s.j, *self._limits([s.i]))][: self._choose(1, 2)]
        indices = [limit[0] for limit in limits]
        return [self._term(indices, depth, may_guard=True) for _ in range(self._choose(1, 3))], limits

    def _limits(self, indices):
        a, b = (self._choose(*reversed(indices)) if indices else sp.Integer(2) for _ in range(2))
        low = self._choose(0, 0, 1, a, a + 1, sp.Max(a - 2, 0), N - n)
        return low, self._choose(N - 1, N - 1, b, b - 1, N - 1 - b, sp.Min(b + 2, N - 1), n, head[b])

    def _index(self, indices):
        a, b = (self._choose(*reversed(indices)) for _ in range(2))
        return self._choose(a, a, N - 1 - a, sp.Mod(a + 2 * b + 1, N), head[a], sp.floor((a + b) / 2), sp.Integer(3))

    def _entry(self, index):
        return self.v[self._stride * index + self._choose(0, self._stride - 1)]

    def _term(self, indices, depth, may_guard):
        """sympy would lift a Piecewise out of an inner loop, which changes its meaning if an index is reused."""
        if depth == 0:
            entry = self._entry(self._index(indices))
            return entry * self._choose(1, s.x, c[indices[-1], self._index(indices)], indices[0] / N)
        form = self._choose("loop", "function", "pair", "loop in a function", "guarded")
        if form.startswith("loop") and len(indices) < 3:
            inner = self.loop(indices, depth - 1)
            return inner if form == "loop" else sp.cos(inner)
        first = self._term(indices, depth - 1, may_guard)
        if form == "pair":
            second = self._term(indices, depth - 1, may_guard)
            return self._choose(first * second, first + second, first / (2 + second**2))
        if form == "guarded" and may_guard:  # the branch is infinite where it is not used
            a, b = indices[-1], self._index(indices)
            gap = self.v[self._stride * a] - self.v[self._stride * b]
            return sp.Piecewise((first * sp.log(gap**2), sp.Ne(a, b)), (self._entry(a) ** 3, True))
        return self._choose(sp.sin(first), first**2, sp.sqrt(1 + first**2), sp.log(1 + sp.exp(first)))


@st.composite
def problems(draw):
    formulas = Formulas(draw, draw(st.sampled_from(LENGTHS)))
    total = formulas.loop([], draw(st.integers(1, 3)))
    return draw(st.sampled_from([total, sp.sin(total), total * formulas.loop([], 1)])) + s.x**2, formulas.v


@settings(max_examples=settings().max_examples // 2)
@given(problems())
def test_random_loops_agree_with_the_written_out_formula(problem):
    expr, v = problem
    parameters = {key: value for key, value in DATA.items() if expr.has(key)}
    point = np.random.default_rng(1).uniform(0.2, 1, int(v.shape[0]) + 1)
    for backend in "numpy", "c":
        model = nq.compile(nq.Problem(expr, [v, s.x], parameters=parameters), backend=backend)
        s.assert_matches_written_out(model, expr, [v, s.x], parameters, point)


@settings(max_examples=settings().max_examples // 2)
@given(problems())
def test_products_of_random_loops_are_those_of_the_hessian(problem):
    expr, v = problem
    posed = nq.Problem(expr, [v, s.x], parameters={key: value for key, value in DATA.items() if expr.has(key)})
    point, direction = np.random.default_rng(1).uniform(0.2, 1, (2, int(v.shape[0]) + 1))
    value, gradient, hessian = nq.compile(posed, "numpy").derivatives(point)
    direction[::2] *= -1
    for backend in "numpy", "c":
        with s.without_hessians():
            model = nq.compile(posed, backend)
        fun, slopes, _, magnitudes_times, _ = model._default.products(point)
        bound = magnitudes_times(abs(direction))
        np.testing.assert_allclose([fun, *slopes], [value, *gradient], rtol=1e-10, atol=1e-12)
        assert (abs(model.hessian_vector(point, direction) - hessian @ direction) <= 1e-10 * bound + 1e-12).all()
        assert (abs(hessian) @ abs(direction) <= (1 + 1e-10) * bound + 1e-12).all()


@st.composite
def families(draw):
    formulas = Formulas(draw, draw(st.sampled_from(LENGTHS)))
    return *formulas.family(draw(st.integers(1, 2))), formulas.v


def passes(limits, known):
    if not limits:
        return [known]
    (index, *ends), *inner = limits
    low, high = (int(s.written_out(sp.sympify(end), known)) for end in ends)
    return [found for step in range(low, high + 1) for found in passes(inner, known | {index.name: np.array(step)})]


@settings(max_examples=settings().max_examples // 4)
@given(families())
def test_families_of_random_loops_have_the_jacobian_of_their_rows_written_out(family):
    terms, limits, v = family
    length = int(v.shape[0])
    flat = sp.symbols(f"s:{length + 1}")
    parameters = {key: value for key, value in DATA.items() if sp.Tuple(*terms, *limits).has(key)}
    arrays = {str(key): np.asarray(value) for key, value in parameters.items()}
    arrays |= {"v": np.array(flat[:-1], object), "x": np.array(flat[-1], object)}
    rows = [s.written_out(term, known) for known in passes(limits, arrays) for term in terms]
    f = sp.lambdify([flat], [*flat[:-1], *rows, flat[-1] ** 2], "mpmath")
    point, direction = np.random.default_rng(1).uniform(0.2, 1, (2, length + 1))
    with mpmath.workdps(50):
        step = mpmath.mpf(10) ** -20
        ahead, behind = (np.array(f(point + sign * step * direction.astype(object))) for sign in (1, -1))
        values, slopes = ahead.astype(float), ((ahead - behind) / (2 * step)).astype(float)
    # The first family makes the Jacobian large and sparse where the variable is long.
    outputs = [nq.each(v[s.k], (s.k, 0, length - 1)), nq.each(terms, *limits), s.x**2]
    for backend in "numpy", "c":
        found, jacobian = nq.compile(nq.Function(outputs, [v, s.x], parameters=parameters), backend).derivatives(point)
        assert isinstance(jacobian, np.ndarray) == (length < 200)
        np.testing.assert_allclose(found, values, rtol=1e-10, atol=1e-12)
        np.testing.assert_allclose(jacobian @ direction, slopes, rtol=1e-10, atol=1e-12)
