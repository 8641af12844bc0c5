"""What the interior method in C is told of a programme, for models and exported files alike."""

from collections.abc import Container
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..linalg.patterns import Plans, plan_for
from ..linalg.sparse_kkt import compressed, kkt_pattern
from ..linalg.supernodes import Supernodes, condensed_step_time, supernodes_of
from ..program.collector import collector_paused
from ..runtime.sparse_rows import SparsePattern
from ..solver.constrained.programme import Outline

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Structure(NamedTuple):
    outline: Outline
    size: int  # with the added variables
    rows: int
    patterns: tuple[SparsePattern | None, SparsePattern | None]  # of H and J, unless they are dense
    plan: Supernodes | None  # unless dense factors are the quicker


def structure_of(
    outline: Outline, own_size: int, hessian: SparsePattern | None, jacobian: SparsePattern | None, plans: Plans
) -> Structure:
    size, rows, plan = own_size + outline.floors.size, outline.senses.size, None
    if hessian:  # else the factors are dense in any case
        own = hessian.matrix(np.ones(len(hessian.indices)))
        slopes = compressed(jacobian.matrix(np.ones(len(jacobian.indices))) if jacobian else np.ones((rows, size)))

        def quickest_elimination(pattern: "csr_array") -> Supernodes | None:
            with collector_paused():  # it makes a list for each pivot
                sparse = supernodes_of(pattern, own, slopes)
            return sparse if sparse.step_time() < condensed_step_time(slopes, not jacobian) else None

        plan = plan_for(plans, kkt_pattern(own, slopes), quickest_elimination)
    return Structure(outline, size, rows, (hessian, jacobian), plan)


def kernel_names(written: Container[str]) -> list[str]:
    """In the order of programme.c. An objective with no kinks of its own is its own smooth form."""
    smooth = [f"smooth_{name}" if f"smooth_{name}" in written else name for name in ("value", "gradient", "rounding")]
    return ["lifted", *smooth, "constraints_values", "constraints", "constraints_rounding", "lagrangian"]
