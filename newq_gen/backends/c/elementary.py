"""Our own elementary functions, which vectorise. Code that uses them anywhere does so throughout, for the same bits."""

from ..templates import render

_LARGE_ANGLE, _LARGE_EXPONENT = "fabs({}) > NEWQ_LARGEST_ANGLE", "fabs({}) > NEWQ_LARGEST_EXPONENT"
# Each has a plain form in elementary.c. Under this condition, that does not serve and libm's is called.
_MISSES = {
    "exp": "",
    "expm1": "{} > NEWQ_LARGEST_EXPONENT",
    "log": "newq_is_abnormal({})",
    "log1p": "newq_is_abnormal(1 + {})",
    "sin": _LARGE_ANGLE,
    "cos": _LARGE_ANGLE,
    "sinh": _LARGE_EXPONENT,
    "cosh": _LARGE_EXPONENT,
    "tanh": "",
}
OWN = {name: f"newq_{name}" for name in _MISSES}
TOGETHER = "sin", "cos"  # of one argument, they cost little more than either
# Calls that come to a few instructions, with no branch.
BRANCH_FREE = "sqrt", "abs", "max", "min", "sign", "rough_log"


def elementary_definitions(is_library: bool) -> str:
    return render("elementary.c.jinja", functions=_MISSES, groups=[*zip(_MISSES), TOGETHER], is_library=is_library)
