"""Fits: accuracy and speed on NIST's nonlinear regression sets, and a million rows."""

import functools
import json
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize
import sympy as sp

import newq_gen as nq

from .harness import Row, best_time, check_agreement, isolated, timed

NIST = Path(__file__).resolve().parents[2] / "shared" / "reference" / "nist"
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 5000}
PEERS = {
    "least_squares, its defaults": {},
    "least_squares, MINPACK, default tolerances": {"method": "lm", "x_scale": "jac"},
    "least_squares, MINPACK, tight tolerances": {"method": "lm", "x_scale": "jac", **TIGHT},
}
MILLION = 1_000_000
DECAY, DECAY_START = "y = a*exp(-b*t)", {"a": 1.0, "b": 1.0}


def run() -> list[Row]:
    absent = [Row("NIST's sets", 0, unit="runs", note="skipped: ../shared/reference/nist is absent")]
    return [*(nist() if NIST.is_dir() else absent), *million_rows()]


class Case:
    """One of NIST's sets, as our model and as NumPy functions for the peer."""

    def __init__(self, entry: dict[str, Any]) -> None:
        self.entry, self.starts = entry, [np.array(entry[key], float) for key in ("start1", "start2")]
        table = np.loadtxt(NIST / entry["file"], skiprows=entry["first_data_line"] - 1)
        self.data = dict(zip(entry["columns"], table.T.copy(), strict=True))
        self.unknowns = sp.symbols(f"b1:{len(entry['certified']) + 1}")
        response, formula = sp.sympify(entry["response"]), sp.sympify(entry["model"])
        start = dict(zip(self.unknowns, entry["start1"], strict=True))
        self.model = nq.compile(nq.Problem.fit(sp.Eq(response, formula), self.data, start=start), "c")
        arguments = [self.unknowns, *sp.symbols(entry["columns"])]
        self._residuals = sp.lambdify(arguments, formula - response, cse=True)
        self._slopes = sp.lambdify(arguments, [formula.diff(unknown) for unknown in self.unknowns], cse=True)

    def peer(self, start: np.ndarray, **settings: Any) -> np.ndarray:
        columns = tuple(self.data.values())
        return scipy.optimize.least_squares(self._residuals, start, self._jacobian, args=columns, **settings).x

    def has_digits(self, x: np.ndarray) -> bool:
        return np.allclose(x, self.entry["certified"], rtol=1e-7, atol=0)

    def is_certified(self, result: nq.Result) -> bool:
        errors = np.array(list(result.errors.values()))
        if self.entry["name"] == "Lanczos1":  # its residuals, 1e-13 of the data, have only three digits in doubles
            errors *= np.sqrt(self.entry["certified_rss"] / result.fun)
        has_errors = np.allclose(errors, self.entry["certified_sd"], rtol=1e-5, atol=0)
        return result.success and self.has_digits(result.x) and has_errors

    def _jacobian(self, x: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        jacobian = np.empty((len(x), len(columns[0])))
        for place, slope in enumerate(self._slopes(x, *columns)):
            jacobian[place] = slope
        return jacobian.T


def nist() -> list[Row]:
    cases = [Case(entry) for entry in json.loads((NIST / "index.json").read_text(encoding="utf-8"))]
    runs = [(case, start) for case in cases for start in case.starts]
    certified = sum(case.is_certified(case.model.solve(start)) for case, start in runs)
    note = "Lanczos1's errors are scaled by the certified sum of squares"
    what = "NIST runs with 7 digits in the values and 5 in the errors"
    rows = [Row(what, certified, target=len(runs), unit="", higher_is_better=True, note=note)]
    ours = [_quickest(functools.partial(case.model.solve, start)) for case, start in runs]
    for peer, settings in PEERS.items():
        with np.errstate(all="ignore"):
            theirs = [_quickest(functools.partial(case.peer, start, **settings)) for case, start in runs]
            accurate = sum(case.has_digits(case.peer(start, **settings)) for case, start in runs)
        ratios = np.divide(ours, theirs)
        note = (
            f"median run {statistics.median(ratios):.2g}, worst {max(ratios):.2g}; the peer has 7 digits in {accurate}"
        )
        rows.append(Row(f"all {len(runs)} NIST runs", sum(ours), sum(theirs), peer, 0.2, note=note))
    return rows


def _quickest(solve: Callable[[], Any]) -> float:
    return best_time(solve, repeats=5, least=0.003)


def decay(rows: int) -> dict[str, np.ndarray]:
    t = np.linspace(0, 5, rows)
    return {"t": t, "y": 2.5 * np.exp(-0.7 * t) + np.random.default_rng(0).normal(0, 0.05, rows)}


def our_fit(data: Any) -> np.ndarray:
    return nq.minimize(nq.Problem.fit(DECAY, data, start=DECAY_START)).x


def their_fit(data: dict[str, np.ndarray]) -> np.ndarray:
    def curve(t: np.ndarray, a: float, b: float) -> np.ndarray:
        return a * np.exp(-b * t)

    def slopes(t: np.ndarray, a: float, b: float) -> np.ndarray:
        fall = np.exp(-b * t)
        return np.array([fall, -a * t * fall])

    start = list(DECAY_START.values())
    return scipy.optimize.curve_fit(curve, data["t"], data["y"], start, jac=slopes, col_deriv=True)[0]


def fit_decay(rows: int) -> None:
    our_fit(decay(rows))


def million_rows() -> list[Row]:
    data, peer = decay(MILLION), "curve_fit, exact Jacobian"
    check_agreement("a million rows", our_fit(data), their_fit(data), rtol=1e-6)
    model = nq.compile(nq.Problem.fit(DECAY, data, start=DECAY_START), "c")
    solve, whole, theirs = (best_time(task) for task in (model.solve, lambda: our_fit(data), lambda: their_fit(data)))
    peaks = [isolated(fit_decay, rows).peak_memory for rows in (MILLION, 2 * MILLION, 4 * MILLION)]
    growth = (peaks[1] - peaks[0]) / MILLION, (peaks[2] - peaks[1]) / (2 * MILLION)
    note = f"from 2 to 4 million rows; {growth[0]:.0f} from 1 to 2 million; the data are 16"
    return [
        Row("a million rows, two parameters: the solve", solve, theirs, peer, 1),
        Row("the same from the formula, with its build cached", whole, theirs, peer, 1),
        Row("peak memory for each further row", growth[1], unit="bytes", note=note),
        reading(data),
    ]


def reading(data: dict[str, np.ndarray]) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "decay.csv")
        np.savetxt(path, np.column_stack(list(data.values())), "%.8g", ",", header=",".join(data), comments="")
        ours = min(timed(lambda: nq.Problem.fit(DECAY, path, start=DECAY_START))[0] for _ in range(2))
        theirs = best_time(lambda: np.loadtxt(path, delimiter=",", skiprows=1), repeats=2)
    return Row("reading a million rows of CSV", ours, theirs, "numpy.loadtxt", 2)
