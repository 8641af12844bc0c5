"""From the moments of g'/g back to the points that cause them."""

from collections.abc import Callable

import numpy as np

# From an array of points to g, g' and g'' there, stacked along a new first axis.
Holomorphic = Callable[[np.ndarray], np.ndarray]

EPSILON = float(np.finfo(float).eps)


def suggested_points(moments: np.ndarray, noise: float) -> np.ndarray:
    """Points p with moments[k] = Σ m·p^k, as eigenvalues of the Hankel pencil cut to its rank (Prony's method).

    The moments are taken in coordinates where the path lies in the unit disc. With more points than half
    the moments, the answer is only a set of guesses.
    """
    half = len(moments) // 2
    index = np.add.outer(np.arange(half), np.arange(half))
    left, singular, right = np.linalg.svd(moments[index])
    rank = int(np.count_nonzero(singular > max(noise, 100 * EPSILON * singular[0])))
    pencil = left[:, :rank].conj().T @ moments[index + 1] @ right[:rank].conj().T / singular[:rank]
    points = np.linalg.eigvals(pencil)
    return points[abs(points) < 1.5]
