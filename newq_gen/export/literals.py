"""Data as Python source."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..backends.numpy.printer import bracketed, number_text, quoted
from ..errors import ProblemError
from ..runtime.packing import pack

_LITERAL_LIMIT = 200  # a longer array is packed
_WIDTH = 88  # of data, which leaves room for its name and margin


class Source(str):
    """Text that is code already."""


def literal(value: Any) -> str:
    """Source for plain data, on several lines if it is long."""
    if value is None:
        return "None"
    if isinstance(value, str):
        return value if isinstance(value, Source) else quoted(value)
    if isinstance(value, Mapping):
        return _items("{", (f"{quoted(key)}: {literal(item)}" for key, item in value.items()), "}")
    if isinstance(value, list):
        return _items("[", map(literal, value), "]")
    if isinstance(value, tuple):
        return _items("(", map(literal, value), ")") if len(value) != 1 else f"({literal(value[0])},)"
    if not isinstance(value, np.ndarray):
        return number_text(value.item() if isinstance(value, np.generic) else value)
    if value.ndim == 0:
        return number_text(value.item())
    if value.size > 3 and value.tobytes() == value.flat[0].tobytes() * value.size:
        return f"np.full({value.shape}, {number_text(value.flat[0].item())})"
    if value.size <= _LITERAL_LIMIT:
        return _items("np.array([", map(literal, value.tolist()), "])") if value.size else f"np.zeros({value.shape})"
    text = pack(value)
    lines = (f'    "{text[k : k + _WIDTH]}"' for k in range(0, len(text), _WIDTH))
    return "\n".join(["unpack(", f'    "{value.dtype.name}",', f"    {value.shape},", *lines]) + ",\n)"


def _items(opening: str, items: Iterable[str], closing: str) -> str:
    texts = list(items)
    if any("\n" in text for text in texts):
        return "\n".join([opening, *(textwrap.indent(text, "    ") + "," for text in texts), closing])
    return "\n".join(bracketed(opening, texts, closing, _WIDTH))


def distribution_calls(frozen: Mapping[str, Any]) -> dict[str, Source]:
    """Calls of scipy.stats that make these distributions again."""
    from scipy import stats

    calls = {}
    for name, distribution in frozen.items():
        family = getattr(getattr(distribution, "dist", None), "name", "")
        if type(distribution).__name__ == "multivariate_normal_frozen":
            family, arguments = "multivariate_normal", [literal(distribution.mean), literal(distribution.cov)]
        elif family and type(getattr(stats, family, None)) is type(distribution.dist):
            arguments = [literal(np.asarray(argument)) for argument in distribution.args]
            arguments += [f"{key}={literal(np.asarray(argument))}" for key, argument in distribution.kwds.items()]
        else:
            raise ProblemError(
                f"the distribution of {name} cannot be written to a file; use one that scipy.stats names"
            )
        calls[name] = Source(_items(f"stats.{family}(", arguments, ")"))
    return calls
