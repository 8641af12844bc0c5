"""Reliability on CUTEst's small problems, constrained ones and systems of equations, beside Ipopt, under one judge."""

import statistics
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import newq_gen as nq

from .cutest_problems import FILE, Case, casadi_functions, read_cases
from .harness import Row, timed

TIME_LIMIT = 5.0
TARGETS = {"plain": 188, "system": 47, "constrained": 209}
STEP_TARGETS = {"constrained": 1.1}  # of Ipopt's


class End(NamedTuple):
    x: np.ndarray
    is_claimed: bool  # as a success
    steps: int
    seconds: float


def run() -> list[Row]:
    if not FILE.exists():
        return [Row("CUTEst", 0, unit="problems", note="skipped: ../shared/reference/cutest.json.xz is absent")]
    with np.errstate(all="ignore"):
        return [row for kind in TARGETS for row in _rows(kind, read_cases(kind))]


def _rows(kind: str, cases: dict[str, Case]) -> Iterator[Row]:
    ends = [{name: solve(case) for name, case in cases.items()} for solve in (_ours, _ipopt)]
    claimed = [{name for name, end in own.items() if end.is_claimed} for own in ends]
    ours, theirs = (
        {name for name in names if cases[name].is_solved_at(own[name].x)}
        for names, own in zip(claimed, ends, strict=True)
    )
    missed = ", ".join(sorted(theirs - ours))
    yield Row(f"{kind}: solved of {len(cases)}", len(ours), target=TARGETS[kind], unit="", higher_is_better=True)
    yield Row("the same", len(ours), len(theirs), "Ipopt", unit="", note=missed and f"only Ipopt solves {missed}")
    false = [sorted(names - solved) for names, solved in zip(claimed, (ours, theirs), strict=True)]
    yield Row("false successes", len(false[0]), target=0, unit="", note=f"Ipopt has {len(false[1])}")
    both = ours & theirs
    steps = (statistics.geometric_mean(max(own[name].steps, 1) for name in both) for own in ends)
    seconds = (statistics.geometric_mean(own[name].seconds for name in both) for own in ends)
    note = f"on the {len(both)} that both solve"
    yield Row("steps, geometric mean", *steps, "Ipopt", STEP_TARGETS.get(kind), unit="", note=note)
    yield Row("time, geometric mean", *seconds, "Ipopt", note="the same problems, without builds")


def _ours(case: Case) -> End:
    model = nq.compile(case.problem(), "c")
    model.solve(max_iterations=0)  # loads the solver
    seconds, result = timed(lambda: model.solve(time_limit=TIME_LIMIT))
    return End(result.x, result.success, result.nit, seconds)


def _ipopt(case: Case) -> End:
    import casadi

    if np.sum(case.row_lower == case.row_upper) > np.sum(
        case.lower < case.upper
    ):  # it takes no more equations than unknowns
        return End(np.array(case.start), False, 0, 0.0)
    x = casadi.SX.sym("x", len(case.start))
    objective, rows = case.evaluate(casadi.vertsplit(x), casadi_functions(casadi), float)
    options = {"print_level": 0, "sb": "yes", "max_iter": 5000, "max_wall_time": TIME_LIMIT}
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    solver = casadi.nlpsol(
        "solver", "ipopt", {"x": x, "f": objective, "g": casadi.vcat(rows)}, {"ipopt": options} | quiet
    )
    limits = {"lbx": case.lower, "ubx": case.upper, "lbg": case.row_lower, "ubg": case.row_upper}
    seconds, end = timed(lambda: solver(x0=case.start, **limits))
    return End(end["x"].full().ravel(), solver.stats()["success"], solver.stats().get("iter_count", 0), seconds)
