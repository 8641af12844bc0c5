"""The ways in which a solve can end, each with its cause and what to try."""

from typing import NamedTuple

from ..result import Status


class Outcome(NamedTuple):
    """``number`` is part of the cause that C reports. ``{culprit}`` stands for a sub-expression that is not finite."""

    number: int
    status: Status
    message: str

    def is_success(self) -> bool:
        return self.status in (Status.MINIMUM, Status.FLAT)


RUNNING = Outcome(0, Status.STOPPED, "")
AT_MINIMUM = Outcome(1, Status.MINIMUM, "The gradient vanishes and the Hessian is positive definite.")
AT_BOUNDED_MINIMUM = Outcome(
    2,
    Status.MINIMUM,
    "Bounds hold some variables; in the others the gradient vanishes and the Hessian is positive definite.",
)
AT_FLAT_MINIMUM = Outcome(
    3,
    Status.FLAT,
    "The Hessian is singular, and nothing is lower along its flat directions. Other points may be just as low.",
)
AT_SHARP_MINIMUM = Outcome(
    4, Status.FLAT, "The objective has a kink here and rises on both sides of it; nothing nearby is lower."
)
AT_SADDLE = Outcome(
    5,
    Status.SADDLE,
    "The gradient vanishes, but there is a way down: this is a saddle or a maximum. Try newq-safe, or another start.",
)
RAN_OFF = Outcome(
    6,
    Status.DIVERGED,
    "The variables or the value run off without bound, so there may be no minimum this way. "
    "Check the objective's sign, add bounds, or try another start.",
)
ON_PLATEAU = Outcome(
    7,
    Status.DIVERGED,
    "The objective levels out into a plateau, where its slope is too small for floating point. "
    "Start nearer to where it varies, or add bounds.",
)
AT_KINK = Outcome(
    8,
    Status.STALLED,
    "No step lowers the value, but the objective is not smooth here, so a minimum cannot be confirmed. "
    "Smooth the kink or jump, or try another start.",
)
AT_DOMAIN_EDGE = Outcome(
    9,
    Status.STALLED,
    "No step lowers the value without leaving the region where the objective and its derivatives are defined{culprit}. "
    "Give that region as bounds, or try another start.",
)
NO_DESCENT = Outcome(
    10,
    Status.STALLED,
    "No step lowers the value, yet the gradient does not vanish. "
    "Look for a kink or for cancellation in the objective, or try another method or start.",
)
SINGULAR_HESSIAN = Outcome(
    17, Status.STALLED, "The Hessian is singular, so Newton's step does not exist. Try newq-safe, or another start."
)
STOPPED_SHORT = Outcome(
    11,
    Status.STALLED,
    "The gradient is below gtol, but the minimum is still some way off. Lower gtol, or use newq-safe without it.",
)
BAD_START = Outcome(
    12, Status.NOT_FINITE, "The objective is not finite at the start{culprit}. Start where it is defined."
)
BAD_STEP = Outcome(
    13,
    Status.NOT_FINITE,
    "The method reached a point where the objective or a derivative is not finite{culprit}. "
    "Try newq-safe, which backs off from such points.",
)
OUT_OF_STEPS = Outcome(
    14, Status.MAX_ITERATIONS, "The limit on steps was reached. Raise max_iterations, or go on from this point."
)
OUT_OF_TIME = Outcome(15, Status.STOPPED, "The time limit was reached. Raise time_limit, or go on from this point.")
CALLED_OFF = Outcome(16, Status.STOPPED, "The callback stopped the solve.")
ON_BOUNDED_PLATEAU = Outcome(
    19, Status.STALLED, "The objective's slope is too small for floating point here. Start nearer to where it varies."
)
UNCONFIRMED = Outcome(
    20,
    Status.STALLED,
    "The gradient vanishes, but iterations cannot confirm a minimum, and the Hessian is too large to form. It is "
    "ill-conditioned, or indefinite at many bounds that hold nothing back. Add a small penalty, or try another start.",
)

# Of complex roots
AT_ROOT = Outcome(32, Status.MINIMUM, "This is a root.")
AT_MULTIPLE_ROOT = Outcome(33, Status.FLAT, "This is a multiple root, or several that rounding cannot tell apart.")
AT_ROOTLESS_SADDLE = Outcome(
    34,
    Status.NOT_A_ROOT,
    "This is a saddle of |g|^2, where g' vanishes but g does not. Try newq-safe, or another start.",
)
MERELY_SMALL = Outcome(
    35,
    Status.NOT_A_ROOT,
    "The gradient of |g|^2 is below gtol, but g is only small or flat here, as it is short of a multiple root. "
    "Try newq-safe, which does not rely on the gradient's size.",
)
NO_ROOT_AHEAD = Outcome(
    36,
    Status.DIVERGED,
    "|g| levels out or fades away without reaching a root. Try another start, or look for every root in a box.",
)
AT_BRANCH_CUT = Outcome(
    37,
    Status.STALLED,
    "No step lowers |g|, yet this is no root: g has a branch cut or another singularity here. "
    "Try another start, or look for every root in a box.",
)

# Of equations
AT_SOLUTION = Outcome(48, Status.MINIMUM, "Every equation holds to within its rounding error.")
AT_SINGULAR_SOLUTION = Outcome(
    49,
    Status.FLAT,
    "Every equation holds to within its rounding error. The Jacobian is singular: the solution is multiple, "
    "or one of many.",
)
AT_NEAR_SOLUTION = Outcome(50, Status.MINIMUM, "The gradient is below gtol, next to a solution of the equations.")
NO_SOLUTION = Outcome(
    51,
    Status.NOT_A_ROOT,
    "The sum of squared residuals has a minimum here, but it is not zero. "
    "The equations may have no real solution, or none within the bounds; try another start, or search.",
)
FADES_AWAY = Outcome(
    52,
    Status.DIVERGED,
    "The residuals only fade away as a variable runs off, as in exp(-x) = 0, so there is no solution this way. "
    "Try another start, or add bounds.",
)
LOST_IN_ROUNDING = Outcome(
    53,
    Status.STALLED,
    "An equation holds here only in that rounding hides the difference between its sides, and would hide it all "
    "around. Rewrite it so that less cancels, or try another start.",
)
