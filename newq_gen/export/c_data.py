"""Data as C source: the members of the struct of parameters, and constant arrays."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..backends.c.printer import number_text
from ..backends.c.source import Field
from ..backends.names import comment_text
from ..problem.specification import Specification

DATA_LIMIT = 250_000  # numbers; the caller passes a larger parameter in
_WIDTH = 116


class Member(NamedTuple):
    """Of the struct of data."""

    name: str
    declaration: str
    remark: str
    default: str
    preset: str = ""  # the definition of the array that the default points at
    is_missing: bool = False


def member_of(field: Field, values: np.ndarray, problem: Specification, prefix: str) -> Member:
    name, is_complex = field.array.name, np.iscomplexobj(values)
    numbers = values.ravel().view(float) if is_complex else values.ravel()
    remarks = [
        comment_text(name[:60]) if name != field.name else "",
        "one for each row" if name in problem.columns else " by ".join(map(str, values.shape)),
        "real and imaginary parts in turn" if is_complex else "",
        "too large for this file: point it at your data" if numbers.size > DATA_LIMIT else "",
    ]
    member = Member(field.name, field.declaration, ", ".join(filter(None, remarks)), "NULL")
    if not field.array.shape:
        return member._replace(default=number_text(numbers[0].item()))
    if not 0 < numbers.size <= DATA_LIMIT:
        return member._replace(is_missing=numbers.size > 0)
    preset = f"{prefix}_preset_{field.name}"
    return member._replace(default=preset, preset=constant(field.element, preset, numbers))


def constant(element: str, name: str, values: np.ndarray, is_public: bool = False) -> str:
    """C has no empty array, so one with no values has a 0."""
    numbers = list(map(number_text, values.tolist() or [0]))
    return f"{'static ' * (not is_public)}const {element} {name}[{len(numbers)}] = {{\n{filled(numbers, 4)}\n}};"


def filled(items: Iterable[str], margin: int) -> str:
    """The items of an initialiser, as many to a line as fit."""
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(item) < _WIDTH:
            lines[-1] += f" {item},"
        else:
            lines.append(f"{' ' * margin}{item},")
    return "\n".join(lines)


def string(text: str) -> str:
    """A C literal in which every byte but the plainest is escaped."""
    unsafe = rb"[^\w ,.\[\](){}+-]"
    escaped = re.sub(unsafe, lambda byte: b"\\%03o" % ord(byte[0]), text[:200].encode("utf-8", "replace"))
    return f'"{escaped.decode()}"'
