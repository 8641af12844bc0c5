"""A generated module stands alone, gives what the model gives, and passes a linter."""

import ast
import collections
import inspect
import json
import re
import subprocess
import sys

import exported
import numpy as np
import pytest
import sympy as sp
from support import PROJECT, dense, i, imported, x

import newq_gen as nq

KINDS = {make.__name__: make for make in exported.WITHOUT_SCIPY + exported.WITH_SCIPY}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modules")
    for kind, make in KINDS.items():
        nq.generate(make(), folder / f"{kind}.py")
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_a_module_agrees_with_the_model(folder, kind):
    module, model = imported(folder / f"{kind}.py"), nq.compile(KINDS[kind](), backend="numpy")
    ours, theirs = module.solve(seed=1), model.solve(seed=1)
    assert ours.success and (ours.status, ours.nit) == (theirs.status, theirs.nit)
    np.testing.assert_equal(ours.errors, theirs.errors)
    np.testing.assert_array_equal(ours.x, theirs.x)
    point = ours.x + 0.25
    assert module.value(point) == model.value(point)
    np.testing.assert_array_equal(module.gradient(point), model.gradient(point))
    assert not abs(module.hessian(point) - model.hessian(point)).max()
    assert hasattr(module, "residuals") == hasattr(module, "jacobian") == KINDS[kind]().traits.is_least_squares
    if hasattr(module, "residuals"):
        np.testing.assert_array_equal(module.residuals(point), model.residuals(point))
        assert not abs(module.jacobian(point) - model.jacobian(point)).max()


def test_modules_need_numpy_alone_and_their_results_pickle(folder):
    script = f"""
import json, pickle, sys
sys.modules.update(dict.fromkeys(["newq_gen", "sympy", "scipy", "jinja2", "mpmath"]))
results = [__import__(kind).solve() for kind in {[make.__name__ for make in exported.WITHOUT_SCIPY]}]
print(json.dumps([copy.status for copy in pickle.loads(pickle.dumps(results)) if repr(copy)]))
"""
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=folder, capture_output=True, text=True)
    assert (done.stderr, json.loads(done.stdout)) == ("", ["minimum"] * len(exported.WITHOUT_SCIPY))


def test_a_module_is_a_program(folder, tmp_path):
    done = subprocess.run([sys.executable, folder / "plain.py"], capture_output=True, text=True)
    assert done.returncode == 0 and "minimum" in done.stdout and "7.25" in done.stdout
    path = nq.generate(nq.Problem("x^2"), tmp_path / "no_start.py")
    done = subprocess.run([sys.executable, path], capture_output=True, text=True)
    assert done.returncode and done.stderr.startswith("error: there is no start")


