"""What we rely on inside Numba, and the compile cache's fingerprint."""

import inspect
import shutil

import numba
import pytest
from numba.core import caching, codegen, compiler
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from gpu_tree._core.digest import PACKAGE, source_digest
from gpu_tree._pricers.general.host import refine_groups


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
