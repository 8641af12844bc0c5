"""From the text of cells to numbers, with a decimal point or a decimal comma."""

import contextlib
import math
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...errors import ProblemError
from .cells import GROUPING, NUMBER, OTHER_MARK, Cell, Kind, is_formula, is_missing, is_number, kind_of

_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "\u2212": "-", "d": "e", "D": "e"} | dict.fromkeys(other + GROUPING))
    for mark, other in OTHER_MARK.items()
}
DATES = "convert the column to numbers, such as days or seconds since the first"
_TWO_READINGS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")


def parse_columns(
    columns: Mapping[str, Sequence[Cell]],
    where: Callable[[str, int], str],
    *,
    decimal: str | None = None,
    usual_marks: str = ".",
) -> dict[str, np.ndarray]:
    """Floats, with NaN for missing values. ``where(name, index)`` names a cell in messages.

    ``decimal`` is the decimal mark, if the user gave it. Otherwise the numbers themselves tell, and a mark is taken
    for decimal on no evidence (1.234) only if it is among the ``usual_marks`` of this kind of file.
    """
    texts = {name: [cell.strip() if isinstance(cell, str) else "" for cell in cells] for name, cells in columns.items()}
    proven = {name: proven_mark(cells) for name, cells in texts.items()}
    elsewhere = {mark for mark in proven.values() if mark}
    numbers = {}
    for name, cells in texts.items():
        mark = decimal or proven[name]
        if not decimal and (doubtful := _doubtful_cells(cells, mark)):
            own = {cells[index][-4] for index in doubtful}
            mark = None if mark or len(own) > 1 else _infer_mark(own.pop(), elsewhere, usual_marks)
            if mark is None:
                cell = cells[doubtful[0]]
                large, small = cell[:-4] + cell[-3:], f"{cell[:-4]}.{cell[-3:]}".rstrip("0").rstrip(".")
                raise ProblemError(
                    f"{where(name, doubtful[0])}: {cell!r} could be {large} or {small}; "
                    "give the decimal mark with --decimal (in Python, `decimal` of a Table)"
                )
        numbers[name] = _convert(columns[name], cells, mark or ".", name, where)
    return numbers


def proven_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and not _TWO_READINGS.fullmatch(cell):
            for mark, pattern in NUMBER.items():
                if pattern.fullmatch(cell):
                    return mark
    return None


def _doubtful_cells(cells: Sequence[str], mark: str | None) -> list[int]:
    """The indices of cells such as 1,234 that the rest of their column, with its proven ``mark``, does not explain."""
    suspects = ".," if mark is None else OTHER_MARK[mark]
    text = "".join(cells)
    if not any(suspect in text for suspect in suspects):
        return []
    # Among decimal points 1,234 may be a slip of the finger, unless a 1,234.5 shows that thousands are marked.
    if mark and proven_mark([cell for cell in cells if suspects in cell]) == mark:
        return []
    return [index for index, cell in enumerate(cells) if _TWO_READINGS.fullmatch(cell) and cell[-4] in suspects]


def _infer_mark(own: str, elsewhere: set[str], usual_marks: str) -> str | None:
    """The decimal mark of a column whose numbers all look like 1.234, from the other columns and the kind of file."""
    if elsewhere == {own} or (not elsewhere and own in usual_marks):
        return own
    if elsewhere == {OTHER_MARK[own]} and own not in usual_marks:
        return OTHER_MARK[own]
    return None


def _convert(
    cells: Sequence[Cell], texts: Sequence[str], mark: str, name: str, where: Callable[[str, int], str]
) -> np.ndarray:
    numbers = _convert_plain(texts, mark)
    for index in np.flatnonzero(~np.isfinite(numbers)).tolist():
        cell, text = cells[index], texts[index]
        if not isinstance(cell, str):
            numbers[index] = cell
        elif NUMBER[mark].fullmatch(text):
            numbers[index] = float(text.translate(_TO_PYTHON[mark]))
        elif is_number(text):
            raise ProblemError(f"{where(name, index)}: {text!r:.40} does not have the decimal mark {mark!r} in use")
        elif not is_missing(text) and not math.isinf(numbers[index]):
            raise ProblemError(f"{where(name, index)}: {text!r:.40} {_why_no_number(text)}")
        if math.isinf(numbers[index]):
            raise ProblemError(f"{where(name, index)}: {cell!r:.40} is not finite; leave it empty to skip the row")
    return numbers


def _why_no_number(text: str) -> str:
    if kind_of(text) is Kind.DATE:
        return f"is a date or a time, which has no unit or origin of its own; {DATES}"
    if is_formula(text):
        return "is a formula that was never calculated; open the file in a spreadsheet program, recalculate and save it"
    return "is not a number; correct it, or leave it empty to skip the row"


def _convert_plain(texts: Sequence[str], mark: str) -> np.ndarray:
    """The quick way, which leaves NaN for every cell that is not a plain number."""
    other, numbers, whole = OTHER_MARK[mark], [], "".join(texts)
    if "," not in whole and other not in whole and "_" not in whole:
        with contextlib.suppress(ValueError):
            return np.fromiter(map(float, texts), float, len(texts))
    for text in texts:
        try:
            numbers.append(math.nan if other in text or "_" in text else float(text.replace(",", ".")))
        except ValueError:
            numbers.append(math.nan)
    return np.array(numbers)
