"""Installed outside the checkout, the package finds its templates and runs the main job."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support import PROJECT

pytest.importorskip("hatchling")
pytest.importorskip("pip")
SHIPPED = ["newq_gen", "templates", "pyproject.toml", "README.md", "LICENSE"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(source):
    run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", cwd=source)
    return next(source.glob("dist/*.whl"))


def git_url(source):
    if not shutil.which("git"):
        pytest.skip("needs git")
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for arguments in ["init"], ["add", "."], ["commit", "-m", "Test"]:
        run(*git, *arguments, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("route", [wheel, git_url])
def test_an_installed_copy_runs_the_main_job(tmp_path, route):
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    for name in SHIPPED:
        (shutil.copytree if (PROJECT / name).is_dir() else shutil.copy)(PROJECT / name, source / name)
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--no-compile"]
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, route(source))
    shutil.rmtree(source)

    # The problem file itself checks which copy of the package it is run by.
    problem = (PROJECT / "problems" / "protein_abbba.py").read_text(encoding="utf-8")
    problem += f"import newq_gen\nassert newq_gen.__file__.startswith({str(site)!r}), newq_gen.__file__\n"
    (tmp_path / "protein.py").write_text(problem, encoding="utf-8")
    command = [shutil.which("newq-gen", path=site / "bin"), "protein.py", "--backend", "c", "--json"]
    answer = json.loads(run(*command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}))
    assert (answer["status"], answer["fun"]) == ("minimum", pytest.approx(13.96382905))
    assert (tmp_path / "generated" / "protein.py").is_file()
    assert sorted(path.name for path in site.iterdir() if "dist-info" not in path.name) == ["bin", "newq_gen"]
