"""Every file in problems/ runs, and the paper's ground states come out as published."""

import numpy as np
import pytest
from scipy import integrate, optimize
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


def test_the_portfolio_is_that_of_slsqp():
    problem = nq.load(PROJECT / "problems/portfolio.py")
    risk, mean = problem.parameters["C"], problem.parameters["mean"]
    rules = [
        optimize.LinearConstraint(np.ones(30), 1, 1),
        optimize.LinearConstraint(mean, 0.08),
    ]
    options = {"jac": lambda w: 2 * risk @ w, "bounds": [(0, 0.1)] * 30, "constraints": rules, "tol": 1e-16}
    right = optimize.minimize(lambda w: w @ risk @ w, np.full(30, 1 / 30), method="SLSQP", **options)
    assert nq.minimize(problem, backend="numpy").x == pytest.approx(right.x, abs=1e-6)


def test_the_chains_multipliers_are_the_tensions_of_statics():
    result, load = nq.minimize(nq.load(PROJECT / "problems/hanging_chain.py"), backend="numpy"), np.arange(40) - 19.5
    pull = optimize.brentq(lambda pull: 1.5 * np.mean(pull / np.hypot(pull, load)) - 1, 1, 100)
    assert result.multipliers["links"] == pytest.approx(np.hypot(pull, load))
    assert result.values["y"][1:] == pytest.approx(np.cumsum(1.5 / 40 * load / np.hypot(pull, load)), abs=1e-9)


def test_the_carts_force_swings_the_pole_up_as_pontryagins_principle_would():
    """The equations of motion here come from the mass matrix, and the costates' from complex steps."""

    def rates(state, force):
        _, angle, speed, spin = state
        coupling, sin = 0.15 * np.cos(angle), np.sin(angle)
        push, torque, determinant = force + 0.15 * sin * spin**2, -0.15 * 9.81 * sin, 1.3 * 0.075 - coupling**2
        accelerations = 0.075 * push - coupling * torque, 1.3 * torque - coupling * push
        return np.array([speed, spin, *(each / determinant for each in accelerations)])

    def best_force(both):
        return -(both[4:] * (rates(both[:4], 1) - rates(both[:4], 0))).sum(axis=0) / 2

    def flow(_, both):
        force, steps = best_force(both), 1e-30j * np.eye(4)[:, :, None]
        pulls = [(both[4:] * rates(both[:4] + step, force).imag).sum(axis=0) * 1e30 for step in steps]
        return np.vstack([rates(both[:4], force), -np.array(pulls)])

    def ends(first, last):
        return np.r_[first[:4], last[:4] - [1, np.pi, 0, 0]]

    result, times = nq.minimize(nq.load(PROJECT / "problems/cart_pole.py"), backend="numpy"), np.linspace(0, 2, 101)
    costates = -result.multipliers["motion"].reshape(100, 4)
    guess = np.hstack([result.values["state"], np.vstack([costates, costates[-1]])]).T
    right = integrate.solve_bvp(flow, ends, times, guess, tol=1e-4)
    force = best_force(right.sol(times))
    assert right.success and result.fun == pytest.approx(integrate.trapezoid(force**2, times), rel=5e-3)
    assert result.values["force"][1:-1] == pytest.approx(force[1:-1], abs=0.2)
