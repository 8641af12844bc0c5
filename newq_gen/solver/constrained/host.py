"""All that the constrained solver asks of the world. Here n counts the added variables too, and m all the rows."""

import numpy as np

from ...linalg.arrays import Mask, RowMask, Rows, Variables
from ...linalg.kkt import Kkt
from ..host import Host
from ..outcomes import Outcome
from .programme import EQUAL, Programme


class ProgrammeHost:
    lower: Variables
    upper: Variables
    is_equality: RowMask
    own_size: int  # how many of the variables are the user's
    own_rows: int  # and of the rows
    max_iterations: int
    kkt: Kkt

    def __init__(self, host: Host, programme: Programme, kkt: Kkt) -> None:
        self.plain, self.programme, self.kkt, floors = host, programme, kkt, programme.outline.floors
        self.lower, self.upper = np.r_[host.lower, floors], np.r_[host.upper, np.full(len(floors), np.inf)]
        self.is_equality = programme.outline.senses == EQUAL
        self.own_size, self.own_rows, self.max_iterations = (
            len(host.lower),
            programme.outline.own_count,
            host.max_iterations,
        )

    def lifted(self, z: Variables) -> Variables:
        """With each added variable at the value that it stands for."""
        return self.programme.with_added(z[: self.own_size])

    def values(self, z: Variables) -> tuple[float, Rows]:
        return np.float64(self.programme.smooth_value(z)), self.programme.constraints_values(z)

    def linearise(self, z: Variables) -> tuple[float, Variables, Rows, Mask]:
        """The value, the gradient, the rows, and the variables by which a row has no derivative. It sets J."""
        (fun, gradient), (rows, jacobian) = self.programme.smooth_gradient(z), self.programme.constraints(z)
        return np.float64(fun), gradient, rows, self.kkt.set_jacobian(jacobian)

    def curve(self, z: Variables, weight: float, multipliers: Rows) -> Mask:
        """Sets H to the Hessian of weight f + multipliers' c, and gives the variables that lack one."""
        return self.kkt.set_hessian(self.programme.lagrangian(z, np.r_[multipliers, weight])[2])

    def rounding(self, z: Variables) -> tuple[float, Rows]:
        return self.programme.smooth_rounding(z)[0], self.programme.constraints_rounding(z)

    def report(self, z: Variables, gradient: Variables, nit: int) -> bool:
        """An observer sees the user's variables and objective, and their part of the Lagrangian's gradient."""
        if self.plain.trace is None and self.plain.options.callback is None:
            return False
        x = z[: self.own_size]
        return self.plain.report(x, self.plain.value(x), gradient[: len(x)], nit)

    def interruption(self) -> Outcome:
        return self.plain.interruption()
