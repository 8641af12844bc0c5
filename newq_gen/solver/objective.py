"""What a solver knows of a problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..layout import Layout
from ..linalg.arrays import Times
from ..result import Hessian

if TYPE_CHECKING:
    from .constrained.programme import Programme


class HessianTimes(NamedTuple):
    """Estimates, in nanoseconds."""

    product: float
    forming: float  # infinite if it is too large
    is_sparse: bool


@dataclass(kw_only=True)
class Kernels:
    """The functions of a problem whose parameters are bound. They return fresh arrays, and NaN outside the domain."""

    value: Callable[[np.ndarray], float]
    derivatives: Callable[[np.ndarray], tuple[float, np.ndarray, Hessian]]
    # Bounds on the rounding errors: one for each equation, or else one for the value or a root's function.
    rounding: Callable[[np.ndarray], np.ndarray]
    gradient: Callable[[np.ndarray], np.ndarray] | None = None  # where it is much cheaper than ``derivatives``
    # Where a solve begins without the Hessian: the value, the gradient, H v, a bound on |H| v, and about H's diagonal.
    products: Callable[[np.ndarray], tuple[float, np.ndarray, Times, Times, np.ndarray]] | None = None
    # The residuals whose squares add up to the value, with their Jacobian. A sparse one keeps its pattern.
    residuals: Callable[[np.ndarray], tuple[np.ndarray, Hessian]] | None = None
    residuals_before_loss: Callable[[np.ndarray], tuple[np.ndarray, Hessian]] | None = None
    holomorphic: Callable[[complex], tuple[complex, complex, complex]] | None = None  # g, g' and g''


@dataclass(kw_only=True)
class Objective(Kernels):
    layout: Layout
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    explain: Callable[[np.ndarray], str] | None = None  # says what is not finite at a point, as "log(x - 3) is nan"
    times: HessianTimes | None = None  # where there are ``products``
    has_room: bool = True  # for a solve that forms the Hessian after all
    has_sigma: bool = False  # a fit's residuals are divided by absolute standard deviations
    loss: tuple[str, float] | None = None  # a robust one's name and scale
    # With a robust loss, runs of its terms: how many there are in each, and how many residuals one of them has.
    loss_terms: Sequence[tuple[int, int]] = ()
    plans: dict[str, object] = field(default_factory=dict)  # what solves learn of the patterns; a model's share it
    resample: Callable[[np.random.Generator], "Objective"] | None = None  # an expectation on a fresh batch
    batch: int = 0  # the samples in one
    programme: "Programme | None" = None  # where there are constraints, or kinks that constraints can stand for

    @property
    def has_constraints(self) -> bool:
        return bool(self.programme and self.programme.outline.constraints)
