"""What is lifted, and that the lifted formula is the least upper bound that it claims to be."""

import numpy as np
import pytest
import sympy as sp
from support import i, j, x, y, z

import newq_gen as nq
from newq_gen.graph.families import Family
from newq_gen.graph.formula import lower_problem
from newq_gen.graph.interpret import interpret
from newq_gen.graph.kinks import lift_kinks
from newq_gen.graph.nodes import walk

a, b = sp.symbols("a b")
v, w = sp.IndexedBase("v", shape=(6,)), sp.IndexedBase("w", shape=(6,))
DEFAULTS = {a: 0.3, b: 2.0, w: np.arange(6.0)}
r = x - 2 * y + 1
u = sp.IndexedBase("u", shape=(120,))
norm = sp.Sum(abs(u[j]), (j, 0, 119))


def over(term, last=5):
    return sp.Sum(term, (i, 0, last))


# The formula, and how many variables it gains.
LIFTED = {
    "absolute value": (abs(r), 1),
    "read twice": (abs(r) + sp.exp(abs(r)), 1),
    "by a parameter": (a * abs(r) + x**2, 1),
    "by two parameters": (a * abs(r) + b * sp.log(1 + abs(r)), 1),
    "weights": (over(w[i] * abs(v[i] - i)) / b, 6),
    "a weight on one kink": (a * over((v[i] - w[i]) ** 2 + abs(x)), 1),
    "concave and falling": (-sp.Min(x, y, 1 - abs(z)), 1),
    "falling twice": (sp.exp(-x) / (1 + sp.exp(-abs(y))) + sp.erfc(-abs(z)), 2),
    "hinge": (over(sp.Max(0, 1 - w[i] * v[i])), 6),
    "tube": (sp.Max(0, abs(r) - a), 1),
    "minimax": (sp.Max(*[abs(k**3 - x - y * k) for k in range(20)]), 1),
    "nested": (sp.Max(abs(x) + a * abs(y), z), 3),
    "nested under a parameter": (a * sp.Max(abs(x) - sp.Min(y, z), z), 3),
    "written out": (sum(abs(x + k * y - k**2) for k in range(2, 22)), 20),
    "square of a sum": (over(abs(v[i])) ** 2, 6),
    "positive factor": (sp.exp(z) * abs(r), 1),
    "scale under a logarithm": (abs(r) / z + sp.log(2 * z), 1),
    "beside a smooth one": (abs(r) ** 1.5 + abs(r), 1),
    "logarithmic penalty": (sp.log(a + abs(x)), 1),
    "mask": (over(sp.Piecewise((abs(v[i]), w[i] > 1), (v[i] ** 2, True))), 6),
    "pairs": (sp.Sum(abs(v[i] - v[j]), (j, i + 1, 5), (i, 0, 5)), 15),
    "windows": (sp.Sum(abs(u[i] - 2 * u[j]), (j, i - 5, i), (i, 5, 9)), 30),
    "check loss": (sp.Piecewise((a * r, r >= 0), ((a - 1) * r, True)), 1),
    "check loss in numbers": (sp.Piecewise((0.3 * r, r >= 0), (-0.7 * r, r < 0)), 1),
    "check loss by a step": (over((v[i] - x) * (a - sp.Heaviside(x - v[i]))), 6),
    "check loss by a weight": (abs(r) * sp.Piecewise((a, r > 0), (1 - a, True)), 1),
    "sign": (r * sp.sign(r), 1),
    "dead zone": (sp.Piecewise((-r - 1, r < -1), (0, r < 1), (r - 1, True)), 2),
    "root of a square": (sp.sqrt(r**2), 1),
    "length": (sp.sqrt(x**2 + 3 * (y - 1) ** 2), 3),
    "weighted length": (b * sp.sqrt(over(w[i] * v[i] ** 2) / a), 7),
    "lengths": (over(sp.sqrt((x - i) ** 2 + (y - w[i]) ** 2)), 18),
    "modulus": (abs(x + sp.I * y - 1), 3),
    "norm": (sp.Matrix([x, y, z - 1]).norm(), 4),
    "wide sums": (sp.Sum((sp.Sum(u[j] * sp.cos(i * j), (j, 0, 119)) - 1) ** 2, (i, 0, 1)) + a * norm, 122),
    "wide sum of kinks": (norm**2, 120),
    "ackley": (-b * sp.exp(-a * sp.sqrt((x**2 + y**2) / 2)) - sp.exp(sp.cos(x) + sp.cos(y)), 3),
    "farthest": (sp.Max(sp.sqrt(x**2 + y**2), sp.sqrt((x - 1) ** 2 + z**2)), 7),
}
distance = sp.sqrt(x**2 + y**2)
LEFT = {
    "smooth": x**2 + sp.sqrt(r**2 + 1) + sp.sqrt(x**2 + a),
    "no slope at the crease": sp.Max(0, r) ** 2 + abs(x) ** 1.5 + sp.Min(y, 0) ** 2 + (sp.Max(z, 1) - 1) ** 3,
    "infinite slope": sp.sqrt(abs(x)) + sp.log(abs(y)),
    "huber": sp.Piecewise((r**2 / 2, abs(r) <= 1), (abs(r) - 0.5, True)),
    "huber by corners": sp.Max(abs(r) - 1, 0) + sp.Min(abs(r), 1) ** 2 / 2,
    "softplus": over(w[i] * (sp.Max(v[i], 0) + sp.log(1 + sp.exp(-abs(v[i]))))),
    "softplus written out": sum(sp.Max(x + k * y, 0) + sp.log(1 + sp.exp(-abs(x + k * y))) for k in range(2, 22)),
    "fair": abs(r) - sp.log(1 + abs(r)),
    "concave": x**2 - abs(x) + sp.Min(y, z),
    "concave at the defaults": x**2 - a * abs(x),
    "factor of either sign": r * abs(r) + y * abs(z),
    "capped": sp.Min(abs(x), 1),
    "jump": sp.Piecewise((r + 1, r > 0), (-r, True)),
    "gap at the crease": sp.Piecewise((r, r > 0), (-r, r < 0), (1, True)),
    "no variable": abs(a) * x**2 + sp.Max(a, b) * y,
    "spring": (distance - 1) ** 2,
    "morse": sp.exp(-2 * distance) - 2 * sp.exp(-distance),
    "pole": distance + distance**-2 - b / sp.sqrt(y**2 + z**2),
    "passes that can change": over(abs(v[i]), b),
    "passes that can be none": over(abs(x) + v[i] ** 2, b),
}


