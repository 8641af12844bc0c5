"""Loops as arrays of indices, and the sums over them."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

# An entry for each pass of a loop. An axis along which they are all the same has length 1, or is missing.
PerPass = Any
Indices = Sequence[np.ndarray]
# The arrays of so many passes stay in the processor's cache, and Python sees Ctrl-C between the operations on them.
LONGEST_STRETCH = 2**16


def loop(start: Any, stop: Any, *outer: np.ndarray) -> tuple[np.ndarray, ...]:
    """The indices of a nest with one more loop: a new axis, or one flat list where its limits vary."""
    if np.ndim(start) == np.ndim(stop) == 0:
        inner = np.arange(start, stop)[(np.newaxis,) * (outer[0].ndim if outer else 0)]
        return (*(index[..., np.newaxis] for index in outer), inner)
    start, stop, *flat = (array.ravel() for array in np.broadcast_arrays(start, stop, *outer))
    counts = np.maximum(stop - start, 0)
    inner = np.arange(counts.sum()) + np.repeat(start + counts - np.cumsum(counts), counts)
    return (*(np.repeat(index, counts) for index in flat), inner)


def shape_of_nest(indices: Indices) -> tuple[int, ...]:
    """A nest with one axis has every index in full."""
    return () if not indices else indices[0].shape if indices[0].ndim == 1 else np.broadcast(*indices).shape


def numbered(indices: Indices) -> np.ndarray:
    """The number of each pass."""
    shape = shape_of_nest(indices)
    return np.arange(math.prod(shape)).reshape(shape)


def stretches(indices: Indices, *arrays: PerPass) -> Callable[..., list[list[PerPass]]]:
    """Cuts arrays over a nest into those over short nests whose passes follow each other.

    What it returns gives those, together with the parts of any further arrays that it is handed.
    """
    shape, cuts = shape_of_nest(indices), [list[slice]()]
    if math.prod(shape) > LONGEST_STRETCH:
        axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= LONGEST_STRETCH)
        steps = [*[1] * axis, LONGEST_STRETCH // math.prod(shape[axis + 1 :])]
        corners = itertools.product(*map(range, [0] * len(steps), shape, steps))
        cuts = [[slice(first, first + step) for first, step in zip(at, steps, strict=True)] for at in corners]

    def part(array: PerPass, cut: list[slice]) -> PerPass:
        own = [along if length > 1 else slice(None) for along, length in zip(cut, np.shape(array), strict=False)]
        return array[*own] if own else array

    fixed = [(cut, [part(array, cut) for array in arrays]) for cut in cuts]
    return lambda *others: [parts + [part(array, cut) for array in others] for cut, parts in fixed]


def strided(array: np.ndarray, offset: int, shape: tuple[int, ...], strides: tuple[int, ...]) -> np.ndarray:
    """A view of the flat array. The offset and the strides count entries."""
    flat = array.reshape(-1)[offset:]
    return np.lib.stride_tricks.as_strided(flat, shape, [stride * flat.strides[0] for stride in strides])


def summed(amount: PerPass, indices: Indices) -> Any:
    """Over all the passes, also along the axes on which it does not change."""
    return np.broadcast_to(amount, shape_of_nest(indices)).sum()


def add_at(target: np.ndarray, position: PerPass, amount: PerPass, indices: Indices) -> None:
    """``target.flat[position] += amount`` in every pass, where several may come to one position."""
    shape = shape_of_nest(indices)
    if getattr(amount, "shape", None) != shape:
        amount = np.broadcast_to(amount, shape)
    if position.shape != shape:
        own = position.shape or (1,) * len(shape)
        amount = amount.sum(tuple(axis for axis, length in enumerate(shape) if own[axis] != length))
    np.add.at(target.ravel(), position.ravel(), amount.ravel())


def keep_larger(target: np.ndarray, position: PerPass, amount: PerPass, indices: Indices) -> None:
    np.maximum.at(target, *every_pass(indices, position, amount))


def every_pass(indices: Indices, *arrays: PerPass) -> list[np.ndarray]:
    """Each with one entry for each pass, in the order of the loops."""
    shape = shape_of_nest(indices)
    return [np.ravel(array if np.shape(array) == shape else np.broadcast_to(array, shape)) for array in arrays]
