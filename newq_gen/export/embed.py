"""Copies into a generated module the definitions and methods that it uses: the very source that the library runs."""

import ast
import functools
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from .definitions import Definition, Lines, definition_of, without_comments

_PACKAGE = Path(__file__).resolve().parents[1]
_TOP_LEVEL = re.compile(r"^(?:def |class )(\w+)|^(\w+)(?:: .*)? = ", re.MULTILINE)


class Name(NamedTuple):
    """``name`` in ``module``, which is a path such as "solver.run" if it is ours. With no name, the module itself."""

    module: str
    name: str = ""


class _Module(NamedTuple):
    statements: dict[str, ast.stmt]
    lines: Lines
    siblings: dict[str, Name]
    imports: dict[str, Name]


def runtime_names(code: str) -> list[Name]:
    """The definitions in ``runtime`` that ``code`` calls, or that it reads if they are constants."""
    used = set(re.findall(r"(?<![\w.])(?:\w+(?=\()|[A-Z_]+\b)", code))
    return [home for name, home in _runtime_homes().items() if name in used]


def embed(wanted: Iterable[Name], attributes: Iterable[str], imports: Iterable[Name] = ()) -> tuple[str, str]:
    """The import statements and the source of the wanted names, and of all that they and the attributes use."""
    found: dict[Name, Definition] = {}
    outside, read, seen = set(imports), set(attributes), set[Name]()
    pending = set(wanted)
    while pending:
        seen |= pending
        following = set()
        for item in pending:
            module = _read(item.module)
            if item.name in module.statements:
                found[item] = _definition(item.module, module.statements[item.name])
            elif item.name in module.siblings:
                following.add(module.siblings[item.name])
            elif item.name in module.imports:
                outside.add(module.imports[item.name])
        # A method that has come into use may read further attributes.
        known = -1
        while known < (known := len(read)):
            parts = [(home, part) for home, definition in found.items() for part in definition.parts(read)]
            read = read.union(*(part.attributes for _, part in parts))
        pending = (following | {Name(home.module, name) for home, part in parts for name in part.names}) - seen
    if len({item.name for item in found}) < len(found):
        raise AssertionError(f"embedded names must be unique: {sorted(found, key=lambda item: item.name)}")
    text, was_block = "", False
    for path in _in_import_order({item.module for item in found}):
        needed = (found[Name(path, name)] for name in _read(path).statements if (path, name) in found)
        for definition in dict.fromkeys(needed):
            text += "\n\n" * (was_block or definition.is_block) + definition.text(read) + "\n"
            was_block = definition.is_block
    return _import_statements(outside), text.strip("\n")


@functools.cache
def _definition(path: str, statement: ast.stmt) -> Definition:
    return definition_of(statement, _read(path).lines)


@functools.cache
def _runtime_homes() -> dict[str, Name]:
    return {
        block or constant: Name(f"runtime.{path.stem}", block or constant)
        for path in (_PACKAGE / "runtime").glob("*.py")
        for block, constant in _TOP_LEVEL.findall(path.read_text(encoding="utf-8"))
    }


def _in_import_order(paths: set[str]) -> list[str]:
    order: dict[str, None] = {}

    def visit(path: str) -> None:
        if path in paths and path not in order:
            for sibling in _read(path).siblings.values():
                visit(sibling.module)
            order[path] = None

    for path in sorted(paths):
        visit(path)
    return list(order)


@functools.cache
def _read(path: str) -> _Module:
    source = _PACKAGE.joinpath(*path.split(".")).with_suffix(".py").read_text(encoding="utf-8")
    module = _Module({}, without_comments(source), {}, {})
    for statement in ast.parse(source).body:
        match statement:
            case ast.Import(aliases):
                module.imports.update({alias.asname or alias.name: Name(ast.unparse(alias)) for alias in aliases})
            case ast.ImportFrom(str(home), aliases, 0):
                module.imports.update({alias.name: Name(home, alias.name) for alias in aliases})
            case ast.ImportFrom(str(home), aliases, level):
                home = ".".join([*path.split(".")[:-level], home])
                module.siblings.update({alias.name: Name(home, alias.name) for alias in aliases})
            case ast.FunctionDef(name) | ast.ClassDef(name):
                module.statements[name] = statement
            case ast.Assign([target]) | ast.AnnAssign(target):
                module.statements.update({node.id: statement for node in ast.walk(target) if type(node) is ast.Name})
    return module


def _import_statements(imports: set[Name]) -> str:
    """In the order that linters ask for: the standard library first, and in a line constants, classes, the rest."""
    ordered = sorted(imports, key=lambda item: (item.module, not item.name.isupper(), item.name))
    groups = []
    for is_standard in True, False:
        own = [item for item in ordered if (re.split("[. ]", item.module)[0] in sys.stdlib_module_names) == is_standard]
        lines = [f"import {item.module}" for item in own if not item.name]
        for module in dict.fromkeys(item.module for item in own if item.name):
            names = [item.name for item in own if item.module == module and item.name]
            lines.append(f"from {module} import {', '.join(names)}")
        groups.append("\n".join(lines))
    return "\n\n".join(groups)
