"""Reliability on the problems of Moré, Garbow and Hillstrom, as plain objectives, beside trust-exact and Ipopt."""

import math
import statistics
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
import sympy as sp

import newq_gen as nq

from .harness import Row
from .mgh_problems import PROBLEMS, Case, solved

FACTORS = 1, 10, 100
MOST_STEPS = 5000
Solve = Callable[[np.ndarray], tuple[float, int]]  # from a start to the value reached and the steps taken


def run() -> list[Row]:
    steps: dict[str, dict[tuple[str, int], int]] = {"newq-safe": {}, "trust-exact": {}, "Ipopt": {}}
    for name, build in PROBLEMS.items():
        case = build()
        model = model_of(case)
        for solver, solve in zip(steps, [_ours(model), _trust_exact(model), _ipopt(case)], strict=True):
            for factor in FACTORS:
                value, count = solve(start_of(case, factor))
                if solved(case, value):
                    steps[solver][name, factor] = max(count, 1)
    ours, peer = steps.pop("newq-safe"), steps["trust-exact"]
    standard = sum(factor == 1 for _, factor in ours)
    both = ours.keys() & peer.keys()
    means = (statistics.geometric_mean(counts[key] for key in both) for counts in (ours, peer))
    missed = ", ".join(f"{name} {factor}x" for name in PROBLEMS for factor in FACTORS if (name, factor) not in ours)
    return [
        Row("solved of 35 from the standard starts", standard, target=35, unit="", higher_is_better=True),
        Row("solved of 105, with 10x and 100x", len(ours), target=96, unit="", higher_is_better=True, note=missed),
        *(Row("the same", len(ours), len(counts), solver, unit="") for solver, counts in steps.items()),
        Row("steps, geometric mean", *means, "trust-exact", 1, unit="", note=f"on the {len(both)} that both solve"),
    ]


def model_of(case: Case) -> nq.Model:
    return nq.compile(nq.Problem(sp.Add(*[residual**2 for residual in case.residuals]), case.symbols))


def start_of(case: Case, factor: int) -> np.ndarray:
    return (
        np.multiply(case.start, float(factor)) if factor == 1 or any(case.start) else np.full(len(case.start), factor)
    )


def _ours(model: nq.Model) -> Solve:
    def solve(start: np.ndarray) -> tuple[float, int]:
        result = model.solve(start)
        return result.fun if result.success else math.nan, result.nit

    return solve


def _trust_exact(model: nq.Model) -> Solve:
    derivatives: dict[str, Any] = {"jac": model.gradient, "hess": model.hessian}

    def solve(start: np.ndarray) -> tuple[float, int]:
        options = {"gtol": 1e-10, "maxiter": MOST_STEPS}
        try:
            with warnings.catch_warnings(action="ignore"):
                result = scipy.optimize.minimize(
                    model.value, start, method="trust-exact", options=options, **derivatives
                )
        except (ValueError, UnboundLocalError):  # what it raises on a Hessian that is not finite
            return math.nan, 0
        return result.fun, result.nit

    return solve


def _ipopt(case: Case) -> Solve:
    import casadi

    x = casadi.SX.sym("x", len(case.symbols))
    names = {name: getattr(casadi, name) for name in ("exp", "log", "sqrt", "sin", "cos", "atan", "atan2", "sign")}
    residuals = sp.lambdify(case.symbols, case.residuals, [names | {"Abs": casadi.fabs, "pi": math.pi}])
    options = {"print_level": 0, "sb": "yes", "tol": 1e-10, "max_iter": MOST_STEPS}
    solver = casadi.nlpsol(
        "solver",
        "ipopt",
        {"x": x, "f": casadi.sumsqr(casadi.vcat(residuals(*casadi.vertsplit(x))))},
        {"ipopt": options, "print_time": False, "show_eval_warnings": False},
    )
    return lambda start: (float(solver(x0=start)["f"]), solver.stats()["iter_count"])
