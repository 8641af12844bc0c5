"""Counts the distinct entries of the Hessian, from the positions that the loops read at the default parameters.

The product H v = J'KJ v is taken in Boolean arithmetic, for a sample of unit vectors v at once: each is one bit of a
word (the propagation of bit patterns, as in Griewank and Walther, Evaluating Derivatives).
That costs one sweep, however dense H is.
"""

import functools
import operator
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..graph.nodes import Node
from .passes import NotKnown, passes_of, values_of
from .program import Block, Output, Stage

_COLUMNS = 64  # the bits of a word
Bits = dict[Stage | None, np.ndarray]  # a word for each cell of a stage, and under None for each variable


class Counts(NamedTuple):
    entries: float  # of the Hessian
    widths: dict[Stage, float]  # how many variables a cell of each stage depends on, on average


class _Places(NamedTuple):
    """Where a block reads and writes, in each of its passes."""

    block: Block
    cell: np.ndarray
    reads: list[tuple[Stage | None, np.ndarray]]


def probe(output: Output, size: int, known: Mapping[Node, int]) -> Counts | None:
    """Estimates from a sample of the Hessian's columns, or None if the positions cannot be told before a run."""
    *inner, last = output.stages
    stages = [*(stage for stage in inner if any(block.reads for block in stage.blocks)), last]
    try:
        with np.errstate(all="ignore"):
            lengths = {stage: int(values_of([stage.size], dict(known))[0]) for stage in output.stages}
            places = {stage: [_places(block, known) for block in stage.blocks if block.reads] for stage in stages}
    except NotKnown:
        return None
    tangents: Bits = {source: np.zeros(length, np.uint64) for source, length in [(None, size), *lengths.items()]}
    adjoints: Bits = {source: np.zeros_like(words) for source, words in tangents.items()}
    # One column at random from each of equal stretches: a fixed stride could meet one coordinate of every point.
    columns = min(size, _COLUMNS)
    ends = np.arange(columns + 1) * size // columns
    tangents[None][np.random.default_rng(0).integers(ends[:-1], ends[1:])] = 1 << np.arange(columns, dtype=np.uint64)
    for stage in stages[:-1]:
        for _, cell, reads in places[stage]:
            for source, position in reads:
                _merge(tangents[stage], cell, _read(tangents[source], position))
        _spread(stage, places[stage], tangents[stage])
    for stage in reversed(stages):
        for block, _, reads in places[stage]:
            _through_curvatures(block, reads, tangents, adjoints)
        _spread(stage, places[stage], adjoints[stage])
        for _, cell, reads in places[stage] if stage is not stages[-1] else ():
            for source, position in reads:
                _merge(adjoints[source], position, _read(adjoints[stage], cell))
    widths = {stage: _bit_count(tangents[stage]) * size / columns / max(lengths[stage], 1) for stage in stages[:-1]}
    return Counts(_bit_count(adjoints[None]) * size / columns, widths)


def _through_curvatures(
    block: Block, reads: list[tuple[Stage | None, np.ndarray]], tangents: Bits, adjoints: Bits
) -> None:
    partners: dict[int, set[int]] = {}
    for a, b, _ in block.curvatures:
        partners.setdefault(a, set()).add(b)
        partners.setdefault(b, set()).add(a)
    words = {k: _read(tangents[reads[k][0]], reads[k][1]) for k in partners}
    for k, others in partners.items():
        _merge(adjoints[reads[k][0]], reads[k][1], functools.reduce(operator.or_, map(words.get, others)))


def _spread(stage: Stage, places: list[_Places], words: np.ndarray) -> None:
    """Each cell of a running stage is taken to read what its whole row does. A row opens with an unwritten cell."""
    if stage.is_running:
        is_first = np.ones(len(words), bool)
        is_first[places[0].cell] = False
        words[:] = np.bitwise_or.reduceat(words, np.flatnonzero(is_first))[np.cumsum(is_first) - 1]


def _read(words: np.ndarray, position: np.ndarray) -> np.ndarray:
    return np.take(words, position, mode="clip")


def _merge(target: np.ndarray, position: np.ndarray, words: np.ndarray) -> None:
    passes = np.flatnonzero(words)
    np.bitwise_or.at(target, np.clip(position[passes], 0, len(target) - 1), words[passes])


def _bit_count(words: np.ndarray) -> int:
    return int.from_bytes(words.tobytes(), "little").bit_count()


def _places(block: Block, known: Mapping[Node, int]) -> _Places:
    count, indices = passes_of(block.loops, known)
    nodes = [block.reads[0].cell, *(read.position for read in block.reads)]
    cell, *positions = (np.broadcast_to(value, count) for value in values_of(nodes, indices))
    return _Places(block, cell, [(read.source, place) for read, place in zip(block.reads, positions, strict=True)])
