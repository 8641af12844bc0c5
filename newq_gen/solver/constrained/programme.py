"""What the solver knows of a problem with constraints or kinks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...result import Hessian

# What a row c asks for: c = 0; c <= 0; and c <= 0 as the other side of the constraint in the row before it.
EQUAL, AT_MOST, OTHER_SIDE = "=", "<", "+"
# Kinks are few if they add no more inequalities than this.
_FEW_KINKS = 16


class Constraint(NamedTuple):
    """One item of the user's list or mapping. Stored pickles hold this class by name."""

    label: str | None
    text: str  # as a report shows it
    shape: tuple[int, ...]


@dataclass(frozen=True)
class Outline:
    """A programme's variables z are the user's, and then those that stand for kinks. Its rows come in that order too.

    A row is the left side less the right, or the reverse for ``>=``. The user's rows run through the entries of each
    constraint in turn, with two rows for an entry that has two sides.
    """

    constraints: Sequence[Constraint] = ()
    own_rows: Sequence[tuple[int, str]] = ()  # runs: the number of passes, and what each row of a pass asks for
    added_rows: Sequence[tuple[int, str]] = ()
    added_variables: Sequence[tuple[int, float]] = ()  # runs: how many, and their lower bound

    @cached_property
    def senses(self) -> np.ndarray:
        """What each row asks for."""
        runs = [np.tile(list(senses), passes) for passes, senses in (*self.own_rows, *self.added_rows)]
        return np.concatenate(runs)

    @cached_property
    def own_count(self) -> int:
        return sum(passes * len(senses) for passes, senses in self.own_rows)

    @cached_property
    def floors(self) -> np.ndarray:
        """The lower bounds of the added variables."""
        return np.concatenate([np.zeros(0), *(np.full(count, floor) for count, floor in self.added_variables)])

    @cached_property
    def has_few_kinks(self) -> bool:
        return bool(np.count_nonzero(self.senses[self.own_count :] != EQUAL) <= _FEW_KINKS)

    def by_entry(self, rows: np.ndarray) -> np.ndarray:
        """From a number for each row to one for each entry of the user's constraints. Two sides add up."""
        return np.bincount(self._entries, rows[: self.own_count])

    def violations(self, rows: np.ndarray) -> np.ndarray:
        """Of each entry, from the values of the rows."""
        return self.by_entry(np.where(self.senses == EQUAL, abs(rows), np.maximum(rows, 0.0)))

    def split(self, entries: np.ndarray) -> list[np.ndarray]:
        """An array for each constraint, in its shape."""
        parts, first = [], 0
        for constraint in self.constraints:
            parts.append(entries[first : (first := first + math.prod(constraint.shape))].reshape(constraint.shape))
        return parts

    @cached_property
    def _entries(self) -> np.ndarray:
        return np.cumsum(self.senses[: self.own_count] != OTHER_SIDE) - 1


@dataclass(kw_only=True)
class Programme:
    """The kernels, with their parameters bound. A sparse matrix keeps its pattern from one call to the next."""

    outline: Outline
    lifted: Callable[[np.ndarray], np.ndarray]  # from x to the added variables, each at the value that it stands for
    smooth_value: Callable[[np.ndarray], float]  # this and the rest take z
    smooth_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]]
    smooth_rounding: Callable[[np.ndarray], np.ndarray]  # one bound
    constraints_values: Callable[[np.ndarray], np.ndarray]
    constraints: Callable[[np.ndarray], tuple[np.ndarray, Hessian]]  # the rows and their Jacobian
    constraints_rounding: Callable[[np.ndarray], np.ndarray]
    # Takes a weight for each row, and last the objective's. Gives the weighted sum, its gradient and its Hessian.
    lagrangian: Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray, Hessian]]

    def with_added(self, x: np.ndarray) -> np.ndarray:
        """The z that stands for ``x``."""
        return np.r_[x, self.lifted(x)] if self.outline.floors.size else x

    def own_rows(self, x: np.ndarray) -> np.ndarray:
        return self.constraints_values(self.with_added(x))[: self.outline.own_count]
