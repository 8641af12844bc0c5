"""Tables as people save them give the numbers of the clean file, or a message with the cause."""

import csv
import io
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from newq_gen import ProblemError
from newq_gen.problem.columns import load_columns
from newq_gen.problem.table import file as file_module
from newq_gen.problem.table import text as text_module

CLEAN = {"t": [0, 1, 2], "y": [1.5, 4, -6.5]}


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
    "labels, and an unnamed last column": "sample,t,y,\nA,0,1.5,0.2\nB,1,4,0.3\nC,2,-6.5,0.4\n",
    "a note beside one row": "t,y,\n0,1.5,check\n1,4,\n2,-6.5,\n",
    "a note that has no column": "t;y\n0;1,5\n1;4;;slope;2\n2;-6,5\n",
    "a note beside each row": "id,t,y\nA,0,1.5,ok\nB,1,4,ok\nC,2,-6.5,redo\n",
    "a note, and trailing delimiters": "id,t,y\nA,0,1.5,\nB,1,4,redo\nC,2,-6.5,\n",
    "commas in a note": "t,y,note\n0,1.5,ok\n1,4,warm, 30 C\n2,-6.5,ok\n",
    "closing lines": "t,y\n0,1.5\n1,4\n2,-6.5\n\n[End]\nExported 2024-01-01 10:00,,\n",
    "a closing line between blanks": "t y\n0 1.5\n1 4\n2 -6.5\nEND OF DATA\n",
    "psql": " t | y \n---+---\n 0 | 1.5\n 1 | 4\n 2 | -6.5\n(3 rows)\n",
    "NIST": "Data:  1 Response (y)\nModel: y = b1*t + e\n b1 = 5  2.5\n\nData:  y  t\n 1.5E0 0\n 4E0 1\n -6.5E0 2\n",
    "words before the headings": "# Fields: t, y\n0 1.5\n1 4\n2 -6.5\n",
    "Tecplot": 'VARIABLES = "t" "y"\nZONE I=3\n0 1.5\n1 4\n2 -6.5\n',
    "a title with a colon": "Plot: y t\n# t y\n0 1.5\n1 4\n2 -6.5\n",
    "decimal commas that could be delimiters": "t id y\n0,0 A 1,5\n1,0 B 4,0\n2,0 C -6,5\n",
    "NUL padding": "Name: U1\0\0\0\nt\0;y\0\0\n0\0;1.5\0\n1;4\n2;-6.5\n\0\0\0\n",
    "write.table of a subset": '"t" "y"\n"2" 0 1.5\n"5" 1 4\n"7" 2 -6.5\n',
    "write.table with row names": '"z","t","y"\n"Fiat 128",7,0,1.5\n"Ford",7,1,4\n"Volvo",7,2,-6.5\n',
    "printed matrix": "     z t    y\n[1,] 7 0  1.5\n[2,] 7 1  4.0\n[3,] 7 2 -6.5\n",
    "printed tibble": "# A tibble: 3 x 2\n      t     y\n  <dbl> <dbl>\n1     0   1.5\n2     1   4\n3     2  -6.5\n",
    "a date and its time": "when t y\n2024-01-01 10:00 0 1.5\n2024-01-01 10:01 1 4\n2024-01-01 10:02 2 -6.5\n",
    "a printed phrase": "   t    y  std err\n0  0  1.5      0.1\n1  1  4.0      0.1\n2  2 -6.5      0.1\n",
    "printed without an index": " t    y  std err\n 0  1.5      0.1\n 1  4.0      0.1\n 2 -6.5      0.1\n",
    "flush left, the last unnamed": "run no  t  y\n7       0  1.5   9\n8       1  4     9\n9       2  -6.5  9\n",
    "blanks in labels too": "id   t   y   peak area\nRun 1   0   1.5   7\nRun 2   1   4   7\nRun 3   2   -6.5   7\n",
    "blanks in row names": "t    y    z\nRun 1    0    1.5    ok\nRun 2    1    4    ok\nRun 3    2    -6.5    ok\n",
    "notes with numbers": "t y note\n0 1.5 run 7\n1 4 run 8\n2 -6.5 run 9 again\n",
    "PLUMED": "#! FIELDS t y\n0 1.5\n1 4\n2 -6.5\n",
    "padded UTF-16": ("t\0\0\0\0\0\0\0\0\0,y\n0,1.5\n1,4\n2,-6.5\n" + "\0" * 99).encode("utf-16-le"),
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


@pytest.mark.filterwarnings("error")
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
        ("t y\n0 1.5 7\n1 4 7\n2 -6.5 7\n", {"t": 1, "y": 2}),
        ("0,0 1,5\n1,0 4,0\n2,0 -6,5\n", {"t": 1, "y": 2}),
        ("0,1.5,start\n1,4\n2,-6.5\n", {"t": 1, "y": 2}),
        ("0 1.5\n1 4 ok\n2 -6.5 ok\n", {"t": 1, "y": 2}),
        (",0,1.5\nok,1,4\n,2,-6.5\n", {"t": 2, "y": 3}),
        ("Well,260,280\nA1,0,1.5\nA2,1,4\nA3,2,-6.5\n", {"t": 260, "y": 280}),
        ("0,1\n0,1.5\n1,4\n2,-6.5\n", {"t": 0, "y": 1}),
        ("Run,25,37\n9,0,1.5\n9,1,4\n9,2,-6.5\n", {"t": 25, "y": 37}),
    ],
)
def test_columns_chosen_by_heading_or_number(read, text, headings):
    assert read(text, columns=headings) == CLEAN