def lowered(objective):
    variables = [each for each in (x, y, z, u, v) if objective.has(each)]
    parameters = {name: value for name, value in DEFAULTS.items() if objective.has(name)}
    return lower_problem(nq.Problem(objective, variables, parameters=parameters))


def passes(loops, values, indices):
    if not loops:
        yield indices
        return
    for k in range(*(interpret(limit, values, indices).data for limit in loops[0][1:])):
        yield from passes(loops[1:], values, {**indices, loops[0].index: k})


def evaluated(families, point, parameters):
    values = dict(parameters)
    for node in walk(term for family in families for term in family.terms):
        if node.op == "item" and node.data.role in ("variable", "vector"):
            values[node.data] = point[node.data.offset :][: int(np.prod([n.data for n in node.data.shape]))]
    rows = [(term, indices) for loops, terms in families for indices in passes(loops, values, {}) for term in terms]
    return np.array([interpret(term, values, indices).data for term, indices in rows], float)


def assert_lifts_exactly(formula, lifted, rng):
    """Under parameters of any sign. Added variables rise at random, as far as the rows allow."""
    old, new = [Family((), [formula.objective])], [Family((), [lifted.objective])]
    floors = np.concatenate([np.full(array.shape[0].data, floor) for array, floor in lifted.variables])
    sides = {sense: [family for family, own in lifted.rows if own == sense] for sense in "<="}
    for trial in range(6):
        choices = [-1.5, 0, 0.4, 2] if trial > 1 else [0.4, 0.7]
        parameters = {array: rng.choice(choices, array.values.shape) for array in formula.parameters}
        point = rng.uniform(0.1, 2, formula.size) * rng.choice([-1, 1] if trial else [1], formula.size)
        if not np.isfinite(value := evaluated(old, point, parameters)[0]):
            assert trial
            continue
        own = np.r_[point, evaluated(lifted.values, point, parameters)]
        assert len(own) == lifted.size
        assert evaluated(new, own, parameters)[0] == pytest.approx(value, rel=1e-12, abs=1e-12)

        def holds(at, parameters=parameters):
            at_most, equal = (evaluated(sides[sense], at, parameters) for sense in "<=")
            return all(at[formula.size :] >= floors) and all(at_most < 1e-11) and all(abs(equal) < 1e-11)

        assert holds(own)
        for k in rng.integers(formula.size, lifted.size, 6):
            moved = own + rng.normal() * (np.arange(lifted.size) == k)
            if holds(moved):
                own = moved
                assert evaluated(new, own, parameters)[0] >= value - 1e-11


@pytest.mark.parametrize("name", LIFTED)
def test_convex_kinks_in_rising_positions_are_lifted(name):
    objective, count = LIFTED[name]
    formula = lowered(objective)
    lifted = lift_kinks(formula.objective, [], formula.size)
    assert lifted.size - formula.size == count
    assert_lifts_exactly(formula, lifted, np.random.default_rng(0))


@pytest.mark.parametrize("name", LEFT)
def test_the_rest_is_left(name):
    formula = lowered(LEFT[name])
    assert lift_kinks(formula.objective, [], formula.size) is None


def random_formula(rng, depth):
    if depth == 0:
        return [x, y, z][rng.integers(3)] * [1, -2, a][rng.integers(3)] + int(rng.integers(-1, 2))
    p, q = random_formula(rng, depth - 1), random_formula(rng, rng.integers(depth))
    forms = [
        lambda: sp.Abs(p, evaluate=False),
        lambda: sp.Max(p, q, evaluate=False),
        lambda: -sp.Min(-p, q, evaluate=False),
        lambda: sp.sqrt(p**2 + b * q**2),
        lambda: sp.Piecewise((a * r, r > 0), (b * r, True)) + p,
        lambda: p + q,
        lambda: b * p - q,
        lambda: p * q,
        lambda: p / (1 + q**2),
        lambda: sp.tanh(p) + q,
        lambda: -sp.exp(-p),
        lambda: (p + 1) ** int(rng.choice([-2, -1, 2, 3])),
    ]
    return forms[rng.integers(len(forms))]()


def test_random_formulas_are_lifted_exactly():
    rng, count = np.random.default_rng(0), 0
    for _ in range(80):
        formula = lowered(random_formula(rng, 3) + x**2)
        if lifted := lift_kinks(formula.objective, [], formula.size):
            count += 1
            assert_lifts_exactly(formula, lifted, rng)
    assert count > 20
