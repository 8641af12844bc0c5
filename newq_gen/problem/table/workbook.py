"""The sheets of an xlsx workbook, with the values that a spreadsheet program would show.

openpyxl reads the values. In its read-only mode, the only one that needs no memory for each cell, it does not tell
which cells are merged or which values come from formulas, so those are looked up in the XML (ECMA-376, part 1, 18.3).
"""

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from ...errors import ProblemError
from ...extras import require
from ...layout import listing
from .cells import Aggregate, Cell, Merged, is_number
from .grid import Grid, Row

# Strict Open XML is the same format under other namespaces.
_USUAL_NAMESPACES = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"http://purl.oclc.org/ooxml/officeDocument/": b"http://schemas.openxmlformats.org/officeDocument/2006/",
}
_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_FORMULA_TAG = re.compile(rb"[<:]f[\s/>]")
_MERGED_RANGE = re.compile(rb"""[<:]mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
# A range within one column of the same sheet, or the totals row of an Excel table.
_RANGE = re.compile(r"[(,;]\$?([A-Z]{1,3})\$?\d+:\$?\1\$?(\d+)|^SUBTOTAL\(")
_ROWS_AT_ONCE = 500


def sheets(content: bytes, chosen: str | None) -> list[Grid]:
    """The ``chosen`` sheet, or else the visible ones."""
    excel = require("openpyxl", "xlsx", "reading a workbook").reader.excel
    with _reading("it is not a readable xlsx workbook ({}); save it as CSV or xlsx"):
        reader = excel.ExcelReader(_as_usual(content), read_only=True, data_only=True, keep_links=False)
        reader.read()
        parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        is_stale = bool(_RECALCULATE.search(reader.archive.read(reader.parser.workbook_part_name)))
        if not (found := reader.wb.worksheets):
            raise ValueError("it has no worksheet")
    if chosen is not None and chosen not in (titles := [sheet.title for sheet in found]):
        raise ProblemError(f"it has no sheet {chosen!r}, only {listing(map(repr, titles))}")
    found = [sheet for sheet in found if sheet.title == chosen or (not chosen and sheet.sheet_state == "visible")]
    return [_Sheet(sheet, reader.archive, parts[sheet.title], is_stale) for sheet in found]


@contextlib.contextmanager
def _reading(message: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            yield
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise ProblemError(message.replace("{}", str(error), 1)) from None


def _as_usual(content: bytes) -> io.BytesIO:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        links = b"".join(archive.read(name) for name in archive.namelist() if name.endswith(".rels"))
        if not any(strict in links for strict in _USUAL_NAMESPACES):
            return io.BytesIO(content)
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as usual:
            for name in archive.namelist():
                part = archive.read(name)
                for namespaces in _USUAL_NAMESPACES.items():
                    part = part.replace(*namespaces)
                usual.writestr(name, part)
    return copy


class _Sheet(Grid):
    def __init__(self, sheet: Any, archive: zipfile.ZipFile, part: str, is_stale: bool) -> None:
        self.sheet, self._source = sheet.title, sheet
        self._damaged = f"it is damaged ({{}}) in sheet {sheet.title!r}"
        sheet.reset_dimensions()  # some programs record too small an extent, which would cut the table short
        with _reading(self._damaged):
            xml = archive.read(part)
            self._merged = _merged_ranges(xml)
            self._marked = _marked_formulas(xml, is_stale) if _FORMULA_TAG.search(xml) else {}

    def rows(self) -> Iterator[Row]:
        above: dict[int, tuple[Cell, int]] = {}  # by place, a merged cell and its last row
        for line, values in enumerate(self._values(), 1):
            cells = ["" if v is None else float(v) if isinstance(v, int | float) else str(v) for v in values]
            above = {place: (cell, last) for place, (cell, last) in above.items() if line <= last}
            for place, cell in (self._marked.get(line, {}) | {p: c for p, (c, _) in above.items()}).items():
                cells += [""] * (place + 1 - len(cells))
                cells[place] = cell
            for place, (_, last) in self._merged.get(line, {}).items():
                if place < len(cells):
                    above[place] = cells[place] if isinstance(cells[place], str) else Merged(cells[place]), last
            yield line, cells

    def span(self, line: int, place: int) -> range:
        return range(place, self._merged.get(line, {}).get(place, (place + 1, line))[0])

    def _values(self) -> Iterator[tuple[object, ...]]:
        rows = self._source.iter_rows(values_only=True)
        while True:
            with _reading(self._damaged):
                some = list(itertools.islice(rows, _ROWS_AT_ONCE))
            if not some:
                return
            yield from some


def _merged_ranges(xml: bytes) -> dict[int, dict[int, tuple[int, int]]]:
    """By the row and the place of its first cell, each range's last column and last row."""
    from openpyxl.utils import range_boundaries

    ranges: dict[int, dict[int, tuple[int, int]]] = defaultdict(dict)
    for reference in _MERGED_RANGE.findall(xml):
        left, top, right, bottom = range_boundaries(reference.decode())
        ranges[top][left - 1] = right, bottom
    return ranges


def _marked_formulas(xml: bytes, is_stale: bool) -> dict[int, dict[int, Cell]]:
    """By row and place, the text of each formula whose value is not in the file, and the value of each total.

    A library that writes a formula cannot calculate it. It stores no value, or else a 0 and the request to calculate
    everything on opening (``is_stale``). One that did calculate may ask for that too, but has other values than 0.
    """
    from openpyxl.utils import column_index_from_string

    formulas = list(_formulas(xml))
    calculated = {place for _, place, _, value in formulas if value not in (None, "0")}
    texts: dict[int, dict[int, Cell]] = defaultdict(dict)
    for line, place, text, value in formulas:
        if value is None or (is_stale and place not in calculated):
            texts[line][place] = f"={text or '…'}"
        elif (span := _RANGE.search(text)) and is_number(value):
            is_own = span[1] is None or (column_index_from_string(span[1]) == place + 1 and int(span[2]) < line)
            if is_own:
                texts[line][place] = Aggregate(value)
    return texts


def _formulas(xml: bytes) -> Iterator[tuple[int, int, str, str | None]]:
    """The row, the place, the text and the stored value of each formula."""
    from openpyxl.utils import coordinate_to_tuple

    line = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag != f"{_MAIN}row":
            continue
        # A row or a cell that has no reference follows the one before it.
        line, column = int(float(row.get("r", line + 1))), 0
        for cell in row:
            column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if (formula := cell.find(f"{_MAIN}f")) is not None:
                value = cell.findtext(f"{_MAIN}v")
                yield line, column - 1, formula.text or "", value if value or cell.get("t") == "str" else None
        row.clear()
