"""What the benchmarks share: timing, peers in a process of their own, agreement checks and the table."""

import contextlib
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

MEMORY_CAP = 8 * 10**9  # bytes, for an isolated process and for each that it starts


@dataclass(frozen=True)
class Row:
    """One measurement. ``target`` is for ours / theirs where there is a peer, else for ours itself."""

    what: str
    ours: float
    theirs: float | None = None  # inf for a peer that ran into its time cap
    peer: str = ""
    target: float | None = None
    unit: str = "s"  # "s" and "B" are scaled for reading; any other is printed as it is
    higher_is_better: bool = False
    note: str = ""

    def cells(self) -> list[str]:
        figure = self.ours if self.theirs is None else self.ours / self.theirs
        ratio = f"{figure:.3g}" if self.theirs is not None and np.isfinite(self.theirs) else ""
        verdict = ""
        if self.target is not None:
            is_met = figure >= self.target if self.higher_is_better else figure <= self.target
            goal = quantity(self.target, self.unit if self.theirs is None else "")
            verdict = f"{'>=' if self.higher_is_better else '<='} {goal}: {'met' if is_met else 'MISSED'}"
        theirs = "" if self.theirs is None else quantity(self.theirs, self.unit)
        return [self.what, quantity(self.ours, self.unit), self.peer, theirs, ratio, verdict, self.note]


@dataclass(frozen=True)
class Outcome:
    value: Any  # what the function returned
    peak_memory: float  # bytes; NaN where the system does not tell


def quantity(number: float, unit: str) -> str:
    if np.isinf(number):
        return "over the cap"
    scales = {"s": [(1, "s"), (1e-3, "ms"), (1e-6, "us")], "B": [(1e9, "GB"), (1e6, "MB")]}.get(unit, [(1, unit)])
    scale, name = next((entry for entry in scales if number >= entry[0]), scales[-1])
    scaled = number / scale
    return f"{scaled:{',.0f' if abs(scaled) >= 100 else '.3g'}} {name}".strip()


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that one call takes, and what it returns."""
    began = time.perf_counter()
    value = function()
    return time.perf_counter() - began, value


def best_time(function: Callable[[], Any], repeats: int = 7, least: float = 0.02) -> float:
    """Seconds a call: the best of ``repeats`` rounds of about ``least`` seconds or more, after a warm-up."""
    function()
    best = timed(function)[0]
    calls = max(1, int(least / max(best, 1e-7)))
    for _ in range(repeats - (calls == 1)):
        began = time.perf_counter()
        for _ in range(calls):
            function()
        best = min(best, (time.perf_counter() - began) / calls)
    return best


def isolated(function: Callable[..., Any], *arguments: Any, cap: float = 45) -> Outcome | None:
    """Call a module-level function in a fresh process. None if it takes over ``cap`` seconds or ``MEMORY_CAP``."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(sender, function, arguments))
    process.start()
    sender.close()
    try:
        receiver.recv()  # starting Python does not count against the cap
        return receiver.recv() if receiver.poll(cap) else None
    except EOFError:
        raise RuntimeError(f"{function.__name__} failed in its process") from None
    finally:
        if sys.platform != "win32" and process.pid:
            with contextlib.suppress(OSError):  # its group holds any compiler that it started
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.join()


def _serve(sender: Connection, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    if sys.platform != "win32":
        import resource

        os.setpgrp()
        with contextlib.suppress(ValueError, OSError):  # there is a lower limit already, or the system has none
            resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    sender.send(None)
    try:
        sender.send(Outcome(function(*arguments), _peak_memory()))
    except MemoryError:
        sender.send(None)


def _peak_memory() -> float:
    if sys.platform == "win32":
        return float("nan")
    if sys.platform == "linux":  # there, ru_maxrss starts from the parent's peak
        with open("/proc/self/status", encoding="utf-8") as status:
            return next(1024.0 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def check_agreement(what: str, ours: Any, theirs: Any, rtol: float = 1e-8) -> None:
    """Stop unless two numbers or arrays, dense or sparse, agree relative to their largest entry (or to 1)."""
    if not (hasattr(ours, "toarray") and hasattr(theirs, "toarray")):
        ours, theirs = (np.squeeze(a.toarray() if hasattr(a, "toarray") else np.asarray(a)) for a in (ours, theirs))
    if ours.shape != theirs.shape:
        raise AssertionError(f"{what}: the shapes {ours.shape} and {theirs.shape} differ")
    gap = abs(ours - theirs).max()
    if not gap <= rtol * max(abs(theirs).max(), 1.0):
        raise AssertionError(f"{what}: the answers differ by {gap:.3g}")


def markdown(rows: Iterable[Row]) -> str:
    lines = [["what", "newq-gen", "peer", "theirs", "ratio", "target", "note"], *[row.cells() for row in rows]]
    columns = [column for column in zip(*lines, strict=True) if any(column[1:])]
    padded = [[cell.replace("|", r"\|").ljust(max(map(len, column))) for cell in column] for column in columns]
    ruled = [[head, "-" * len(head), *body] for head, *body in padded]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in zip(*ruled, strict=True))