@pytest.mark.parametrize("header", ["Time,25,37", ",25,37", "Time,0.5,1e3"])
@pytest.mark.parametrize("first", ["7", "2024-01-01"])
def test_numeric_headings_are_no_data(read, header, first):
    with pytest.warns(UserWarning, match="line 1 .* taken for headings"):
        assert read(f"{header}\n{first},0,1.5\n{first},1,4\n{first},2,-6.5\n", columns={"t": 2, "y": 3}) == CLEAN


def test_a_mean_among_the_data_is_kept_and_reported(read):
    with pytest.warns(UserWarning, match="line 3 looks like a total or a mean"):
        assert read("id,t,y\nA,0,1\nMean,0,1\nB,1,2\nC,2,3\nD,3,4\n")["t"] == [0, 0, 1, 2, 3]


def test_a_first_row_that_may_be_headings_is_kept_and_reported(read):
    with pytest.warns(UserWarning, match="line 1 was taken for data"):
        assert read("0,1\n0.5,1.5\n1,4.5\n", columns={"t": 1, "y": 2})["y"] == [1, 1.5, 4.5]


def test_a_number_that_is_a_heading_too_is_reported(read):
    with pytest.warns(UserWarning, match="2 is both .* y was read from column 3"):
        assert read("t,1,2\n0,9,1.5\n1,9,4\n2,9,-6.5\n", columns={"y": 2}) == CLEAN


@pytest.mark.parametrize(
    "date", ["2024-01-31", "31.01.2024", "1/31/24", "2024-01", "Jan 2024", "31-Jan-24", "2024-01-31T10:00Z", "10:05:30"]
)
@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_dates_are_named(read, date, delimiter):
    with pytest.raises(ProblemError, match="line 2, column 't': .* is a date or a time"):
        read(f"t{delimiter}y\n" + f"{date}{delimiter}1\n" * 3)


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
        ("z\tt\ty\nA\t7\t0\t1.5\nB\t7\t1\t4\nC\t7\t2\t-6.5\n", "row names, so t is column 3 and y is column 4"),
        ("t,y\n0,1.5\n1,4\n2,-6.5\nSettings\nIntegration time,100\n", "2 rows from line 5"),
        ("t,y\n0,1.5\n1,4\n2,-6.5\nStatistics\nMean,3\nEOF\n", "3 rows from line 5"),
        ("   t    y\n0  0  1.5\n4  1  4.0\n7  2 -6.5\n\n[3 rows x 2 columns]\n", "1 row from line 6"),
        ("id,t,y\nA,0,1.5,7\nA,1,4,7\nB,2,-6.5,7\n", "last was taken to have no name, so t is column 2"),
        ("Date,t,y\n1958-01,0,1.5,7\n1958-02,1,4,7\n1958-03,2,-6.5,7\n", "last was taken to have no name"),
        ("t,y\n2024-01-01,0,1.5\n2024-01-02,1,4\n2024-01-03,2,-6.5\n", "row names, so t is column 2"),
        ("id,t,y\nA,0,1.5\nB,1,4\nC,2,-6.5\n\nMean,1,0\nSt. Dev.,1,5\nCV%,99,99\nN,3,3\n", "4 rows from line 6"),
        ("# t vs y\n0 7 1.5\n1 7 4\n2 7 -6.5\n", "reads like a title"),
        ("t y\n0 1.5 mV\n1 4\n2 -6.5\n", "after the last column in 1 row, first 'mV' in line 2"),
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
        ("t,y\n0,1\nPart two\n1,2\n", "line 3"),
        ("t,y\n0,1\n\nt,y\n0,2\n1,3\n", "line 4"),
        ("t,y\n0,1.5\n1,4,5\n", "line 3 has 3 cells"),
        ("t,y\n0,1,5\n1,4,0\n", "decimal commas"),
        ("t y\n0 1.5 7\n1 4 7\n", "unclear which column"),
        ("  t y\n   1 1.5 7\n   3   4 7\n", "unclear which column"),
        ("z,t,y\nA,0,1.5,7\nA,1,4,7\n", "unclear which column"),
        ("id t y\nRun 1 0 1.5\nRun 2 1 4\n", "unclear which column"),
        ("t  y  std err\n0  1  7\n1  2  7\n2 10  7\n3 11  7\n4 111 7 \n", "line"),
        ("t y\n2024-01-01 10:00 1.5\n2024-01-01 10:01 4\n", "is a date"),
        ("name,z,t,y,note\nA,5,0,1,ok\nB, C,5,1,2,\nD,5,2,3,ok\n", "line 3 has 6 cells"),
        ("t,y\n0,1.\0\0\x005\n1,4\n", "line 2, column 'y'"),
        ("t,y\n0,=A2*2\n1,=A3*2\n", "formula that was never calculated"),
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
@pytest.mark.filterwarnings("ignore:.* reads like a title")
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


