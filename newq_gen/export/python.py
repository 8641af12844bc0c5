"""A problem as a Python module that needs NumPy alone."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..backends.code import Code
from ..backends.numpy.load import NumpyBackend
from ..backends.numpy.printer import bracketed, number_text, quoted
from ..backends.numpy.source import NumpySource, numpy_kernels
from ..backends.templates import render
from ..errors import ProblemError
from ..problem.problem import Problem
from ..program.build import build_program
from ..program.program import Program
from ..runtime.packing import pack
from ..runtime.parameters import Parameters
from .embed import Name, embed, runtime_names
from .summary import summary

_LITERAL_LIMIT = 200  # a longer array is packed
_WIDTH = 88  # of data, which leaves room for its name and margin
_SUSPECT_LIMIT = 60  # operations that a message about a NaN can name
_ALWAYS_EMBEDDED = Name("layout", "Layout"), Name("solver.options", "Options"), Name("solver.objective", "Objective")
_OF_A_RESULT = "success", "values"  # what only users read
_TEXT = re.compile(r'""".*"""|"[^"\n]*"' + r"|'(?:[^'\\\n]|\\.)*'")  # strings, in the forms that generated code has


def python_module(problem: Problem) -> str:
    program = build_program(problem)
    parameters = problem.parameter_table(program.formula.integers)
    NumpyBackend(Code(program)).check_indices(parameters.defaults)
    source = NumpySource(program, is_for_file=True)
    solve = program.is_sparse and problem.traits.solve_sparse or problem.traits.solve
    assert solve
    kernels, data = _kernels(source, program), _data(problem, parameters, source)
    calls = render("calls.py.jinja", algorithm=solve.__name__)
    code = _TEXT.sub("", calls + kernels + data)
    home = Name(solve.__module__.partition(".")[2], solve.__name__)
    wanted = [*runtime_names(code), *_ALWAYS_EMBEDDED, home]
    from_scipy = [Name("scipy", name) for name in ("special", "stats") if re.search(rf"\b{name}\.\w", code)]
    attributes = [*re.findall(r"\.(\w+)", code), *_OF_A_RESULT]
    imports, embedded = embed(wanted, attributes, [Name("numpy as np"), *from_scipy])
    parts = {"imports": imports, "calls": calls, "kernels": kernels, "embedded": embedded, "data": data}
    return render("module.py.jinja", summary=summary(problem, program), **parts)


def _kernels(source: NumpySource, program: Program) -> str:
    names = numpy_kernels(program)
    functions = [*map(source.kernel, names), source.value_faults(_SUSPECT_LIMIT)]
    if program.index_checks:
        functions.append(source.index_faults())
    return render(
        "kernels.py.jinja",
        functions="\n\n\n".join(functions),
        has_index_checks=bool(program.index_checks),
        names=names,
        is_complex=program.formula.is_complex,
    )


def _data(problem: Problem, parameters: Parameters, source: NumpySource) -> str:
    sampler = problem.sampler
    drawn = problem.columns if sampler else ()
    settings = {name: getattr(parameters, name, None) for name in ("integers", "sizes", "columns", "sigma", "unknowns")}
    return render(
        "data.py.jinja",
        tables={name: _literal(table.flat_values) for name, table in source.tables.items()},
        has_sigma=problem.sigma_name is not None,
        table=type(parameters).__name__,
        shapes=_literal(problem.layout.shapes),
        is_complex=problem.layout.is_complex,
        defaults=_literal({name: array for name, array in parameters.defaults.items() if name not in drawn}),
        settings={name: _literal(value) for name, value in settings.items() if value},
        starts=_literal(problem.starts),
        bounds=problem.bounds and _literal(problem.bounds),
        sampler=sampler and _literal((_distributions(sampler.distributions), sampler.shapes, sampler.batch)),
    )


class _Source(str):
    """Text that is code already."""


def _literal(value: Any) -> str:
    """Source for plain data, on several lines if it is long."""
    if isinstance(value, str):
        return value if isinstance(value, _Source) else quoted(value)
    if isinstance(value, Mapping):
        return _items("{", (f"{quoted(key)}: {_literal(item)}" for key, item in value.items()), "}")
    if isinstance(value, list):
        return _items("[", map(_literal, value), "]")
    if isinstance(value, tuple):
        return _items("(", map(_literal, value), ")") if len(value) != 1 else f"({_literal(value[0])},)"
    if not isinstance(value, np.ndarray):
        return number_text(value.item() if isinstance(value, np.generic) else value)
    if value.ndim == 0:
        return number_text(value.item())
    if value.size > 3 and value.tobytes() == value.flat[0].tobytes() * value.size:
        return f"np.full({value.shape}, {number_text(value.flat[0].item())})"
    if value.size <= _LITERAL_LIMIT:
        return _items("np.array([", map(_literal, value.tolist()), "])") if value.size else f"np.zeros({value.shape})"
    text = pack(value)
    lines = (f'    "{text[k : k + _WIDTH]}"' for k in range(0, len(text), _WIDTH))
    return "\n".join(["unpack(", f'    "{value.dtype.name}",', f"    {value.shape},", *lines]) + ",\n)"


def _items(opening: str, items: Iterable[str], closing: str) -> str:
    texts = list(items)
    if any("\n" in text for text in texts):
        return "\n".join([opening, *(textwrap.indent(text, "    ") + "," for text in texts), closing])
    return "\n".join(bracketed(opening, texts, closing, _WIDTH))


def _distributions(frozen: Mapping[str, Any]) -> dict[str, _Source]:
    """Calls of scipy.stats that make these distributions again."""
    from scipy import stats

    calls = {}
    for name, distribution in frozen.items():
        family = getattr(getattr(distribution, "dist", None), "name", "")
        if type(distribution).__name__ == "multivariate_normal_frozen":
            family, arguments = "multivariate_normal", [_literal(distribution.mean), _literal(distribution.cov)]
        elif family and type(getattr(stats, family, None)) is type(distribution.dist):
            arguments = [_literal(np.asarray(argument)) for argument in distribution.args]
            arguments += [f"{key}={_literal(np.asarray(argument))}" for key, argument in distribution.kwds.items()]
        else:
            raise ProblemError(
                f"the distribution of {name} cannot be written to a file; use one that scipy.stats names"
            )
        calls[name] = _Source(_items(f"stats.{family}(", arguments, ")"))
    return calls
