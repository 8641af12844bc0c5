"""Recursion without Python's stack, whose depth a long recurrence would exceed."""

from collections.abc import Callable, Generator, Hashable, Iterable
from typing import Any, TypeVar

Task = TypeVar("Task")
Steps = Generator[Any, Any, Any]


def memoised(
    step: Callable[[Task], Steps], key: Callable[[Task], Hashable] = lambda task: task
) -> Callable[[Task], Any]:
    """Turn ``step``, which calls itself as ``result = yield task``, into a function that does each task once."""
    # The task is kept beside its result, since ``key`` may be its address.
    done: dict[Hashable, tuple[Task, Any]] = {}

    def run(root: Task) -> Any:
        if key(root) in done:
            return done[key(root)][1]
        stack, result = [(root, step(root))], None
        while stack:
            try:
                task = stack[-1][1].send(result)
            except StopIteration as finished:
                task, result = stack.pop()[0], finished.value
                done[key(task)] = task, result
                continue
            if (known := done.get(key(task))) is None:
                stack.append((task, step(task)))
            result = known and known[1]
        return result

    return run


def each(tasks: Iterable[object]) -> Steps:
    """For ``results = yield from each(tasks)``."""
    results = []
    for task in tasks:
        results.append((yield task))
    return results
