"""Tables as people save them give the numbers of the clean file, or a message with the cause."""

import csv
import datetime
import io
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from newq_gen.errors import ProblemError
from newq_gen.problem.columns import load_columns
from newq_gen.problem.table.file import TableFile

CLEAN = {"t": [0, 1, 2], "y": [1.5, 4, -6.5]}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "data.csv"

    def read(content, names=("t", "y"), sigma=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        columns, _ = load_columns(TableFile(path, **options), names, sigma)
        return {name: column.tolist() for name, column in columns.items()}

    return read


FORMS = {
    "no final newline": "t,y\n0,1.5\n1,4\n2,-6.5",
    "old Mac line ends": "t,y\r0,1.5\r1,4\r2,-6.5\r",
    "doubled line ends": "t,y\r\r\n0,1.5\r\r\n1,4\r\r\n2,-6.5\r\r\n\x1a",
    "decimal commas": "t;y\n0;1,5\n1;4\n2;-6,5\n",
    "decimal commas, three places": "t;y\n0;1,500\n1;4,000\n2;-6,500\n",
    "decimal commas between tabs": "t\ty\n0\t1,5\n1\t4\n2\t-6,5\n",
    "decimal commas between blanks": "t y\n0 1,5\n1 4\n2 -6,5\n",
    "decimal commas in quotes": 't,y\n0,"1,5"\n1,4\n2,"-6,5"\n',
    "semicolons and points": "sep=;\nt;y\n0;1.5\n1;4\n2;-6.5\n",
    "padded": ' "t" , "y" \n 0 , 1.5 \n 1 , "4" \n 2 , -6.5\n',
    "trailing delimiters": "Title,,\nt,y,\n0,1.5,\n,,\n1,4\n2,-6.5,,\n",
    "aligned with tabs": "t\ty\n0\t\t1.5\n1\t\t4\n2\t-6.5\n",
    "markdown": "| t | y |\n|---|---|\n| 0 | 1.5 |\n| 1 | 4 |\n| 2 | -6.5 |\n",
    "ruled": "t    y\n---  ---\n0  1.5\n1  4\n2  -6.5\n=======\n",
    "title that names the columns": "y against t\nt y z\n0 1.5 7\n1 4 7\n2 -6.5 7\n",
    "preamble with numbers": "Device,5\n20,21\nGain,1.5,dB\n\nt,y\n0,1.5\n1,4\n2,-6.5\n",
    "long preamble": "setting,1\n" * 1500 + "t,y\n0,1.5\n1,4\n2,-6.5\n",
    "comments": '# a 5" disc,"new\nt,y\n0,1.5\n# 7,7\n1,4\n% 8,8\n2,-6.5\n#9,9\n',
    "remarks at the line's end": "t y\n0 1.5 # first run\n1 4\n2 -6.5\n",
    "remarks after commas": "id,t,y\nrun 1 # a,0,1.5 # first run\nB,1,4\nC,2,-6.5\n",
    "units": "t,y\ns,1/s\n(time),10^3 Hz\n0,1.5\n1,4\n2,-6.5\n",
    "units between blanks": "t y\n[s] [m / s]\n0 1.5\n1 4\n2 -6.5\n",
    "no units": "t,y\n-,-\n0,1.5\n1,4\n2,-6.5\n",
    "header behind #": "# fit of y to t\n# t y\n# units: SI\n0 1.5\n1 4\n2 -6.5\n",
    "header behind # with commas": "#t,y\n0,1.5\n1,4\n2,-6.5\n",
    "header of numpy.savetxt": "# t y\n0.0e+00,1.5e+00\n1.0e+00,4.0e+00\n2.0e+00,-6.5e+00\n",
    "index of pandas": ",t,y\n0,0,1.5\n1,1,4\n2,2,-6.5\n",
    "printed frame": "   t    y\n0  0  1.5\n1  1  4.0\n2  2 -6.5\n",
    "index called #": "#,t,y\n1,0,1.5\n2,1,4\n3,2,-6.5\n",
    "named rows": 't,y\n"a",0,1.5\n"b",1,4\n"c",2,-6.5\n',
    "text columns": 'id,t,note,y\nA,0,"one, two",1.5\nB,1,"two\nlines",4\nC,2,5" disc,-6.5\n',
    "labels that are no totals": "kind,t,y\nmean,0,1.5\nraw,1,4\nmean,2,-6.5\n",
    "text with blanks": 'who t y\n"A B" 0 1.5\nC 1 4\nD 2 -6.5\n',
    "aligned text with blanks": "full name  t  y\nA B  0  1.5\nC  1  4\nD E F  2  -6.5\n",
    "notes at the end": "t y note\n0 1.5 first run 7\n1 4\n2 -6.5 ok\n",
    "case and spaces": " T ,Y\xa0\n0,1.5\n1,4\n2,-6.5\n",
    "exact heading first": "T,t,y\n9,0,1.5\n9,1,4\n9,2,-6.5\n",
    "units in the headings": "t (s),y [V]\n0,1.5\n1,4\n2,-6.5\n",
    "units in headings between blanks": "t (s) y (V)\n0 1.5\n1 4\n2 -6.5\n",
    "spellings of numbers": "t,y\n-0,.15D1\n+1.,4e0\n002,\u22126.5\n",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read, form):
    assert read(FORMS[form]) == CLEAN


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *[(encoding, "θ") for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1253")],
        ("cp1252", "Länge"),
        ("cp850", "Länge"),
        ("mac_roman", "Länge"),
        ("cp1250", "čas"),
        ("cp1251", "время"),
        ("cp932", "時間"),
        ("gbk", "时间"),
    ],
)
def test_encodings(read, encoding, name):
    assert read(f"{name},y\n0,1.5\n1,4\n".encode(encoding), [name, "y"]) == {name: [0, 1], "y": [1.5, 4]}


