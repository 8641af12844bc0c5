"""A problem in a few lines, for people to read."""

from collections.abc import Sequence

from ..kinds import ProblemKind
from .families import Family, LoweredConstraint
from .text import describe

_LENGTH = 1500
_LINES = 12


def statement(kind: ProblemKind, families: Sequence[Family], loss: str | None, scale: float) -> list[str]:
    count = sum(len(family.terms) for family in families)
    if kind.has_data:
        return [" = ".join(describe(family.terms[0], _LENGTH) for family in families)]
    lines, room, length = [], _LINES, _LENGTH // min(count, _LINES)
    for loops, terms in families:
        if loops and room:
            ranges = (
                f"{describe(index)} from {describe(start)} to {describe(stop - 1)}" for index, start, stop in loops
            )
            lines.append(f"for {', '.join(ranges)}:")
        lines += ["    " * bool(loops) + describe(term, length) + " = 0" * kind.seeks_zero for term in terms[:room]]
        room -= len(terms[:room])
    lines += [f"and {count - _LINES} more"] * (count > _LINES)
    return lines + [f"with the loss {loss}, at the scale {scale:g}"] * (loss is not None)


def subject_to(constraints: Sequence[LoweredConstraint]) -> list[str]:
    lines = [f"    {'' if each.label is None else f'{each.label:.60}: '}{each.text}" for each in constraints[:_LINES]]
    lines += [f"    and {len(constraints) - _LINES:,} more"] * (len(constraints) > _LINES)
    return ["subject to", *lines] if lines else []
