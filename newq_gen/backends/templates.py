"""The files under ``templates/``, which stands beside the package in a checkout and inside it in a wheel."""

import functools
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[1]
_DIRECTORY = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent / "templates"


@functools.cache
def template_text(name: str) -> str:
    return (_DIRECTORY / name).read_text(encoding="utf-8")


def render(name: str, /, **fields: Any) -> str:
    return str(_environment().get_template(name).render(fields))


@functools.cache
def _environment() -> Any:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.FunctionLoader(template_text),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
