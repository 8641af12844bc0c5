"""The result of a problem with constraints or kinks. A small solve is quick, so most of this waits to be read."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..result import SUCCESSES, DeferredResult, Multipliers, Status, Step
from ..solver.constrained.outcomes import (
    AT_CONSTRAINED_MINIMUM,
    AT_FLAT_CONSTRAINED_MINIMUM,
    AT_FLAT_KINKED_MINIMUM,
    AT_KINKED_MINIMUM,
)
from ..solver.constrained.programme import Outline
from ..solver.objective import Objective
from ..solver.outcomes import Outcome
from .constraint_report import binding_table, conflict_table, named_entries
from .solving import describe
from .solving_sparse import hessian_or_operator

_WITHOUT_CONSTRAINTS = {AT_CONSTRAINED_MINIMUM: AT_KINKED_MINIMUM, AT_FLAT_CONSTRAINED_MINIMUM: AT_FLAT_KINKED_MINIMUM}
# After any other end, the multipliers may have grown without bound.
_WORTH_RESUMING = *SUCCESSES, Status.MAX_ITERATIONS, Status.STOPPED
_AT_A_BOUND = 1e-6  # an interior method stops just short of one


class Ending(NamedTuple):
    """A finished solve of a programme, in Python or in C. The result keeps its arrays."""

    outcome: Outcome
    z: np.ndarray
    fun: float
    gradient: np.ndarray
    rows: np.ndarray
    multipliers: np.ndarray
    blame: np.ndarray
    fault: np.ndarray
    nit: int
    nfev: int
    method: str
    seconds: float
    trace: list[Step] | None


class FinalRows(NamedTuple):
    """Stored pickles hold this class by name."""

    outline: Outline
    values: np.ndarray
    multipliers: np.ndarray
    blame: np.ndarray


@dataclass(eq=False, repr=False, kw_only=True)
class ProgrammeResult(DeferredResult):
    """Its ``jac`` and ``hess`` are the objective's own, so the gradient need not vanish."""

    final_rows: FinalRows

    def multipliers_for(self, outline: Outline) -> np.ndarray | None:
        """One for each row, if a solve of that programme can go on from them."""
        own, _, multipliers, _ = self.final_rows
        fits = outline is own or np.array_equal(outline.senses, own.senses)
        return multipliers if fits and self.status in _WORTH_RESUMING else None

    @cached_property
    def multipliers(self) -> Multipliers | None:
        outline, _, multipliers, _ = self.final_rows
        if not outline.constraints:
            return None
        shaped = [part if part.ndim else float(part) for part in outline.split(outline.by_entry(multipliers))]
        labels = [constraint.label for constraint in outline.constraints if constraint.label is not None]
        return dict(zip(labels, shaped, strict=True)) if labels else shaped

    @cached_property
    def violation(self) -> float:
        return float(self.final_rows.outline.violations(self.final_rows.values).max(initial=0.0))

    def _facts(self) -> list[tuple[str, ...]]:
        outline, facts = self.final_rows.outline, [fact for fact in super()._facts() if fact[0] != "gradient norm"]
        if outline.constraints:
            text, violations = f"{self.violation:.2g}", outline.violations(self.final_rows.values)
            if self.violation > 0 and not self.success and self.status != Status.INFEASIBLE:
                text += f", in {named_entries(outline, np.arange(violations.size) == violations.argmax())}"
            facts.insert([fact[0] for fact in facts].index("method"), ("violation", text))
        return facts

    def _tables(self) -> list[list[tuple[str, ...]]]:
        """Multipliers mean nothing away from a minimum."""
        (outline, values, multipliers, blame), tables = self.final_rows, super()._tables()
        if self.success:
            tables.append(binding_table(outline, multipliers))
        elif self.status == Status.INFEASIBLE:
            tables.append(conflict_table(outline, values, blame))
        return [table for table in tables if table]


Concluded = TypeVar("Concluded", bound=ProgrammeResult)
Conclude = Callable[[Objective, Ending], ProgrammeResult]


def conclude_minimum(objective: Objective, ending: Ending) -> ProgrammeResult:
    return programme_result(ProgrammeResult, objective, ending)


def programme_result(kind: type[Concluded], objective: Objective, ending: Ending) -> Concluded:
    assert objective.programme and objective.gradient
    outcome, z, fun, gradient, rows, multipliers, blame, fault, nit, nfev, method, seconds, trace = ending
    outline, layout = objective.programme.outline, objective.layout
    x = z[: layout.size]
    _, status, message = outcome = outcome if outline.constraints else _WITHOUT_CONSTRAINTS.get(outcome, outcome)
    if "{" in message:
        message = describe(outcome, objective, fault[: layout.size])
        if status == Status.INFEASIBLE:
            message = message.replace("{conflict}", _conflict(objective, outline, x, blame))
    jac = objective.gradient(x) if outline.added_rows else gradient
    final = FinalRows(outline, rows, multipliers, blame)
    result = kind(
        x.copy(), fun, jac, None, status, message, nit, nfev, method, seconds, layout, trace, final_rows=final
    )
    result.defer_hessian(functools.partial(hessian_or_operator, objective, x), bool(objective.products))
    return result


def _conflict(objective: Objective, outline: Outline, x: np.ndarray, blame: np.ndarray) -> str:
    names = named_entries(outline, outline.by_entry(blame) > 0)
    is_held = objective.bounds is not None and np.isclose(x, objective.bounds, _AT_A_BOUND, _AT_A_BOUND).any()
    return " within the bounds" * bool(is_held) + (f": {names}" if names else "")
