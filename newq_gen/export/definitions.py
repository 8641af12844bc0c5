"""A top-level definition as it is embedded: without annotations, and in parts that can be left out."""

import ast
import re
from dataclasses import dataclass
from typing import NamedTuple

from ..backends.numpy.printer import bracketed


class Part(NamedTuple):
    """A whole function or constant, the head of a class, or a member, which is wanted only if its name is read."""

    member: str
    text: str
    names: frozenset[str]
    attributes: frozenset[str]


@dataclass(eq=False)
class Definition:
    all_parts: list[Part]
    is_block: bool  # a function or a class, which stands between blank lines

    def parts(self, attributes: set[str]) -> list[Part]:
        return [part for part in self.all_parts if not part.member or part.member in attributes]

    def text(self, attributes: set[str]) -> str:
        text = "\n".join(part.text for part in self.parts(attributes))
        return re.sub(r"\A(class .*:\n)\n", r"\1", text) + "\n    pass" * text.endswith(":")


def definition_of(statement: ast.stmt, lines: list[str]) -> Definition:
    if not isinstance(statement, ast.ClassDef):
        return Definition([_part(statement, lines)], isinstance(statement, ast.FunctionDef))
    head = [*statement.decorator_list, *statement.bases]
    parts = [Part("", "\n".join(lines[_first_line(statement, lines) : statement.lineno]), *_words(head))]
    # Such a class is made of its fields. Any other only declares them.
    is_record = bool(statement.decorator_list) or any("NamedTuple" in ast.unparse(base) for base in statement.bases)
    for member in statement.body:
        if isinstance(member, ast.AnnAssign) and is_record:
            line = lines[member.lineno - 1]
            if not isinstance(member.annotation, ast.Name) or member.annotation.id not in (
                "bool",
                "int",
                "float",
                "str",
            ):
                line = line[: member.annotation.col_offset] + "object" + line[member.annotation.end_col_offset :]
            parts.append(Part("", line, *_words([member.value] if member.value else [])))
        elif isinstance(member, ast.FunctionDef):
            part = _part(member, lines)
            parts.append(
                part._replace(member="" if member.name.startswith("__") else member.name, text="\n" + part.text)
            )
        elif isinstance(member, ast.Assign) and not statement.bases:
            parts.append(_part(member, lines)._replace(member=ast.unparse(member.targets[0])))
        elif not isinstance(member, ast.AnnAssign):
            parts.append(_part(member, lines))
    return Definition(parts, True)


def _part(statement: ast.stmt, lines: list[str]) -> Part:
    """With its decorators, and the comment above it."""
    first, own = (
        _first_line(statement, lines),
        dict(enumerate(lines[statement.lineno - 1 : statement.end_lineno], statement.lineno)),
    )
    for node in ast.walk(statement) if not isinstance(statement, ast.Expr) else ():
        if isinstance(node, ast.FunctionDef):
            for argument in (each for each in ast.walk(node.args) if isinstance(each, ast.arg)):
                argument.annotation = None
            node.returns, margin = None, " " * node.col_offset
            header = bracketed(
                f"def {node.name}(", ast.unparse(node.args).replace("'", '"').split(", "), "):", 116 - len(margin)
            )
            own |= dict.fromkeys(range(node.lineno, _first_line(node.body[0], lines) + 1), "\0")
            own[node.lineno] = "\n".join(margin + line for line in header)
        elif isinstance(node, ast.AnnAssign) and node.value:
            line, node.annotation = own[node.lineno], ast.Constant(None)
            own[node.lineno] = f"{line[: node.target.end_col_offset]} = {line[node.value.col_offset :]}"
    text = "\n".join([*lines[first : statement.lineno - 1], *(line for line in own.values() if line != "\0")])
    return Part("", re.sub(r"  # type: ignore.*", "", text), *_words([statement]))


def _first_line(statement: ast.stmt, lines: list[str]) -> int:
    """Counted from 0."""
    first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", ())]) - 1
    while first and lines[first - 1].lstrip().startswith("#"):
        first -= 1
    return first


def _words(trees: list[ast.expr] | list[ast.stmt]) -> tuple[frozenset[str], frozenset[str]]:
    """The names and the attributes that are read."""
    nodes = [node for tree in trees for node in ast.walk(tree)]
    names = frozenset(node.id for node in nodes if type(node) is ast.Name and type(node.ctx) is ast.Load)
    return names, frozenset(node.attr for node in nodes if type(node) is ast.Attribute)
