"""Sparse least squares beside GTSAM, a system beside Newton's method by hand, and a vector function beside CasADi."""

import contextlib
import functools
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
import threadpoolctl
from scipy import sparse
from scipy.sparse.linalg import splu

import newq_gen as nq

from .harness import Row, check_agreement, timed

ROUNDS, LEAST_ROUND = 7, 0.03  # seconds
POSE_SIGMAS = np.array([0.05, 0.05, 0.02])
FOCAL_LENGTH, VIEWS_OF_A_POINT = 500, 5
# A UR5's links in Denavit and Hartenberg's convention: the length, the offset, and the sine and cosine of the twist.
LINKS = (0, 0.089, 1, 0), (-0.425, 0, 0, 1), (-0.392, 0, 0, 1), (0, 0.109, 1, 0), (0, 0.095, -1, 0), (0, 0.082, 0, 1)
i, j = sp.symbols("i j", integer=True)
Call = Callable[[], Any]


class Race(NamedTuple):
    """Each call gives the answer."""

    ours: Call
    peers: Mapping[str, Call]
    tolerance: float = 1e-6


def run() -> list[Row]:
    races: list[tuple[str, Callable[[], Race], float]] = [
        ("a pose graph of 1,000 poses", lambda: pose_graph(1000), 0.2),
        ("bundle adjustment, 10 cameras and 500 points", lambda: bundle(10, 500), 0.4),
        ("bundle adjustment, 50 cameras and 10,000 points", lambda: bundle(50, 10_000), 0.3),
        ("Bratu's equation on 100 x 100", lambda: bratu(100), 0.5),
        ("an arm's pose and Jacobian, one call", lambda: arm(()), 0.4),
        ("the same, a batch of 100,000", lambda: arm((100_000,)), 0.5),
    ]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # CasADi compiles in the current one
        return [measure(name, build(), target) for name, build, target in races]


def measure(name: str, race: Race, target: float) -> Row:
    """The least CPU time of each side, on one thread. They run in turns, so that a busy spell slows them all."""
    calls = {"": race.ours, **race.peers}
    with threadpoolctl.threadpool_limits(1):
        first, answer = timed(race.ours)
        for peer, call in race.peers.items():
            for ours, theirs in zip(answer, call(), strict=True):
                check_agreement(f"{name}, by {peer}", ours, theirs, race.tolerance)
        counts = {key: max(1, int(LEAST_ROUND / timed(call)[0])) for key, call in calls.items()}
        rounds = [{key: _cpu_time(call, counts[key]) for key, call in calls.items()} for _ in range(ROUNDS)]
    best = {key: min(each[key] for each in rounds) for key in calls}
    peer = min(race.peers, key=best.__getitem__)
    return Row(
        name, best[""], best[peer], peer, target, note=f"our first call takes {first / best['']:.2g} times as long"
    )


def _cpu_time(call: Call, count: int) -> float:
    began = time.process_time()
    for _ in range(count):
        call()
    return (time.process_time() - began) / count


def solving(problem: nq.Problem, read: Callable[[nq.Result], Any] = lambda result: result.fun) -> Call:
    model = nq.compile(problem, "c")

    def solve() -> list[Any]:
        result = model.solve()
        assert result.status == "minimum", result.message
        return [read(result)]

    return solve


def _arrays(**values: np.ndarray) -> list[sp.IndexedBase]:
    return [sp.IndexedBase(name, shape=array.shape) for name, array in values.items()]


def _gtsam(graph: Any, start: Any, **orderings: Any) -> dict[str, Call]:
    """Its Levenberg-Marquardt method in each ordering, which is found beforehand."""
    import gtsam

    def solve(ordering: Any) -> list[float]:
        options = gtsam.LevenbergMarquardtParams()
        options.setRelativeErrorTol(1e-8)
        options.setOrdering(ordering)
        return [2 * graph.error(gtsam.LevenbergMarquardtOptimizer(graph, start, options).optimize())]

    orderings["COLAMD"] = gtsam.Ordering.ColamdNonlinearFactorGraph(graph)
    orderings["METIS"] = gtsam.Ordering.MetisNonlinearFactorGraph(graph)
    return {f"GTSAM, {name}": functools.partial(solve, ordering) for name, ordering in orderings.items()}


def _relative_pose(a: Sequence[Any], b: Sequence[Any], library: Any) -> list[Any]:
    cos, sin, dx, dy = library.cos(a[2]), library.sin(a[2]), b[0] - a[0], b[1] - a[1]
    return [cos * dx + sin * dy, cos * dy - sin * dx, b[2] - a[2]]


