"""What users may write as constraints, and what they are told where they write something else."""

import pickle

import numpy as np
import pytest
import sympy as sp
from support import i, j, x, y
from sympy.physics.mechanics import dynamicsymbols
from sympy.physics.units import kilometer, meter, second

import newq_gen as nq
from newq_gen.engine import build_engine
from newq_gen.program.build import build_program

p, k, q = sp.Symbol("p", positive=True), sp.Idx("k", 3), dynamicsymbols("q")
u, v, B = sp.IndexedBase("u", shape=(3,)), sp.MatrixSymbol("v", 2, 1), sp.MatrixSymbol("B", 5, 5)
DATA = {"t": [1.0, 2], "y": [2.0, 3]}


def rows_of(problem):
    """Where the variables are 1, 2, 3 and so on."""
    programme = build_engine(problem, "numpy").bind().objective.programme
    return programme.constraints_values(np.arange(1.0, problem.layout.size + 1)).tolist(), programme.outline


@pytest.mark.parametrize(
    ("constraint", "rows", "senses", "shape"),
    [
        ("x == 3", [-2], "=", ()),
        (x > 3, [2], "<", ()),
        ("p >= 0", [-1], "<", ()),
        ("5 >= x >= 3", [-4, 2], "<+", ()),
        ("x >= 3 and x <= 5", [2, -4], "<+", ()),
        (sp.Le(x, sp.oo, evaluate=False), [-1], "<", ()),
        (sp.Eq(v.T * v, 1, evaluate=False), [4], "=", ()),
        (sp.Eq(v, sp.Matrix([0, 5])), [1, -3], "==", (2, 1)),
        (sp.Eq(sp.Array([x, y]), sp.Array([0, 5])), [1, -3], "==", (2,)),
        (sp.Eq(B, B.T), [4 * (row - column) for row in range(5) for column in range(5)], "=" * 25, (5, 5)),
        (u[k] <= 0, [1, 2, 3], "<<<", (3,)),
        (nq.each(["0 <= x <= i", "x = i"], ("i", 1, 2)), [-1, 0, 0, -1, -1, -1], "<+=<+=", (2, 2)),
        (nq.each(u[i] <= u[j], (j, 0, i - 1), (i, 0, 2)), [1, 2, 1], "<<<", (3,)),
        (sp.Eq(x * meter, kilometer), [-999], "=", ()),
        (q.diff() <= 3 * q, [-1], "<", ()),
    ],
)
def test_forms(constraint, rows, senses, shape):
    problem = nq.Problem(0, constraints=[constraint])
    found, outline = rows_of(pickle.loads(pickle.dumps(problem.replaced(name="other"))))
    assert (found, "".join(outline.senses), outline.constraints[0].shape) == (rows, senses, shape)


def test_labels_texts_and_the_statement():
    family = nq.each(sp.Eq(2 * u[i], x - 1.5), (i, 0, 2))
    problem = nq.Problem(x, constraints={"cap": "s  <= 1", "level": family}, where="s = x^2 + y")
    listed = [("cap", "s <= 1", ()), ("level", "2*u[i] = x - 1.5 for i from 0 to 2", (3,))]
    assert rows_of(problem)[0][0] == 20 and rows_of(problem)[1].constraints == listed
    statement = build_program(problem).formula.statement
    assert statement == ["x", "subject to", *(f"    {label}: {text}" for label, text, _ in listed)]


def test_a_constraint_that_is_vast_as_a_tree_has_a_short_text():
    part = x
    for _ in range(60):
        hash(part := sp.Add(sp.sin(part, evaluate=False), sp.cos(part, evaluate=False), evaluate=False))
    problem = nq.Problem(x, constraints=sp.Le(part, 1, evaluate=False))
    assert rows_of(pickle.loads(pickle.dumps(problem)))[1].constraints[0].text == "... <= 1"


@pytest.mark.parametrize("constraints", [[], {}, [nq.each(x >= i, (i, 1, 0))]])
def test_no_rows_are_no_constraints(constraints):
    assert build_program(nq.Problem(x**2, constraints=constraints)).outline is None


@pytest.mark.parametrize(
    ("constraint", "advice"),
    [
        (x == 1, r"just False.*Write Eq\(x, 1\)"),
        (sp.Eq(v.T * v, 1), r"Eq\(\(v.T\*v\)\[0, 0\], 1\)"),
        (p >= 0, 'just True.*the string "p >= 0"'),
        (sp.Ne(x, 1), "x != 1, leaves out single points"),
        ("x < 0 or x > 1", "one problem for each case"),
        ("0 <= x >= 1", "not the two sides of one quantity"),
        ((x > 0) & (y > 0), "each as a constraint of its own"),
        ("0 <= x = 1", "each as a constraint of its own"),
        ("x =< 1", "written <="),
        ("x <= 1 if y > 0 else 2", "needs brackets"),
        (x + y, "x \\+ y, is an expression"),
        (abs, "of the type"),
        (sp.Le(v, 2 * v, evaluate=False), "inequality of matrices.*each"),
        (u >= 0, r"whole array u.*each\(u\[i\]"),
        (sp.Eq(v, v.T, evaluate=False), r"one shape, not \(2, 1\) and \(1, 2\)"),
        ("x + w <= 1", "no value for w"),
        ({"type": "ineq", "fun": abs}, "not SciPy's dictionary.*write"),
        (u[i] >= 0, "make a family"),
        ("x + 1j*y = 1", "constraint 2, x \\+ 1j\\*y = 1, is complex"),
        (x * meter <= second, "units do not agree"),
    ],
)
def test_mistakes_are_told_what_to_write(constraint, advice):
    with pytest.raises(nq.ProblemError, match=advice):
        build_program(nq.Problem(x, [x, y, u, v], constraints=[y <= 1, constraint]))


def test_a_string_cannot_read_an_array():
    with pytest.raises(nq.ProblemError, match=r"reads the array u.*each\(u\[i\].*bounds="):
        nq.Problem(u[0] ** 2, constraints="u <= 1")


def test_a_label_is_text():
    with pytest.raises(nq.ProblemError, match="label is text"):
        nq.Problem(x, constraints={1: x >= 0})


@pytest.mark.parametrize(("constraint", "advice"), [("a*t <= 1", "reads t.*column"), ("a <= w", "no value for w")])
def test_a_fits_constraint_reads_no_column(constraint, advice):
    with pytest.raises(nq.ProblemError, match=advice):
        nq.Problem.fit("y = a*t", DATA, start={"a": 1}, constraints=constraint)


def test_equalities_stand_in_for_a_fits_rows():
    def fit(relation, last):
        constraints = nq.each(relation(u[i], 1), (i, 0, sp.Symbol("n")))
        model = sp.Eq(y, u[0] + u[1] * sp.Symbol("t") + u[2] + x)
        return nq.Problem.fit(model, DATA, start={u: 0, x: 0}, parameters={"n": last}, constraints=constraints)

    table = fit(sp.Eq, 1).parameter_table()
    with pytest.raises(nq.ProblemError, match="1 row, too few to fit 2"):
        table.merged({"t": [1], "y": [1]})
    for relation, last in (sp.Eq, 0), (sp.Le, 1):
        with pytest.raises(nq.ProblemError, match="too few"):
            fit(relation, last)
