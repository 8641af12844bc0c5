"""The source of the C solver. The library that models call and the exported files are made from the same fragments."""

from .templates import template_text

SOLVER_LIMIT = 2000  # variables in an exported file, whose workspace is about 20 dense Hessians

_CORE = (
    "objective.h",
    "loop.c",
    "linear.c",
    "eigen.c",
    "step.c",
    "descent.c",
    "probe.c",
    "verdict.c",
    "safe.c",
    "newq.c",
)
_LEAST_SQUARES = ("linearisation.c", "rounding.c", "gauss_newton.c")
_FRAGMENTS = {
    "minimize": ("minimize.c",),
    "roots": ("roots.c",),
    "fit": (*_LEAST_SQUARES, "amplitudes.c", "uncertainty.c", "fit.c"),
    "equations": (*_LEAST_SQUARES, "zeros.c", "equations.c"),
}
_FOR_EXPORT_ONLY = {"fit": ("covariance.c",)}


def solver_source(kind: str, is_exported: bool = True) -> str:
    """Defines ``newq_KIND`` and ``newq_KIND_work_size``. An exported file has the public types in its header."""
    names = [*_CORE, *_FRAGMENTS[kind]]
    names = [*names, *_FOR_EXPORT_ONLY.get(kind, ())] if is_exported else ["types.h", *names]
    return "\n".join(template_text(f"c/{name}") for name in names)
