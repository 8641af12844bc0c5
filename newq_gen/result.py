"""What a solve returns, and how it prints."""

import html
import sys
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from .layout import Layout, Number

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Hessian: TypeAlias = "np.ndarray | csr_array"
Multipliers = list[Any] | dict[str, Any]  # of floats and arrays
_MOST_ROWS = 30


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
    INFEASIBLE = "infeasible"

    def __repr__(self) -> str:
        return repr(self.value)


SUCCESSES = Status.MINIMUM, Status.FLAT


class Step(NamedTuple):
    """Where the solver stood after ``nit`` steps, with the gradient's norm there."""

    x: np.ndarray
    fun: float
    nit: int
    gradient_norm: float


@dataclass(eq=False, repr=False)
class Result:
    """The end of a solve. The names are SciPy's where SciPy has one."""

    x: np.ndarray
    fun: float
    jac: np.ndarray
    hess: Hessian
    status: Status
    message: str
    nit: int
    nfev: int
    method: str
    seconds: float
    layout: Layout
    trace: list[Step] | None = None
    hits: int | None = None
    errors: dict[str, Number] | None = None
    covariance: np.ndarray | None = None

    @property
    def success(self) -> bool:
        return self.status in SUCCESSES

    @cached_property
    def values(self) -> dict[str, Number]:
        """Name to value, in each variable's own shape."""
        return self.layout.values(self.x)

    @property
    def multipliers(self) -> Multipliers | None:
        """A list or mapping like ``constraints``: how fast the minimum falls as each is loosened."""
        return None

    @property
    def violation(self) -> float:
        """The largest violation of a constraint."""
        return 0.0

    def _tables(self) -> list[list[tuple[str, ...]]]:
        return [self._facts(), self._variables()]

    def _facts(self) -> list[tuple[str, ...]]:
        """The report's first table: a label and a text in each row."""
        facts: list[tuple[str, ...]] = [
            ("status", str(self.status)),
            ("value", f"{self.fun:.10g}"),
            ("gradient norm", f"{np.hypot.reduce(self.jac, initial=0.0):.2g}"),
            ("method", self.method),
            ("steps", str(self.nit)),
            ("time", duration_text(self.seconds)),
        ]
        return facts if self.hits is None else [*facts, ("hits", str(self.hits))]

    def _variables(self) -> list[tuple[str, ...]]:
        """The report's second table, with a variable's name first in each row."""
        if self.layout.is_complex:
            return [(name, f"{number:.10g}") for name, number in self.values.items()]
        shown = self.x.size if self.x.size <= _MOST_ROWS else _MOST_ROWS // 2
        rows: list[tuple[str, ...]] = [(self.layout.label(i), f"{self.x[i]: .10g}") for i in range(shown)]
        return rows if shown == self.x.size else [*rows, ("...", f" {self.x.size - shown} more in .values")]

    def __repr__(self) -> str:
        return "\n\n".join([for_console(self.message), *map(_text_table, self._tables())])

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.message)}</p>{''.join(map(_html_table, self._tables()))}"


class DeferredResult(Result):
    """Where the solver never formed the Hessian, ``hess`` is made when it is first read.

    A pickle has the Hessian, unless that ``is_huge``. Then it has what makes it, if that ``is_portable``.
    """

    _is_huge = _is_portable = False

    def defer_hessian(self, make: Callable[[], Hessian], is_huge: bool = False, is_portable: bool = False) -> None:
        vars(self).pop("hess", None)
        self._make_hessian, self._is_huge, self._is_portable = make, is_huge, is_portable

    @cached_property
    def hess(self) -> Hessian:  # type: ignore[override]
        return self._make_hessian()

    def __getstate__(self) -> dict[str, object]:
        state = {name: value for name, value in vars(self).items() if name not in ("hess", "_make_hessian")}
        if self._is_portable:
            return state | {"_make_hessian": self._make_hessian}
        return state | {"hess": None if self._is_huge else self.hess}


def duration_text(seconds: float) -> str:
    """A time to three digits, in the unit that suits it."""
    if seconds >= 0.9995:
        return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:.0f} s"
    return f"{seconds * 1e3:.3g} ms" if seconds >= 0.9995e-3 else f"{seconds * 1e6:.3g} us"


def for_console(text: str) -> str:
    """With escapes for the letters that standard output lacks, so that printing a name such as θ cannot fail."""
    try:
        return text.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding)
    except (AttributeError, LookupError, TypeError):  # no stream, or one that takes any text
        return text


def _text_table(rows: list[tuple[str, ...]]) -> str:
    # A name may hold a line break or a terminal's escape code.
    cells = [[for_console(cell if cell.isprintable() else repr(cell)) for cell in row] for row in rows]
    widths = [max(len(row[i]) for row in cells if i < len(row)) for i in range(max(map(len, cells), default=0))]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _html_table(rows: list[tuple[str, ...]]) -> str:
    lines = (
        f'<tr><th style="text-align: left">{html.escape(label)}</th>'
        + "".join(f"<td>{html.escape(cell.strip())}</td>" for cell in cells)
        + "</tr>"
        for label, *cells in rows
    )
    return f"<table>{''.join(lines)}</table>"
