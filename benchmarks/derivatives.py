"""One value, gradient and Hessian, called from Python, and the time to build them, beside other tools.

A build runs from writing the formula to its first result, with an empty cache. Peak memory is that of the whole
process, imports included and compilers left out. We return new arrays and check the argument; CasADi, SymEngine and
the hand-written C overwrite buffers that were set up beforehand.
"""

import contextlib
import importlib
import math
import os
import tempfile
from typing import Any, NamedTuple

from . import peers
from .harness import Row, best_time, check_agreement, isolated, quantity, timed
from .models import AB_10, AB_55, ABChain, Case, LennardJones, Rosenbrock, fibonacci_sequence
from .peers import Tool

CAP = 20  # seconds for each tool on each problem
CASADI = (peers.CASADI_VM, peers.CASADI_C, peers.CASADI_MX)
PEERS = (peers.LAMBDIFY, peers.SYMENGINE, *CASADI, peers.JAX)


class Figures(NamedTuple):
    tool: Tool
    build: float = math.inf
    evaluation: float = math.inf
    memory: float = math.inf
    results: Any = None

    @property
    def note(self) -> str:
        if self.results is None:
            return f"not built within {CAP} s and the cap on memory"
        return f"builds in {quantity(self.build, 's')}, peak {quantity(self.memory, 'B')}"


def run() -> list[Row]:
    return [*ten_mer(), *fifty_five_mer(), *lennard_jones(), *rosenbrock(), call_from_python()]


def ten_mer() -> list[Row]:
    ours, *theirs = measured(AB_10, peers.OURS_WRITTEN_OUT, *PEERS)
    return compared("AB 10-mer, written out", ours, theirs, target=1)


def fifty_five_mer() -> list[Row]:
    ours, *theirs = measured(AB_55, peers.OURS, *PEERS)
    larger = grown("AB 550-mer", ABChain(fibonacci_sequence(550)), ours, theirs)
    return compared("AB 55-mer", ours, theirs, target=0.2) + larger


def lennard_jones() -> list[Row]:
    name = "Lennard-Jones-38"
    variants = peers.OURS_WRITTEN_OUT, peers.OURS_ON_NUMPY, peers.HAND_WRITTEN_C, peers.HAND_WRITTEN_NUMPY
    ours, written_out, on_numpy, in_c, in_numpy, *theirs = measured(LennardJones(38), peers.OURS, *variants, *PEERS)
    return [
        *compared(name, ours, theirs, target=0.1),
        evaluation(name, ours, in_c, target=1.2),
        *compared(f"{name}, written out", written_out, [fastest(theirs)], target=0.1),
        evaluation(f"{name}, NumPy backend", on_numpy, in_numpy, target=2),
        *grown("Lennard-Jones-380", LennardJones(380), ours, [*theirs, in_c]),
    ]


def rosenbrock() -> list[Row]:
    name = "Rosenbrock-10,000"
    ours, *theirs = measured(Rosenbrock(10_000), peers.OURS, *PEERS)
    casadi = fastest([figures for figures in theirs if figures.tool in CASADI])
    larger = grown("Rosenbrock-100,000", Rosenbrock(100_000), ours, theirs)
    return compared(name, ours, theirs, target=0.3, also_against=casadi) + larger


def call_from_python() -> Row:
    (ours,) = measured(Rosenbrock(2), peers.OURS)
    return Row("The call alone (Rosenbrock-2)", ours.evaluation, note="part of each of our times above")


def compared(
    name: str, ours: Figures, theirs: list[Figures], target: float, also_against: Figures | None = None
) -> list[Row]:
    """The targets are against the peer that evaluates fastest."""
    best = fastest(theirs)
    return [
        *(evaluation(name, ours, peer, target if peer is best or peer is also_against else None) for peer in theirs),
        Row(f"{name}: build", ours.build, best.build, best.tool.name, target=1),
        Row(f"{name}: peak memory", ours.memory, best.memory, best.tool.name, unit="B"),
    ]


def evaluation(name: str, ours: Figures, theirs: Figures, target: float | None) -> Row:
    return Row(f"{name}: evaluate", ours.evaluation, theirs.evaluation, theirs.tool.name, target, note=theirs.note)


def grown(name: str, case: Case, ours: Figures, theirs: list[Figures]) -> list[Row]:
    """At ten times the size, for the peers that have a chance of building it within the cap."""
    before = [ours, *(peer for peer in theirs if peer.build < CAP / 8)]
    after = measured(case, *(figures.tool for figures in before))
    rows = []
    for what, field, unit in ("evaluate", "evaluation", "s"), ("build", "build", "s"), ("peak memory", "memory", "B"):
        small, large = ([getattr(figures, field) for figures in part] for part in (before, after))
        for k in range(1, len(after)):
            growth = f"ours grew {large[0] / small[0]:.3g} times"
            growth += f", theirs {large[k] / small[k]:.3g}" if math.isfinite(large[k]) else ""
            rows.append(Row(f"{name}: {what}", large[0], large[k], after[k].tool.name, unit=unit, note=growth))
    return rows


def fastest(figures: list[Figures]) -> Figures:
    return min(figures, key=lambda each: each.evaluation)


def measured(case: Case, *tools: Tool) -> list[Figures]:
    """Each tool in a process of its own. All that finish must agree with the first."""
    found: list[Figures] = []
    for tool in tools:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as directory:
            outcome = isolated(_measure, tool, case, directory, cap=CAP)
        found.append(outcome.value._replace(tool=tool, memory=outcome.peak_memory) if outcome else Figures(tool))
        if found[0].results is None:
            raise RuntimeError(f"{tool.name} did not build {case} within the caps")
        if outcome:
            for part, *pair in zip(("value", "gradient", "Hessian"), found[0].results, found[-1].results, strict=True):
                check_agreement(f"the {part} of {case} by {tool.name}", *pair)
    return found


def _measure(tool: Tool, case: Case, directory: str) -> Figures:
    os.environ.update(NEWQ_GEN_CACHE=directory, TMPDIR=directory)
    for module in tool.modules:
        importlib.import_module(module)

    def build() -> tuple[peers.Built, Any]:
        built = tool.build(case, case.point)
        return built, built.evaluate()

    with contextlib.chdir(directory):
        seconds, (built, first) = timed(build)
    # Many short rounds: the best of them is the likeliest to have had the core to itself.
    rounds = 200 if timed(built.evaluate)[0] < 0.005 else 3
    return Figures(tool, seconds, best_time(built.evaluate, rounds, least=0.002), results=built.unpack(first))
