"""Every example in the README and the docs runs, and every link between their pages leads somewhere."""

import contextlib
import re
import shlex
import shutil
import sys

import pytest
from support import PROJECT

from newq_gen.cli import execute

PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_commands(block):
    """A command must succeed, unless a comment on its line says "exit code N"."""
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith("newq-gen "):
            promise = re.search(r"#.*exit code (\d)", line)
            assert execute(shlex.split(line, comments=True)[1:]) == (int(promise[1]) if promise else 0), line


@every_page
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(PROJECT / "problems", tmp_path / "problems")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    with contextlib.chdir(tmp_path):
        for block in BLOCK.finditer(text):
            if block[1] == "sh":
                run_commands(block[2])
            else:  # with blank lines in front, so that a traceback has the page's own line numbers
                exec(compile("\n" * text.count("\n", 0, block.start(2)) + block[2], page, "exec"), namespace)


@every_page
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, heading in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
