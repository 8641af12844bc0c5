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


def test_all_that_a_generated_module_may_embed_has_a_name_of_its_own():
    homes = {}
    for part in "linalg", "solver", "runtime", "kinds", "layout", "result", "fit_result", "squares_result":
        for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
            for statement in ast.parse(path.read_text("utf-8")).body:
                targets = statement.targets if isinstance(statement, ast.Assign) else []
                names = [node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)]
                for name in [statement.name] if isinstance(statement, ast.FunctionDef | ast.ClassDef) else names:
                    homes.setdefault(name, []).append(path.name)
    assert {name: paths for name, paths in homes.items() if len(paths) > 1}.keys() == {"KIND"}
