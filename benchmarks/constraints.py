"""Problems with constraints or kinks, beside the fastest of Ipopt, CasADi's SQP method and HiGHS."""

import contextlib
import functools
import tempfile
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from scipy import optimize

import newq_gen as nq

from .families import Call, Race, measure, solving
from .harness import Row

i, j = sp.symbols("i j", integer=True)
_COMPILED = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O3", "-march=native"]}}
# From a module of functions and the variables at a time to the rates, the running cost, and any other integrand.
Dynamics = Callable[..., list[Any]]


def run() -> list[Row]:
    races: list[tuple[str, Callable[[], Race], float]] = [
        ("Hock and Schittkowski's problem 71", hs71, 1.5),
        ("a chain of 20 links", lambda: links(20), 1.0),
        ("a chain in 40,000 variables", lambda: hanging_chain(20_000), 0.15),
        ("a cart-pole swing-up in 2,000 intervals", lambda: cart_pole(2001), 0.2),
        ("a portfolio of 100 assets", lambda: portfolio(100), 0.15),
        ("least absolute deviations, 1,000 x 10, as a programme", lambda: least_deviations(1000, 10, False), 1.0),
        ("the same, written with Abs", lambda: least_deviations(1000, 10, True), 1.0),
    ]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # CasADi compiles in the current one
        return [measure(name, build(), target) for name, build, target in races]


def _arrays(**shapes: tuple[int, ...]) -> list[sp.IndexedBase]:
    return [sp.IndexedBase(name, shape=shape) for name, shape in shapes.items()]


def _ipopt(nlp: dict[str, Any], limits: dict[str, Any], is_compiled: bool = False, **options: str) -> dict[str, Call]:
    import casadi

    quiet = {"print_time": False, "show_eval_warnings": False, "ipopt": {"print_level": 0, "sb": "yes", **options}}
    solver = casadi.nlpsol("solver", "ipopt", nlp, quiet | (_COMPILED if is_compiled else {}))
    arguments = {name: casadi.DM(value) for name, value in limits.items()}
    return {"Ipopt": lambda: [float(solver(**arguments)["f"])]}


def _ipopt_and_sqp(nlp: dict[str, Any], start: np.ndarray, convexify: str, **limits: Any) -> dict[str, Call]:
    """The second is compiled whole, with its QP solver, and called through the buffer interface."""
    import casadi

    quiet, symbol = {"print_header": False, "print_time": False}, casadi.MX.sym("start", len(start))
    inner = quiet | {"print_iter": False, "print_info": False, "error_on_fail": False}
    options = quiet | {"print_iteration": False, "print_status": False, "tol_pr": 1e-8, "tol_du": 1e-8}
    solver = casadi.nlpsol(
        "solver", "sqpmethod", nlp, options | {"convexify_strategy": convexify, "qpsol": "qrqp", "qpsol_options": inner}
    )
    function = casadi.Function("solve", [symbol], [solver(x0=symbol, **limits)["f"]], _COMPILED)
    buffer, evaluate = function.buffer()

    def sqp(owner: Any = function) -> np.ndarray:  # the buffer does not keep its function alive
        value = np.empty(1)
        buffer.set_arg(0, memoryview(start))
        buffer.set_res(0, memoryview(value))
        evaluate()
        return value

    return _ipopt(nlp, {"x0": start, **limits}, is_compiled=True) | {"CasADi sqpmethod, compiled whole": sqp}


def hs71() -> Race:
    import casadi

    def parts(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any]:
        return a * d * (a + b + c) + c, a * b * c * d, a**2 + b**2 + c**2 + d**2

    start, x, v = np.array([1.0, 5, 5, 1]), sp.symbols("x:4"), casadi.SX.sym("v", 4)
    (objective, product, squares), (theirs, *rows) = parts(*x), parts(*casadi.vertsplit(v))
    constraints = [product >= 25, sp.Eq(squares, 40)]
    problem = nq.Problem(objective, x, start=start, bounds=dict.fromkeys(x, (1, 5)), constraints=constraints)
    nlp = {"x": v, "f": theirs, "g": casadi.vertcat(*rows)}
    return Race(solving(problem), _ipopt_and_sqp(nlp, start, "none", lbx=1, ubx=5, lbg=[25, 40], ubg=[np.inf, 40]))