def test_a_tilde_is_a_home_directory_only_where_there_is_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "~data.csv").write_text("y\n1\n2\n")
    for path in "~data.csv", "~/~data.csv":
        assert load_columns(path, ["y"]).by_name["y"].tolist() == [1, 2]
    with pytest.raises(ProblemError, match="cannot read the table '~other.csv'"):
        load_columns("~other.csv", ["y"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["t"]}, "must map names"),
        ({"columns": {"t": None}}, "heading or a number"),
        ({"columns": {"x": 1}}, "names x .*, but the fit's columns are t, y"),
        ({"decimal": ";"}, "decimal mark"),
        ({"sheet": 2}, "name of a sheet"),
        ({"sheet": "run"}, "no sheets"),
    ],
)
def test_bad_options_are_named(read, options, message):
    with pytest.raises(ProblemError, match=message):
        read("t,y\n0,1\n", **options)


def outcome(read, text, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read(text, **options), [str(warning.message) for warning in caught]
        except ProblemError as error:
            return str(error)


ODD_CELLS = [
    "",
    "NA",
    "nan",
    "inf",
    "x",
    "1,5",
    "1.500",
    "1,500",
    "1 5",
    "1_0",
    "0x1",
    '"2"',
    '"a\nb"',
    '5"',
    "# c",
    "-1",
]
ODD_ROWS = [[], ["", "", ""], ["# note"], ["% 1", "1", "1"], ["---"], ["Total", "1", "1"], ["A", "1"], ["A", *"111"]]


@settings(max_examples=200)
@given(
    delimiter=st.sampled_from(",;\t "),
    value=st.sampled_from(["1.25", "1,25", "1.250", "1,250", "12"]),
    end=st.sampled_from(["", "delimiter"]),
    cells=st.lists(st.tuples(st.integers(45, 99), st.integers(0, 2), st.sampled_from(ODD_CELLS)), max_size=2),
    odd_rows=st.lists(st.tuples(st.integers(45, 100), st.sampled_from(ODD_ROWS)), max_size=2),
    decimal=st.sampled_from([None, None, ".", ","]),
    first=st.sampled_from(["id", "t"]),
)
def test_plain_blocks_change_nothing_but_the_time(read, delimiter, value, end, cells, odd_rows, decimal, first):
    rows = [[f"r{k}", str(k + 1), f'"{value}"' if delimiter in value else value] for k in range(100)]
    for row, place, cell in cells:
        rows[row][place] = cell
    for row, odd in odd_rows:
        rows.insert(row, odd)
    rows = [["id", "t", "y"], *rows]
    rows = rows if first == "id" else [row[1:] + row[:1] for row in rows]
    text = "".join(delimiter.join(row) + (end and delimiter) + "\n" for row in rows)
    row_by_row = outcome(read, text, decimal=decimal, sigma="t")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_module, "BLOCK_LENGTH", 40)
        assert outcome(read, text, decimal=decimal, sigma="t") == row_by_row


@pytest.mark.parametrize(("delimiter", "mark", "gap"), [(",", ".", ""), (";", ",", ""), (" ", ".", "NA")])
def test_a_long_table_is_mostly_read_in_plain_blocks(read, monkeypatch, delimiter, mark, gap):
    y = [gap if k % 1000 == 7 else f"{k}{mark}5" for k in range(60_000)]
    text = "".join(f"{a}{delimiter}{b}\n" for a, b in [("t", "y"), *enumerate(y)])
    counts, parse = [], file_module.parse_columns
    monkeypatch.setattr(
        file_module, "parse_columns", lambda cells, *a, **k: counts.append(len(cells["y"])) or parse(cells, *a, **k)
    )
    with pytest.warns(UserWarning, match="60 rows of 60,000"):
        columns = read(text)
    assert columns["t"] == [k for k in range(60_000) if k % 1000 != 7]
    assert columns["y"] == [t + 0.5 for t in columns["t"]]
    assert counts[0] < 20_000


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


@pytest.mark.filterwarnings("error")
@settings(max_examples=100)
@given(
    rows=st.lists(st.tuples(*[st.integers(-99_999, 99_999).map(lambda n: n / 100)] * 3), min_size=2, max_size=5),
    headings=st.sampled_from(["z", "std err", "T (K)", "a b c", "peak area in all"]).flatmap(
        lambda other: st.permutations(["t", "y", other])
    ),
    labels=st.sampled_from([None, "numbers", "words"]),
)
def test_a_printed_data_frame_is_read_exactly(read, rows, headings, labels):
    frame = pytest.importorskip("pandas").DataFrame(rows, columns=headings)
    frame.index = [f"r{k}" if labels == "words" else 7 * k for k in frame.index]
    assert read(frame.to_string(index=bool(labels))) == frame[["t", "y"]].to_dict("list")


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
