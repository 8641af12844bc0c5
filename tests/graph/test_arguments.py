"""Every argument of a function counts, or the call is refused by name."""

import math

import pytest
import sympy as sp
from support import assert_derivatives, by_differences, i, x, y

import newq_gen as nq
from newq_gen.graph.functions import FUNCTIONS

CLASSES = [getattr(sp, name) for name in FUNCTIONS if isinstance(getattr(sp, name, None), sp.FunctionClass)]
# Where neither 5/2 nor the variable will do for each argument.
SAMPLES = {
    ("DiracDelta", 2): (x, 1),
    ("LambertW", 2): (-x / 2, -1),
    ("assoc_legendre", 3): (3, 2, x),
    ("erf2inv", 2): (x, x / 2),
    ("harmonic", 2): (x, 3),
    **{(name, 2): (3, x) for name in ["hermite", "hermite_prob", "polygamma", "jn", "yn", "legendre", "laguerre"]},
    **{(name, 2): (3, x) for name in ("chebyshevt", "chebyshevu")},
    **{(name, 3): (3, 1.5, x) for name in ("gegenbauer", "assoc_laguerre")},
    ("jacobi", 4): (3, 1.5, 0.5, x),
    **{(name, 2): (x, x / 2) for name in ("elliptic_e", "elliptic_f")},
    **{(name, 4): (2.5, 1.5, x / 2, x) for name in ("betainc", "betainc_regularized")},
    **{(name, 1): (1 / x,) for name in ("acosh", "acoth", "asec", "acsc")},
}
# For the calls that sympy cannot evaluate as they stand.
EQUALS = {
    **dict.fromkeys([sp.erf2, sp.jn, sp.yn], sp.expand_func),
    sp.erfcinv: lambda call: sp.erfinv(1 - call.args[0]),
    sp.erf2inv: lambda call: sp.erfinv(sp.erf(call.args[0]) + call.args[1]),
}


def held(function, *args):
    return sp.Basic.__new__(function, *map(sp.sympify, args))


def value(expr, at=0.3):
    return nq.compile(nq.Problem(expr + x, [x]), "numpy").value([at]) - at


def takes(function, count):
    return count == 1 if function is sp.exp_polar else count in function.nargs


@pytest.mark.parametrize("function", CLASSES, ids=str)
def test_every_count_of_arguments_gives_sympys_value_or_is_refused(function):
    for count in range(1, 6):
        args = SAMPLES.get((function.__name__, count), (*(sp.Rational(5, 2) + k for k in range(count - 1)), x))
        call = held(function, *args)
        if not takes(function, count):
            with pytest.raises(nq.ProblemError, match=f"{function.__name__} cannot take {count}"):
                nq.compile(nq.Problem(call, [x]), "numpy")
            continue
        exact = function(*(sp.sympify(arg).subs(x, sp.Rational(3, 10)) for arg in args))
        want = complex(EQUALS.get(function, lambda exact: exact)(exact)).real
        assert value(sp.re(call, evaluate=False)) == pytest.approx(want, rel=1e-10, abs=1e-15)


@pytest.mark.parametrize("backend", ["numpy", "c"])
def test_a_logarithm_keeps_its_base(backend):
    expr = held(sp.log, 1 + x, 10) + held(sp.log, x, sp.E) * held(sp.log, x, y) + held(sp.log, 8, 2) * y
    right = sp.log(1 + x) / sp.log(10) + sp.log(x) ** 2 / sp.log(y) + 3 * y
    model = nq.compile(nq.Problem(expr, [x, y]), backend)
    assert_derivatives(model, [0.7, 3], by_differences(right, [x, y], [0.7, 3]))


def test_optional_arguments_count():
    assert value(sp.Sum(sp.KroneckerDelta(i, sp.Mod(i, 7), (2, 4)) * i, (i, 0, 9))) == pytest.approx(2 + 3 + 4)
    assert [value(held(sp.Heaviside, x, *middle), 0) for middle in ([], [1])] == [0.5, 1]
    with pytest.raises(nq.ProblemError, match="LambertW"):
        nq.compile(nq.Problem.roots(held(sp.LambertW, x, 0.5)))


@pytest.mark.parametrize("name", ["psi", "choose", "real", "gamma"])
def test_a_class_is_not_taken_for_a_row_of_its_name(name):
    members = {"__module__": "sympy.functions.special", "doit": lambda self, **hints: sp.cos(self.args[0])}
    assert value(type(name, (sp.Function,), members)(x)) == pytest.approx(math.cos(0.3))
