"""Loops as arrays of indices, and the sums over them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

# An entry for each pass of a loop. An axis along which they are all the same has length 1, or is missing.
PerPass = np.ndarray
# Python sees Ctrl-C only between NumPy's operations, and one on this many passes takes milliseconds.
LONGEST_STRETCH = 2**19


def loop(start: Any, stop: Any, *outer: np.ndarray) -> tuple[np.ndarray, ...]:
    """The indices of a nest with one more loop: a new axis, or one flat list where its limits vary."""
    if np.ndim(start) == np.ndim(stop) == 0:
        inner = np.arange(start, stop)[(np.newaxis,) * (outer[0].ndim if outer else 0)]
        return (*(index[..., np.newaxis] for index in outer), inner)
    start, stop, *flat = (array.ravel() for array in np.broadcast_arrays(start, stop, *outer))
    counts = np.maximum(stop - start, 0)
    inner = np.arange(counts.sum()) + np.repeat(start + counts - np.cumsum(counts), counts)
    return (*(np.repeat(index, counts) for index in flat), inner)


def stretches(indices: Sequence[np.ndarray]) -> Iterator[Sequence[np.ndarray]]:
    """The indices of a nest, cut into short nests whose passes follow each other."""
    shape = np.broadcast(*indices).shape
    if math.prod(shape) <= LONGEST_STRETCH:
        yield indices
        return
    axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= LONGEST_STRETCH)
    steps = [*[1] * axis, LONGEST_STRETCH // math.prod(shape[axis + 1 :])]
    for corner in itertools.product(*map(range, [0] * len(steps), shape, steps)):
        cuts = [slice(first, first + step) for first, step in zip(corner, steps, strict=True)]
        yield [index[*(cut if index.shape[k] > 1 else slice(None) for k, cut in enumerate(cuts))] for index in indices]


class Scatter:
    """Adds, for every pass of a nest of this shape, each of several amounts to its own position in an array."""

    def __init__(self, positions: Sequence[PerPass], shape: tuple[int, ...]) -> None:
        self.shape = shape
        alike: dict[tuple[int, ...], list[int]] = {}
        for k, position in enumerate(positions):
            alike.setdefault(np.shape(position) or (1,) * len(shape), []).append(k)
        # An amount is first summed along the axes on which its position does not move.
        self.groups = [
            (
                members,
                tuple(axis for axis, length in enumerate(shape) if own[axis] != length),
                (len(members), *own),
                np.concatenate([np.ravel(positions[k]) for k in members]),
            )
            for own, members in alike.items()
        ]

    def add(self, target: np.ndarray, amounts: Sequence[PerPass]) -> None:
        for members, axes, shape, places in self.groups:
            stacked = np.empty(shape, target.dtype)
            for row, k in enumerate(members):
                amount = amounts[k]
                if axes:
                    whole = amount if np.shape(amount) == self.shape else np.broadcast_to(amount, self.shape)
                    amount = whole.sum(axes, keepdims=True)
                stacked[row] = amount
            np.add.at(target, places, stacked.ravel())


def every_pass(array: PerPass, shape: tuple[int, ...]) -> np.ndarray:
    """One entry for each pass, in the order of the loops."""
    return (
        array if np.size(array) == math.prod(shape) and shape and np.ndim(array) else np.broadcast_to(array, shape)
    ).ravel()
