"""A function's syntax tree, with its file and its comments."""

import ast
import functools
import linecache
from types import FunctionType


class TranslationError(Exception):
    """A construct is outside the subset. The message begins with its file and line."""


class Source:
    def __init__(self, function: FunctionType) -> None:
        self.path, self.globals = function.__code__.co_filename, function.__globals__
        self.owner = function.__qualname__.rpartition(".")[0]  # the class of a method
        self._lines = linecache.getlines(self.path, self.globals)
        definitions, self._constants = _parsed("".join(self._lines))
        self.tree = definitions[function.__code__.co_firstlineno]

    def comment_above(self, line: int) -> str:
        first = line - 1
        while self._lines[first - 1].lstrip().startswith("#"):
            first -= 1
        return " ".join(text.strip().lstrip("# ") for text in self._lines[first : line - 1])

    def comment_on(self, constant: str) -> str:
        return self.comment_above(self._constants[constant]) if constant in self._constants else ""

    def error(self, node: ast.stmt, reason: object) -> TranslationError:
        return TranslationError(f"{self.path}:{node.lineno}: {reason}")


@functools.lru_cache(maxsize=64)
def _parsed(text: str) -> tuple[dict[int, ast.FunctionDef], dict[str, int]]:
    """A module's functions by their first lines, and the line of each constant that comes first in its statement."""
    module = ast.parse(text)
    functions = (node for node in ast.walk(module) if isinstance(node, ast.FunctionDef))
    targets = (statement.targets[0] for statement in module.body if isinstance(statement, ast.Assign))
    firsts = (target.elts[0] if isinstance(target, ast.Tuple) else target for target in targets)
    return (
        {(node.decorator_list[0] if node.decorator_list else node).lineno: node for node in functions},
        {first.id: first.lineno for first in firsts if isinstance(first, ast.Name)},
    )
