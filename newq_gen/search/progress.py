"""A progress bar on standard error, for long work on a terminal."""

import sys
import time
from typing import Any, Self

from ..files import is_terminal

_PATIENCE = 0.5  # seconds before the bar appears; quick work never pays for importing it


class Progress:
    def __init__(self, total: int) -> None:
        self.note = ""
        self._total, self._done = total, 0
        self._due = time.monotonic() + _PATIENCE if is_terminal(sys.stderr) else float("inf")
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def advance(self, solves: int) -> None:
        self._done += solves
        if self._bar is None and time.monotonic() > self._due:
            self._show()
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=self._done, description=self.note)

    def _show(self) -> None:
        from rich import console, progress

        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TextColumn("solves"),
            progress.TimeRemainingColumn(),
            progress.TextColumn("{task.description}"),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._bar.add_task(self.note, total=self._total, completed=self._done)
        self._bar.start()
