"""Complex roots of g, as minima of |g|^2 over x = (Re z, Im z)."""

from collections.abc import Generator, Mapping
from typing import Any

import numpy as np

from .curvature import EPSILON
from .loop import Method, Point, Run, Steps
from .objective import Objective
from .options import DEFAULT_METHOD, Options
from .outcomes import STOPPED_SHORT, Outcome, Status
from .result import Result
from .root_step import Jet, JetAt, apparent_order, backtracked, is_slope_sound, jet_of, moved, reflected_root_step
from .root_survey import survey_circles
from .solve import METHODS

AT_ROOT = Outcome(Status.MINIMUM, "This is a root.")
AT_MULTIPLE_ROOT = Outcome(Status.FLAT, "This is a multiple root, or several that rounding cannot tell apart.")
AT_ROOTLESS_SADDLE = Outcome(
    Status.NOT_A_ROOT, "This is a saddle of |g|^2, where g' vanishes but g does not. Try newq-safe, or another start."
)
MERELY_SMALL = Outcome(
    Status.NOT_A_ROOT,
    "The gradient of |g|^2 is below gtol, but g is only small or flat here, as it is short of a multiple root. "
    "Try newq-safe, which does not rely on the gradient's size.",
)
NO_ROOT_AHEAD = Outcome(
    Status.DIVERGED,
    "|g| levels out or fades away without reaching a root. Try another start, or look for every root in a box.",
)
AT_BRANCH_CUT = Outcome(
    Status.STALLED,
    "No step lowers |g|, yet this is no root: g has a branch cut or another singularity here. "
    "Try another start, or look for every root in a box.",
)
# In the order of their causes in roots.c.
ROOT_OUTCOMES = (AT_ROOT, AT_MULTIPLE_ROOT, AT_ROOTLESS_SADDLE, MERELY_SMALL, NO_ROOT_AHEAD, AT_BRANCH_CUT)
# In units of |z| at the start, or of 1: how far to look around for a way down, and where to give up the chase.
_ROOT_REACH, _FAR_AWAY = 1e3, 1e50
# Along a branch cut, or where g' has overflowed, every survey would find a point that is slightly lower.
_MOST_SURVEYS = 30


def squared_modulus(g: complex, slope: complex, bend: complex) -> tuple[float, np.ndarray, np.ndarray]:
    """|g|^2 with its gradient and Hessian, from g, g' and g''."""
    g, slope, bend = complex(g), complex(slope), complex(bend)
    w, s = g.conjugate() * slope, g.conjugate() * bend
    square = slope.real * slope.real + slope.imag * slope.imag
    hessian = [[2 * (square + s.real), -2 * s.imag], [-2 * s.imag, 2 * (square - s.real)]]
    return g.real * g.real + g.imag * g.imag, np.array([2 * w.real, -2 * w.imag]), np.array(hessian)


def solve_roots(
    objective: Objective, start: np.ndarray, options: Options, methods: Mapping[str, Method] = METHODS
) -> Result:
    method, constants = options.pick(methods)
    run = Run(objective, start, options)
    holomorphic: Any = objective.holomorphic

    def at(z: complex) -> Jet:
        run.nfev += 1
        return jet_of(z, *holomorphic(complex(z)))

    if options.method != DEFAULT_METHOD:
        return run.result(run.follow(_judged_as_root(run, at, method(run, **constants))))
    first = at(complex(*start))
    if np.isfinite(first.g):
        run.best = run.best._replace(fun=0.0)  # |g|^2 may overflow where g does not, and that is no bad start
    outcome = run.follow(_as_points(_descend_to_root(at, first)))
    run.best = run.point
    return run.result(outcome)


def _descend_to_root(at: JetAt, here: Jet) -> Generator[Jet, None, Outcome]:
    """Newton's steps on g/g' where g looks like a power of z - root, and New Q-Newton's on |g|^2 elsewhere."""
    scale = max(abs(here.z), 1.0)
    last_target, last_step, surveys = np.complex128(np.nan), 1.0, 0
    while True:
        newton, size = -here.g / here.slope, abs(here.z)
        if abs(newton) <= EPSILON * size / 4 and is_slope_sound(at, here):
            return AT_ROOT
        if size > _FAR_AWAY * scale and not abs(newton) < size / _ROOT_REACH:
            return NO_ROOT_AHEAD

        there, order = None, apparent_order(here)
        target = moved(here.z, order * newton)
        # A multiple root is believed when it stays put while we move.
        is_credible = abs(order - 1) < 0.3 or abs(target - last_target) < last_step / 2
        if here.g and is_credible and 0.1 < order.real < 1e4:
            there = at(target)
        if here.g and (there is None or not abs(there.g) < abs(here.g)):
            there = backtracked(at, here, reflected_root_step(here))
        if there is None:
            if abs(newton) <= 4 * EPSILON * size and is_slope_sound(at, here):
                return AT_ROOT
            reach = _ROOT_REACH * max(scale, size)
            survey = survey_circles(at, here, 64 * EPSILON * (size or EPSILON * min(last_step, 1.0)), reach)
            if survey.root is not None:
                if survey.root != here.z:
                    yield at(survey.root)
                return AT_MULTIPLE_ROOT if survey.order > 1.9 else AT_ROOT
            there, surveys = survey.lower, surveys + 1
            if there is None or surveys > _MOST_SURVEYS:
                return AT_BRANCH_CUT if here.g and abs(newton) < reach else NO_ROOT_AHEAD
        last_target, last_step, here = target, abs(there.z - here.z), there
        yield here


def _as_points(jets: Generator[Jet, None, Outcome]) -> Steps:
    while True:
        try:
            z, *derivatives = next(jets)
        except StopIteration as end:
            return end.value
        yield Point(np.array([z.real, z.imag]), *squared_modulus(*derivatives))


def _judged_as_root(run: Run, at: JetAt, steps: Steps) -> Steps:
    """A minimiser's steps on |g|^2. Its end is a root if the default method, set off from there, stays."""
    outcome = yield from steps
    if outcome.status in (Status.NOT_FINITE, Status.MAX_ITERATIONS, Status.STOPPED):
        return outcome
    end = np.complex128(complex(*run.point.x))
    tolerance = 1e-6 * max(abs(end), min(abs(complex(*run.start) - end), 1.0))
    jets = _descend_to_root(at, at(end))
    try:
        for _ in range(100):
            if abs(next(jets).z - end) > tolerance:
                break
    except StopIteration as verdict:
        if verdict.value.success:
            return verdict.value
    if outcome.status == Status.SADDLE:
        return AT_ROOTLESS_SADDLE
    return MERELY_SMALL if outcome.success or outcome is STOPPED_SHORT else outcome
