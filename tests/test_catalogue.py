"""Every file in problems/ runs, and the paper's ground states come out as published."""

import numpy as np
import pytest
from support import PROJECT

import newq_gen as nq
from benchmarks import paper

ARM = PROJECT / "problems/robot_arm.py"  # a function
FILES = sorted(set(PROJECT.glob("problems/**/*.py")) - {ARM})
FAILURES = {
    "f11_cosine_integral": "stalled",  # it falls all the way to its singular point
    "f12_saddle": "diverged",
    "f15_degenerate_saddle": "diverged",
    "f20_bukin_6": "stalled",  # its minima lie on a crease
}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_each_problem_is_solved_from_its_first_start(path):
    result = nq.minimize(nq.load(path), seed=0)
    assert result.status == FAILURES[path.stem] if path.stem in FAILURES else result.success, result


def test_the_arms_hand_has_a_rotation_and_turns_about_the_first_axis():
    hand, jacobian = nq.compile(nq.load(ARM), "numpy").derivatives([0.3, -1, 0.8, 2, -0.4, 1.5])
    assert hand[:, :3] @ hand[:, :3].T == pytest.approx(np.eye(3))
    assert jacobian[:, 0].reshape(3, 4) == pytest.approx(np.cross([0, 0, 1], hand.T).T)


def test_the_ground_states_are_the_printed_ones_but_for_two_misprints():
    expected = paper.PRINTED_GROUND_STATES | {"AAAA": -0.658205, "ABABA": 1.963829}
    assert paper.ground_states("paper") == pytest.approx(expected, abs=1e-4)
