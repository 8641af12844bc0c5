"""The passes, in order: from a problem to its program."""

from ..errors import ProblemError
from ..graph.families import Family, mapped
from ..graph.formula import Formula, lower_problem
from ..problem.specification import Specification
from .arithmetic import to_arithmetic
from .checks import index_checks
from .collector import collector_paused
from .constraints import outline_of, programme_outputs
from .costs import plan_products
from .differentiate import differentiate
from .forecast import refuse_too_many
from .kinks import lifted_outputs, lifted_problem, with_added
from .passes import count_of_passes
from .program import OBJECTIVE, OF_A_PROGRAMME, OUTPUTS, RESIDUALS, ROUNDING, SMOOTH, Output, Program
from .rewrites import rewritten
from .rounding import rounding_bounds
from .sparsity import DENSE_LIMIT, estimate_stages, plan_storage, require_solvable
from .stages import build_sum, build_vector
from .ties import settle_ties


@collector_paused()
def build_program(problem: Specification, dense: bool = False, for_solver: bool = True) -> Program:
    """``dense`` asks for dense derivatives even where they are large and sparse, but for a programme's.

    Unless it is ``for_solver``, a problem's program has the objective alone.
    """
    formula = lower_problem(problem)
    kind, size, outputs = formula.kind, formula.size, dict[str, Output]()
    outline = outline_of(formula.constraints) if for_solver else None

    def finished(output: Output) -> Output:
        if output.name == SMOOTH:
            differentiate(output)
            estimate_stages(output, formula.known_sizes)
        elif output.order:
            differentiate(output)
            may_be_sparse = output.name in OF_A_PROGRAMME or (not dense and _may_be_sparse(output, formula))
            plan_storage(output, formula.known_sizes, may_be_sparse)
            if output.refusal and not (output.name == OBJECTIVE and (may_be_sparse or outline)):
                raise ProblemError(output.refusal)
            if output.name == OBJECTIVE and not formula.is_complex:
                plan_products(output, size, may_be_sparse and not kind.is_least_squares)
                output.is_matrix_free &= not outline
        to_arithmetic(output)
        return output

    def add(output: Output) -> None:
        outputs[output.name] = finished(output)

    def add_vector(name: str, families: list[Family]) -> list[Family]:
        families = mapped(families, lambda terms: rewritten(terms, formula))
        add(build_vector(name, mapped(families, settle_ties), size, order=1))
        return families

    if kind.is_function:
        add_vector(OUTPUTS, formula.families)
        return Program(formula, outputs, index_checks(formula.families))
    roots = rewritten([formula.objective], formula)
    refuse_too_many(roots)
    (objective,) = settle_ties(roots)
    add(build_sum(OBJECTIVE, objective, size, order=2))
    rows = [family for constraint in formula.constraints for family in constraint.families] if outline else []
    lifted = lifted_problem(formula) if for_solver else None
    if lifted and (smooth := lifted_outputs(lifted, objective, formula, finished)):
        outputs |= smooth
        outline = with_added(outline, lifted)
        formula.variables += [array for array, _ in lifted.variables]
    elif outline:
        for output in programme_outputs(objective, rows, size, formula):
            add(output)
    if for_solver:
        residuals = formula.families and add_vector(RESIDUALS, formula.robust or formula.families)
        if residuals and not outline:
            require_solvable(outputs[OBJECTIVE], outputs[RESIDUALS])
        if formula.robust:
            add_vector(OUTPUTS, formula.families)
        if kind.bounds_each_residual:
            add(build_vector(ROUNDING, mapped(residuals, rounding_bounds), size, order=0))
        else:
            add(build_sum(ROUNDING, rounding_bounds(roots)[0], size, order=0))
    checks = index_checks((formula.families or [Family((), [formula.objective])]) + rows)
    loss_terms = [(count_of_passes(loops, formula.graph).data, len(terms)) for loops, terms in formula.robust]
    return Program(formula, outputs, checks, loss_terms, outline)


def _may_be_sparse(output: Output, formula: Formula) -> bool:
    """Programs may count on a dense Hessian of written-out equations. A regular solve never forms it."""
    kind, is_written_out = formula.kind, not any(family.loops for family in formula.families)
    if output.is_sum and kind.bounds_each_residual and is_written_out and formula.size <= DENSE_LIMIT:
        return False
    return kind.is_function or kind.solve_sparse is not None
