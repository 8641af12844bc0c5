"""The C that stands for ``Kkt``, behind the same methods."""

import ctypes
import functools
import re

import numpy as np

from newq_gen.backends.compiler import load_library
from newq_gen.backends.native_source import by_hand
from newq_gen.backends.templates import needed_definitions, template_text
from newq_gen.linalg.kkt import DIAGONAL_ROUNDING
from newq_gen.linalg.sparse_kkt import SPARSE_PIVOT_FLOOR, compressed, kkt_pattern
from newq_gen.linalg.supernodes import supernodes_of

GLUE = """
int64_t size(int64_t m, int64_t n, const newq_structure *form) { return newq_kkt_size(m, n, form); }
void load(int64_t m, int64_t n, const newq_structure *form, newq_Kkt *kkt, double *work, const double *hessian,
          const double *jacobian, double *in_hessian, double *in_jacobian)
{
    *kkt = newq_kkt_take(m, n, form, &work);
    newq_copy(newq_row_start(form->hessian, n, n), hessian, kkt->hessian);
    newq_copy(newq_row_start(form->jacobian, n, m), jacobian, kkt->jacobian);
    newq_drop_faults(n, n, form->hessian, kkt->hessian, true, in_hessian);
    newq_drop_faults(m, n, form->jacobian, kkt->jacobian, false, in_jacobian);
}
"""


@functools.cache
def library():
    methods = " ".join(re.findall(r"newq_Kkt_\w+", by_hand()))
    source = needed_definitions(by_hand(), GLUE + methods)
    source = re.sub(r"^static (?=\w+ newq_Kkt_)", "", source, flags=re.MULTILINE)
    constants = (
        f"#define NEWQ_DIAGONAL_ROUNDING {DIAGONAL_ROUNDING}\n#define NEWQ_SPARSE_PIVOT_FLOOR {SPARSE_PIVOT_FLOOR}"
    )
    return load_library(
        "\n".join([template_text("c/prelude.h"), constants, source, GLUE]), ["-O2", "-ffp-contract=fast"]
    )


def call(name, *args, returns=None):
    words = [arg.ctypes.data if isinstance(arg, np.ndarray) else arg for arg in args]
    return ctypes.CFUNCTYPE(returns, *[ctypes.c_int64] * len(args))((name, library()))(*words)


class KktInC:
    def __init__(self, hessian, jacobian, has_plan):
        self.m, self.n = m, n = jacobian.shape
        is_dense = [isinstance(matrix, np.ndarray) for matrix in (hessian, jacobian)]
        entries = [np.array(compressed(matrix).data, float) for matrix in (hessian, jacobian)]
        both = compressed(hessian), compressed(jacobian)
        self.plan = supernodes_of(kkt_pattern(*both), *both) if has_plan else ()
        self.patterns = [
            None if dense else getattr(matrix, part).astype(np.int32)
            for matrix, dense in zip((hessian, jacobian), is_dense, strict=True)
            for part in ("indptr", "indices")
        ]
        form = [0 if part is None else part.ctypes.data for part in self.patterns]
        form += [len(self.plan.firsts) - 1, *(part.ctypes.data for part in self.plan)] if has_plan else [0] * 10
        form, self.kkt, faults = np.array(form), np.empty(32), np.empty((2, n))
        self.work = np.full(call("size", m, n, form, returns=ctypes.c_int64), np.nan)
        call("load", m, n, form, self.kkt, self.work, *entries, *faults)
        self.faults = faults > 0

    def factor(self, diagonal, give):
        return call("newq_Kkt_factor", self.m, self.n, self.kkt, diagonal, give, returns=ctypes.c_bool)

    def solve(self, top, bottom):
        call(
            "newq_Kkt_solve",
            self.m,
            self.n,
            self.kkt,
            top,
            bottom,
            step := np.empty(self.n),
            change := np.empty(self.m),
        )
        return step, change

    def __getattr__(self, name):
        def product(vector):
            result = np.empty(self.m if name in ("times", "magnitudes_times", "row_maxima") else self.n)
            call(f"newq_Kkt_{name}", *[self.m] * ("hessian" not in name), self.n, self.kkt, vector, result)
            return result

        return product
