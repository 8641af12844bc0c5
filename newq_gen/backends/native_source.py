"""The C solvers' source, for models and exported files alike: the translation, and the C by hand that it calls."""

import functools
import operator
import re
from typing import Any

from ..kinds import ProblemKind, constrained
from ..linalg.kkt import DIAGONAL_ROUNDING
from ..linalg.sparse_kkt import SPARSE_PIVOT_FLOOR
from ..solver import outcomes, paper
from ..solver.constrained.run import InteriorRun
from ..solver.options import DEFAULT_ITERATIONS
from .native_structure import Structure
from .templates import needed_definitions, render, template_text
from .translate.program import Translation
from .translate.types import size_text

_BY_HAND = "runtime.c", "linear.c", "eigen.c", "supernodes.c", "kkt.c", "orthogonal.c", "host.c", "programme.c"
# What the C by hand may use of Python's constants.
_CONSTANTS = vars(outcomes) | {"DIAGONAL_ROUNDING": DIAGONAL_ROUNDING, "SPARSE_PIVOT_FLOOR": SPARSE_PIVOT_FLOOR}
# Each method's name in types.h, its function, and its constants as the glue names them.
_METHODS = (
    ("PLAIN", "newq", ", deltas, alpha, bounded"),
    ("RANDOM", "newq_random", ", alpha, bounded"),
    ("BACKTRACKING", "newq_backtracking", ", deltas, alpha, bounded, armijo, options->factor"),
    ("NEWTON", "newton", ""),
)


def by_hand(structure: Structure | None = None) -> str:
    """An exported file has its programme's ``structure``, and so needs one factorisation of the two."""
    factors = structure and ("by_plan" if structure.plan else "condensed")
    kkt = render("c/kkt.c.jinja", index="int64_t" if structure else "int32_t", factors=factors)
    return "\n".join(kkt if name == "kkt.c" else template_text(f"c/{name}") for name in _BY_HAND)


def solver_source(kind: ProblemKind | None, structure: Structure | None = None) -> str:
    """A kind's ordinary solver, an exported programme's interior method, or both. With neither, the interior method
    for any programme of a model.

    It stands on ``types.h``, and defines ``newq_default_options``. The ordinary solver adds ``newq_run``, the interior
    method ``newq_run_interior``, and the two together ``newq_run_kinked``, each with a function for its workspace.
    """
    written = by_hand(structure)
    translation = Translation(written, *([kind.run] if kind and kind.run else []), InteriorRun)
    defaults = paper.newq_backtracking.__kwdefaults__
    parts = [render("options.c.jinja", defaults=defaults, max_iterations=DEFAULT_ITERATIONS)]
    parts += [_ordinary_glue(translation, kind)] if kind else []
    parts += [_interior_glue(translation)] if structure or not kind else []
    if kind and structure:
        parts.append(render("kinked.c.jinja", has_few_kinks=structure.outline.has_few_kinks, rule=constrained))
    glue, translated = "\n".join(parts), translation.definitions()
    support = needed_definitions(written, translated + glue)
    for name in sorted(set(re.findall(r"NEWQ_(\w+)", support + glue)) & _CONSTANTS.keys()):
        declared = translation.declarations.constant(name, _CONSTANTS[name])
        assert declared.text == f"NEWQ_{name}", "the solver has another constant of this name"
    return "\n\n".join([template_text("c/clock.h").strip(), translation.constants(), support, translated, glue])


def _ordinary_glue(translation: Translation, kind: ProblemKind) -> str:
    assert kind.run
    calls = "__init__", "solve", "review", "finish", "unit_covariance"
    functions = {name: getattr(kind.run, name) for name in calls if hasattr(kind.run, name)}
    functions |= {name: getattr(paper, name) for _, name, _ in _METHODS}
    fields = _run_fields(translation, kind.run, functions)
    return render("solve.c.jinja", methods=_METHODS, has_rows=kind.is_least_squares, **fields)


def _interior_glue(translation: Translation) -> str:
    functions = {"__init__": InteriorRun.__init__, "solve": InteriorRun.solve}
    return render("interior.c.jinja", **_run_fields(translation, InteriorRun, functions))


def _run_fields(translation: Translation, cls: type, functions: dict[str, Any]) -> dict[str, object]:
    """The functions' signatures, the declaration of the run, and the workspace that it needs with any one of them."""
    entries = {name: translation.signature_of(function) for name, function in functions.items()}
    declarations = translation.declarations
    run = declarations.type_of(cls)
    work = functools.reduce(operator.or_, (entry.work for entry in entries.values()))
    return {
        "entries": entries,
        "run": f"{declarations.declaration(run, 'run')} = {declarations.initial(run, '&work')}",
        "work": size_text(declarations.size(run) + work),
    }