def links(n: int) -> Race:
    import casadi

    along, room, square = np.linspace(0, 1, n + 1), np.pad(np.full(n - 1, np.inf), 1), (1.5 / n) ** 2
    (x, y), v, sag = _arrays(x=(n + 1,), y=(n + 1,)), casadi.SX.sym("v", n - 1, 2), 2 * along * (along - 1)
    problem = nq.Problem(
        sp.Sum(y[i], (i, 0, n)),
        start={x: along, y: sag},
        bounds={x: (along - room, along + room), y: (-room, room)},
        constraints=[nq.each(sp.Eq((x[i + 1] - x[i]) ** 2 + (y[i + 1] - y[i]) ** 2, square), (i, 0, n - 1))],
    )
    squares = casadi.diff(casadi.vertcat(0, v[:, 0], 1)) ** 2 + casadi.diff(casadi.vertcat(0, v[:, 1], 0)) ** 2
    nlp, start = {"x": casadi.vec(v), "f": casadi.sum1(v[:, 1]), "g": squares}, np.r_[along[1:-1], sag[1:-1]]
    return Race(solving(problem), _ipopt_and_sqp(nlp, start, "regularize", lbg=square, ubg=square))


def _collocation(
    dynamics: Dynamics,
    duration: float,
    start: np.ndarray,
    ends: Sequence[tuple[float, float]],
    limits: Sequence[float],
    integral: float | None = None,
) -> Race:
    """By the trapezoid rule. ``start`` has a row for each state, whose ``ends`` are fixed, and then the controls."""
    import casadi

    (count, points), states, h = start.shape, len(ends), duration / (start.shape[1] - 1)
    low, high = (np.outer(limits, np.full(points, side)) for side in (-1.0, 1.0))
    low[:states, [0, -1]] = high[:states, [0, -1]] = ends
    (w,), over = _arrays(w=start.shape), (i, 0, points - 2)
    terms = [h / 2 * (rate + rate.subs(i, i + 1)) for rate in dynamics(sp, *(w[k, i] for k in range(count)))]
    constraints = [nq.each([sp.Eq(w[k, i + 1] - w[k, i], terms[k]) for k in range(states)], over)]
    v = casadi.MX.sym("v", points, count)
    steps = [h / 2 * (rate[:-1] + rate[1:]) for rate in dynamics(casadi, *casadi.horzsplit(v))]
    gaps = [v[1:, k] - v[:-1, k] - steps[k] for k in range(states)]
    if integral is not None:
        constraints.append(sp.Eq(sp.Sum(terms[-1], over), integral))
        gaps.append(casadi.sum1(steps[-1]) - integral)
    problem = nq.Problem(
        sp.Sum(terms[states], over), start={w: start}, bounds={w: (low, high)}, constraints=constraints
    )
    nlp = {"x": casadi.vec(v), "f": casadi.sum1(steps[states]), "g": casadi.vertcat(*gaps)}
    arguments = {"x0": start.ravel(), "lbx": low.ravel(), "ubx": high.ravel(), "lbg": 0, "ubg": 0}
    return Race(solving(problem), _ipopt(nlp, arguments))


def hanging_chain(points: int) -> Race:
    """The height is the state, and its slope the control."""

    def dynamics(lib: Any, height: Any, slope: Any) -> list[Any]:
        return [slope, height * lib.sqrt(1 + slope**2), lib.sqrt(1 + slope**2)]

    t = np.linspace(0, 1, points)
    return _collocation(dynamics, 1, np.array([4 * t * t - 2 * t + 1, 8 * t - 2]), [(1, 3)], [np.inf] * 2, integral=4)


