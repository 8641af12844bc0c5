"""A top-level definition as it is embedded: in parts that can be left out, and without what only maintainers read.

That is the annotations, the comments and the methods' docstrings.
"""

import ast
import re
from dataclasses import dataclass
from typing import NamedTuple

from ..backends.numpy.printer import bracketed
from ..backends.statements import LINE

# Up to a comment. In the embedded source, a "#" in a docstring would have to stand between quotes on its line.
_CODE = re.compile(r"""((?:[^#"']+|"[^"]*"|'[^']*')*+)#""")
_PLAIN_TYPES = "bool", "int", "float", "str"

# By number, counted from 1. Those that are left out are missing.
Lines = dict[int, str]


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


def without_comments(source: str) -> Lines:
    lines = {}
    for number, line in enumerate(source.split("\n"), 1):
        if "#" not in line or not (code := _CODE.match(line)):
            lines[number] = line
        elif code[1].strip():
            lines[number] = code[1].rstrip()
    return lines


def definition_of(statement: ast.stmt, lines: Lines) -> Definition:
    if not isinstance(statement, ast.ClassDef):
        return Definition([_part(statement, lines)], isinstance(statement, ast.FunctionDef))
    head = _joined(lines, _first_line(statement), statement.lineno)
    parts = [Part("", head, *_words([*statement.decorator_list, *statement.bases]))]
    # Such a class is made of its fields. Any other only declares them.
    is_record = bool(statement.decorator_list) or any("NamedTuple" in ast.unparse(base) for base in statement.bases)
    for member in statement.body:
        match member:
            case ast.AnnAssign(annotation=annotation, value=default):
                line, name = lines[member.lineno], ast.unparse(annotation)
                if name not in _PLAIN_TYPES:
                    line = line[: annotation.col_offset] + "object" + line[annotation.end_col_offset :]
                parts += [Part("", line, *_words([default] if default else []))] * is_record
            case ast.FunctionDef(name):
                part = _part(member, lines)
                parts.append(part._replace(member="" if name.startswith("__") else name, text="\n" + part.text))
            case ast.Assign([ast.Name(name)]) if not (statement.bases or name.startswith("__")):
                parts.append(_part(member, lines)._replace(member=name))
            case _:
                parts.append(_part(member, lines))
    return Definition(parts, True)


def _part(statement: ast.stmt, source: Lines) -> Part:
    first, last = _first_line(statement), statement.end_lineno or 0
    lines = {number: source[number] for number in range(first, last + 1) if number in source}
    statements = [statement]
    for node in statements:
        statements += [*getattr(node, "body", ()), *getattr(node, "orelse", ())]
        if isinstance(node, ast.FunctionDef):
            body = node.body[1:] if node.col_offset and ast.get_docstring(node) else node.body
            for number in range(node.lineno, _first_line(body[0])):
                lines.pop(number, None)
            lines[node.lineno] = _plain_header(node)
        elif isinstance(node, ast.AnnAssign) and node.value:
            line, node.annotation = lines[node.lineno], ast.Constant(None)
            lines[node.lineno] = f"{line[: node.target.end_col_offset]} = {line[node.value.col_offset :]}"
    return Part("", _joined(lines, first, last), *_words([statement]))


def _plain_header(function: ast.FunctionDef) -> str:
    """This also takes the annotations out of the tree, so that their names are not asked for."""
    function.returns, margin = None, " " * function.col_offset
    for node in ast.walk(function.args):
        if isinstance(node, ast.arg):
            node.annotation = None
    arguments = ast.unparse(function.args).replace("'", '"').split(", ")
    header = bracketed(f"def {function.name}(", arguments, "):", LINE - len(margin))
    return "\n".join(margin + line for line in header)


def _first_line(statement: ast.stmt) -> int:
    return min(node.lineno for node in [statement, *getattr(statement, "decorator_list", ())])


def _joined(lines: Lines, first: int, last: int) -> str:
    return "\n".join(lines[number] for number in range(first, last + 1) if number in lines)


def _words(trees: list[ast.expr] | list[ast.stmt]) -> tuple[frozenset[str], frozenset[str]]:
    """The names and the attributes that are read."""
    names, attributes, nodes = set(), set(), list[object](trees)
    for node in nodes:  # ast.walk takes twice as long, which is 10 ms of every command that writes a module
        if type(node) is ast.Name:
            names.update([node.id] * (type(node.ctx) is ast.Load))
        elif type(node) is ast.Attribute:
            attributes.add(node.attr)
            nodes.append(node.value)
        elif type(node) is list:
            nodes += node
        elif isinstance(node, ast.AST):
            nodes += [getattr(node, field) for field in node._fields]
    return frozenset(names), frozenset(attributes)
