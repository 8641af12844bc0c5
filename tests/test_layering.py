"""Imports run one way along the pipeline, as the table in docs/architecture.md says."""

import ast
import graphlib
import re

from support import PROJECT

PACKAGE = PROJECT / "newq_gen"


def imports():
    """From each module to those of ours that it imports, even inside a function."""
    found = {}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        statements = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
        found[parts] = {
            (*parts[: -statement.level], *name.split("."))
            for statement in statements
            if statement.level
            for name in ([statement.module] if statement.module else [alias.name for alias in statement.names])
        }
    return found


def test_no_modules_import_each_other_in_a_circle():
    order = list(graphlib.TopologicalSorter(imports()).static_order())
    assert order.index(("solver", "run")) < order.index(("model",))


def test_each_part_imports_only_those_above_it_in_the_manual():
    manual = (PROJECT / "docs" / "architecture.md").read_text("utf-8").partition("\n## ")[0]
    listed = [name for cell in re.findall(r"^\| (`.*?) \|", manual, re.M) for name in re.findall(r"`(\w+)", cell)]
    for (part, *_), targets in imports().items():
        if not part.startswith("_"):
            assert not {name for name, *_ in targets} & set(listed[listed.index(part) + 1 :]), part
