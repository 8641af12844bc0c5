"""Workbooks give the numbers that a spreadsheet program would show, or a message with the cause."""

import datetime
import io
import sys
import zipfile

import pytest

from newq_gen import ProblemError

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = {"t": [0, 1, 2], "y": [1.5, 4, -6.5]}
ROWS = [("t", "y"), *zip(*CLEAN.values(), strict=True)]
FORMULAS = [("t", "y"), (0, "=A2+1.5"), (1, "=A3*4"), (2, "=A4-8.5")]


def workbook(merged=(), replace=(), **sheets):
    """``replace`` has pairs of texts that make the XML as another program writes it."""
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(content := io.BytesIO(), "w") as target:
        parts = {name: source.read(name).decode() for name in source.namelist()}
        parts = {name: text.replace("<v />", "<v/>").replace("<v></v>", "<v/>") for name, text in parts.items()}
        for old, new in replace:
            assert any(old in text for text in parts.values())
            parts = {name: text.replace(old, new) for name, text in parts.items()}
        for name, text in parts.items():
            target.writestr(name, text)
    return content.getvalue()


def storing(*values):
    return [
        (f"{text[1:]}</f><v/>", f"{text[1:]}</f><v>{v}</v>") for (_, text), v in zip(FORMULAS[1:], values, strict=True)
    ]


def test_sheets(read):
    rows = [["Run 7"], [], [None, "T", "y", "day"], [None, "s", "V"], [None, 0, "1,5"], [None, 1, 4], [None, 2, -6.5]]
    assert read(workbook(notes=[["see the next sheet"]], run=rows)) == CLEAN
    two = workbook(old=[["t", "y"], [1, 1]], run=rows)
    assert read(two, sheet="run") == CLEAN
    with pytest.raises(ProblemError, match="'old', 'run'.*--sheet"):
        read(two)
    with pytest.raises(ProblemError, match="no sheet 'new'"):
        read(two, sheet="new")


@pytest.mark.parametrize("cell", [datetime.date(2024, 1, 1), datetime.time(10, 5), datetime.timedelta(days=2)])
def test_dates_are_named(read, cell):
    with pytest.raises(ProblemError, match="sheet 'run', row 2, column 't': .* is a date"):
        read(workbook(run=[["t", "y"], [cell, 1]]))


def test_a_column_without_a_heading_moves_no_other(read):
    assert read(workbook(run=[("id", "t", "y"), *((f"r{t}", t, y, 7) for t, y in ROWS[1:])])) == CLEAN


@pytest.mark.parametrize("replace", [[], storing(0, 0, 0)], ids=["no values", "zeros"])
def test_formulas_that_were_never_calculated_are_refused(read, replace):
    with pytest.raises(ProblemError, match="row 2, column 'y': '=A2\\+1.5' is a formula that was never calculated"):
        read(workbook(run=FORMULAS, replace=replace))


def test_another_sheet_does_not_stand_in_for_one_with_such_formulas(read):
    with pytest.raises(ProblemError, match="--sheet"):
        read(workbook(old=ROWS, run=[("t", "y"), ("=1", "=2")]))


def test_calculated_formulas_are_read(read):
    assert read(workbook(run=FORMULAS, replace=storing(0, 4, -6.5)))["y"] == [0, 4, -6.5]
    assert read(workbook(run=FORMULAS, replace=[*storing(0, 0, 0), (' fullCalcOnLoad="1"', "")]))["y"] == [0, 0, 0]
    assert read(workbook(run=[(*row, "=1+1") for row in ROWS])) == CLEAN


@pytest.mark.parametrize("total", ["SUM(B2:B4)", "AVERAGE($B$2:B4)", "SUBTOTAL(109,Runs[y])"])
def test_a_row_of_totals_needs_no_label(read, total):
    replace = [(f"{total}</f><v/>", f"{total}</f><v>-1</v>")]
    with pytest.warns(UserWarning, match="1 row from sheet 'run', row 5 on"):
        assert read(workbook(run=[*ROWS, (3, f"={total}")], replace=replace)) == CLEAN


def test_a_running_sum_of_another_column_is_data(read):
    replace = [("</f><v/>", "</f><v>6</v>")]
    assert read(workbook(run=[*ROWS, (3, "=SUM(A2:A4)")], replace=replace))["y"] == [*CLEAN["y"], 6]


def test_a_formula_that_gives_no_text_is_a_gap(read):
    empty = ('<c r="B5"><f>', '<c r="B5" t="str"><f>')
    with pytest.warns(UserWarning, match="1 row of 4"):
        assert read(workbook(run=[*ROWS, (3, '=""')], replace=[empty])) == CLEAN


def test_a_cell_merged_over_replicates_counts_for_each(read):
    rows = [("t", "y"), (1, 2), (None, 3), (None, 4), (2, 5), (None, 6)]
    assert read(workbook(run=rows, merged=["A2:A4", "A5:A6"])) == {"t": [1, 1, 1, 2, 2], "y": [2, 3, 4, 5, 6]}


def test_a_row_that_is_merged_throughout_counts_once(read):
    rows = [("t", "y", "raw"), (1, 2, 1.9), (None, None, 2.1), (2, 5, 4.9), (None, None, 5.1)]
    assert read(workbook(run=rows, merged=["A2:A3", "B2:B3", "A4:A5", "B4:B5"])) == {"t": [1, 2], "y": [2, 5]}


def test_a_header_of_two_rows(read):
    assert read(workbook(run=[("t", "Signal"), (None, "y", "dy"), *ROWS[1:]], merged=["A1:A2", "B1:C1"])) == CLEAN


def test_a_heading_merged_over_replicates_is_reported(read):
    with pytest.warns(UserWarning, match="y is merged over columns 2 to 4"):
        assert read(workbook(run=[ROWS[0], *((t, y, y, y) for t, y in ROWS[1:])], merged=["B1:D1"])) == CLEAN
    assert read(workbook(run=ROWS, merged=["B1:D1"])) == CLEAN


def test_extensions_cause_no_warning(read):
    sparklines = '<extLst><ext uri="{05C60535-1F16-4fd2-B633-F4F36F0B64E0}"/></extLst></worksheet>'
    assert read(workbook(run=ROWS, replace=[("</worksheet>", sparklines)])) == CLEAN


def test_strict_open_xml(read):
    usual, strict = "http://schemas.openxmlformats.org/", "http://purl.oclc.org/ooxml/"
    replace = [
        (f"{usual}spreadsheetml/2006/main", f"{strict}spreadsheetml/main"),
        (f"{usual}officeDocument/2006/", f"{strict}officeDocument/"),
        ("<workbook ", '<workbook conformance="strict" '),
    ]
    assert read(workbook(run=ROWS, replace=replace)) == CLEAN


def test_a_damaged_sheet_is_named(read):
    with pytest.raises(ProblemError, match="damaged .* in sheet 'run'"):
        read(workbook(run=ROWS, replace=[("<v>4</v>", "<v>4")]))


def test_without_openpyxl(read, monkeypatch):
    content = workbook(run=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ProblemError, match="pip install"):
        read(content)