@pytest.mark.parametrize("rules", [["--isolated", "--select", "E4,E7,E9,F"], ["--config", PROJECT / "pyproject.toml"]])
def test_modules_pass_the_linter(folder, rules):
    pytest.importorskip("ruff")
    done = subprocess.run(
        [sys.executable, "-m", "ruff", "check", "-n", "--output-format=concise", *rules, folder],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout


def test_no_two_embedded_definitions_share_a_name():
    homes = collections.defaultdict(list)
    embedded = "errors.py", "layout.py", "*result.py", "linalg/*.py", "solver/**/*.py", "runtime/*.py", "kinds/*.py"
    for path in (path for pattern in embedded for path in PROJECT.glob(f"newq_gen/{pattern}")):
        for statement in ast.parse(path.read_text(encoding="utf-8")).body:
            is_block = isinstance(statement, ast.If | ast.Try | ast.For | ast.With)
            assert not is_block or ast.unparse(statement).startswith("if TYPE_CHECKING"), f"{path} cannot be embedded"
            if isinstance(statement, ast.FunctionDef | ast.ClassDef):
                homes[statement.name].append(path.name)
            elif isinstance(statement, ast.Assign | ast.AnnAssign):
                for name in re.findall(r"\w+", re.split("[:=]", ast.unparse(statement))[0]):
                    homes[name].append(path.name)
    templates = "".join(path.read_text(encoding="utf-8") for path in PROJECT.glob("templates/*.py.jinja"))
    kernels = "value gradient derivatives rounding residuals residuals_values outputs outputs_values"
    kernels += " lifted smooth_value smooth_gradient constraints constraints_values lagrangian OUTLINE"
    for name in {*re.findall(r"^(?:def )?(\w+)(?:\(| = )", templates, re.M), *(f"_{each}" for each in kernels.split())}:
        homes[name].append("the template")
    del homes["KIND"], homes["__all__"]  # which no solver reads
    assert not {name: paths for name, paths in homes.items() if len(paths) > 1}


@pytest.mark.parametrize(
    ("definition", "kinds"),
    [
        ("def _repr_html_", set()),
        ("class TableParameters", {"fit"}),
        ("class GaussNewton", {"fit", "equations", "robust", "family", "chain"}),
        ("class EquationsRun", {"equations", "family"}),
        ("class RootRun", {"roots"}),
        ("class SparsePattern", {"sparse", "chain"}),
    ],
)
def test_a_module_holds_only_what_it_uses(folder, definition, kinds):
    assert {kind for kind in KINDS if definition in (folder / f"{kind}.py").read_text(encoding="utf-8")} == kinds


def test_solve_has_the_models_arguments_but_for_bounds(folder):
    def defaults(function):
        return [(name, each.kind, each.default) for name, each in inspect.signature(function).parameters.items()]

    models = defaults(nq.compile(exported.plain(), "numpy").solve)
    assert defaults(imported(folder / "plain.py").solve) == [each for each in models if each[0] != "bounds"]


@pytest.mark.parametrize("method", ["newq", "newq-random", "newq-backtracking"])
def test_the_papers_methods_are_there(folder, method):
    result = imported(folder / "plain.py").solve([0.5, 0.5], method=method, seed=0, trace=True, alpha=0.5)
    assert result.values == pytest.approx({"x": 1, "y": 1}) and len(result.trace) == result.nit + 1


def test_parameters_and_data_can_be_replaced(folder):
    module = imported(folder / "bounded.py")
    assert module.solve().values == pytest.approx({"x": 2, "y": 2})
    assert module.solve(parameters={"a": -1}).values == pytest.approx({"x": -1, "y": -1})
    t = np.arange(5.0)
    refit = imported(folder / "fit.py").solve(parameters={"t": t, "y": 3 * np.exp(-t / 2), "sigma": 2})
    assert refit.values == pytest.approx({"a": 3, "b": 0.5})


def test_large_data_is_packed_with_every_bit(folder):
    sample = exported.large_data().parameters["sample"]
    result = imported(folder / "large_data.py").solve()
    assert result.x == pytest.approx([sample.mean(), np.log(sample.std())], rel=1e-12)
    extra = (folder / "large_data.py").stat().st_size - (folder / "rolled.py").stat().st_size
    assert extra < 12 * sample.size  # as decimals, each would take about 20


def test_bad_input_is_explained_as_the_model_would(folder):
    module = imported(folder / "edges.py")
    with pytest.raises(module.ProblemError, match="outside u"):
        module.value(np.zeros(6), {"ends": np.full((8, 2), 6)})
    with pytest.raises(ValueError, match="length 2"):
        module.solve([1, 2])
    assert "gamma(y) is" in imported(folder / "special.py").solve([1, -1]).message


def test_a_distribution_that_cannot_be_written_is_refused(tmp_path):
    from scipy import stats

    problem = nq.Problem.expectation("(x - w)^2", {"w": stats.rv_histogram(([1, 2], [0, 1, 2]))}, batch=5, start=0)
    with pytest.raises(nq.ProblemError, match="distribution of w"):
        nq.generate(problem, tmp_path / "random.py")


def test_users_may_take_every_name_that_the_generated_code_has(folder, tmp_path):
    texts = [(folder / f"{kind}.py").read_text(encoding="utf-8") for kind in ("loops", "edges", "sparse", "special")]
    code = "".join(text.partition("# ---- The formula")[2].partition("# ---- The solver")[0] for text in texts)
    names = sorted({re.sub(r"\d+$", "1", name) for name in re.findall(r"\b[A-Za-z_]\w*", code)} - {"i", "x"})
    weights = {sp.Symbol(name): 0.001 * k for k, name in enumerate([*names, '"""', "\\", "a\nb", "{{ 1 }}", "θ"])}
    shift = sum(sp.sin(weight + x) if k % 9 == 0 else weight**k for k, weight in enumerate(weights))
    objective = sp.log(sp.Sum(sp.exp(i * x + sp.erf(shift)), (i, 0, 9)))
    problem = nq.Problem(objective, [x], parameters=weights, name='"""\\')
    want = nq.compile(nq.Problem(objective.xreplace(weights), [x]), "numpy").derivatives([0.3])
    for got, number in zip(imported(nq.generate(problem, tmp_path / "names.py")).derivatives([0.3]), want, strict=True):
        assert dense(got) == pytest.approx(number)