def _dead_reckoning(steps: np.ndarray) -> np.ndarray:
    heading = np.r_[0, np.cumsum(steps[:, 2])]
    place = np.r_[0, np.cumsum((steps[:, 0] + 1j * steps[:, 1]) * np.exp(1j * heading[:-1]))]
    return np.c_[place.real, place.imag, heading]


def pose_graph(count: int) -> Race:
    """A walk on a street grid, with half as many loop closures as poses, from dead reckoning."""
    import gtsam

    rng = np.random.default_rng(0)
    turns = rng.choice([0, np.pi / 2, -np.pi / 2], count - 1, p=[0.7, 0.2, 0.1])
    truth = _dead_reckoning(np.c_[np.ones(count - 1), np.zeros(count - 1), turns])
    revisits = np.argwhere(np.triu(np.hypot(*(truth[:, None, :2] - truth[:, :2]).T) < 1.1, 5))
    edges = np.r_[np.c_[0 : count - 1, 1:count], rng.choice(revisits, count // 2, replace=False)]
    seen = rng.normal(np.transpose(_relative_pose(truth[edges[:, 0]].T, truth[edges[:, 1]].T, np)), POSE_SIGMAS)
    start = _dead_reckoning(seen[: count - 1])

    p, e, z = _arrays(p=start, e=edges, z=seen)
    predicted = _relative_pose(*([p[e[i, end], axis] for axis in range(3)] for end in (0, 1)), sp)
    ahead, left, turn = (predicted[axis] - z[i, axis] for axis in range(3))
    gaps = ahead, left, sp.atan2(sp.sin(turn), sp.cos(turn))
    problem = nq.Problem.least_squares(
        nq.each([gap / sigma for gap, sigma in zip(gaps, POSE_SIGMAS, strict=True)], (i, 0, len(edges) - 1)),
        start={p: start},
        parameters={e: edges, z: seen},
        bounds={p[0, axis]: (0, 0) for axis in range(3)},
    )

    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    graph.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(), gtsam.noiseModel.Isotropic.Sigma(3, 1e-4)))
    for (a, b), step in zip(edges, seen, strict=True):
        graph.add(gtsam.BetweenFactorPose2(a, b, gtsam.Pose2(*step), gtsam.noiseModel.Diagonal.Sigmas(POSE_SIGMAS)))
    for number, pose in enumerate(start):
        values.insert(number, gtsam.Pose2(*pose))
    # GTSAM's own measure of a pose's error moves the minimum by 1e-5.
    return Race(solving(problem), _gtsam(graph, values), 1e-4)


def _pixel(camera: Sequence[Any], point: Sequence[Any], library: Any) -> list[Any]:
    """A pinhole's image of a point that is turned by Rodrigues's formula, and then shifted."""
    angle = library.sqrt(camera[0] ** 2 + camera[1] ** 2 + camera[2] ** 2)
    axis, cos, sin = [camera[k] / angle for k in range(3)], library.cos(angle), library.sin(angle)
    along = sum(axis[k] * point[k] for k in range(3)) * (1 - cos)
    across = [axis[k - 2] * point[k - 1] - axis[k - 1] * point[k - 2] for k in range(3)]
    x, y, depth = (point[k] * cos + across[k] * sin + axis[k] * along + camera[3 + k] for k in range(3))
    return [FOCAL_LENGTH * x / depth, FOCAL_LENGTH * y / depth]


