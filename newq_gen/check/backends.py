"""Where to check a problem, and how far each backend is from the differences there."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..engine import build_engine
from ..errors import ProblemError
from ..graph.nodes import walk
from ..problem.specification import Specification
from ..program.build import build_program
from ..program.program import CONSTRAINTS, OBJECTIVE, OUTPUTS
from ..runtime.kernels import Functions
from ..solver.constrained.programme import Programme
from ..solver.objective import Objective
from .differences import Differences, take_differences

BACKENDS = ("c", "numpy", "lambdify")
TOLERANCE = 1e-8
OPERATION_LIMIT = 5_000_000
_FIT_ROWS = 200
_MOST_STARTS = 3
# The formula's operations, times directions and points. It takes a second or two.
_EFFORT = 60_000
_RANDOM_DIRECTIONS = 3
# Up to this many variables, directions enough to fix every entry of the Hessian.
_ENTRYWISE_SIZE = 10
# A quantity that cancels, like the gradient at a minimum, is measured against this much of the derivatives.
_FLOOR = 1e-5
# An output that is constant by an identity, like the length of a rotated vector, is measured against the others.
_ROUNDING = 1e-6
_TINY = np.finfo(float).tiny


class Verdict(NamedTuple):
    """A backend's largest relative errors in each of the quantities, or why it was skipped."""

    backend: str
    errors: tuple[float, ...] | None
    reason: str = ""

    @property
    def status(self) -> str:
        if self.errors is None:
            return "skipped"
        return "ok" if all(error <= TOLERANCE for error in self.errors) else "failed"


class _Sample(NamedTuple):
    x: np.ndarray
    exact: Differences
    of_rows: Differences | None  # those of the constraints, along the same directions


class Check(NamedTuple):
    verdicts: list[Verdict]
    points: list[np.ndarray]
    directions: int  # random ones at each point; 0 if every entry was checked
    notes: list[str]
    quantities: tuple[str, ...]

    @property
    def success(self) -> bool:
        statuses = {verdict.status for verdict in self.verdicts}
        return "ok" in statuses and "failed" not in statuses


def check_backends(problem: Specification, backends: Sequence[str] = BACKENDS) -> Check:
    """Check at the problem's first few starts and at a point near the first, which is free of their symmetries."""
    problem, notes = _with_fewer_rows(problem)
    program, is_function = build_program(problem), problem.traits.is_function
    if not is_function and program.objective.refusal:
        raise ProblemError(f"{program.objective.refusal}; check a smaller instance of this problem")
    names = [OUTPUTS if is_function else OBJECTIVE] + [CONSTRAINTS] * program.has_constraints
    blocks = [block for name in names for _, block in program.outputs[name].blocks]
    operations = sum(block.passes * len(walk([term for _, term in block.terms])) for block in blocks) + 1
    if operations > OPERATION_LIMIT:
        raise ProblemError(
            f"this problem takes about {operations:,.0f} operations, and high precision is too slow for more than "
            f"{OPERATION_LIMIT:,}; check a smaller instance of it"
        )
    size, affordable = problem.layout.size, _EFFORT / operations
    entries = size if is_function else size * (size + 1) // 2
    is_entrywise = size <= _ENTRYWISE_SIZE and 4 * entries <= affordable
    count = entries if is_entrywise else int(np.clip(affordable / 2, 1, _RANDOM_DIRECTIONS))
    bound, random = build_engine(problem, "numpy", program).bind(), np.random.default_rng(0)
    value = bound.functions["outputs_values"] if is_function else bound.objective.value
    subject = "the function" if is_function else "the objective" + " or a constraint" * program.has_constraints
    rows = problem.constraints_alone() if program.has_constraints else None
    if rows and program.outline and program.outline.added_rows:
        rows, notes = None, [*notes, "The constraints are left out: their kernels take variables that stand for kinks."]

    def sample(x: np.ndarray) -> _Sample | str:
        if not np.isfinite(value(x)).all() or (
            rows and not np.isfinite(bound.functions["constraints_values"](x)).all()
        ):
            return "finite"
        directions = _entrywise(size)[:count] if is_entrywise else random.standard_normal((count, size))
        directions = directions * np.where(x == 0, 1, abs(x))
        exact = take_differences(problem, problem.parameters, x, directions)
        of_rows = take_differences(rows, problem.parameters, x, directions) if rows else None
        return _Sample(x, exact, of_rows) if exact.is_smooth and (not of_rows or of_rows.is_smooth) else "smooth"

    samples = []
    starts = [_inside(problem, start) for start in problem.starts]
    for number, x in enumerate(starts[: int(np.clip(affordable / count - 1, 0, _MOST_STARTS))], 1):
        if isinstance(found := sample(x), str):
            notes.append(f"Start {number} is left out: {subject} is not {found} there.")
        else:
            samples.append(found)
    for x in _generic_points(problem, starts, random):
        if not isinstance(found := sample(x), str):
            samples.append(found)
            break
    if not samples:
        whole = "the objective and the constraints are" if rows else f"{subject} is"
        raise ProblemError(f"found no point where {whole} finite and smooth; give one with --start")
    verdicts = [_verdict(problem, backend, samples) for backend in backends]
    quantities: tuple[str, ...] = ("value", "Jacobian") if is_function else ("value", "gradient", "Hessian")
    quantities += ("constraints", "Jacobian", "Lagrangian") if rows else ()
    return Check(verdicts, [each.x for each in samples], 0 if is_entrywise else count, notes, quantities)


