"""Maps of basins whose shapes are known, and the pictures of them."""

import numpy as np
import pytest

import newq_gen as nq
from newq_gen.engine import build_engine
from newq_gen.search.basins import FAILED, SADDLE, map_basins


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_newton_falls_into_the_saddle_and_new_q_newton_does_not(backend):
    model = build_engine(nq.Problem("(x^2 - 1)^2 + y^2"), backend)
    basins = map_basins(model, (-1.2, 2, -1, 1), 8, ["newton", "newq-safe"])
    x = np.linspace(-1, 1.8, 8)
    assert basins.minima == pytest.approx(np.array([[1, 0], [-1, 0]]))
    assert (basins.labels["newq-safe"] == (x < 0)).all()
    assert ((basins.labels["newton"] == SADDLE) == (abs(x) < 5**-0.5)).all()


def test_rows_run_upwards_and_failures_are_set_apart():
    labels = map_basins(build_engine(nq.Problem("x^2 + y - log(y)")), (-1, 1, -1, 1), 4, ["newq-safe"]).labels[
        "newq-safe"
    ]
    assert labels[:, 0].tolist() == [FAILED, FAILED, 0, 0]


def test_a_ring_of_minima_is_one():
    assert len(map_basins(build_engine(nq.Problem("(x^2 + y^2 - 1)^2")), (-2, 2, -2, 2), 60, ["newq-safe"]).minima) == 1
