"""The ways in which a solve can end, each with its cause and what to try."""

from enum import StrEnum
from typing import NamedTuple


class Status(StrEnum):
    """How a solve ended. ``minimum`` and ``flat`` are successes."""

    MINIMUM = "minimum"
    FLAT = "flat"
    SADDLE = "saddle"
    NOT_A_ROOT = "not_a_root"
    DIVERGED = "diverged"
    STALLED = "stalled"
    NOT_FINITE = "not_finite"
    MAX_ITERATIONS = "max_iterations"
    STOPPED = "stopped"

    def __repr__(self) -> str:
        return repr(self.value)


class Outcome(NamedTuple):
    """A status with its cause. In the message, ``{culprit}`` stands for the sub-expression that is not finite."""

    status: Status
    message: str

    @property
    def success(self) -> bool:
        return self.status in (Status.MINIMUM, Status.FLAT)


AT_MINIMUM = Outcome(Status.MINIMUM, "The gradient vanishes and the Hessian is positive definite.")
AT_BOUNDED_MINIMUM = Outcome(
    Status.MINIMUM,
    "Bounds hold some variables; in the others the gradient vanishes and the Hessian is positive definite.",
)
AT_FLAT_MINIMUM = Outcome(
    Status.FLAT,
    "The Hessian is singular, and nothing is lower along its flat directions. Other points may be just as low.",
)
AT_SHARP_MINIMUM = Outcome(
    Status.FLAT, "The objective has a kink here and rises on both sides of it; nothing nearby is lower."
)
AT_SADDLE = Outcome(
    Status.SADDLE,
    "The gradient vanishes, but there is a way down: this is a saddle or a maximum. Try newq-safe, or another start.",
)
RAN_OFF = Outcome(
    Status.DIVERGED,
    "The variables or the value run off without bound, so there may be no minimum this way. "
    "Check the objective's sign, add bounds, or try another start.",
)
ON_PLATEAU = Outcome(
    Status.DIVERGED,
    "The objective levels out into a plateau, where its slope is too small for floating point. "
    "Start nearer to where it varies, or add bounds.",
)
AT_KINK = Outcome(
    Status.STALLED,
    "No step lowers the value, but the objective is not smooth here, so a minimum cannot be confirmed. "
    "Smooth the kink or jump, or try another start.",
)
AT_DOMAIN_EDGE = Outcome(
    Status.STALLED,
    "No step lowers the value without leaving the region where the objective and its derivatives are defined{culprit}. "
    "Give that region as bounds, or try another start.",
)
NO_DESCENT = Outcome(
    Status.STALLED,
    "No step lowers the value, yet the gradient does not vanish. "
    "Look for a kink or for cancellation in the objective, or try another method or start.",
)
SINGULAR_HESSIAN = Outcome(
    Status.STALLED, "The Hessian is singular, so Newton's step does not exist. Try newq-safe, or another start."
)
STOPPED_SHORT = Outcome(
    Status.STALLED,
    "The gradient is below gtol, but the minimum is still some way off. Lower gtol, or use newq-safe without it.",
)
BAD_START = Outcome(Status.NOT_FINITE, "The objective is not finite at the start{culprit}. Start where it is defined.")
BAD_STEP = Outcome(
    Status.NOT_FINITE,
    "The method reached a point where the objective or a derivative is not finite{culprit}. "
    "Try newq-safe, which backs off from such points.",
)
OUT_OF_STEPS = Outcome(
    Status.MAX_ITERATIONS, "The limit on steps was reached. Raise max_iterations, or go on from this point."
)
OUT_OF_TIME = Outcome(Status.STOPPED, "The time limit was reached. Raise time_limit, or go on from this point.")
CALLED_OFF = Outcome(Status.STOPPED, "The callback stopped the solve.")

# In the order of their causes in loop.c.
OUTCOMES = (
    *(AT_MINIMUM, AT_BOUNDED_MINIMUM, AT_FLAT_MINIMUM, AT_SHARP_MINIMUM, AT_SADDLE, RAN_OFF, ON_PLATEAU, AT_KINK),
    *(AT_DOMAIN_EDGE, NO_DESCENT, STOPPED_SHORT, BAD_START, BAD_STEP, OUT_OF_STEPS, OUT_OF_TIME, CALLED_OFF),
    SINGULAR_HESSIAN,
)
