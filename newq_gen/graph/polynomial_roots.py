"""The roots of a polynomial with whole coefficients, each to the last bits of a float.

The polynomial is evaluated exactly at n nodes, which gives its secular equation: a form that is the better
conditioned the nearer the nodes are to the roots. Aberth's iteration solves that in floats, and its results are the
next nodes (Bini and Robol, Solving secular and polynomial equations: a multiprecision algorithm, 2014).
"""

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import sympy as sp

_EPSILON = 2.0**-52
_ROUNDS = 60  # of exact evaluation; each gains some 13 digits, and degree 200 takes about 12
_STEPS = 100  # of Aberth's iteration in a round
_NODE_BITS = 62  # a node is a whole multiple of this power of 1/2, relative to its modulus
_SETTLED = 4 * _EPSILON
_WEIGHT_ERROR = 1e-13  # relative; the weights go through logarithms
_TURN = 0.7  # radians, which keep the first nodes off the real axis


class NoRoots(ArithmeticError):
    """The iteration did not settle, as when a root is beyond the range of floats."""


def real_factors(coefficients: Sequence[int]) -> list[tuple[complex, int]]:
    """The real roots and those above the real axis, with multiplicities. The coefficients are lowest first."""
    found = []
    for factor, multiplicity in sp.Poly(coefficients[::-1], sp.Dummy(), domain=sp.ZZ).sqf_list()[1]:
        roots = _simple_roots([int(coefficient) for coefficient in reversed(factor.all_coeffs())])
        heights = roots.imag / abs(roots)
        pairs = min(np.sum(heights > 2 * _SETTLED), np.sum(heights < -2 * _SETTLED))
        roots = roots[np.argsort(heights)][pairs:]
        found += [(complex(root.real), multiplicity) for root in roots[: len(roots) - pairs]]
        found += [(complex(root), multiplicity) for root in roots[len(roots) - pairs :]]
    return found


def newton_polygon(logarithms: Sequence[tuple[int, float]]) -> list[tuple[int, float]]:
    """How many roots lie near each log(modulus), from the upper hull of the points (k, log|c_k|)."""
    hull: list[tuple[int, float]] = []
    for k, height in logarithms:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) <= _slope(hull[-1], (k, height)):
            hull.pop()
        hull.append((k, height))
    return [(right[0] - left[0], -_slope(left, right)) for left, right in pairwise(hull)]


def _slope(left: tuple[int, float], right: tuple[int, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _simple_roots(coefficients: list[int]) -> np.ndarray:
    circles = newton_polygon([(k, math.log(abs(c))) for k, c in enumerate(coefficients) if c])
    with np.errstate(all="ignore"):
        nodes = np.concatenate(
            [
                np.exp(radius + 1j * (2 * np.pi * np.arange(count) / count + _TURN * number))
                for number, (count, radius) in enumerate(circles, 1)
            ]
        )
        for _ in range(_ROUNDS):
            if not np.all(np.isfinite(nodes) & (nodes != 0)):
                break
            nodes, weights = _secular_equation(coefficients, nodes)
            if np.all(abs(weights) <= _SETTLED * abs(nodes)):
                return nodes - weights
            nodes = _aberth(nodes, weights)
    raise NoRoots


def _secular_equation(coefficients: list[int], near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distinct nodes b, and the weights w for which the roots solve 1 + sum(w / (z - b)) = 0."""
    values: dict[complex, complex] = {}
    for point in near.tolist():
        node, logarithm = _evaluated(coefficients, point)
        while node in values:
            node, logarithm = _evaluated(coefficients, node * complex(1 + _EPSILON, _EPSILON))
        values[node] = logarithm
    nodes = np.array(list(values))
    gaps = nodes[:, None] - nodes
    np.fill_diagonal(gaps, 1)
    return nodes, np.exp(np.array(list(values.values())) - np.log(gaps).sum(axis=1))


def _evaluated(coefficients: list[int], point: complex) -> tuple[complex, complex]:
    """A node z at ``point``, and log(p(z) / leading coefficient), by exact division by (x - z)(x - conj(z))."""
    shift = max(_NODE_BITS - math.frexp(abs(point))[1], 0)
    a, b = (round(math.ldexp(part, shift)) for part in (point.real, point.imag))
    twice, square, first, second = 2 * a, a * a + b * b, 0, 0
    for k, coefficient in enumerate(reversed(coefficients)):
        first, second = (coefficient << k * shift) + twice * first - square * second, first
    real, imaginary = first - a * second, b * second
    node = complex(math.ldexp(a, -shift), math.ldexp(b, -shift))
    if not (real or imaginary):
        return node, complex(-math.inf)
    excess = max(real.bit_length(), imaginary.bit_length(), _NODE_BITS) - _NODE_BITS
    sign = 1 if coefficients[-1] > 0 else -1
    scale = (excess - shift * (len(coefficients) - 1)) * math.log(2) - math.log(sign * coefficients[-1])
    return node, cmath.log(sign * complex(real >> excess, imaginary >> excess)) + scale


def _aberth(nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each root's equation is multiplied by z - b for its own node, so that it can start from there."""
    roots, moving = nodes.copy(), np.arange(len(nodes))
    for _ in range(_STEPS):
        to_nodes, to_roots = (_reciprocal_gaps(roots[moving], others, moving) for others in (nodes, roots))
        offset, terms = roots[moving] - nodes[moving], weights * to_nodes
        rest = 1 + terms.sum(axis=1)
        value, slope = weights[moving] + offset * rest, rest - offset * (terms * to_nodes).sum(axis=1)
        step = value / (slope + value * (to_nodes - to_roots).sum(axis=1))
        noise = _WEIGHT_ERROR * (abs(weights[moving]) + abs(offset) * (1 + abs(terms).sum(axis=1)))
        is_usable = np.isfinite(step) & (abs(value) > noise)
        roots[moving[is_usable]] -= step[is_usable]
        moving = moving[is_usable & (abs(step) > _EPSILON * abs(roots[moving]))]
        if not len(moving):
            break
    return roots


def _reciprocal_gaps(points: np.ndarray, others: np.ndarray, own: np.ndarray) -> np.ndarray:
    reciprocals = 1 / (points[:, None] - others)
    reciprocals[np.arange(len(own)), own] = 0
    return reciprocals
