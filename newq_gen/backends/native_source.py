"""The C solver's source, for models and exported files alike: the translation, and the C by hand that it calls."""

import re

from ..kinds import ProblemKind
from ..solver import outcomes, paper
from ..solver.options import DEFAULT_ITERATIONS
from .templates import needed_definitions, render, template_text
from .translate.program import Translation
from .translate.types import size_text

_BY_HAND = "runtime.c", "linear.c", "eigen.c", "orthogonal.c", "host.c"
# Each method's name in types.h, its function, and its constants as the glue names them.
_METHODS = (
    ("PLAIN", "newq", ", deltas, alpha, bounded"),
    ("RANDOM", "newq_random", ", alpha, bounded"),
    ("BACKTRACKING", "newq_backtracking", ", deltas, alpha, bounded, armijo, options->factor"),
    ("NEWTON", "newton", ""),
)


def by_hand() -> str:
    return "\n".join(template_text(f"c/{name}") for name in _BY_HAND)


def solver_source(kind: ProblemKind) -> str:
    """Defines ``newq_run``, ``newq_solver_work_size`` and ``newq_default_options``, on top of ``types.h``."""
    assert kind.run
    translation = Translation(by_hand(), kind.run)
    calls = "__init__", "solve", "review", "finish", "unit_covariance"
    functions = {name: getattr(kind.run, name) for name in calls if hasattr(kind.run, name)}
    functions |= {name: getattr(paper, name) for _, name, _ in _METHODS}
    entries = {name: translation.signature_of(function) for name, function in functions.items()}
    declarations = translation.declarations
    run = declarations.type_of(kind.run)
    glue = render(
        "solve.c.jinja",
        entries=entries,
        methods=_METHODS,
        defaults=paper.newq_backtracking.__kwdefaults__,
        max_iterations=DEFAULT_ITERATIONS,
        has_rows=kind.is_least_squares,
        run=f"{declarations.declaration(run, 'run')} = {declarations.initial(run, '&work')}",
        work=size_text(declarations.size(run) + translation.work()),
    )
    translated = translation.definitions()
    support = needed_definitions(by_hand(), translated + glue)
    for name in sorted(set(re.findall(r"NEWQ_(\w+)", support + glue)) & vars(outcomes).keys()):
        declarations.constant(name, getattr(outcomes, name))
    return "\n\n".join([template_text("c/clock.h").strip(), translation.constants(), support, translated, glue])
