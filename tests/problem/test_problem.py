"""A Problem settles the role of each symbol, and says what is wrong with its arguments."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from support import i, x, y, z

import newq_gen as nq
from newq_gen import Problem

n = sp.Symbol("n", integer=True)
v, w, loose = sp.IndexedBase("v", shape=(3,)), sp.IndexedBase("w", shape=(n,)), sp.IndexedBase("loose")
M = sp.MatrixSymbol("M", 2, 2)
BOWL, ROW = x**2 + y**2, sp.Sum(v[i] ** 2, (i, 0, 2))


def model(*args, **options):
    return nq.compile(Problem(*args, **options), backend="numpy")


def test_variables_are_in_natural_order_or_in_the_starts():
    assert model("x10 + 2*x2 + 3*a").gradient([0, 0, 0]).tolist() == [3, 2, 1]
    assert model("x10 + 2*x2 + 3*a", start={"x10": 0, "a": 0, "x2": 0}).gradient([0, 0, 0]).tolist() == [1, 3, 2]


def test_arrays_are_flat_row_by_row_and_come_back_in_their_shape():
    target = [[1, 2], [3, 4]]
    distance = sum((M[a, b] - target[a][b]) ** 2 for a in range(2) for b in range(2)) + (x - 5) ** 2
    result = model(distance, [M, x], start={M: 0, x: 0}).solve()
    assert result.x == pytest.approx([1, 2, 3, 4, 5]) and result.values["M"] == pytest.approx(np.array(target))


@pytest.mark.parametrize(
    "start",
    [
        [1, 2],
        range(1, 3),
        {x: 1, "y": sp.sqrt(4)},
        np.array([[1], [2]]),
        sp.Matrix([1, 2]),
        pd.Series({"y": 2, "x": 1}),
        [[1, 2], [3, 4]],
        [{x: 1, y: 2}, {y: 4, x: 3}],
    ],
    ids=lambda start: type(start).__name__,
)
def test_forms_of_a_start(start):
    assert model(BOWL, [x, y], start=start).solve(trace=True).trace[0].x.tolist() == [1, 2]


def test_a_length_is_read_off_a_parameter_or_the_start():
    total = sp.Sum((w[i] - x) ** 2, (i, 0, n - 1))
    assert model(total, start=0, parameters={w: [1, 2, 6]}).solve().x == pytest.approx([3])
    assert model(total, start={w: [0, 0]}, parameters={x: 7}).solve().x == pytest.approx([7, 7])


def test_bounds_broadcast_and_may_name_one_entry():
    result = model(ROW, start={v: 9}, bounds={v: ([1, None, 2], 5), v[1]: (3, sp.oo)}).solve()
    assert result.x.tolist() == [1, 3, 2]


def test_the_users_arrays_are_neither_changed_nor_kept():
    start, data = np.array([5.0]), np.array([1.0, 2.0, 3.0])
    solver = model(sp.Sum((v[i] - x) ** 2, (i, 0, 2)), start=start, parameters={v: data})
    data[:] = 0
    assert solver.solve().x == pytest.approx([2]) and start.tolist() == [5]


def test_equations_between_matrices():
    result = nq.minimize(Problem.equations(sp.Eq(M * M, 4 * sp.Identity(2)), start=[1, 0, 0, 1]))
    assert result.x == pytest.approx([2, 0, 0, 2])


BAD = {
    "a vector": (lambda: Problem(sp.Matrix([x, y])), r"scalar.*\(2, 1\)"),
    "a list": (lambda: Problem([x, y]), "scalar.*list"),
    "an inequality": (lambda: Problem(x > 1), "scalar"),
    "an equation": (lambda: Problem(sp.Eq(x, 1)), "Problem.equations"),
    "==": (lambda: Problem.equations([x == 1]), r"Eq\(left, right\)"),
    "a constant": (lambda: Problem(3), "no variables"),
    "no equations": (lambda: Problem.equations([]), "no equations"),
    "a symbol left out": (lambda: Problem(BOWL, [x]), "no value for y"),
    "a variable twice": (lambda: Problem(BOWL, [x, y, "x"]), "x is listed twice"),
    "a sum as a variable": (lambda: Problem(BOWL, [x + y]), r"x \+ y must be a Symbol"),
    "an entry as a variable": (lambda: Problem(ROW, [v[0]]), "whole array v"),
    "a misspelt name": (lambda: Problem(BOWL, start={"x": 1, "why": 2}), "why is not in the formula"),
    "two symbols, one name": (lambda: Problem(x + sp.Symbol("x", positive=True)), "two different symbols are named x"),
    "short start": (lambda: Problem(BOWL, start=[1]), "length 1.*need 2"),
    "short second start": (lambda: Problem(BOWL, start=[{x: 1, y: 2}, {x: 1}]), "no value for y"),
    "infinite start": (lambda: Problem(BOWL, start=[1, np.inf]), "finite.*y is inf"),
    "NaN start": (lambda: Problem(BOWL, start=[sp.nan, 1]), "finite.*x is nan"),
    "complex start": (lambda: Problem(BOWL, start=[1, 2j]), "real"),
    "text start": (lambda: Problem(BOWL, start=["1", "2"]), "numbers"),
    "ragged start": (lambda: Problem(BOWL, start=[[[1], [2, 3]]]), "one length"),
    "both roles": (lambda: Problem(BOWL, [x, y], parameters={x: 1}), "x is a variable"),
    "parameters in a list": (lambda: Problem(BOWL, parameters=[1]), "must map"),
    "parameter of a symbol": (lambda: Problem(BOWL, parameters={y: z}), "parameter y must be numbers"),
    "parameter's shape": (lambda: Problem(ROW * x, parameters={v: [1, 2]}), r"v has shape \(3,\).*\(2,\)"),
    "no shape": (lambda: Problem(loose[0] ** 2), "loose needs a shape"),
    "unknown length": (lambda: Problem(w[0] ** 2), r"shape \(n,\) of w"),
    "absurd length": (lambda: Problem(w[0] ** 2, parameters={n: 10**12}), "100,000,000 variables"),
    "index outside": (lambda: Problem(v[3] ** 2), "outside v"),
    "too many indices": (lambda: Problem(loose[0, 1], start={loose: [1, 2]}), "indices of loose"),
    "index of a variable": (lambda: Problem(v[x]), "x, which is an index that is left free"),
    "unresolved limit": (lambda: Problem(sp.Sum(v[i], (i, 0, n)), [v]), "no value for n.*Sum that reads v"),
    "infinite limit": (lambda: Problem(sp.Sum(x**i, (i, 0, sp.oo))), "infinite limit"),
    "absurd limit": (lambda: Problem(sp.Sum(x**i, (i, 0, 10**15))), "at most 1,000,000,000"),
    "infinite parameter limit": (lambda: Problem(sp.Sum(x**i, (i, 0, n)), parameters={n: np.inf}), "whole numbers"),
    "bounds in a list": (lambda: Problem(BOWL, bounds=[(0, 1), (0, 1)]), "must map"),
    "bounds of a stranger": (lambda: Problem(BOWL, bounds={z: (0, 1)}), "given for z"),
    "one bound": (lambda: Problem(BOWL, bounds={x: np.array(1)}), "pair"),
    "crossed bounds": (lambda: Problem(ROW, bounds={v: ([0, 2, 0], 1)}), r"v\[1\] leave no room"),
    "bounds' shape": (lambda: Problem(ROW, bounds={v: ([0, 1], 2)}), "do not fit"),
    "name": (lambda: Problem(BOWL, name=3), "name must be text"),
    "roots in two variables": (lambda: Problem.roots(BOWL), "one scalar"),
    "roots of a modulus": (lambda: Problem.roots(sp.Abs(z) - 1), "not holomorphic"),
    "no distribution": (lambda: Problem.expectation(BOWL, {y: 1}, batch=3), "y needs a frozen"),
    "empty batch": (lambda: Problem.expectation(BOWL, {y: 1}, batch=0), "batch"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_is_named(case):
    make, words = BAD[case]
    with pytest.raises(nq.ProblemError, match=words):
        nq.compile(make(), backend="numpy")


@pytest.mark.parametrize(
    ("parameters", "words"),
    [({"q": 1}, "no parameter q"), ({w: [1, 2]}, "w has shape"), ({n: 4}, "new Problem"), ({w: [1j] * 3}, "real")],
)
def test_bad_new_parameters_are_named(parameters, words):
    with pytest.raises(nq.ProblemError, match=words):
        model(sp.Sum(w[i] * x, (i, 0, n - 1)), parameters={w: [1, 2, 3]}).value([0], parameters)


def test_a_fit_with_one_sigma_refuses_an_array_of_them():
    fit = nq.compile(Problem.fit("y = a*t", {"t": [1, 2], "y": [2, 4]}, start={"a": 1}, sigma=0.1), backend="numpy")
    with pytest.raises(nq.ProblemError, match="one sigma for all rows"):
        fit.solve(parameters={"sigma": [1, 2]})