@pytest.mark.parametrize(
    "text",
    [
        't,y\n1,"1,234.5"\n2,"2,000"\n',
        "t;y\n1;1.234,5\n2;2.000\n",
        "t;y\n1;1\xa0234,5\n2;2 000\n",
        "t\ty\n1\t1'234.5\n2\t2'000\n",
    ],
)
def test_thousands(read, text):
    assert read(text)["y"] == [1234.5, 2000]


@pytest.mark.parametrize(("decimal", "expected"), [(",", 1.234), (".", 1234)])
def test_the_decimal_mark_can_be_given(read, decimal, expected):
    assert read("t\ty\n1\t1,234\n", decimal=decimal)["y"] == [expected]


def test_another_column_can_settle_the_decimal_mark(read):
    assert read("t\ty\n0,5\t1,234\n")["y"] == [1.234]
    assert read("t;y\n0.5;1.234\n")["y"] == [1.234]


@pytest.mark.parametrize(
    ("text", "headings"),
    [
        ("Time (s),Signal\n0,1.5\n1,4\n2,-6.5\n", {"t": "time (s)", "y": "Signal"}),
        ("Elapsed time   Signal\n0  1.5\n1  4\n2  -6.5\n", {"t": "Elapsed time", "y": "Signal"}),
        ("t (ms),t (s),y\n0,0,1.5\n1000,1,4\n2000,2,-6.5\n", {"t": "t (s)"}),
        ("y,t\n0,1.5\n1,4\n2,-6.5\n", {"t": "y", "y": "t"}),
        ("t,y,y\n0,9,1.5\n1,9,4\n2,9,-6.5\n", {"y": "3"}),
        ("t,450,550\n0,9,1.5\n1,9,4\n2,9,-6.5\n", {"y": "550"}),
        ("Run 3 of May\n1.5 0\n4 1\n-6.5 2\n", {"t": "2", "y": "1"}),
        ("a;b\n0;1,5\n1;4\n2;-6,5\n", {"t": "1", "y": "2"}),
        ("t y\n0 1.5 7\n1 4 7\n2 -6.5 7\n", {"t": "1", "y": "2"}),
    ],
)
def test_columns_chosen_by_heading_or_number(read, text, headings):
    assert read(text, headings=headings) == CLEAN


@pytest.mark.parametrize("gap", ["7,", ",7", "7", "7,NA", "nan,7", "#N/A,7", "7,-"])
def test_a_row_with_a_gap_is_counted(read, gap):
    with pytest.warns(UserWarning, match="1 row of 4"):
        assert read(f"t,y\n{gap}\n0,1.5\n1,4\n2,-6.5\n") == CLEAN


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("t y\n0 1.5\n7\n1 4\n2 -6.5\n", "1 row"),
        ("id,t,y\nA,0,1.5\nB,1,4\nC,2,-6.5\nTotal:,3,-1\nMean,1,-0.3\n", "2 rows from line 5"),
        ("t y\n1 0 1.5\n2 1 4\n3 2 -6.5\n", "row numbers"),
        ("id,t,y\nA,0,1.5\n#7,7,7\nB,1,4\n% D,7,7\nC,2,-6.5\n", "2 rows with a comment mark, first line 3"),
    ],
)
def test_a_judgement_is_reported(read, text, warning):
    with pytest.warns(UserWarning, match=warning):
        assert read(text) == CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("t,y\n", "no rows of numbers"),
        ("0,1.5\n1,4\n", "--column t=1 --column y=2"),
        ("Title\nseconds,y\n0,1\n", "no column t among 'seconds', 'y'"),
        ("a;b\n0;1,5\n", "no column t, y among 'a', 'b'"),
        ("t,y,y\n0,1,2\n", "columns 2 .* and 3 .* could each be y"),
        ("t (s),t (ms),y\n0,1,2\n", "could each be t"),
        ("t,y\n0,1\n\n1,oops\n", "line 4, column 'y': 'oops' is not a number"),
        ("t,y\n0,oops\n1,2\n", "line 2, column 'y'"),
        ("t,y\n<0.1,<0.5\n1,2\n", "line 2, column 't'"),
        ("t,y\n0,1\n#DIV/0!,2\n", "line 3, column 't'"),
        ("t,y\n0,1\n1,1_0\n", "line 3"),
        ("t,y\n0,1\n1,5%\n", "line 3"),
        ("t,y\n0,1\n1,1e999\n", "line 3.*not finite"),
        ("t,y\n2024-01-01,1\n", "line 2, column 't'"),
        ("t,y\n0,1\nThe end\n", "line 3"),
        ("t,y\n0,1\n\nt,y\n0,2\n1,3\n", "line 4"),
        ("t,y\n0,1.5\n1,4,5\n", "line 3 has 3 cells"),
        ("t,y\n0,1,5\n1,4,0\n", "decimal commas"),
        ("t y\n0 1.5 7\n1 4 7\n", "unclear which column"),
        ("t y z\n0 1.5 7\n1 7\n2 3 7\n", "line 3 has 2 cells"),
        ("t y note\n" + "0 1 ok\n" * 60 + "1 1 250 ok\n", "line 62 has the number 250"),
        ("t\ty\n1\t1,234\n", "line 2.*could be 1234 or 1.234.*--decimal"),
        ("t;y\n1;1.234\n2;950\n", "line 2.*could be 1234"),
        ("t\ty\n1\t0.234\n2\t1,234\n", "line 3.*could be 1234"),
        ("t;y\n1;1.5\n2;2,5\n", "line 3.*decimal mark"),
        ('t,y,note\n0,1,"open\n1,2,x\n2,3,x\n', "line 2 has a quotation mark"),
        ('t,y,note\n0,1,"\n1,2,"\n2,3,x\n', "line 2 has a quotation mark"),
        ("# t y z\n# y vs t\n0 1 2\n", "could each be the header"),
        ("y vs t\ntime y z\n0 1 2\n", "could each be the header"),
        ("t,y\n0,\n1,\n", "every row has a missing value in y"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"\xd0\xcf\x11\xe0\0\0", "Excel"),
        (b"PK\x03\x04 broken", "not a readable xlsx"),
        ("t,y\n0,1\n".encode("utf-16")[:-1], "damaged"),
    ],
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(ProblemError, match=message):
        read(content)


