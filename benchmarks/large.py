"""Problems whose Hessian is too large to form, beside L-BFGS-B, and meshes in three dimensions, beside Ipopt."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from scipy import optimize, sparse, special

import newq_gen as nq

from .families import Call, Race, measure
from .harness import Row

REDUCTION = 1e-6  # of the gradient's length, at which we and L-BFGS-B both stop
i, j, k = sp.symbols("i j k", integer=True)
ValueAndGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]


def run() -> list[Row]:
    races: list[tuple[str, Callable[[], Race], float]] = [
        ("softmax regression, 2,000 x 784 in 10 classes", lambda: softmax(2000, 784, 10), 2.0),
        ("rank 5 from 60,000 entries of 1,000 x 800", lambda: low_rank(1000, 800, 60_000), 0.7),
        ("100,000 variables with one global coupling", lambda: coupled(100_000), 0.1),
        ("a double well on a grid of 30 x 30 x 30", lambda: grid(30), 0.03),
        ("an elastic cube of 16,464 tetrahedra", lambda: tetrahedra(15), 0.3),
    ]
    return [measure(name, build(), target) for name, build, target in races]


def _solving(problem: nq.Problem, gtol: float | None = None) -> Call:
    model = nq.compile(problem, "c")

    def solve() -> list[float]:
        result = model.solve(gtol=gtol)
        assert result.success, result.message
        return [result.fun]

    return solve


def _beside_lbfgsb(problem: nq.Problem, start: np.ndarray, by_hand: ValueAndGradient) -> Race:
    """SciPy's own tests are turned off, so that both sides stop on the gradient's length."""
    gtol = REDUCTION * float(np.linalg.norm(by_hand(start)[1]))

    def theirs() -> list[float]:
        length = np.inf

        def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal length
            value, gradient = by_hand(x)
            length = float(np.linalg.norm(gradient))
            return value, gradient

        def stop(intermediate_result: optimize.OptimizeResult) -> None:
            if length < gtol:
                raise StopIteration

        options = {"ftol": 0, "gtol": 0}
        return [optimize.minimize(evaluate, start, jac=True, method="L-BFGS-B", callback=stop, options=options).fun]

    return Race(_solving(problem, gtol), {"L-BFGS-B with NumPy": theirs})


def _beside_ipopt(problem: nq.Problem, variables: Any, objective: Any, **start_and_bounds: np.ndarray) -> Race:
    """With CasADi's exact sparse Hessian. Building its solver is not timed, and nor is compiling ours."""
    import casadi

    quiet = {"print_time": False, "show_eval_warnings": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol("solver", "ipopt", {"x": variables, "f": objective}, quiet)
    arguments = {name: casadi.DM(value) for name, value in start_and_bounds.items()}
    return Race(_solving(problem), {"Ipopt": lambda: [float(solver(**arguments)["f"])]})


def _arrays(**shapes: tuple[int, ...]) -> list[sp.IndexedBase]:
    return [sp.IndexedBase(name, shape=shape) for name, shape in shapes.items()]


def softmax(count: int, features: int, classes: int) -> Race:
    rng = np.random.default_rng(0)
    labels = rng.integers(0, classes, count)
    rows, one_hot = rng.normal(rng.normal(0, 0.1, (classes, features))[labels]), np.eye(classes)[labels]

    def by_hand(w: np.ndarray) -> tuple[float, np.ndarray]:
        logs = special.log_softmax(rows @ w.reshape(features, classes), 1)
        # OpenBLAS is quickest with the thin factor on the left.
        return w @ w - np.vdot(logs, one_hot), ((np.exp(logs) - one_hot).T @ rows).T.ravel() + 2 * w

    W, X, y = _arrays(W=(features, classes), X=rows.shape, y=labels.shape)
    score, every = sp.Sum(X[i, j] * W[j, k], (j, 0, features - 1)), (k, 0, classes - 1)
    loss = sp.Sum(sp.log(sp.Sum(sp.exp(score), every)) - score.subs(k, y[i]), (i, 0, count - 1))
    penalty = sp.Sum(W[j, k] ** 2, every, (j, 0, features - 1))
    problem = nq.Problem(loss + penalty, start={W: 0}, parameters={X: rows, y: labels})
    return _beside_lbfgsb(problem, np.zeros(features * classes), by_hand)


def low_rank(height: int, width: int, count: int, rank: int = 5) -> Race:
    """Matrix completion. The factors of the rows and those of the columns are in one array."""
    rng, size = np.random.default_rng(0), height + width
    row, column = np.unravel_index(np.sort(rng.choice(height * width, count, replace=False)), (height, width))
    truth, start = rng.normal(size=(size, rank)), rng.normal(0, 0.3, (size, rank))
    seen = rng.normal((truth[row] * truth[height + column]).sum(1), 0.1)
    row_starts = np.searchsorted(row, np.arange(height + 1))

    def by_hand(x: np.ndarray) -> tuple[float, np.ndarray]:
        left, right = np.split(x.reshape(size, rank), [height])
        gaps = np.einsum("ij,ij->i", left.take(row, 0), right.take(column, 0)) - seen
        matrix = sparse.csr_array((gaps, column, row_starts), (height, width))
        return gaps @ gaps + 0.1 * x @ x, 2 * np.r_[matrix @ right, matrix.T @ left].ravel() + 0.2 * x

    (U, e, y), every = _arrays(U=start.shape, e=(count, 2), y=seen.shape), (k, 0, rank - 1)
    misfit = sp.Sum((sp.Sum(U[e[i, 0], k] * U[e[i, 1], k], every) - y[i]) ** 2, (i, 0, count - 1))
    objective = misfit + 0.1 * sp.Sum(U[i, k] ** 2, every, (i, 0, size - 1))
    problem = nq.Problem(objective, start={U: start}, parameters={e: np.c_[row, height + column], y: seen})
    return _beside_lbfgsb(problem, start.ravel(), by_hand)


def coupled(size: int) -> Race:
    """Each variable has a quartic well of its own stiffness, and their sum is drawn to a target."""
    rng = np.random.default_rng(0)
    centres, weights = rng.normal(size=size), 10 ** rng.uniform(-1, 1, size)

    def by_hand(x: np.ndarray) -> tuple[float, np.ndarray]:
        gaps, excess = x - centres, x.sum() - size / 10
        value = weights @ (gaps * gaps * (2 + gaps * gaps)) / 4 + excess**2 / size
        return value, weights * gaps * (1 + gaps * gaps) + 2 * excess / size

    (u, a, c), every = _arrays(u=(size,), a=(size,), c=(size,)), (i, 0, size - 1)
    wells = sp.Sum(c[i] * ((u[i] - a[i]) ** 2 / 2 + (u[i] - a[i]) ** 4 / 4), every)
    objective = wells + (sp.Sum(u[i], every) - size / 10) ** 2 / size
    problem = nq.Problem(objective, start={u: 0}, parameters={a: centres, c: weights})
    return _beside_lbfgsb(problem, np.zeros(size), by_hand)


def grid(size: int) -> Race:
    """A Ginzburg-Landau energy in a random field."""
    import casadi

    rng, shape, indices = np.random.default_rng(0), (size,) * 3, (i, j, k)
    field, start = rng.normal(0, 0.02, shape), rng.uniform(0.05, 0.4, shape)
    u, h = _arrays(u=shape, h=shape)
    energy = sp.Sum(0.01 * (u[indices] ** 2 - 1) ** 2 - h[indices] * u[indices], *((b, 0, size - 1) for b in indices))
    for a in indices:
        bond = (u[indices].subs(a, a + 1) - u[indices]) ** 2 / 2
        energy += sp.Sum(bond, *((b, 0, size - 1 - (a == b)) for b in indices))
    problem = nq.Problem(energy, start={u: start}, parameters={h: field})

    v, nodes = casadi.MX.sym("v", size**3), np.arange(size**3).reshape(shape)
    ends = [[np.delete(nodes, side, axis).ravel().tolist() for side in (0, -1)] for axis in range(3)]
    bonds = sum(casadi.sumsqr(v[upper] - v[lower]) for upper, lower in ends)
    theirs = bonds / 2 + 0.01 * casadi.sumsqr(v**2 - 1) - casadi.dot(field.ravel(), v)
    return _beside_ipopt(problem, v, theirs, x0=start.ravel())


def _neo_hookean(corner: Callable[[int, int], Any], inverse: Callable[[int, int], Any], library: Any) -> Any:
    """A tetrahedron's energy with its weight. ``inverse`` is that of the matrix of its edges at rest."""
    axes = range(3)
    F = [[sum((corner(c + 1, a) - corner(0, a)) * inverse(c, b) for c in axes) for b in axes] for a in axes]
    swelling = library.log(sum(F[0][a] * (F[1][a - 2] * F[2][a - 1] - F[1][a - 1] * F[2][a - 2]) for a in axes))
    stretching = sum(entry**2 for row in F for entry in row) - 3
    return 5 * stretching - 10 * swelling + 20 * swelling**2 + 2 * corner(0, 2)


def tetrahedra(size: int) -> Race:
    """A cube that is held by one face, and sags. Each cell of its grid is cut into six tetrahedra."""
    import casadi

    rest, nodes = np.indices((size,) * 3).reshape(3, -1).T / (size - 1), np.arange(size**3).reshape((size,) * 3)
    paths = (np.cumsum([0, *steps]) for steps in itertools.permutations([1, size, size * size]))
    cells = np.concatenate([nodes[:-1, :-1, :-1].reshape(-1, 1) + path for path in paths])
    inverses = np.linalg.inv((rest[cells[:, 1:]] - rest[cells[:, :1]]).transpose(0, 2, 1))
    play = np.where(rest[:, :1] > 0, np.inf, 0)
    low, high = rest - play, rest + play

    x, e, R = _arrays(x=rest.shape, e=cells.shape, R=inverses.shape)
    term = _neo_hookean(lambda c, a: x[e[i, c], a], lambda c, b: R[i, c, b], sp) / len(cells)
    energy = sp.Sum(term, (i, 0, len(cells) - 1))
    problem = nq.Problem(energy, start={x: rest}, parameters={e: cells, R: inverses}, bounds={x: (low, high)})

    v = casadi.MX.sym("v", size**3, 3)
    corner = functools.cache(lambda c, a: v[cells[:, c].tolist(), a])
    theirs = casadi.sum1(_neo_hookean(corner, lambda c, b: casadi.DM(inverses[:, c, b]), casadi) / len(cells))
    return _beside_ipopt(problem, casadi.vec(v), theirs, x0=rest.T.ravel(), lbx=low.T.ravel(), ubx=high.T.ravel())
