"""The robust losses, as SciPy's ``least_squares`` defines them: a term is scale² ρ(z), where z = |r|²/scale²."""

import sympy as sp

from ..errors import ProblemError
from ..layout import as_numbers, listing

LOSSES = "linear", "huber", "soft_l1", "cauchy", "arctan"
_SCALES = 1e-150, 1e150  # whose squares are in range


def read_loss(loss: object, scale: object) -> tuple[str | None, float]:
    """None for plain squares."""
    if loss is not None and not (isinstance(loss, str) and loss in LOSSES):
        raise ProblemError(f"unknown loss {loss!r:.60}; the losses are {listing(LOSSES)}")
    number = as_numbers(scale, "the scale")
    if number.shape or not _SCALES[0] <= number <= _SCALES[1]:
        raise ProblemError(f"the scale must be a positive number, from {_SCALES[0]} to {_SCALES[1]}, not {scale!r:.60}")
    return None if loss == "linear" else loss, float(number)


def rho(loss: str | None, z: sp.Symbol) -> sp.Expr:
    """For the cross-checks, which owe nothing to the graph's own forms."""
    from sympy.codegen.cfunctions import log1p

    return {
        None: z,
        "huber": sp.Piecewise((z, z <= 1), (2 * sp.sqrt(z) - 1, True)),
        "soft_l1": 2 * z / (1 + sp.sqrt(1 + z)),
        "cauchy": log1p(z),
        "arctan": sp.atan(z),
    }[loss]
