"""Which values make one row, in a fit's first data and in those of a later solve."""

import pickle
import runpy
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import sympy as sp

import newq_gen as nq

pandas = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error")
T = pandas.Series([0.0, 1, 2, 3, 5])
Y = 2 * T + 1
SHUFFLED = Y.iloc[[3, 0, 4, 1, 2]]
OTHER = {"t": [0, 1, 2, 4], "y": [4, 7, 10, 16]}


def line(data, **options):
    problem = nq.Problem.fit("y = k*a*t + b", data, start={"a": 1, "b": 0}, parameters={"k": 1}, **options)
    return nq.compile(problem, "numpy")


@pytest.fixture(scope="module")
def model():
    return line({"t": T, "y": Y})


def test_series_are_paired_by_label():
    assert line({"t": T, "y": SHUFFLED}).solve().x == pytest.approx([2, 1])
    with pytest.warns(UserWarning, match="1 row of 5"):
        assert line({"t": T, "y": SHUFFLED.drop(1)}).solve().x == pytest.approx([2, 1])


def test_sigma_is_paired_with_a_frame_by_label():
    frame = pandas.DataFrame({"t": T, "y": Y + [0, 0, 0, 0, 9]}).set_index("t")
    sigma = pandas.Series([1e9, 1, 1, 1, 1], [5.0, 0, 1, 2, 3])
    assert line(frame, sigma=sigma).solve().x == pytest.approx([2, 1])


def test_series_with_other_labels_are_paired_by_position():
    for labels in list("abcde"), range(1, 6):
        with pytest.warns(UserWarning, match="t, y have different labels"):
            assert line({"t": T, "y": Y.set_axis(labels)}).solve().x == pytest.approx([2, 1])


def test_an_unclear_pairing_is_refused():
    with pytest.raises(nq.ProblemError, match="sigma has no labels"):
        line({"t": T, "y": SHUFFLED}, sigma=np.ones(5))
    with pytest.raises(nq.ProblemError, match="labels are repeated"):
        line({"t": T.set_axis(list("aabbc")), "y": Y.set_axis(list("cbbaa"))})


@pytest.mark.parametrize(
    "data",
    [
        {"T": OTHER["t"], "y (V)": ["4", "7,0", "10", "16"], "note": list("abcd")},
        {sp.Symbol("t"): pandas.Series(OTHER["t"]), "y": pandas.Series(OTHER["y"])[::-1]},
        pandas.DataFrame(OTHER | {"k": 7, "note": "ok"}).set_index("t"),
        np.rec.fromarrays(list(OTHER.values()), names="t,y"),
        nq.Table({"Time": OTHER["t"], "Signal": OTHER["y"]}, columns={"t": "Time", "y": 2}),
    ],
)
def test_new_data_take_the_forms_of_the_first(model, data):
    assert line(data).solve().x == pytest.approx([3, 4])
    assert model.solve(parameters=data).x == pytest.approx([3, 4])


def test_new_data_from_a_file(model, tmp_path):
    (path := tmp_path / "run.csv").write_text("Time\ty\n0\t4,000\n1\t7,000\n2\t10,000\n")
    table = nq.Table(path, columns={"t": "Time"}, decimal=",")
    assert model.solve(parameters=table).x == pytest.approx([3, 4])
    assert nq.minimize(model._problem, parameters=table).x == pytest.approx([3, 4])
    with pytest.raises(nq.ProblemError, match="no column t among 'Time', 'y'"):
        model.solve(parameters=path)


def test_many_solves_read_their_table_once(model, tmp_path):
    paths = [tmp_path / "gappy.csv", tmp_path / "other.csv"]
    paths[0].write_text("t,y\n0,4\n1,\n2,10\n")
    paths[1].write_text("t,y\n0,1\n1,6\n")
    starts = np.arange(40.0).reshape(20, 2)
    with pytest.warns(UserWarning, match="1 row of 3") as caught:
        results = model.solve_many(starts, parameters=str(paths[0]), jobs=2)
        results += model.search(20, parameters=paths[0], seed=0)
    assert len(caught) == 2
    assert np.allclose([result.x for result in results], [3, 4])
    with pytest.warns(UserWarning, match="1 row of 3"):
        assert np.allclose([result.x for result in model.solve_many(starts[:2], parameters=paths)], [[3, 4], [5, 1]])


def test_the_files_of_a_sweep_are_read_by_the_caller(model, tmp_path, monkeypatch):
    (tmp_path / "run.csv").write_text("t,y\n0,1\n1,6\n")
    with ProcessPoolExecutor(1) as pool:
        pool.submit(int).result()  # so that the worker stays in this directory
        monkeypatch.chdir(tmp_path)
        good, bad = model.solve_many(np.ones((2, 2)), parameters=["run.csv", "lost.csv"], executor=pool)
    assert good.x == pytest.approx([5, 1])
    assert not bad.success and "lost.csv" in bad.message


def test_a_misspelt_name_is_not_taken_for_a_spare_column(model):
    assert model.solve(parameters=OTHER | {"k": 3}).x == pytest.approx([1, 4])
    for data in OTHER | {"kk": 3}, {"time": T, "y": Y}:
        with pytest.raises(nq.ProblemError, match="there is no parameter (kk|time)"):
            model.solve(parameters=data)


def test_one_new_column_is_paired_with_the_first_data(model):
    for each in model, pickle.loads(pickle.dumps(model)):
        assert each.solve(parameters={"y": 3 * SHUFFLED}).x == pytest.approx([6, 3])


def test_a_fresh_series_for_shuffled_data_is_reported():
    shuffled = line(pandas.DataFrame({"t": T, "y": Y}).loc[SHUFFLED.index])
    with pytest.warns(UserWarning, match="y was paired by label"):
        assert shuffled.solve(parameters={"y": 3 * Y}).x == pytest.approx([6, 3])


def test_data_of_another_length_do_not_borrow_the_first_sigma():
    with pytest.raises(nq.ProblemError, match="same number of rows"):
        line({"t": T, "y": Y}, sigma=T + 1).solve(parameters=pandas.DataFrame(OTHER))


def test_one_new_column_may_fill_the_gaps_of_the_first_data():
    with pytest.warns(UserWarning, match="1 row of 4"):
        gappy = line({"t": OTHER["t"], "y": [1, None, 5, 9]}, sigma=[1, 1, 1, 1])
    assert gappy.solve(parameters={"y": OTHER["y"]}).x == pytest.approx([3, 4])
    assert gappy.solve(parameters={"y": [4, 10, 16]}).x == pytest.approx([3, 4])


def test_a_generated_module_pairs_series_and_takes_gaps(model, tmp_path):
    solve = runpy.run_path(nq.generate(model._problem, tmp_path / "line.py"))["solve"]
    assert solve(parameters={"t": T, "y": 3 * SHUFFLED}).x == pytest.approx([6, 3])
    with pytest.warns(UserWarning, match="paired with t by position"):
        solve(parameters={"y": SHUFFLED})
    for gap in None, pandas.NA:
        with pytest.warns(UserWarning, match="1 row of 4"):
            assert solve(parameters=OTHER | {"y": [4, gap, 10, 16]}).x == pytest.approx([3, 4])
