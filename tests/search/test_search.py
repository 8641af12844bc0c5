"""``search`` finds known global minima untuned, and lists each minimum once."""

import _thread
import itertools
import math
import threading

import numpy as np
import pytest
import sympy as sp
from support import ab_with_sums, cluster, lennard_jones_with_sums

import newq_gen as nq

HIMMELBLAU = "(x^2 + y - 11)^2 + (x + y^2 - 7)^2"
EGG_CRATE = "sin(3*x)*cos(5*y) + ((x - 0.3)^2 + (y - 0.2)^2)/9"


def search(formula, tries=300, box=None, backend="c", **given):
    problem = nq.Problem(formula, **given)
    if box:
        problem = nq.Problem(formula, bounds=dict.fromkeys(problem.layout.shapes, box), **given)
    return nq.compile(problem, backend).search(tries, seed=0)


def series(term, count):
    return " + ".join(term.replace("#", str(k)) for k in range(1, count + 1))


@pytest.mark.parametrize(
    ("formula", "box", "tries", "lowest"),
    [
        (series("10 + (x# - 0.7)^2 - 10*cos(2*pi*(x# - 0.7))", 6), (-5.12, 5.12), 2000, 0),
        (series("-x#*sin(sqrt(abs(x#)))", 4), (-500, 500), 1000, -4 * 418.9828872724338),
        (series("(x#^4 - 16*x#^2 + 5*x#)/2", 12), (-5, 5), 1000, -12 * 39.16616570377142),
        ("-(y + 47)*sin(sqrt(abs(x/2 + y + 47))) - x*sin(sqrt(abs(x - y - 47)))", (-512, 512), 2000, -959.6406627),
    ],
    ids=["Rastrigin", "Schwefel", "Styblinski-Tang", "egg holder"],
)
def test_standard_functions(formula, box, tries, lowest):
    minima = search(formula, tries, box)
    assert minima[0].fun == pytest.approx(lowest, abs=1e-6)
    assert all(box[0] <= minimum.x.min() and minimum.x.max() <= box[1] for minimum in minima)
    assert [minimum.fun for minimum in minima] == sorted(minimum.fun for minimum in minima)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_without_bounds_the_start_gives_the_scale(unit):
    x = sp.Symbol("x")
    minima = search(1e-12 * ((x / unit + 17) ** 2 / 50 - sp.cos(4 * (x / unit + 17))), start=3 * unit)
    assert minima[0].x[0] == pytest.approx(-17 * unit)


def test_neither_start_nor_bounds_are_needed():
    assert search("(x - 40)^2/100 - cos(x - 40) + y^2")[0].x == pytest.approx([40, 0], abs=1e-9)


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_equal_minima_all_appear(backend):
    minima = search(HIMMELBLAU, 120, (-5, 5), backend)
    assert sorted(round(minimum.x[0], 4) for minimum in minima) == [-3.7793, -2.8051, 3.0, 3.5844]
    assert sum(minimum.hits for minimum in minima) == 120
    assert all(np.linalg.eigvalsh(minimum.hess).min() > 0 and abs(minimum.jac).max() < 1e-9 for minimum in minima)


@pytest.mark.parametrize(
    ("formula", "box", "count"),
    [
        ("(x^2 - 1)^2", None, 2),
        ("(x^2 - 1)^2 + (y^2 - 4)^2 + 1e9", None, 4),
        ("(x^2 - 1)^4", (-2, 2), 2),
        ("(x^2 - 1)^6 + y^4 + 1", (-2, 2), 2),
        ("(4 - 2.1*x^2 + x^4/3)*x^2 + x*y + (4*y^2 - 4)*y^2", (-3, 3), 6),
        ("cos(x)", (-11, 11), 4),
        ("-x^2 - y^2", (-1, 2), 4),
        ("(x - 1)^2*(x - 1.01)^2", (-10, 10), 2),
        ("(1 - x)^2 + 1e6*(y - x^2)^2", None, 1),
        (HIMMELBLAU + " + cos(z)", None, 4),
        ("cos(x) + cos(3*y)", None, 1),
        ("cos(x) + cos(2*x + 1)", None, 2),
        ("(x^2 + y^2 - 1)^2", None, 1),
        ("(x*y - 1)^2", (0.1, 10), 1),
        ("max(0, x^2 + y^2 - 1)^3", (-2, 2), 1),
        (series("(x#^2 - 1)^2", 7), None, 1),
    ],
)
def test_copies_are_listed_only_while_they_are_few(formula, box, count):
    assert len(search(formula, 400, box)) == count


