"""A polynomial with exact coefficients as a product of its real factors, if its monomials would cancel.

With roots that are right to rounding, the product is the polynomial's value at a point within rounding of x. The first
two derivatives are factored on their own, since those of the product may cancel where the value does not.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from .definitions import with_slopes
from .nodes import Kind, Node
from .polynomial_roots import newton_polygon, real_factors

Coefficients = Mapping[int, Fraction]  # by power, without zeros

HIGHEST_DEGREE = 200  # that is factored
_TOLERATED_LOSS = 1e4  # leaves the orthogonal polynomials 11 digits or more
_GRID_STEP = 1 / 16  # of log|x|, and in radians off an axis, where even a multiple root's loss is finite
_GRID_REACH = 24  # steps to either side of a circle on which roots lie
_DIRECTIONS = 16  # in the complex plane


def loses_digits(coefficients: Coefficients, kind: Kind, is_positive: bool) -> bool:
    """Whether the monomials of p, p' or p'' cancel at some x of this kind. ``is_positive`` rules out x < 0."""
    turns = 1 if is_positive else 2 if kind is Kind.REAL else _DIRECTIONS
    angles = 2 * np.pi * np.arange(turns) / turns + _GRID_STEP
    return any(_loss(each, angles) > _TOLERATED_LOSS for each in _derivatives(coefficients) if len(each) > 1)


def factored(coefficients: Coefficients, x: Node) -> Node:
    return with_slopes(x, lambda order, at: _product(_derivatives(coefficients)[order], at, x.graph.one))


def factored_form(coefficients: Coefficients, x: Node, y: Node) -> Node:
    """The homogeneous polynomial y**n p(x/y), which is finite at y = 0."""
    return _product(coefficients, x, y)


def _derivatives(coefficients: Coefficients) -> list[Coefficients]:
    found = [coefficients]
    for _ in range(2):
        found.append({k - 1: k * c for k, c in found[-1].items() if k})
    return found


def _logarithm(number: Fraction) -> float:
    return math.log(abs(number.numerator)) - math.log(number.denominator)


def _loss(coefficients: Coefficients, angles: np.ndarray) -> float:
    """The most by which sum|c_k x^k| exceeds |p| + |x p'|, the error that the rounding of x alone brings."""
    points = [(k, _logarithm(c)) for k, c in sorted(coefficients.items())]
    centres = np.rint([radius / _GRID_STEP for _, radius in newton_polygon(points)])
    radii = np.unique(centres[:, None] + np.arange(-_GRID_REACH, _GRID_REACH + 1)) * _GRID_STEP
    powers, heights = np.array(points).T
    logarithms = heights + radii[:, None] * powers
    sizes = np.exp(logarithms - logarithms.max(axis=1, keepdims=True))
    phases = np.exp(1j * powers[:, None] * angles) * [[1 if coefficients[k] > 0 else -1] for k, _ in points]
    kept = abs(sizes @ phases) + abs((sizes * powers) @ phases)
    return float(np.max(sizes.sum(axis=1) / np.maximum(kept.min(axis=1), np.finfo(float).eps)))


def _product(coefficients: Coefficients, x: Node, y: Node) -> Node:
    graph = x.graph
    if not coefficients:
        return graph.zero
    low, high = min(coefficients), max(coefficients)
    common = math.lcm(*(c.denominator for c in coefficients.values()))
    roots = _roots(tuple(int(coefficients.get(k, 0) * common) for k in range(low, high + 1)))
    # Powers of 2 give each factor an equal share of the value at 0, so that no partial product leaves the range.
    share = _logarithm(coefficients[low]) / math.log(2) / max(high - low, 1)
    factors, rest, owed = [], coefficients[high], 0.0
    for root, multiplicity in roots:
        factor, degree = x - root.real * y, 2 if root.imag else 1
        if root.imag:
            factor = factor**2 + root.imag**2 * y**2
        owed += degree * multiplicity * (share - math.log2(abs(root)))
        scale = round(owed / multiplicity)
        owed -= scale * multiplicity
        factors.append((factor * 2.0**scale) ** multiplicity)
        rest /= Fraction(2) ** (scale * multiplicity)
    return graph.mul(graph.number(float(rest)), x**low, *([_balanced(factors)] if factors else []))


@functools.lru_cache(maxsize=64)
def _roots(coefficients: tuple[int, ...]) -> list[tuple[complex, int]]:
    return sorted(real_factors(coefficients), key=lambda pair: (pair[0].real, pair[0].imag))


def _balanced(factors: Sequence[Node]) -> Node:
    """Each half takes every other root, and so has about the square root of the product's size at any x."""
    return factors[0] if len(factors) == 1 else _balanced(factors[::2]) * _balanced(factors[1::2])
