"""The problems of the benchmarks, each in the form that suits each tool.

``with_sums()`` is a ``Problem`` with ``Sum``. ``term_by_term(x, lib)`` is a scalar formula for sympy, SymEngine or
CasADi, whichever ``lib`` is. ``vectorised(x, lib)`` is for NumPy or a library like it. sympy is imported only when it
is needed, so that it does not count in a peer's memory.
"""

import itertools
import runpy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

PROBLEMS = Path(__file__).parents[1] / "problems"


class Case(ABC):
    @property
    @abstractmethod
    def point(self) -> np.ndarray:
        """Where derivatives are timed and solves start."""

    @abstractmethod
    def with_sums(self) -> Any: ...

    @abstractmethod
    def terms(self, x: Sequence[Any], lib: Any) -> list[Any]: ...

    @abstractmethod
    def vectorised(self, x: Any, lib: Any) -> Any: ...

    def for_jax_gradient(self, x: Any, lib: Any) -> Any:
        return self.vectorised(x, lib)

    def term_by_term(self, x: Sequence[Any], lib: Any) -> Any:
        terms = self.terms(x, lib)
        return lib.Add(*terms) if hasattr(lib, "Add") else sum(terms)

    def written_out(self) -> Any:
        """A ``Problem`` with no ``Sum``."""
        import sympy as sp

        from newq_gen import Problem

        x = sp.symbols(f"x:{len(self.point)}")
        return Problem(self.term_by_term(x, sp), x, start=self.point)


@dataclass(frozen=True)
class ABChain(Case):
    """The model "paper" leaves out the first link between two beads, and "stillinger" keeps it."""

    sequence: str
    model: str = "stillinger"

    @property
    def point(self) -> np.ndarray:
        return np.random.default_rng(1).uniform(-0.5, 0.5, len(self.sequence) - 2)

    @property
    def coupling(self) -> np.ndarray:
        xi = np.array([1.0 if bead == "A" else -1.0 for bead in self.sequence])
        return (1 + xi[:, None] + xi + 5 * np.outer(xi, xi)) / 8

    def with_sums(self) -> Any:
        return _from_catalogue("ab_chain")(self.sequence, self.model)

    def terms(self, x: Sequence[Any], lib: Any) -> list[Any]:
        n, coupling = len(self.sequence), self.coupling
        terms = [(1 - lib.cos(x[k])) / 4 for k in range(n - 2)]
        for a in range(n - 2):
            along, across = int(self.model == "stillinger"), 0
            for b, angle in enumerate(itertools.accumulate(x[k] for k in range(a, n - 2)), a + 2):
                along, across = along + lib.cos(angle), across + lib.sin(angle)
                r2 = along**2 + across**2
                terms.append(4 * (r2**-6 - float(coupling[a, b]) * r2**-3))
        return terms

    def vectorised(self, x: Any, lib: Any) -> Any:
        a, b = np.triu_indices(len(self.sequence), 2)
        first = a + (self.model == "paper")
        links = lib.concatenate([lib.zeros(1), lib.cumsum(x)])
        px, py = (lib.concatenate([lib.zeros(1), lib.cumsum(trig(links))]) for trig in (lib.cos, lib.sin))
        r2 = (px[first] - px[b]) ** 2 + (py[first] - py[b]) ** 2
        return lib.sum(1 - lib.cos(x)) / 4 + lib.sum(4 * (r2**-6 - self.coupling[a, b] * r2**-3))


