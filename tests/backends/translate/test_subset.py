"""What is in the subset means in C what it means in Python, and what is not is refused with its file and line."""

import ctypes
import textwrap

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import imported

from newq_gen.backends.compiler import load_library
from newq_gen.backends.native_source import by_hand
from newq_gen.backends.templates import needed_definitions, template_text
from newq_gen.backends.translate.program import Translation
from newq_gen.backends.translate.source import TranslationError
from newq_gen.backends.translate.types import size_text

HEAD = """
from typing import Annotated, NamedTuple
import numpy as np
from newq_gen.linalg.arrays import Rows, Variables, Vector, dot

class Pair(NamedTuple):
    first: Variables
    weight: float

class Walker:
    here: Variables
    steps: int

    def __init__(self, x: Variables) -> None:
        self.here, self.steps = x, 0

    def move(self, step: Variables) -> float:
        self.here, self.steps = self.here + step, self.steps + 1
        return step[0] + self.here[0]

def halved(v: Vector) -> Vector:
    return v / 2

def reversed_sums(pair: Pair) -> Pair:
    return Pair(pair.first + pair.first[0], pair.weight + 1)

def f(x: Variables, r: Rows) -> Variables:
"""
FIRST_LINE = HEAD.count("\n") + 1
BODIES = {
    "NaN in maximum and max": "return np.maximum(x, r[0]) + max(r[1], x[0]) + np.clip(x, -1, r[1]).max()",
    "division and remainders": "k = len(x) - 10\nreturn x * (k // 4) + k % 4 + k / 2",
    "brackets": "return x - (x - r[0]) - -x / (r[1] / x) * (x * r[0])",
    "swapping": "a, b = x, 2 * x\nfor _ in range(3):\n    a, b = b, a + b\nreturn a - b",
    "a name keeps its value": "a = x + 1\nb = a\na = a * a\nreturn a + b",
    "a field keeps its value": "w = Walker(x)\nold = w.here\nw.move(x)\nreturn old + w.here * w.steps",
    "an argument keeps its value": "w = Walker(x)\nmoved = w.move(w.here)\nreturn moved * w.here",
    "a result may replace its argument": "p = Pair(x, 1.0)\np = reversed_sums(p)\nreturn p.first * p.weight",
    "short circuits": (
        "w = Walker(x)\nif x[0] > 0 and w.move(x) > 1 or w.move(-x) > 0:\n    return w.here\nreturn x * w.steps"
    ),
    "chained comparisons": "w = Walker(x)\nok = 0 < x[0] < w.move(x)\nreturn w.here if ok else -w.here",
    "loops": (
        "k = 0\nwhile (x > k).any() and k < 5:\n    k += 1\n    if k == 2:\n        continue\n    x = x - 1\nreturn x"
    ),
    "masks": "m = (x > 0) & ~(x > 2) | np.isnan(x)\nreturn np.where(m, m.sum(), 1.0 * x.argmax())",
    "joints and slices": "v = halved(np.r_[x, r])\nreturn v[: len(x)] + v[len(x) :].min()",
    "matrices": (
        "a = r[:, None] * x\nsquare = x[:, None] - 2 * x\nsquare = square.T\n"
        "return a.max(axis=0) + square[1] + square.diagonal()"
    ),
}
REFUSED = {
    "x += 1": "never changed in place",
    "x[0] = 1.0": "cannot be assigned",
    "y = x + r": "lengths m and n do not match",
    "return r": "array of m cannot stand for an array of n",
    "y = [x, x]": "outside the subset",
    "y = np.sort(x)": "np.sort is outside the subset",
    "y = x.sum()": r"dot\(\)",
    "y = x[x > 0]": "masks choose with np.where",
    "y = x[-1]": "count from the front",
    "y = x if x else x": "one truth value",
    "y = ~(x[0] > 0)": "~ is for masks",
    "k = 0; k = 0.5": "double cannot stand for",
    "y = unknown": "unknown has no value",
    "y = f(x, r)": "recursive",
    "y = lambda: 1": "outside the subset",
    "for v in x: pass": "range",
    "assert x[0] > 0": "outside the subset",
    "w = Walker(x); y = w.here + w.move(x)": "move assigns here",
    "w = Walker(x); w.other = 1.0": "declares no field other",
}


def translated(body, folder):
    path = folder / "sample.py"
    path.write_text(HEAD + textwrap.indent(body, "    ") + "\n")
    module, translation = imported(path), Translation(by_hand())
    return module.f, translation, translation.signature_of(module.f)


@pytest.fixture(scope="module", params=BODIES)
def both(request, tmp_path_factory):
    function, translation, signature = translated(BODIES[request.param], tmp_path_factory.mktemp("sample"))
    arguments = ", ".join([*sorted(signature.lengths), "x, r, out", *["work"] * signature.takes_work])
    code = f"""{translation.definitions()}
    int64_t size(int64_t m, int64_t n) {{ return {size_text(signature.work)}; }}
    void run(int64_t m, int64_t n, double *x, double *r, double *out, double *work) {{ newq_f({arguments}); }}"""
    library = load_library(
        "\n".join([template_text("c/prelude.h"), needed_definitions(by_hand(), code), code]), ["-O0"]
    )

    def in_c(x, r):
        lengths = ctypes.c_int64(len(r)), ctypes.c_int64(len(x))
        out, work = np.zeros(len(x)), np.full(library.size(*lengths) + 1, 7.25)
        library.run(*lengths, *(array.ctypes for array in (x, r, out, work)))
        assert work[-1] == 7.25, "it wrote past its workspace"
        return out

    return function, in_c


vectors = st.lists(st.floats(-4, 4) | st.sampled_from([0.0, np.nan, np.inf]), min_size=2, max_size=5).map(np.array)


@given(vectors, vectors)
def test_c_gives_what_python_gives(both, x, r):
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(both[1](x, r), both[0](x, r))


@pytest.mark.parametrize("statement", REFUSED)
def test_a_construct_outside_the_subset_is_refused_with_its_place(statement, tmp_path):
    with pytest.raises(TranslationError, match=rf"sample\.py:{FIRST_LINE + 1}: .*{REFUSED[statement]}"):
        translated(f"x = 2 * x\n{statement}\nreturn x", tmp_path)


def test_a_constant_that_a_macro_would_silently_replace_is_refused(tmp_path):
    path = tmp_path / "sample.py"
    path.write_text(f"_LANES = 0.5\n{HEAD}    return _LANES * x\n")
    with pytest.raises(TranslationError, match="NEWQ_LANES has the name of a macro"):
        Translation(by_hand()).signature_of(imported(path).f)
