"""A grid of starts in two variables, each labelled with the minimum that it leads to."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engine import Engine
from ..errors import ProblemError
from ..layout import listing
from ..result import Status
from ..solver.options import Options
from .chunks import find_ends, threads_help
from .minima import MOST_COPIES
from .progress import Progress
from .workers import Workers

SADDLE, FAILED = -1, -2
_CELLS = 2000  # across the box; ends in cells that touch are at one minimum


class Basins(NamedTuple):
    box: tuple[float, float, float, float]
    # For each method, grids whose first row is the bottom one. A label is a row of ``minima``, SADDLE or FAILED.
    labels: dict[str, np.ndarray]
    steps: dict[str, np.ndarray]
    minima: np.ndarray  # the one with the largest basin first
    values: np.ndarray
    height: float  # the typical size of the objective in the box


def map_basins(
    engine: Engine,
    box: tuple[float, float, float, float],
    side: int | None,
    methods: Sequence[str],
    jobs: int | None = None,
    **solve_options: Any,
) -> Basins:
    """Solve from the centres of ``side`` by ``side`` pixels, with each method. None is as many as are quick."""
    if engine.layout.size != 2:
        raise ProblemError(
            f"basins needs two variables, or one complex one, but there are {engine.layout.size}: "
            + listing(engine.layout.shapes)
        )
    every = [Options(method, **solve_options) for method in methods]
    # By what does the solving and not by the clock, so that a command gives the same picture every time.
    side = side or (600 if all(threads_help(engine.bind(), options) for options in every) else 150)
    corner, extent = np.array(box[::2]), np.subtract(box[1::2], box[::2])
    ticks = corner + extent * (np.arange(side)[:, None] + 0.5) / side
    starts = np.stack(np.meshgrid(*ticks.T), axis=-1).reshape(-1, 2)
    shape = len(methods), len(starts)
    x, fun, steps, labels = np.empty((*shape, 2)), np.empty(shape), np.empty(shape, int), np.empty(shape, int)
    with Progress(fun.size) as progress:
        for panel, options in enumerate(every):
            seeds = np.random.default_rng(options.seed or 0).integers(2**63, size=len(starts), dtype=np.uint64)
            task = functools.partial(find_ends, engine, None, options)
            with Workers(jobs, None, threads_help(engine.bind(), options)) as workers:
                for rows, ends in workers.map(task, [starts, seeds]):
                    at = panel, slice(rows.start, rows.stop)
                    x[at], fun[at], steps[at] = ends.x, ends.fun, ends.nit
                    failure = np.where(ends.have(Status.SADDLE, Status.NOT_A_ROOT), SADDLE, FAILED)
                    labels[at] = np.where(ends.have(Status.MINIMUM), 0, np.where(ends.have(Status.FLAT), 1, failure))
                    progress.advance(len(rows))
    is_success = labels >= 0
    x, fun, is_flat = x[is_success], fun[is_success], labels[is_success] == 1
    points = (x - corner) / extent
    heights = [*filter(math.isfinite, map(engine.bind().objective.value, starts[:: side + 1])), *fun[:1]] or [0.0]
    if is_flat.any():
        _gather_families(points, fun, is_flat, 1e-12 * np.ptp(heights))
    labels[is_success], examples = _cluster(points)
    grids = [dict(zip(methods, array.reshape(-1, side, side), strict=True)) for array in (labels, steps)]
    return Basins(box, grids[0], grids[1], x[examples], fun[examples], float(np.median(np.abs(heights))))


def _gather_families(points: np.ndarray, fun: np.ndarray, is_flat: np.ndarray, noise: float) -> None:
    """Move the ends on a continuous family of minima, such as a ring, onto one of them."""
    order = np.flatnonzero(is_flat)[np.argsort(fun[is_flat])]
    gaps = np.diff(fun[order]) > noise + 1e-12 * abs(fun[order[1:]])
    for level in np.split(order, np.flatnonzero(gaps) + 1):
        if len(level) > MOST_COPIES and len(_cluster(points[level])[1]) > MOST_COPIES:
            points[level] = points[level.min()]


def _cluster(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A label for each point, 0 for the largest cluster, and the index of a point in each cluster."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    if not len(points):
        return np.zeros(0, int), np.zeros(0, int)
    cells = np.rint(np.clip(points * _CELLS, -(2**30), 2**30)).astype(np.int64)
    _, firsts, cell_of = np.unique(cells[:, 0] * 2**32 + cells[:, 1], return_index=True, return_inverse=True)
    pairs = KDTree(cells[firsts]).query_pairs(3, output_type="ndarray")
    touching = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(firsts), len(firsts)))
    cluster_of_cell = connected_components(touching, directed=False)[1]
    cluster_of = cluster_of_cell[cell_of]
    by_size = np.argsort(-np.bincount(cluster_of), kind="stable")
    examples = firsts[np.unique(cluster_of_cell, return_index=True)[1]]
    return np.argsort(by_size)[cluster_of], examples[by_size]
