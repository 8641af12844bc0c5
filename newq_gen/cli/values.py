"""The values of options: numbers, arrays, ranges and boxes."""

import cmath
import re
from collections.abc import Callable, Iterable
from typing import TypeVar, cast

from ..errors import ProblemError

_NEXT_NAME = re.compile(r"[,\s]+(?=[^\W\d]\w*'*=)")
_OUTER_COMMA = re.compile(r",(?![^()]*\))")

Numbers = complex | list[complex]
Range = tuple[Numbers | None, Numbers | None]
Assignments = dict[str, Numbers]
Ranges = dict[str, Range]
Parsed = TypeVar("Parsed")


def parse_number(text: str) -> float | complex:
    """A number such as ``-1.5e3`` or ``1+2j``, or a constant formula such as ``pi/4``."""
    try:
        number = complex(re.sub(r"(?<=[\d.])i\b", "j", text))
    except ValueError:
        from ..problem.formula.parser import parse_formula

        try:
            number = complex(parse_formula(text))
        except (ProblemError, TypeError):
            raise ProblemError(f"{text!r} is not a number") from None
    return number if number.imag else number.real


def parse_numbers(text: str) -> Numbers:
    """One number, or the list that ``1,2,3`` or ``[1, 2, 3]`` spells. Inner brackets are for the eye alone."""
    numbers = [parse_number(part) for part in _OUTER_COMMA.split(re.sub(r"[][]", "", text))]
    return numbers if len(numbers) > 1 else numbers[0]


def parse_range(text: str) -> Range:
    """``LOW:HIGH``, where a side that is left out is open."""
    if text.count(":") != 1:
        raise ProblemError(f"{text!r} is not a range such as 0:5, 0: or :5")
    low, high = (parse_numbers(side) if side.strip() else None for side in text.split(":"))
    return low, high


def parse_box(text: str) -> tuple[float, float, float, float]:
    """The value of ``--box``: left, right, bottom, top."""
    try:
        left, right, bottom, top = cast(list[float], parse_numbers(text))
        if left < right and bottom < top and cmath.isfinite(right - left + top - bottom):
            return left, right, bottom, top
    except (TypeError, ValueError):
        pass
    raise ProblemError(
        f"--box takes LEFT,RIGHT,BOTTOM,TOP with LEFT < RIGHT and BOTTOM < TOP, such as -2,2,-2,2, not {text!r}"
    )


def parse_assignments(option: str, texts: Iterable[str], parse: Callable[[str], Parsed]) -> dict[str, Parsed]:
    """The mapping that a repeated ``--option NAME=VALUE`` spells; ``x=1,y=2`` counts as two."""
    mapping = {}
    for text in texts:
        for assignment in _NEXT_NAME.split(text.strip()):
            name, _, value = (part.strip() for part in assignment.partition("="))
            if not name or not value:
                raise ProblemError(f"{option} takes NAME=VALUE, not {assignment!r}")
            if name in mapping:
                raise ProblemError(f"{option} gives {name} twice")
            try:
                mapping[name] = parse(value)
            except ProblemError as error:
                raise ProblemError(f"{option} {assignment}: {error}") from None
    return mapping
