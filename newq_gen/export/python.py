"""A problem as a Python module that needs NumPy alone."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..backends.code import Code
from ..backends.numpy.load import NumpyBackend
from ..backends.numpy.printer import bracketed, number_text, quoted
from ..backends.numpy.source import NumpySource
from ..backends.templates import render
from ..driver.errors import ProblemError
from ..graph.build import build_program
from ..model import ALGORITHMS
from ..problem.problem import Problem
from ..runtime.packing import pack
from .embed import embed
from .summary import summary

_LITERAL_LIMIT = 200  # a longer array is packed
_SUSPECT_LIMIT = 60  # operations that a message about a NaN can name
_HOMES = {
    "driver.layout": ["Layout"],
    "runtime.dense_chain": ["DenseChain"],
    "runtime.faults": ["Fault", "likeliest_fault", "refuse_faults"],
    "runtime.kernels": ["Straight", "complex_kernels", "real_kernels"],
    "runtime.loops": ["loop"],
    "runtime.packing": ["unpack"],
    "runtime.parameters": ["Parameters"],
    "runtime.sampling": ["Sampler"],
    "runtime.solver": ["Solver"],
    "runtime.sparse_chain": ["SparseChain"],
    "runtime.stages": ["Block", "Local", "Stage"],
}


def python_module(problem: Problem) -> str:
    program = build_program(problem)
    parameters = problem._parameter_table(program.formula.integers)
    NumpyBackend(Code(program)).check_indices(parameters.defaults)
    source = NumpySource(program)
    module, algorithm = ALGORITHMS["sparse" if program.is_sparse else problem.kind]
    functions = [
        source.kernels(),
        source.value_faults(_SUSPECT_LIMIT),
        *[source.index_faults()] * bool(program.index_checks),
    ]
    settings = {
        "integers": parameters.integers,
        "sizes": parameters.sizes,
        "columns": parameters.columns,
        "sigma": parameters.sigma,
        "unknowns": parameters.unknowns,
    }
    sampler = problem.sampler
    defaults = {name: array for name, array in parameters.defaults.items() if not (sampler and name in problem.columns)}
    fields = {
        "kernels": render(
            "kernels.py.jinja",
            functions="\n\n\n".join(functions),
            has_index_checks=bool(program.index_checks),
            has_residuals=program.residuals is not None,
            is_complex=problem.layout.is_complex,
        ),
        "data": render(
            "data.py.jinja",
            tables={name: _literal(np.ravel(table.values)) for name, table in source.tables.items()},  # type: ignore[arg-type]
            algorithm=algorithm,
            shapes=_literal(problem.layout.shapes),
            is_complex=problem.layout.is_complex,
            defaults=_literal(defaults),
            settings={name: _literal(value) for name, value in settings.items() if value},
            starts=_literal(problem.starts),
            bounds=problem.bounds and _literal(problem.bounds),
            sampler=sampler and _literal((_distributions(sampler.distributions), sampler.shapes, sampler.batch)),
        ),
    }
    code = re.sub(r'""".*"""|"[^"\n]*"', "", "".join(fields.values()))
    wanted = [(home, name) for home, names in _HOMES.items() for name in names if re.search(rf"\b{name}\(", code)]
    wanted += [(f"driver.{module}", algorithm), *[("runtime.stages", "VARIABLES")] * ("(VARIABLES," in code)]
    imports = [
        ("numpy as np", ""),
        *[("scipy", "special")] * ("special." in code),
        *[("scipy", "stats")] * bool(sampler),
    ]
    statements, embedded = embed(wanted, imports)
    return render("module.py.jinja", summary=summary(problem, program), imports=statements, embedded=embedded, **fields)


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
    lines = (f'    "{text[k : k + 96]}"' for k in range(0, len(text), 96))
    return "\n".join(["unpack(", f'    "{value.dtype.name}",', f"    {value.shape},", *lines]) + ",\n)"


def _items(opening: str, items: Iterable[str], closing: str) -> str:
    texts = list(items)
    if any("\n" in text for text in texts):
        return "\n".join([opening, *(textwrap.indent(text, "    ") + "," for text in texts), closing])
    return "\n".join(bracketed(opening, texts, closing, 88))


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
