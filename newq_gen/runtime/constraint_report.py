"""Constraints in words: their names in a message, and the tables of a report."""

import numpy as np

from ..layout import listing
from ..solver.constrained.programme import EQUAL, Constraint, Outline

_LONGEST_NAME = 60
_MOST_NAMED, _MOST_INDICES, _MOST_CONSTRAINTS = 8, 4, 20


def named_entries(outline: Outline, is_chosen: np.ndarray) -> str:
    """The constraints that have a chosen entry, and which those are unless all are chosen."""
    names = [
        _constraint_name(constraint) + ("" if chosen.all() else f" at {_indices(chosen)}")
        for constraint, chosen in zip(outline.constraints, outline.split(is_chosen), strict=True)
        if chosen.any()
    ]
    more = [f"and {len(names) - _MOST_NAMED} more"] if len(names) > _MOST_NAMED else []
    return "; ".join(names[:_MOST_NAMED] + more)


def binding_table(outline: Outline, weights: np.ndarray) -> list[tuple[str, ...]]:
    """An equality always binds. A long table has room only for those that do."""
    multipliers = outline.by_entry(weights)
    binds = (multipliers != 0) | (outline.by_entry(outline.senses == EQUAL) > 0)
    rows: list[tuple[str, ...]] = []
    for constraint, own, bind in zip(outline.constraints, *map(outline.split, (multipliers, binds)), strict=True):
        state = f"{bind.sum():,} of {bind.size:,} bind" if bind.ndim else "binds" if bind else "idle"
        rows.append((_short_name(constraint), state, *([_multiplier_range(own[bind])] if bind.any() else [])))
    if len(rows) <= _MOST_CONSTRAINTS:
        return rows
    binding = [row for row in rows if len(row) > 2]
    shown = binding[: _MOST_CONSTRAINTS // 2]
    return [
        *shown,
        ("...", f"{len(binding) - len(shown):,} of {len(rows) - len(shown):,} more bind", "in .multipliers"),
    ]


def conflict_table(outline: Outline, values: np.ndarray, blame: np.ndarray) -> list[tuple[str, ...]]:
    amounts, is_blamed = outline.split(outline.violations(values)), outline.split(outline.by_entry(blame) > 0)
    rows: list[tuple[str, ...]] = []
    for constraint, amount, blamed in zip(outline.constraints, amounts, is_blamed, strict=True):
        if blamed.any():
            state = f"{blamed.sum():,} of {blamed.size:,} violated, by up to" if blamed.ndim else "violated by"
            rows.append((_short_name(constraint), f"{state} {amount.max():.3g}"))
    shown = rows if len(rows) <= _MOST_CONSTRAINTS else rows[: _MOST_CONSTRAINTS // 2]
    return rows if shown is rows else [*shown, ("...", f"{len(rows) - len(shown):,} more are violated")]


def _constraint_name(constraint: Constraint) -> str:
    name = constraint.text if constraint.label is None else constraint.label
    return name if name.isprintable() else repr(name)


def _short_name(constraint: Constraint) -> str:
    name = _constraint_name(constraint)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME // 2]} ... {name[-_LONGEST_NAME // 3 :]}"


def _indices(is_chosen: np.ndarray) -> str:
    return listing(map(str, np.argwhere(is_chosen).tolist()), _MOST_INDICES)


def _multiplier_range(multipliers: np.ndarray) -> str:
    low, high = f"{multipliers.min():.6g}", f"{multipliers.max():.6g}"
    return f"multiplier {low}" if low == high else f"multipliers {low} to {high}"