def _with_fewer_rows(problem: Specification) -> tuple[Specification, list[str]]:
    rows, most = len(problem.parameters[problem.columns[0]]) if problem.columns else 0, _FIT_ROWS + problem.layout.size
    if not problem.traits.has_data or rows <= most:
        return problem, []
    kept = np.linspace(0, rows - 1, max(_FIT_ROWS, problem.layout.size)).astype(int)
    columns: Mapping[str, np.ndarray] = {name: problem.parameters[name][kept] for name in problem.columns}
    return problem.replaced(parameters=columns), [f"The check uses {len(kept)} of the {rows:,} rows, evenly spread."]


def _entrywise(size: int) -> np.ndarray:
    axes = np.eye(size)
    return np.array([*axes, *(a + b for a, b in itertools.combinations(axes, 2))])


def _inside(problem: Specification, x: np.ndarray) -> np.ndarray:
    return x if problem.bounds is None else np.clip(x, *problem.bounds)


def _generic_points(
    problem: Specification, starts: list[np.ndarray], random: np.random.Generator
) -> Iterator[np.ndarray]:
    """Ever closer to the first start, and then of various sizes and signs, for the objective's domain is unknown."""
    size = problem.layout.size
    for start, spread in itertools.product(starts[:1], [1e-1, 1e-2, 1e-4]):
        yield _inside(problem, start + spread * np.where(start == 0, 1, start) * random.uniform(-1, 1, size))
    for scale in 1, -1, 5, -5, 0.01, 100, -100, 1e4:
        for low in 0.2, 0.2, -0.9:
            yield _inside(problem, scale * random.uniform(low, 0.9, size))


def _verdict(problem: Specification, backend: str, samples: list[_Sample]) -> Verdict:
    try:
        bound = build_engine(problem, backend).bind()
    except ProblemError as refusal:
        return Verdict(backend, None, str(refusal))
    with np.errstate(all="ignore"):
        errors = [
            relative_errors(bound.objective, x, exact)
            if problem.traits.solve
            else output_errors(bound.functions, x, exact)
            for x, exact, _ in samples
        ]
        for found, (x, exact, of_rows) in zip(errors, samples, strict=True):
            if of_rows and bound.objective.programme:
                found += _programme_errors(bound.objective.programme, x, exact, of_rows)
    return Verdict(backend, tuple(np.max(errors, axis=0).tolist()))


def output_errors(functions: Functions, x: np.ndarray, exact: Differences) -> list[float]:
    """Of a function's value and Jacobian. Each output is measured against its own size."""
    values, jacobian = functions["outputs"](x)
    steepest = abs(exact.slopes).max(axis=0)
    floor = _FLOOR * np.maximum(steepest, abs(exact.curvatures).max(axis=0)) + _ROUNDING * steepest.max() + _TINY
    both = np.array([values.ravel(), functions["outputs_values"](x).ravel()])
    of_values = abs(both - exact.value) / (abs(exact.value) + floor)
    of_slopes = np.maximum(abs((jacobian @ exact.directions.T).T - exact.slopes) - exact.uncertainty, 0)
    return [float(of_values.max()), float((of_slopes / (steepest + floor)).max())]


def _programme_errors(programme: Programme, x: np.ndarray, exact: Differences, of_rows: Differences) -> list[float]:
    """Of the rows, their Jacobian, and the Lagrangian's Hessian. Its weights give each row's curvature a like share."""
    functions: Functions = {"outputs": programme.constraints, "outputs_values": programme.constraints_values}
    slopes, curvatures = np.c_[of_rows.slopes, exact.slopes], np.c_[of_rows.curvatures, exact.curvatures]
    sizes = abs(curvatures).max(axis=0) + _FLOOR * abs(slopes).max(axis=0)
    weights = np.random.default_rng(0).uniform(1, 2, len(sizes)) / np.where(sizes > _TINY, sizes, 1)
    directions = exact.directions.T
    ours = (directions * (programme.lagrangian(x, weights)[2] @ directions)).sum(axis=0)
    allowance = np.r_[of_rows.uncertainty, exact.uncertainty] @ weights
    error = np.maximum(abs(ours - curvatures @ weights).max() - allowance, 0)
    return [*output_errors(functions, x, of_rows), float(error / max((abs(curvatures) @ weights).max(), 1))]


def relative_errors(objective: Objective, x: np.ndarray, exact: Differences) -> list[float]:
    """Of the value, the gradient and the Hessian, by every kernel that gives them."""
    value, gradient, hessian = objective.derivatives(x)
    values, gradients = [value, objective.value(x)], [gradient]
    if objective.residuals:
        residuals, jacobian = objective.residuals(x)
        values.append(residuals @ residuals)
        gradients.append(2 * residuals @ jacobian)
    directions = exact.directions.T
    curvatures = (directions * (hessian @ directions)).sum(axis=0)
    floor = _FLOOR * max(abs(exact.slopes).max(), abs(exact.curvatures).max()) + _TINY

    def error(ours: object, theirs: np.ndarray | float, allowance: np.ndarray | float) -> float:
        return float(np.maximum(abs(np.array(ours) - theirs).max() - allowance, 0) / (np.max(np.abs(theirs)) + floor))

    return [
        error(values, exact.value, 0),
        error(gradients @ directions, exact.slopes, exact.uncertainty),
        error(curvatures, exact.curvatures, exact.uncertainty),
    ]
