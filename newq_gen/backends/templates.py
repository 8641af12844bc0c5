"""The files under ``templates/``, which stands beside the package in a checkout and inside it in a wheel."""

import functools
import re
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import jinja2

_PACKAGE = Path(__file__).resolve().parents[1]
DIRECTORY = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent / "templates"


@functools.cache
def template_text(name: str) -> str:
    return (DIRECTORY / name).read_text(encoding="utf-8")


def render(name: str, /, **fields: object) -> str:
    return str(_environment().get_template(name).render(fields))


def needed_definitions(text: str, source: str, prefix: str = "newq") -> str:
    """Those definitions in C by hand that ``source`` needs. Each is a paragraph, and follows those that it uses."""
    ours = re.compile(rf"\b(?:{prefix}|{prefix.upper()})_\w+")
    used, needed = set(ours.findall(source)), list[str]()
    for definition in reversed(text.strip().split("\n\n")):
        defined = re.search(rf"(?:#define |^}} )({ours.pattern})|({ours.pattern})\(", definition, re.MULTILINE)
        if not defined or (defined[1] or defined[2]) in used:
            used.update(ours.findall(definition))
            needed.insert(0, definition)
    return "\n\n".join(needed)


@functools.cache
def _environment() -> "jinja2.Environment":
    import jinja2

    return jinja2.Environment(
        loader=jinja2.FunctionLoader(template_text),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
