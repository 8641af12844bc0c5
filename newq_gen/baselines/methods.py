"""Every method by name: the New Q-Newton family, and the six that the paper compares it with."""

from ..runtime.solving import METHODS, Method
from ..solver.paper import newton
from .bfgs import bfgs
from .cubic import cubic
from .gradient_descent import backtracking_gd
from .inertial import inertial_newton
from .random_damping import newton_random_damping

ALL_METHODS: dict[str, Method] = {
    **METHODS,
    "newton": newton,
    "newton-random-damping": newton_random_damping,
    "inertial-newton": inertial_newton,
    "bfgs": bfgs,
    "cubic": cubic,
    "backtracking-gd": backtracking_gd,
}
