"""Slices, and sums that skip ``np.add.at``, are used only where they come to the same."""

import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from newq_gen.backends.numpy.places import as_slices, is_distinct
from newq_gen.graph.functions import FUNCTIONS
from newq_gen.graph.integers import Loop
from newq_gen.graph.nodes import Graph

NESTS = st.lists(
    st.tuples(st.integers(0, 2), st.integers(1, 3), st.sampled_from([0, 1, 2, -1, 5, 6, 10, 30])),
    min_size=1,
    max_size=3,
)


@settings(max_examples=5 * settings().max_examples)
@given(NESTS, st.integers(0, 40), st.sampled_from([(180,), (36, 5), (30, 6), (6, 6, 5), (6, 1, 30)]))
def test_what_is_said_of_a_linear_position_holds_in_every_pass(nest, offset, shape):
    graph = Graph(FUNCTIONS)
    loops = [Loop(graph.index("i", k), graph.integer(a), graph.integer(a + n)) for k, (a, n, _) in enumerate(nest)]
    position = sum((loop.index * step for loop, (*_, step) in zip(loops, nest, strict=True)), graph.integer(offset))
    indices = np.ix_(*(np.arange(a, a + n) for a, n, _ in nest))
    places = sum(index * step for index, (*_, step) in zip(indices, nest, strict=True)) + offset
    if is_distinct(position, loops, None):
        assert np.unique(places).size == places.size
    if places.max() < math.prod(shape) and (slices := as_slices(position, loops, shape)):
        view = eval(f"array[{slices}]", {"array": np.arange(math.prod(shape)).reshape(shape)})
        assert view.ndim == places.ndim
        assert (np.broadcast_to(view, places.shape) == places).all()