def bundle(camera_count: int, point_count: int) -> Race:
    """One camera and the scale are fixed. GTSAM gets priors for those, which halve its time."""
    import gtsam

    rng = np.random.default_rng(0)
    true_cameras = rng.normal([0, 0, 0, 0, 0, 10], [0.2, 0.2, 0.2, 1, 1, 1], (camera_count, 6))
    true_points = rng.normal(size=(point_count, 3))
    views = np.array([(a, b) for b in range(point_count) for a in rng.choice(camera_count, VIEWS_OF_A_POINT, False)])
    seen = rng.normal(np.transpose(_pixel(true_cameras[views[:, 0]].T, true_points[views[:, 1]].T, np)), 0.5)
    cameras, points = rng.normal(true_cameras, 0.03), rng.normal(true_points, 0.1)

    c, p, e, z = _arrays(c=cameras, p=points, e=views, z=seen)
    image = _pixel([c[e[i, 0], k] for k in range(6)], [p[e[i, 1], k] for k in range(3)], sp)
    problem = nq.Problem.least_squares(
        nq.each([image[0] - z[i, 0], image[1] - z[i, 1]], (i, 0, len(views) - 1)),
        start={c: cameras, p: points},
        parameters={e: views, z: seen},
        bounds={c[entry]: (cameras[entry],) * 2 for entry in [*np.ndindex(1, 6), (1, 3)]},
    )

    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    lens, noise = gtsam.Cal3_S2(FOCAL_LENGTH, FOCAL_LENGTH, 0, 0, 0), gtsam.noiseModel.Unit.Create(2)
    for (a, b), pixel in zip(views, seen, strict=True):
        graph.add(gtsam.GenericProjectionFactorCal3_S2(pixel, noise, a, camera_count + b, lens))
    for a, camera in enumerate(cameras):
        values.insert(a, gtsam.Pose3(gtsam.Rot3.Rodrigues(camera[:3]), camera[3:]).inverse())
    for b, point in enumerate(points, camera_count):
        values.insertPoint3(b, point)
    graph.add(gtsam.PriorFactorPose3(0, values.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-3)))
    graph.add(gtsam.PriorFactorPoint3(camera_count, points[0], gtsam.noiseModel.Isotropic.Sigma(3, 100)))
    points_first = gtsam.Ordering([*range(camera_count, camera_count + point_count), *range(camera_count)])
    return Race(solving(problem), _gtsam(graph, values, Schur=points_first))


def bratu(size: int) -> Race:
    heat, inside = 6 / (size + 1) ** 2, np.pad(np.full((size, size), np.inf), 1)
    (u,) = _arrays(u=inside)
    balance = 4 * u[i, j] - u[i - 1, j] - u[i + 1, j] - u[i, j - 1] - u[i, j + 1] - heat * sp.exp(u[i, j])
    family = nq.each(balance, (i, 1, size), (j, 1, size))
    problem = nq.Problem.equations(family, start={u: 0}, bounds={u: (-inside, inside)})
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    laplacian = sparse.kronsum(line, line).tocsc()

    def newton() -> list[float]:
        v = np.zeros(size * size)
        while abs(residuals := laplacian @ v - heat * np.exp(v)).max() > 1e-13:
            jacobian = laplacian - sparse.diags_array(heat * np.exp(v))
            v -= splu(jacobian, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve(residuals)
        return [v.max()]

    return Race(solving(problem, lambda result: result.x.max()), {"Newton with SciPy": newton})


def _arm_pose(angles: Sequence[Any], library: Any, matrix: Callable[[list[list[Any]]], Any]) -> Any:
    pose = None
    for angle, (length, offset, twist_sin, twist_cos) in zip(angles, LINKS, strict=True):
        cos, sin = library.cos(angle), library.sin(angle)
        first = [cos, -sin * twist_cos, sin * twist_sin, length * cos]
        second = [sin, cos * twist_cos, -cos * twist_sin, length * sin]
        frame = matrix([first, second, [0, twist_sin, twist_cos, offset], [0, 0, 0, 1]])
        pose = frame if pose is None else pose @ frame
    return pose[:3, :]


def arm(batch: tuple[int, ...]) -> Race:
    """CasADi is compiled for this processor, and called by its quickest route. Both sides return new arrays."""
    import casadi

    x, angles, v = np.random.default_rng(0).uniform(-3, 3, (*batch, 6)), sp.symbols("q:6"), casadi.SX.sym("q", 6)
    ours = nq.compile(nq.Function(_arm_pose(angles, sp, sp.Matrix), angles), "c")
    pose = casadi.vec(_arm_pose(casadi.vertsplit(v), casadi, casadi.blockcat).T)
    options = {"cse": True, "jit": True, "compiler": "shell", "jit_options": {"flags": ["-O3", "-march=native"]}}
    function = casadi.Function("arm", [v], [casadi.densify(pose), casadi.densify(casadi.jacobian(pose, v).T)], options)
    function = function.map(*batch) if batch else function
    buffer, evaluate = function.buffer()
    shapes = (*batch, 3, 4), (*batch, 12, 6)

    def theirs(owner: Any = function) -> list[np.ndarray]:  # the buffer does not keep its function alive
        results = [np.empty(shape) for shape in shapes]
        buffer.set_arg(0, memoryview(x))
        for number, array in enumerate(results):
            buffer.set_res(number, memoryview(array))
        evaluate()
        return results

    return Race(functools.partial(ours.derivatives, x), {"CasADi's C": theirs}, 1e-12)
