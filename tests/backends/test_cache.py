"""Whatever state the build cache or the compiler is in, the answer is right."""

import functools
import math
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import newq_gen as nq
from newq_gen.backends import cache, linking, native
from newq_gen.backends.compiler import find_compiler, load_library

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses shell scripts and file modes")
SOURCE = "int answer(void) { return 42; }"
CHILD = [sys.executable, "-c", f"from newq_gen.backends.compiler import *; print(load_library({SOURCE!r}).answer())"]


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("NEWQ_GEN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiler(tmp_path, monkeypatch):
    """Sets CC to a script that runs some lines and then the real compiler, and counts its calls."""
    real, script, log = shlex.join(find_compiler()), tmp_path / "my cc", tmp_path / "calls"

    def install(lines=""):
        log.touch()
        script.write_text(f'#!/bin/sh\necho >> "{log}"\n{lines}\nexec {real} "$@"\n')
        script.chmod(0o700)
        monkeypatch.setenv("CC", str(script))
        return lambda: len(log.read_text())

    return install


def entries(root):
    return list(root.glob("*" + cache.SUFFIX))


def test_a_model_is_built_once_whatever_its_parameters(root, compiler):
    calls = compiler()
    models = [nq.compile(nq.Problem("a*x", parameters={"a": a}), backend="c") for a in (2, 3)]
    assert [model.value([5]) for model in models] == [10, 15] and calls() == 1
    assert root.stat().st_mode & 0o777 == 0o700


def test_another_compiler_or_other_flags_get_their_own_entry(root, compiler):
    load_library(SOURCE)
    load_library(SOURCE, ["-O0"])
    compiler()
    load_library(SOURCE)
    assert len(entries(root)) == 3


def test_concurrent_builds(root, compiler):
    compiler("sleep 0.3")
    children = [subprocess.Popen(CHILD, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda _: load_library(SOURCE).answer(), range(3))) == [42] * 3
    assert [child.communicate()[0] for child in children] == ["42\n"] * 3
    assert sorted(root.iterdir()) == sorted(entries(root))


def test_a_killed_build_leaves_nothing_that_counts(root, compiler, tmp_path):
    marker = tmp_path / "started"
    compiler(f'if [ ! -e "{marker}" ]; then echo half > library{cache.SUFFIX}; touch "{marker}"; sleep 60; fi')
    child = subprocess.Popen(CHILD, start_new_session=True)
    while not marker.exists() and child.poll() is None:
        time.sleep(0.01)
    os.killpg(child.pid, signal.SIGKILL)
    child.wait()
    (left,) = root.iterdir()
    os.utime(left, (0, 0))
    assert load_library(SOURCE).answer() == 42 and not left.exists()


@pytest.mark.parametrize("length", [0, 1000])
def test_a_damaged_entry_is_rebuilt(root, length):
    subprocess.run(CHILD, check=True, capture_output=True)
    (entry,) = entries(root)
    os.truncate(entry, length)
    assert load_library(SOURCE).answer() == 42
    assert [path.stat().st_size > length for path in entries(root)] == [True]


def test_an_unusable_directory_gives_way_to_a_temporary_one(root):
    root.write_text("a file")
    assert load_library(SOURCE).answer() == 42 and root.read_text() == "a file"


def test_a_full_disk_gives_way_to_a_temporary_directory(root, compiler):
    compiler(f'case "$PWD" in "{root}"*) echo "No space left on device" >&2; exit 1;; esac')
    assert load_library(SOURCE).answer() == 42 and not list(root.iterdir())


def test_libraries_are_not_kept_where_others_can_write(root):
    root.mkdir()
    root.chmod(0o777)
    load_library(SOURCE)
    (own,) = root.iterdir()
    assert own.stat().st_mode & 0o777 == 0o700 and entries(own)


def test_the_oldest_entries_go_and_other_files_stay(root, monkeypatch):
    load_library(SOURCE)
    (oldest,) = entries(root)
    os.utime(oldest, (0, 0))
    (root / "notes.txt").write_text("mine")
    monkeypatch.setattr(cache, "SIZE_LIMIT", oldest.stat().st_size * 3 // 2)
    for flag in "-O0", "-O1":
        load_library(SOURCE, [flag])
    assert len(entries(root)) == 2 and not oldest.exists() and (root / "notes.txt").exists()


@pytest.mark.parametrize(("fault", "words"), [("missing", "no C compiler"), ("broken", "failed: error: out of order")])
def test_without_a_working_compiler_auto_says_so_and_c_refuses(root, compiler, monkeypatch, fault, words):
    compiler("echo 'error: out of order' >&2; exit 1")
    if fault == "missing":
        monkeypatch.setenv("CC", "no-such-compiler")
    problem = nq.Problem("(x - 2)^2", start=0)
    with pytest.warns(RuntimeWarning, match=f"{words}.*NumPy") as notices:
        model = nq.compile(problem)
    assert (model.backend, len(notices)) == ("numpy", 1) and model.solve().x == pytest.approx([2])
    with pytest.raises(nq.ProblemError, match=words):
        nq.compile(problem, backend="c")


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    return tmp_path / "temporary"


@pytest.mark.parametrize("setting", [{}, {"NEWQ_GEN_CACHE": "~/cache"}, {"XDG_CACHE_HOME": "~/.cache"}])
def test_without_a_home_directory_nothing_is_left_anywhere(compiler, temporary, monkeypatch, setting):
    compiler('[ -w "$HOME" ] || exit 1')  # as zig does
    for name in "HOME", "XDG_CACHE_HOME", "NEWQ_GEN_CACHE":
        monkeypatch.delenv(name, raising=False)
    for name, value in setting.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    monkeypatch.chdir(temporary)
    assert load_library(SOURCE).answer() == 42 and not list(temporary.iterdir())


def test_without_a_writable_directory_auto_says_so_and_c_refuses(root, temporary):
    root.write_text("a file")
    temporary.rmdir()
    problem = nq.Problem("(x - 2)^2", start=0)
    with pytest.warns(RuntimeWarning, match="could not be stored.*NumPy") as notices:
        assert nq.compile(problem).solve().x == pytest.approx([2])
    assert [notice.filename for notice in notices] == [__file__]
    with pytest.raises(nq.ProblemError, match="could not be stored"):
        nq.compile(problem, "c")


def test_a_cache_that_cannot_run_code_still_saves_the_build(root, compiler, monkeypatch):
    def noexec(path):
        if root in path.parents:
            raise OSError("failed to map segment from shared object")
        return linking.link(path)

    calls = compiler()
    monkeypatch.setattr("newq_gen.backends.compiler.link", noexec)
    for _ in range(2):
        assert load_library(SOURCE).answer() == 42
        cache._entry.cache_clear()  # as in a new process
    assert calls() == 1


def test_without_a_cache_a_library_is_still_built_once(root, compiler):
    root.write_text("a file")
    calls = compiler()
    assert [load_library(SOURCE).answer() for _ in range(2)] == [42, 42] and calls() == 1


def test_the_cache_may_be_deleted_during_a_build(root, compiler):
    compiler(f'rm -rf "{root}"')
    assert load_library(SOURCE).answer() == 42


def test_where_only_the_solver_cannot_be_built_auto_says_so_once_and_c_refuses(root, compiler, monkeypatch):
    calls = compiler("grep -q newq_native library.c && exit 1")
    monkeypatch.setattr(native, "_library", functools.cache(native._library.__wrapped__))
    problem = nq.Problem("(x - a)^2", start=0, parameters={"a": 2})
    model = nq.compile(problem)
    with pytest.warns(RuntimeWarning, match="failed.*Python solver") as notices:
        results, tried = model.solve_many([[0], [1]]), calls()
        results += [model.solve(), model.solve(parameters={"a": 3}), *model.search(4, seed=0)]
    assert [result.x[0] for result in results] == pytest.approx([2, 2, 2, 3, 2])
    assert (len(notices), calls()) == (1, tried)
    with pytest.raises(nq.ProblemError, match="failed"):
        nq.compile(problem, "c").solve()


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-ffinite-math-only"])
def test_fast_math_in_cc_changes_neither_the_model_nor_the_process(root, monkeypatch, flag):
    monkeypatch.setenv("CC", shlex.join([*find_compiler(), flag]))
    model = nq.compile(nq.Problem("Max(sqrt(x), y)"), "c")
    assert math.isnan(model.value([-1, 2])) and model.value([9, 2]) == 3
    assert (sys.float_info.min / 2).hex() == "0x0.8000000000000p-1022"


@pytest.mark.parametrize(("flag", "words"), [("-ffast-math", "fast-math"), ("-fvisibility=hidden", "not export")])
def test_a_compiler_that_has_the_last_word_is_refused(root, compiler, flag, words):
    compiler(f'set -- "$@" {flag}')
    with pytest.raises(nq.ProblemError, match=words):
        nq.compile(nq.Problem("x^2"), "c")
