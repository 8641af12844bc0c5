"""A fit's columns from mappings and data frames."""

from decimal import Decimal

import numpy as np
import pytest
import sympy as sp

from newq_gen.errors import ProblemError
from newq_gen.problem.columns import load_columns
from newq_gen.runtime.rows import complete_rows


def lists(data, names=("t", "y"), sigma=None):
    columns, deviations, _ = load_columns(data, names, sigma)
    columns, sigma = complete_rows(columns, deviations, sigma if isinstance(sigma, str) else "sigma")
    return [column.tolist() for column in columns.values()] + ([] if sigma is None else [sigma.tolist()])


@pytest.mark.parametrize(
    "data",
    [
        {sp.Symbol("t"): range(2), "Y ": (2, 3), "note": ["a", "b", "c"]},
        {"t": ["0", "1"], "y": [Decimal(2), sp.Rational(6, 2)]},
        np.array([(0, 2.0), (1, 3.0)], dtype=[("t", int), ("y", np.float32)]),
    ],
)
def test_mappings(data):
    assert lists(data) == [[0, 1], [2, 3]]


def test_later_changes_to_the_data_do_not_reach_the_fit():
    t = np.arange(2.0)
    columns = load_columns({"t": t}, ["t"]).by_name
    t[:] = 7
    assert columns["t"].tolist() == [0, 1]


@pytest.mark.parametrize("y", [[2, None, 3], [2, np.nan, 3], ["2", "", "3"], np.ma.masked_equal([2, 9, 3], 9)])
def test_a_gap_takes_its_weight_with_it(y):
    with pytest.warns(UserWarning, match="1 row of 3 .* in y"):
        assert lists({"t": [0, 5, 1], "y": y}, sigma=[1, 0, 2]) == [[0, 1], [2, 3], [1, 2]]


def test_a_warning_points_at_the_users_line():
    with pytest.warns(UserWarning, match="missing value in dy") as caught:
        lists({"t": [0, 1], "y": [2, 3], "dy": [1, None]}, sigma="dy")
    assert caught[0].filename == __file__


def test_data_frames():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(
        {"t": [0, 5, 1], "y": pandas.array([2, None, 3], "Int64"), "dy": [1, 1, 2], 7: list("abc")}
    )
    with pytest.warns(UserWarning, match="1 row"):
        assert lists(frame.set_index("t"), sigma=sp.Symbol("dy")) == [[0, 1], [2, 3], [1, 2]]
    with pytest.raises(ProblemError, match="dates"):
        lists(frame.assign(t=pandas.date_range("2024", periods=3)))
    with pytest.raises(ProblemError, match="could each be t"):
        lists(frame[["t", "t", "y"]])


@pytest.mark.parametrize(
    ("data", "sigma", "message"),
    [
        ({"seconds": [1], "y": [1]}, None, "no column t among 'seconds', 'y'"),
        ({"t": [1, 2], "y": [1]}, None, "t has 2, y has 1"),
        ({"t": [[1, 2]], "y": [1]}, None, r"t must have one number per row.*\(1, 2\)"),
        ({"t": [[1, 2], [3]], "y": [1, 2]}, None, "t must have one number per row"),
        ({"t": [1, "x"], "y": [1, 2]}, None, "t at index 1: 'x' is not a number"),
        ({"t": [1, np.inf], "y": [1, 2]}, None, "t is infinite at index 1"),
        ({"t": [1, 1j], "y": [1, 2]}, None, "real"),
        ({"t": [1], "y": [1]}, 0, "sigma must be positive"),
        ({"t": [1], "y": [1]}, np.nan, "sigma must be positive"),
        ({"t": [1, 2], "y": [1, 2]}, [1, -1], "-1 at index 1"),
        ({"t": [1, 2], "y": [1, 2]}, [1], "sigma has 1"),
        ({"t": [1], "y": [1]}, "dy", "no column dy"),
        (np.ones((3, 2)), None, "mapping of columns"),
    ],
)
def test_bad_data_are_named(data, sigma, message):
    with pytest.raises(ProblemError, match=message):
        lists(data, sigma=sigma)