def test_permuted_copies_are_merged():
    pairs = " + ".join(f"1/(x{a} - x{b})^2" for a, b in itertools.combinations(range(1, 6), 2))
    (minimum,) = search(f"{series('x#^2', 5)} + {pairs}")
    assert minimum.fun == pytest.approx(10 * math.sqrt(2))  # Calogero's: n(n - 1)/sqrt(2)
    assert "equivalent points" in minimum.message


@pytest.mark.parametrize("tries", [12, 300])
def test_rotated_clusters_are_merged(tries):
    minima = nq.compile(nq.Problem(*lennard_jones_with_sums(7), start=cluster(7))).search(tries, seed=0)
    known = [-16.505384, -15.935043, -15.593211, -15.533060]  # all four of them
    values = [round(minimum.fun, 6) for minimum in minima if minimum.fun < -15]
    assert values == (known if tries > 100 else [value for value in known if value in values])


def test_stillingers_chain_folds():
    energy, angles, parameters = ab_with_sums("ABBABBABABBAB")
    model = nq.compile(nq.Problem(energy, angles, parameters=parameters))
    # It takes 2000 solves on average, and rounding decides how many with this seed.
    assert model.search(20_000, seed=0)[0].fun == pytest.approx(-3.29407, abs=1e-5)


def test_every_solution_of_an_equation_is_listed():
    roots = nq.compile(nq.Problem.roots("z^20 - 1")).search(1500, seed=0)
    turns = sorted(round(np.angle(root.values["z"]) / math.pi * 10) % 20 for root in roots)
    assert turns == list(range(20))


def test_periodic_solutions_are_listed_once():
    arm = nq.Problem.equations(["cos(a) + cos(a + b) = 1.2", "sin(a) + sin(a + b) = 0.5"])
    assert sorted(np.sign(math.sin(pose.values["b"])) for pose in nq.compile(arm).search(200, seed=0)) == [-1, 1]


def test_a_fit_finds_its_frequency():
    t = np.linspace(0, 10, 200)
    problem = nq.Problem.fit("y = a*sin(w*t)", {"t": t, "y": 2 * np.sin(7.3 * t)}, start={"a": 1, "w": 1})
    best = nq.compile(problem).search(500, seed=0)[0]
    assert abs(best.x) == pytest.approx([2, 7.3]) and best.errors["w"] < 1e-9


def test_parameters_and_one_sided_bounds():
    model = nq.compile(nq.Problem("(x^2 - a)^2", parameters={"a": 1}, bounds={"x": (-1, None)}))
    assert [minimum.x[0] for minimum in model.search(60, seed=0, parameters={"a": 9})] == pytest.approx([3, -1])


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_results_depend_on_the_seed_alone(backend):
    model = nq.compile(nq.Problem(EGG_CRATE), backend)

    def outcome(seed, jobs):
        return [(m.x.tolist(), m.hits) for m in model.search(60, seed=seed, jobs=jobs, method="newq-random")]

    assert outcome(1, 1) == outcome(1, 3) != outcome(2, 1)


def test_a_longer_search_continues_a_shorter_one():
    model = nq.compile(nq.Problem(EGG_CRATE))
    short, long = ({round(m.fun, 9) for m in model.search(tries, seed=0)} for tries in (21, 200))
    assert short < long


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_a_time_limit_returns_what_was_found(backend):
    with pytest.warns(UserWarning, match="time limit"):
        assert nq.compile(nq.Problem(HIMMELBLAU), backend).search(10**12, time_limit=0.4)[0].fun < 1e-20


@pytest.mark.parametrize(("backend", "jobs"), [("c", None), ("numpy", None), ("numpy", 2)])
def test_ctrl_c_returns_what_was_found(backend, jobs):
    model = nq.compile(nq.Problem(HIMMELBLAU), backend)
    model.search(1)
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    with pytest.warns(UserWarning, match="interrupted"):
        assert model.search(10**12, jobs=jobs)[0].fun < 1e-20
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("newq-gen")]


def test_no_minimum_is_an_empty_list_and_a_warning():
    with pytest.warns(UserWarning, match="no solve succeeded.*diverged"):
        assert search("x + y^2", 20) == []


def test_a_way_down_past_every_minimum_is_pointed_out():
    with pytest.warns(UserWarning, match="below every minimum"):
        assert [minimum.x[0] for minimum in search("x^3 - 3*x", 40)] == pytest.approx([1])


@pytest.mark.parametrize("tries", [0, -1, 2.5, "many", None, math.inf])
def test_tries_must_be_a_count(tries):
    with pytest.raises(nq.ProblemError, match="tries"):
        search("x^2", tries)
