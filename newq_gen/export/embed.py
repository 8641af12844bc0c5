"""Copies definitions from ``driver`` and ``runtime`` into a generated module: the very source that the library runs."""

import ast
import functools
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).resolve().parents[1]
_TOP_LEVEL = re.compile(r"^(?:def |class )(\w+)|^(\w+)(?:: .*)? = ", re.MULTILINE)


class Name(NamedTuple):
    """``name`` in ``module``, which is a path such as "driver.solve" if it is ours. With no name, the module itself."""

    module: str
    name: str = ""


class _Definition(NamedTuple):
    text: str
    uses: frozenset[str]
    is_block: bool  # a function or a class, which stands between blank lines


class _Module(NamedTuple):
    definitions: dict[str, _Definition]
    siblings: dict[str, Name]
    imports: dict[str, Name]


def runtime_names(code: str) -> list[Name]:
    """The definitions in ``runtime`` that ``code`` calls, or that it reads if they are constants."""
    used = set(re.findall(r"(?<![\w.])(?:\w+(?=\()|[A-Z_]+\b)", code))
    return [home for name, home in _runtime_homes().items() if name in used]


def embed(wanted: Iterable[Name], imports: Iterable[Name] = ()) -> tuple[str, str]:
    """The import statements and the source of the wanted names, and of all that they use."""
    seen: set[Name] = set()
    outside, pending = set(imports), list(wanted)
    while pending:
        if (item := pending.pop()) in seen:
            continue
        seen.add(item)
        module = _read(item.module)
        if item.name in module.definitions:
            pending += [Name(item.module, used) for used in module.definitions[item.name].uses]
        elif item.name in module.siblings:
            pending.append(module.siblings[item.name])
        elif item.name in module.imports:
            outside.add(module.imports[item.name])
    text, was_block = "", False
    for path in _in_import_order({item.module for item in seen}):
        needed = (definition for name, definition in _read(path).definitions.items() if (path, name) in seen)
        for definition in dict.fromkeys(needed):
            text += "\n\n" * (was_block or definition.is_block) + definition.text + "\n"
            was_block = definition.is_block
    return _import_statements(outside), text.strip("\n")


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
    lines, module = source.split("\n"), _Module({}, {}, {})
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
                module.definitions[name] = _definition(statement, lines)
            case ast.Assign([target]) | ast.AnnAssign(target):
                module.definitions.update(dict.fromkeys(_names_in(target), _definition(statement, lines)))
    return module


def _definition(statement: ast.stmt, lines: list[str]) -> _Definition:
    """With its decorators, and the comment above it."""
    first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", ())]) - 1
    while first and lines[first - 1].startswith("#"):
        first -= 1
    text = re.sub(r"  # type: ignore.*", "", "\n".join(lines[first : statement.end_lineno]))
    return _Definition(text, _names_in(statement), isinstance(statement, ast.FunctionDef | ast.ClassDef))


def _names_in(tree: ast.AST) -> frozenset[str]:
    return frozenset(node.id for node in ast.walk(tree) if type(node) is ast.Name)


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
