"""What we rely on inside Numba, and the compile cache's fingerprint."""

import inspect
import os
import shutil
import subprocess
import sys
import threading

import numba
import pytest
from numba.core import caching, codegen, compiler
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from gpu_tree._core import caches
from gpu_tree._core.digest import PACKAGE, source_digest
from gpu_tree._pricers.lattice.run.host import refine_groups


@pytest.mark.parametrize(
    "name", ["_optimize_functions", "_optimize_final_module", "_finalize_final_module", "_finalized"]
)
def test_numba_still_has_and_uses_the_parts_of_a_library_that_we_replace(name):
    library = cpu_target.target_context.codegen().create_library("probe")
    assert hasattr(library, name) and f"self.{name}" in inspect.getsource(codegen)


def test_numba_still_has_the_flags_and_the_cache_that_we_set():
    flags = ("no_compile", "no_cpython_wrapper", "no_cfunc_wrapper", "no_rewrites", "nrt", "error_model")
    assert {*flags, "forceinline", "fastmath"} <= set(compiler.Flags.options)
    assert {"_nrt", "no_cfunc_wrapper", "no_rewrites"} <= set(dir(cpu_target.options))
    assert list(inspect.signature(caching.FunctionCache._load_overload).parameters) == ["self", "sig", "target_context"]
    assert isinstance(numba.njit(lambda: 0)._cache, caching.NullCache) and callable(rtsys.initialize)
    assert "self._cache.load_overload" in inspect.getsource(numba.core.dispatcher)
    assert refine_groups.stats.cache_path is not None


def copy_of_the_package(folder, line_end, edited=None):
    shutil.copytree(PACKAGE, folder, ignore=shutil.ignore_patterns("__pycache__"))
    for path in folder.rglob("*.py"):
        text = path.read_bytes().replace(b"\r\n", b"\n") + b"EDITED = 1\n" * (path.name == edited)
        path.write_bytes(text.replace(b"\n", line_end))
    return folder


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_the_fingerprint_notices_any_edit_whatever_the_line_ends(tmp_path, line_end):
    module = refine_groups.py_func.__module__
    assert source_digest(module, copy_of_the_package(tmp_path / "same", line_end)) == source_digest(module)
    for edited in ("weights.py", "cev.py", "spec.py"):
        assert source_digest(module, copy_of_the_package(tmp_path / edited[:-3], line_end, edited)) != source_digest(
            module
        )


PROGRAM = """
import sys, tempfile
from numba.core import event
if sys.argv[1] == "read-only":  # Root may write anywhere, so the test that Numba makes is failed for it.
    def refuse(*_, **__):
        raise PermissionError
    tempfile.TemporaryFile = refuse
import gpu_tree
with event.install_recorder("numba:compile") as recorder:
    gpu_tree.price(spot=100, strike=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
print(sorted({record.data["dispatcher"].py_func.__module__ for _, record in recorder.buffer}))
"""


def test_a_first_american_compiles_one_pricer_and_a_read_only_cache_is_used(tmp_path):
    def run(mode):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path)}
        return subprocess.run(
            [sys.executable, "-c", PROGRAM, mode], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    copy_of_the_package(tmp_path / "gpu_tree", b"\n")
    first = run("writable")
    assert "integral" in first.stdout and not any(name in first.stdout for name in ("plain", "general", "mesh"))
    assert first.stderr == ""  # It is a pipe.
    assert run("read-only").stdout.strip() == "[]"


def test_a_long_compile_says_so_once_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(caches, "_told", threading.Event())
    monkeypatch.setattr(caches, "PATIENCE", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for _ in range(2):
        cache = caches.Caches(copy_of_the_package)
        assert cache.load_overload((), cpu_target.target_context) is None
        cache._timer.join()
    assert capsys.readouterr().err == caches.MESSAGE + "\n"