def cart_pole(points: int) -> Race:
    def dynamics(lib: Any, place: Any, angle: Any, speed: Any, spin: Any, force: Any) -> list[Any]:
        sin, cos = lib.sin(angle), lib.cos(angle)
        push, mass = force + 0.15 * sin * spin**2, 1 + 0.3 * sin**2
        return [
            speed,
            spin,
            (push + 0.3 * 9.81 * cos * sin) / mass,
            -2 * (push * cos + 1.3 * 9.81 * sin) / mass,
            force**2,
        ]

    start = np.outer([1, np.pi, 0, 0, 0], np.linspace(0, 1, points))
    race = _collocation(dynamics, 2, start, [(0, 1), (0, np.pi), (0, 0), (0, 0)], [2, np.inf, np.inf, np.inf, 20])
    return race._replace(tolerance=1e-5)  # as near as Ipopt comes with its default tolerance


def portfolio(n: int) -> Race:
    """Ipopt is told that the problem is quadratic."""
    import casadi

    rng, v, (w, c, mean) = np.random.default_rng(0), casadi.MX.sym("v", n), _arrays(w=(n,), C=(n, n), mean=(n,))
    factors, gains = rng.normal(size=(n, 5)), rng.normal(6, 3, n)
    risk = 100 * factors @ factors.T + np.diag(rng.uniform(100, 500, n))
    problem = nq.Problem(
        sp.Sum(w[i] * c[i, j] * w[j], (j, 0, n - 1), (i, 0, n - 1)),
        start={w: 1 / n},
        parameters={c: risk, mean: gains},
        bounds={w: (0, 0.1)},
        constraints=[sp.Eq(sp.Sum(w[i], (i, 0, n - 1)), 1), sp.Sum(mean[i] * w[i], (i, 0, n - 1)) >= 10],
    )
    nlp = {"x": v, "f": casadi.bilin(casadi.DM(risk), v, v), "g": casadi.vertcat(casadi.sum1(v), casadi.dot(gains, v))}
    limits = {"x0": 1 / n, "lbx": 0, "ubx": 0.1, "lbg": [1, 10], "ubg": [1, np.inf]}
    constant: dict[str, Any] = dict.fromkeys(["hessian_constant", "jac_c_constant", "jac_d_constant"], "yes")
    return Race(solving(problem), _ipopt(nlp, limits, mu_strategy="adaptive", **constant), 1e-5)


def least_deviations(count: int, size: int, with_abs: bool) -> Race:
    """HiGHS gets the dual, which it solves several times as fast."""
    rng, (b, t, a, y) = np.random.default_rng(0), _arrays(b=(size,), t=(count,), A=(count, size), y=(count,))
    rows = rng.normal(size=(count, size))
    seen, residual = (
        rows @ rng.normal(size=size) + rng.standard_t(2, count),
        sp.Sum(a[i, j] * b[j], (j, 0, size - 1)) - y[i],
    )
    data, over = {a: rows, y: seen}, (i, 0, count - 1)
    if with_abs:
        problem = nq.Problem(sp.Sum(abs(residual), over), start={b: 0}, parameters=data)
    else:
        sides = [nq.each([t[i] >= residual, t[i] >= -residual], over)]
        problem = nq.Problem(sp.Sum(t[i], over), start={b: 0, t: 1}, parameters=data, constraints=sides)

    def dual(method: str) -> list[float]:
        options = {"bounds": (-1, 1), "method": method, "options": {"presolve": False}}
        return [-optimize.linprog(-seen, A_eq=rows.T, b_eq=np.zeros(size), **options).fun]

    return Race(solving(problem), {f"HiGHS {name}": functools.partial(dual, f"highs-{name}") for name in ("ds", "ipm")})
