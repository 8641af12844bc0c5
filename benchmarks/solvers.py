"""Each tool's way from a problem to a minimum, with exact derivatives and tolerances no tighter than ours."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .models import Case

Solve = Callable[[np.ndarray], np.ndarray]  # from a start to the end


class Solver(NamedTuple):
    name: str
    build: Callable[[Case], Solve]


def _ours(case: Case) -> Solve:
    import newq_gen

    model = newq_gen.compile(case.with_sums(), "c")
    return lambda start: model.solve(start).x


def _ours_written_out(case: Case) -> Solve:
    """Term by term, as CasADi is given it."""
    import sympy

    import newq_gen

    x = sympy.symbols(f"x:{len(case.point)}")
    model = newq_gen.compile(newq_gen.Problem(case.term_by_term(x, sympy), x), "c")
    return lambda start: model.solve(start).x


def _casadi(case: Case, plugin: str, options: dict[str, Any], is_vectorised: bool = False) -> Solve:
    """Through the buffer interface, which converts nothing."""
    from types import SimpleNamespace

    import casadi

    size = len(case.point)
    if is_vectorised:
        x = casadi.MX.sym("x", size)
        formula = case.vectorised(x, SimpleNamespace(sum=casadi.sum1))
    else:
        x = casadi.SX.sym("x", size)
        formula = casadi.cse(case.term_by_term(casadi.vertsplit(x), casadi))
    quiet = {"print_time": False, "error_on_fail": False, "calc_lam_p": False}
    solver = casadi.nlpsol("solver", plugin, {"x": x, "f": formula}, options | quiet)
    buffer, evaluate = solver.buffer()
    arrays = {"x0": np.empty(size), "lbx": np.full(size, -np.inf), "ubx": np.full(size, np.inf)}
    end = np.empty(size)
    for name, array in arrays.items():
        buffer.set_arg(solver.index_in(name), memoryview(array))
    buffer.set_res(solver.index_out("x"), memoryview(end))

    def solve(start: np.ndarray, kept: Any = (solver, buffer)) -> np.ndarray:
        arrays["x0"][:] = start
        evaluate()
        return end

    return solve


def _sqp_compiled_whole(case: Case) -> Solve:
    """The SQP loop, its QP solver and the derivatives in one piece of C, called through the buffer interface."""
    import casadi

    x, symbol = casadi.SX.sym("x", len(case.point)), casadi.MX.sym("start", len(case.point))
    formula = casadi.cse(case.term_by_term(casadi.vertsplit(x), casadi))
    solver = casadi.nlpsol("solver", "sqpmethod", {"x": x, "f": formula}, _SQP | {"print_time": False})
    function = casadi.Function("solve", [symbol], [solver(x0=symbol)["x"]], _COMPILED)
    buffer, evaluate = function.buffer()

    def solve(start: np.ndarray, kept: Any = function) -> np.ndarray:
        end = np.empty(len(start))
        buffer.set_arg(0, memoryview(start))
        buffer.set_res(0, memoryview(end))
        evaluate()
        return end

    return solve


def _scipy_with_jax(case: Case) -> Solve:
    import jax
    import scipy.optimize

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)

    def packed(x: Any) -> Any:  # one array crosses to NumPy sooner than two
        value, gradient = jax.value_and_grad(lambda x: case.for_jax_gradient(x, jax.numpy))(x)
        return jax.numpy.append(gradient, value)

    function = jax.jit(packed).lower(case.point).compile()

    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        numbers = np.asarray(function(x))
        return numbers[-1], numbers[:-1]

    options = {"gtol": 1e-6, "ftol": 0.0, "maxiter": 10**5, "maxfun": 10**5}
    return lambda start: scipy.optimize.minimize(both, start, jac=True, method="L-BFGS-B", options=options).x


def _scipy_with_lambdify(case: Case) -> Solve:
    import scipy.optimize
    import sympy

    x = sympy.symbols(f"x:{len(case.point)}")
    formula = case.term_by_term(x, sympy)
    gradient = sympy.Matrix([formula]).jacobian(x)
    value, jac, hess = (
        sympy.lambdify([x], part, "math", cse=True) for part in (formula, list(gradient), gradient.jacobian(x).tolist())
    )
    derivatives = {"jac": lambda x: np.array(jac(x.tolist())), "hess": lambda x: np.array(hess(x.tolist()))}
    return lambda start: (
        scipy.optimize.minimize(lambda x: value(x.tolist()), start, method="trust-exact", tol=1e-8, **derivatives).x
    )


_SQP = {
    "convexify_strategy": "eigen-reflect",
    "max_iter_eig": 10_000,
    "qpsol": "qrqp",
    "qpsol_options": {"print_iter": False, "print_header": False, "print_info": False, "error_on_fail": False},
    "max_iter": 5000,
    "max_iter_ls": 30,
    "tol_du": 1e-8,
    **dict.fromkeys(["print_header", "print_iteration", "print_status"], False),
}
_COMPILED = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O3", "-march=native"]}}
_IPOPT = {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 5000}}

OURS = Solver("newq-gen", _ours)
OURS_WRITTEN_OUT = Solver(OURS.name, _ours_written_out)
SQP = Solver(
    "CasADi sqpmethod, derivatives compiled", functools.partial(_casadi, plugin="sqpmethod", options=_SQP | _COMPILED)
)
SQP_WHOLE = Solver("CasADi sqpmethod, compiled whole", _sqp_compiled_whole)
IPOPT = Solver("Ipopt through CasADi", functools.partial(_casadi, plugin="ipopt", options=_IPOPT))
IPOPT_VECTORISED = Solver(IPOPT.name, functools.partial(_casadi, plugin="ipopt", options=_IPOPT, is_vectorised=True))
L_BFGS_B = Solver("L-BFGS-B with JAX", _scipy_with_jax)
TRUST_EXACT = Solver("trust-exact with lambdify", _scipy_with_lambdify)
