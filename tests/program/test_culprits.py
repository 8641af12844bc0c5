"""Where the objective is not finite, the message names the sub-expression at fault, as the user wrote it."""

import numpy as np
import pytest
import sympy as sp
from support import i, x

import newq_gen as nq


@pytest.mark.parametrize(
    ("formula", "start", "culprit"),
    [
        ("y*sqrt(y) + log(x)", -1, "log(x) is nan"),
        ("y + 1/x", 0, "1/x is inf"),
        ("x - log(x) + y", 0, "log(x) is -inf"),
        ("x^2 + y^2", 1e200, "x**2 + y**2 comes to inf"),
        ("exp(-1/x^2) + log(y - 1)", 0, "log(y - 1) is nan"),
        ("(log(x) if x > 0 else 1) + asin(y - 2)", -1, "asin(y - 2) is nan"),
        # These are rewritten before they are evaluated.
        ("log(1 + x)*y", -2, "log(x + 1) is nan"),
        ("log(exp(x) - y)", -3, "log(exp(x) - y) is nan"),
        ("y/(exp(x) - 1)", 0, "y/(exp(x) - 1) is inf"),
        ("y + sqrt(sin(x)/x)", 4, "sqrt(sin(x)/x) is nan"),
        ("y + LambertW(x)", -3, "LambertW(x) is nan"),
    ],
)
def test_the_culprit_is_named(formula, start, culprit):
    result = nq.minimize(formula, {"x": start, "y": 0.5})
    assert result.status == "not_finite" and f": {culprit}." in result.message


@pytest.mark.parametrize("backend", ["c", "numpy", "lambdify"])
def test_in_a_sum_the_pass_is_named(backend):
    v = sp.IndexedBase("v", shape=(9,))
    result = nq.minimize(sp.Sum(sp.log(v[i] - i) ** 2, (i, 0, 8)), {v: 4.5}, backend=backend)
    assert "log(v[i] - i) is nan at i = 5" in result.message


def test_in_a_long_written_out_sum_the_form_is_named():
    assert "a term like log(x" in nq.minimize(sum(sp.log(x + 20.5 - n) ** 2 for n in range(40)), 0).message


def test_a_derivative_or_a_parameter_may_be_at_fault():
    assert "the derivative of sqrt(x) is inf" in nq.minimize("sqrt(x)", 0, method="newq").message
    assert ": a is nan" in nq.minimize("(x - a)^2", 0, parameters={"a": np.nan}).message
