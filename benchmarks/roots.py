"""Every root in a box, beside cxroots. Our time includes differentiating and building; cxroots is handed g and g'."""

import warnings
from typing import Any

import numpy as np
import sympy as sp

import newq_gen as nq

from .harness import Row, best_time, isolated, timed

z = sp.Symbol("z")
CASES = {
    "z^10 - 1": (z**10 - 1, (-2, 2, -2, 2)),
    "roots of order 1, 2, 3 and 5": (z * (z - 1) ** 2 * (z - 2) ** 3 * (z - 5) ** 5, (-1, 6, -1, 1)),
    "exp(3z) + 2z cos z - 1": (sp.exp(3 * z) + 2 * z * sp.cos(z) - 1, (-2, 2, -2, 3)),
    "z exp z - 1": (z * sp.exp(z) - 1, (-5, 5, -20, 20)),
    "sin(z^2)": (sp.sin(z**2), (-4, 4.1, -4, 4.1)),
    "a pair 1e-4 apart": ((z - 1) * (z - 1.0001) * sp.cos(z), (-2, 2, -1, 1)),
    "Bessel's J0": (sp.besselj(0, z), (0.1, 30, -1, 1)),
}
# cxroots is timed with each of its quadratures, and the quicker one that gives the right roots counts.
QUADRATURES = ("quad", "romb")
PEER_CAP = 30


def run() -> list[Row]:
    import cxroots  # noqa: F401  (the harness reports it if missing)

    return [race(name) for name in CASES]


def race(name: str) -> Row:
    roots = nq.find_roots(*CASES[name])
    ours = best_time(lambda: nq.find_roots(*CASES[name]), repeats=5)
    outcomes = [isolated(peer, name, quadrature, cap=PEER_CAP) for quadrature in QUADRATURES]
    times = [outcome.value[0] for outcome in outcomes if outcome and agrees(roots, outcome.value[1])]
    note = f"{len(roots)} roots" + "; cxroots fails or runs out of time" * (not times)
    return Row(f"find_roots: {name}", ours, min(times, default=np.inf), "cxroots", target=0.1, note=note)


def peer(name: str, quadrature: str) -> tuple[float, list[tuple[complex, int]]]:
    """The best time of two, and the roots."""
    from cxroots import Rectangle

    formula, box = CASES[name]
    g, slope = (sp.lambdify(z, part, ["scipy", "numpy"], cse=True) for part in (formula, formula.diff(z)))

    def solve() -> Any:
        return Rectangle(box[:2], box[2:]).roots(g, slope, int_method=quadrature)

    try:
        with warnings.catch_warnings(action="ignore"):
            seconds, found = min((timed(solve) for _ in range(2)), key=lambda trial: trial[0])
    except RuntimeError:
        return np.inf, []
    return seconds, [(complex(root), int(count)) for root, count in zip(*found[:2], strict=True)]


def agrees(ours: list[nq.Root], theirs: list[tuple[complex, int]]) -> bool:
    return len(ours) == len(theirs) and all(
        any(abs(root.value - value) < 1e-5 and root.multiplicity == count for value, count in theirs) for root in ours
    )
