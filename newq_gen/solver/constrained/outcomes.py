"""The endings that only a constrained solve has. ``{conflict}`` stands for the names of the constraints at fault."""

from ...result import Status
from ..outcomes import Outcome

AT_CONSTRAINED_MINIMUM = Outcome(
    64,
    Status.MINIMUM,
    "The constraints hold. In the directions that they leave open, the slope is 0 and the curvature is positive.",
)
AT_FLAT_CONSTRAINED_MINIMUM = Outcome(
    65,
    Status.FLAT,
    "The constraints hold, and nothing is lower along the flat directions that they leave open. "
    "Other points may be just as low.",
)
AT_KINKED_MINIMUM = Outcome(
    66, Status.MINIMUM, "The objective rises in every direction, counting the slopes on both sides of its kinks."
)
AT_FLAT_KINKED_MINIMUM = Outcome(
    67,
    Status.FLAT,
    "Nothing nearby is lower, on either side of the objective's kinks. Other points may be just as low.",
)
AT_CONSTRAINED_SADDLE = Outcome(
    68,
    Status.SADDLE,
    "The constraints hold, but the curvature is negative in a direction that they leave open. Try another start.",
)
IN_CONFLICT = Outcome(
    69,
    Status.INFEASIBLE,
    "The constraints cannot all hold near here{conflict}. Their squared violations have a minimum that is not zero. "
    "Loosen one, or try another start.",
)
NO_PROGRESS = Outcome(
    70,
    Status.STALLED,
    "No step lowers the value or the violation, yet a minimum cannot be confirmed. Look for a kink, or for a "
    "constraint whose gradient vanishes where it holds, or try another start.",
)
BAD_CONSTRAINED_START = Outcome(
    71,
    Status.NOT_FINITE,
    "The objective, a constraint or a derivative is not finite at the start{culprit}. Start where they are defined.",
)