def test_one_heading_never_serves_two_names(read):
    with pytest.raises(ProblemError, match="no column T"):
        read("t,y\n0,1\n", ["t", "T", "y"])


def test_a_bad_sigma_names_its_line(read):
    with pytest.raises(ProblemError, match="line 3, column 'dy': sigma must be positive"):
        read("t,y,dy\n0,1,1\n1,2,0\n", sigma="dy")


def test_a_missing_file(tmp_path):
    with pytest.raises(ProblemError, match="nowhere.csv"):
        load_columns(tmp_path / "nowhere.csv", ["y"])


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_workbooks(read):
    rows = [["Run 7"], [], [None, "T", "y", "day"], [None, "s", "V"], [None, 0, "1,5"], [None, 1, 4], [None, 2, -6.5]]
    assert read(workbook(notes=[["see the next sheet"]], run=rows)) == CLEAN
    two = workbook(old=[["t", "y"], [1, 1]], run=rows)
    assert read(two, sheet="run") == CLEAN
    with pytest.raises(ProblemError, match="'old', 'run'.*--sheet"):
        read(two)
    with pytest.raises(ProblemError, match="no sheet 'new'"):
        read(two, sheet="new")
    with pytest.raises(ProblemError, match="sheet 'run', row 2, column 't'"):
        read(workbook(run=[["t", "y"], [datetime.date(2024, 1, 1), 1]]))


def test_a_workbook_without_openpyxl(read, monkeypatch):
    content = workbook(run=[["t", "y"], [1, 1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ProblemError, match="pip install"):
        read(content)


NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9999, 9999).map(lambda n: n / 1000)
NOTES = st.text('ab ,;"#µ', max_size=6).map("n{}".format)


@settings(max_examples=150)
@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS, NOTES), min_size=1, max_size=6),
    order=st.permutations(range(3)),
    delimiter=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Run 5, at 20 °C; y by t", "# y t"]),
    has_units=st.booleans(),
)
def test_any_dialect_is_read_exactly_or_called_ambiguous(
    read, rows, order, delimiter, decimal, quoting, line_end, encoding, title, has_units
):
    table = [("T", "y", "note"), *[("s", "µV", "text")] * has_units]
    table += [(repr(t).replace(".", decimal), repr(y).replace(".", decimal), note) for t, y, note in rows]
    text = io.StringIO(newline="")
    text.write(title + line_end)
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=line_end)
    writer.writerows([row[place] for place in order] for row in table)
    content = text.getvalue().encode(encoding)
    try:
        columns = read(content)
    except ProblemError as error:
        assert "--decimal" in str(error)
        columns = read(content, decimal=decimal)
    assert columns == {"t": [row[0] for row in rows], "y": [row[1] for row in rows]}


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'ty,;\t \n\n"#-.eé', "1", "234", "t,y\n", "t y\n", "1,2\n", "NA"]), max_size=25))
def test_any_text_gives_finite_numbers_or_a_problem_error(read, pieces):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            columns = read("".join(pieces))
        except ProblemError:
            return
    assert len(columns["t"]) == len(columns["y"]) > 0
    assert np.isfinite([columns["t"], columns["y"]]).all()