@dataclass(frozen=True)
class LennardJones(Case):
    atoms: int

    @property
    def point(self) -> np.ndarray:
        side = int(np.ceil(self.atoms ** (1 / 3)))
        grid = 1.1 * np.indices((side, side, side)).reshape(3, -1).T[: self.atoms]
        return (grid + np.random.default_rng(0).uniform(-0.1, 0.1, grid.shape)).ravel()

    def with_sums(self) -> Any:
        return _from_catalogue("lennard_jones")(self.atoms)

    def terms(self, x: Sequence[Any], lib: Any) -> list[Any]:
        pairs = itertools.combinations(range(self.atoms), 2)
        squares = (sum((x[3 * a + k] - x[3 * b + k]) ** 2 for k in range(3)) for a, b in pairs)
        return [4 * (r2**-6 - r2**-3) for r2 in squares]

    def vectorised(self, x: Any, lib: Any) -> Any:
        a, b = np.triu_indices(self.atoms, 1)
        r2 = sum((x[3 * a + k] - x[3 * b + k]) ** 2 for k in range(3))
        return lib.sum(4 * (r2**-6 - r2**-3))

    def for_jax_gradient(self, x: Any, lib: Any) -> Any:
        """Every pair twice, which spares the scatters. That halves the time of a gradient, but slows a Hessian."""
        position = x.reshape(-1, 3)
        s3 = (lib.sum((position[:, None] - position) ** 2, axis=-1) + lib.eye(self.atoms)) ** -3
        return 2 * lib.sum(s3 * s3 - s3)


@dataclass(frozen=True)
class Rosenbrock(Case):
    size: int

    @property
    def point(self) -> np.ndarray:
        return np.random.default_rng(0).uniform(-2, 2, self.size)

    def with_sums(self) -> Any:
        import sympy as sp

        from newq_gen import Problem

        i, x = sp.Symbol("i", integer=True), sp.IndexedBase("x", shape=(self.size,))
        valley = sp.Sum((x[i] - 1) ** 2 + 100 * (x[i + 1] - x[i] ** 2) ** 2, (i, 0, self.size - 2))
        return Problem(valley, [x], start=self.point)

    def terms(self, x: Sequence[Any], lib: Any) -> list[Any]:
        return [(x[k] - 1) ** 2 + 100 * (x[k + 1] - x[k] ** 2) ** 2 for k in range(self.size - 1)]

    def vectorised(self, x: Any, lib: Any) -> Any:
        return lib.sum((x[:-1] - 1) ** 2 + 100 * (x[1:] - x[:-1] ** 2) ** 2)


@dataclass(frozen=True)
class DoubleWells(Case):
    """A chain of double wells, from a start where the Hessian is indefinite."""

    size: int

    @property
    def point(self) -> np.ndarray:
        return np.random.default_rng(4).uniform(0.05, 0.4, self.size)

    def with_sums(self) -> Any:
        import sympy as sp

        from newq_gen import Problem

        i, x = sp.Symbol("i", integer=True), sp.IndexedBase("x", shape=(self.size,))
        wells = sp.Sum((x[i] ** 2 - 1) ** 2, (i, 0, self.size - 1))
        return Problem(wells + sp.Sum((x[i + 1] - x[i]) ** 2, (i, 0, self.size - 2)), [x], start=self.point)

    def terms(self, x: Sequence[Any], lib: Any) -> list[Any]:
        wells = [(x[k] ** 2 - 1) ** 2 for k in range(self.size)]
        return wells + [(x[k + 1] - x[k]) ** 2 for k in range(self.size - 1)]

    def vectorised(self, x: Any, lib: Any) -> Any:
        return lib.sum((x**2 - 1) ** 2) + lib.sum((x[1:] - x[:-1]) ** 2)


def fibonacci_sequence(length: int) -> str:
    """The usual AB test chains, for a length that is a Fibonacci number; else the start of the next one."""
    shorter, longer = "A", "B"
    while len(longer) < length:
        shorter, longer = longer, shorter + longer
    return longer[:length]


def _from_catalogue(name: str) -> Any:
    return runpy.run_path(str(PROBLEMS / f"{name}.py"))[name]


ABBBA = ABChain("ABBBA", "paper")
AB_10 = ABChain("ABBBABABAB", "paper")
AB_55 = ABChain(fibonacci_sequence(55))
