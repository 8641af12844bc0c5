"""The ways to cut a file into rows of cells."""

import codecs
import csv
import functools
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...errors import ProblemError
from ...extras import require
from ...layout import listing
from .numbers import Cell, is_number

# The number of the line or row, counted from 1, and its cells.
Row = tuple[int, Sequence[Cell]]

# UTF-32 goes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950", "cp850", "cp437", "mac_roman")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
}
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_GAP = re.compile(r"\s{2,}|\t")
_REMARK = re.compile(r"(?<=\S)\s+#\s.*")


@dataclass(frozen=True)
class Grid:
    rows: Callable[[], Iterator[Row]]
    # " " for any run of blanks, "  " for runs of two or more, and "" in a workbook.
    delimiter: str = ""
    sheet: str | None = None
    text: str = field(default="", repr=False)

    @property
    def shows_gaps(self) -> bool:
        """Whether an empty cell leaves a trace. Between blanks it does not, and the later cells move left."""
        return not self.delimiter.startswith(" ")

    def is_indented(self, line: int) -> bool:
        return next(itertools.islice(_lines(self.text), line - 1, None), "").startswith("  ")

    def place(self, line: int) -> str:
        return f"line {line}" if self.sheet is None else f"sheet {self.sheet!r}, row {line}"


def readings(content: bytes, sheet: str | None) -> Iterator[list[Grid]]:
    """The grids of a workbook, or of a text in each encoding that it may have, the likeliest first."""
    if content.startswith(b"PK\x03\x04"):
        yield _sheets(content, sheet)
        return
    if sheet is not None:
        raise ProblemError("it is not an xlsx workbook, so it has no sheets")
    for magic, kind in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise ProblemError(f"it is {kind}; save it as CSV or xlsx")
    for text in _decodings(content):
        text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" in text:
            raise ProblemError("it is not a text file or an xlsx workbook; save it as CSV or xlsx")
        delimiters = [each for each in ("\t", ";", "|", " ", "  ", ",") if each in text or each == " "]
        yield [Grid(functools.partial(_split, text, each), each, text=text) for each in delimiters]


def _decodings(content: bytes) -> Iterator[str]:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if marked is None and abs(even - odd) > len(content[:4096]) / 4:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    try:
        yield content.decode(marked or "utf-8")
        return
    except UnicodeDecodeError as error:
        if marked:
            raise ProblemError(f"it begins as {marked.upper()} text, but is damaged at byte {error.start}") from None
    # Digits and delimiters are the same in every code page, so the right one is whichever spells the wanted headings.
    content = content.removeprefix(codecs.BOM_UTF8)
    yield content.decode("cp1252", errors="replace")
    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(content[:65536]) if not match.encoding.startswith("utf")]
    for encoding in dict.fromkeys(["utf-8", *guesses[:5], *_CODE_PAGES]):
        yield content.decode(encoding, errors="replace")


def _lines(text: str) -> Iterator[str]:
    """Piece by piece, since most grids are dropped after their first rows."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 65536) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _split(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter.startswith(" "):
        return _split_at_blanks(_lines(text), wide=delimiter == "  ")
    return _split_at(_lines(text), delimiter)


def _split_at_blanks(lines: Iterable[str], wide: bool) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if "#" in line:
            line = _REMARK.sub("", line)
        if wide:
            yield number, [cell.strip('"') for cell in _GAP.split(line.strip())]
        elif '"' in line:
            yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
        else:
            yield number, line.split()


def _split_at(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    lines = (_without_remark(line, delimiter) if "#" in line else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(_swallows_rows(cell, delimiter) for cell in cells):
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise ProblemError(f"line {number} has a quotation mark that is not closed, or an enormous cell") from None


def _without_remark(line: str, delimiter: str) -> str:
    if line[0] != "#":
        return re.sub(rf'(?<=\d) +#[^"{delimiter}\n]*$', "", line)
    # A quotation mark in a comment must not open a cell that runs on over the lines below.
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.replace('"', "") if cells[-1].endswith("\n") else line


def _swallows_rows(cell: str, delimiter: str) -> bool:
    lines = cell.split("\n")
    return len(lines) > 1 and any(any(map(is_number, line.split(delimiter))) for line in lines if delimiter in line)


def _sheets(content: bytes, chosen: str | None) -> list[Grid]:
    openpyxl = require("openpyxl", "xlsx", "reading a workbook")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise ProblemError(f"it is not a readable xlsx workbook ({error}); save it as CSV or xlsx") from None
    if chosen is not None and chosen not in (titles := [sheet.title for sheet in sheets]):
        raise ProblemError(f"it has no sheet {chosen!r}, only {listing(map(repr, titles))}")
    sheets = [sheet for sheet in sheets if sheet.title == chosen or (not chosen and sheet.sheet_state == "visible")]
    return [Grid(functools.partial(_sheet_rows, sheet), sheet=sheet.title) for sheet in sheets]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record too small an extent, which would cut the table short
    try:
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, ["" if v is None else float(v) if isinstance(v, int | float) else str(v) for v in values]
    except Exception as error:
        raise ProblemError(f"sheet {sheet.title!r} is damaged ({error})") from None
