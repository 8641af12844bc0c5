"""``newq-safe``: the reflected Newton step with safeguards."""

import numpy as np

from .loop import Run, Steps
from .verdict import judge


def newq_safe(run: Run) -> Steps:
    point = run.point
    while True:
        eigenvalues, vectors = np.linalg.eigh(point.hess)
        step = -vectors @ (point.jac @ vectors / np.maximum(abs(eigenvalues), 1e-15 * abs(eigenvalues).max() + 1e-100))
        for _ in range(400):
            x = point.x + step if run.objective.bounds is None else np.clip(point.x + step, *run.objective.bounds)
            if run.value(x) < point.fun:
                break
            step /= 2
        else:
            return judge(run, point)
        point = run.evaluate(x)
        yield point
