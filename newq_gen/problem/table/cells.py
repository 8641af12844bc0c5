"""What a single cell holds: a number, a date, a word or nothing."""

import enum
import re
from collections.abc import Sequence

# Workbooks and data frames hold some cells as numbers already.
Cell = str | float

COMMENT_MARKS = ("#", "%", "//", "!")
GROUPING = " '\u2019\xa0\u202f\u2009"
OTHER_MARK = {".": ",", ",": "."}
NUMBER = {
    mark: re.compile(
        rf"[-+\u2212]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{GROUPING}]\d{{3}})+)(?:[{mark}]\d+)?|[{mark}]\d+"
        + (r"|\d+\." if mark == "." else "")
        + r")(?:[eEdD][-+\u2212]?\d+)?"
    )
    for mark, other in OTHER_MARK.items()
}
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "-", "--", "\u2013", "\u2014"}
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"""(?:[a-z]{{3,9}},?\ )?  # a weekday
    (?: \d{{1,4}}([-/.])\d\d?\1\d{{1,4}}(?!\d) | (?:\d\d?\.?[-/\ ]?)?{_MONTH}[-/,\ ]*\d | \d\d?[-/\ ]{_MONTH}$
      | \d{{4}}(?:[-/]\d\d|-?[qw]\d\d?)$ | \d\d?/\d{{4}}$ | \d{{8}}t\d | \d{{4}}年 | -?\d+\ days?\b | \d+:\d\d )""",
    re.VERBOSE | re.IGNORECASE,
)
# Text such as "<0.5" or "3 V" is a damaged value, where "1/s" and "10^3 Pa" are units.
_ALMOST_A_NUMBER = re.compile(r"\s*(?!1\s*/|10\s*[\^*⁻²³⁴-⁹])[^\w(\[]{0,3}\d")
_FORMULA = re.compile(r"=[^=]")


class Merged(float):
    """The number of a workbook's merged cell, in a row below its first."""


class Aggregate(float):
    """The value of a workbook's formula over a range of its own column, such as a total."""


class Kind(enum.Enum):
    EMPTY = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()  # or a time of day, or a duration
    DAMAGED = enum.auto()  # meant as a number
    WORD = enum.auto()


def kind_of(cell: Cell) -> Kind:
    if not isinstance(cell, str) or is_number(cell):
        return Kind.NUMBER
    if is_missing(cell):
        return Kind.EMPTY
    if _DATE.match(cell.strip()):
        return Kind.DATE
    return Kind.DAMAGED if _ALMOST_A_NUMBER.match(cell) or is_formula(cell) or is_error(cell) else Kind.WORD


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().casefold() in _MISSING


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(pattern.fullmatch(cell.strip()) for pattern in NUMBER.values())


def is_formula(cell: Cell) -> bool:
    return isinstance(cell, str) and _FORMULA.match(cell) is not None


def is_error(cell: str) -> bool:
    """Excel's error values, such as #N/A and #DIV/0!."""
    return re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|#{3,})", cell.strip()) is not None


def is_comment(cells: Sequence[Cell]) -> bool:
    first = cells[0].lstrip() if cells and isinstance(cells[0], str) else ""
    return first.startswith(COMMENT_MARKS) and not is_error(first)


def filled_width(cells: Sequence[Cell]) -> int:
    """The number of cells, less the empty ones at the end."""
    width = len(cells)
    while width and not str(cells[width - 1]).strip():
        width -= 1
    return width


def as_texts(cells: Sequence[Cell]) -> list[str]:
    return [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]
