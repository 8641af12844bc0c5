"""Copies definitions from ``driver`` and ``runtime`` into a generated module: the very source that the library runs."""

import ast
import functools
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).resolve().parents[1]
Name = tuple[str, str]  # a module, such as "driver.solve", and a name in it


class _Definition(NamedTuple):
    text: str
    uses: frozenset[str]
    is_block: bool


class _Module(NamedTuple):
    definitions: dict[str, _Definition]
    siblings: dict[str, str]  # name -> the module of ours that it is imported from
    imports: dict[str, tuple[str, str]]  # name -> (module, what is imported from it, or "")


def embed(wanted: Iterable[Name], imports: Iterable[tuple[str, str]] = ()) -> tuple[str, str]:
    """The import statements and the source of the wanted names, and of all that they use."""
    seen: set[Name] = set()
    outside, pending = set(imports), list(wanted)
    while pending:
        if (item := pending.pop()) in seen:
            continue
        seen.add(item)
        module, name = _read(item[0]), item[1]
        if name in module.definitions:
            pending += [(item[0], used) for used in module.definitions[name].uses]
        elif name in module.siblings:
            pending.append((module.siblings[name], name))
        elif name in module.imports:
            outside.add(module.imports[name])
    text, was_block = "", False
    for path in _in_import_order({path for path, _ in seen}):
        needed = (definition for name, definition in _read(path).definitions.items() if (path, name) in seen)
        for definition in dict.fromkeys(needed):
            text += "\n\n" * (was_block or definition.is_block) + definition.text + "\n"
            was_block = definition.is_block
    return _import_statements(outside), text.strip("\n")


def _in_import_order(paths: set[str]) -> list[str]:
    order: dict[str, None] = {}

    def visit(path: str) -> None:
        if path in paths and path not in order:
            for sibling in _read(path).siblings.values():
                visit(sibling)
            order[path] = None

    for path in sorted(paths):
        visit(path)
    return list(order)


@functools.cache
def _read(path: str) -> _Module:
    source = _PACKAGE.joinpath(*path.split(".")).with_suffix(".py").read_text(encoding="utf-8")
    lines, module = source.split("\n"), _Module({}, {}, {})
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            for alias in statement.names:
                module.imports[alias.asname or alias.name] = (
                    alias.name + f" as {alias.asname}" * bool(alias.asname),
                    "",
                )
        elif isinstance(statement, ast.ImportFrom) and statement.level:
            home = ".".join([*path.split(".")[: -statement.level], statement.module or ""])
            module.siblings.update({alias.name: home for alias in statement.names})
        elif isinstance(statement, ast.ImportFrom):
            module.imports.update({alias.name: (statement.module or "", alias.name) for alias in statement.names})
        elif not isinstance(statement, ast.Expr):
            first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", ())]) - 1
            while first and lines[first - 1].startswith("#"):
                first -= 1
            uses = frozenset(node.id for node in ast.walk(statement) if type(node) is ast.Name)
            text = re.sub(r"  # type: ignore.*", "", "\n".join(lines[first : statement.end_lineno]))
            definition = _Definition(text, uses, hasattr(statement, "name"))
            module.definitions.update(dict.fromkeys(_defined_names(statement), definition))
    return module


def _defined_names(statement: ast.stmt) -> list[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [statement.name]
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]  # type: ignore[attr-defined]
    return [node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)]


def _import_statements(imports: set[tuple[str, str]]) -> str:
    """In the order that linters ask for."""
    groups = []
    for is_standard in True, False:
        own = sorted(
            pair for pair in imports if (re.split(r"[. ]", pair[0])[0] in sys.stdlib_module_names) == is_standard
        )
        lines = [f"import {module}" for module, name in own if not name]
        for module in dict.fromkeys(module for module, name in own if name):
            lines.append(f"from {module} import {', '.join(name for home, name in own if home == module and name)}")
        groups.append("\n".join(lines))
    return "\n\n".join(groups)
