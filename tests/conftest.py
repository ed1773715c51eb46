import sys

import pytest

from gpu_tree import BackendUnavailable
from gpu_tree._backends import choice as backends
from gpu_tree._backends.cuda.backends import ROWS_IN_WARPS
from gpu_tree._backends.cuda.device import Device, open_device
from gpu_tree._pricers.routing.options import Options
from tests.emulator.gpu import EmulatedCupy


def pytest_addoption(parser):
    parser.addoption("--require-gpu", action="store_true", help="a missing GPU fails the tests marked gpu")


def pytest_ignore_collect(collection_path, config):
    """The GPU's tests are all in one folder, which needs no peer library and no extra. The others may."""
    if config.getoption("markexpr") == "gpu" and collection_path.name.startswith("test_"):
        return collection_path.parent.name != "backends" or None
    return None


def pytest_collection_modifyitems(items):
    """One process starts on NVRTC while another fills Numba's cache for the rest. The long files come next."""
    first = ["nvrtc", "accuracy", "backends", "mixed", "paper", "launcher", "solve", "cli", "properties"]
    rank = {f"test_{name}.py": place for place, name in enumerate(first)}
    items.sort(key=lambda item: rank.get(item.path.name, len(first)))


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        try:
            open_device(None)
        except BackendUnavailable as reason:
            (pytest.fail if item.config.getoption("--require-gpu") else pytest.skip)(str(reason))


@pytest.fixture
def emulate(monkeypatch):
    """Put an emulated GPU in CuPy's place. Its first-use check and warps to each row are slow, so are on request."""

    def install(check=False, warps=False, **options):
        cupy = EmulatedCupy(**options)
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        monkeypatch.setattr(backends, "_forgone", 0.0)
        monkeypatch.setattr("gpu_tree._backends.cuda.backends.ROWS_IN_WARPS", ROWS_IN_WARPS if warps else 0)
        if not check:
            monkeypatch.setattr(Device, "verify", lambda *_: None)
        return cupy

    return install


@pytest.fixture(params=["any", "tree", "general"])
def each_pricer(request, monkeypatch):
    """Run a test again with no closed forms, and then with only the general lattice, so that it tests each pricer."""
    if request.param == "general":
        monkeypatch.setattr(Options, "uses_row_pricers", False)
    if request.param != "any":
        monkeypatch.setattr(Options, "uses_formulas", False)


@pytest.fixture
def general_lattice(monkeypatch):
    """It takes every row."""
    monkeypatch.setattr(Options, "uses_formulas", False)
    monkeypatch.setattr(Options, "uses_row_pricers", False)


@pytest.fixture
def small_batches_pay(monkeypatch):
    monkeypatch.setattr(backends, "GPU_CALL", -1e9)
    monkeypatch.setattr(backends, "GPU_START", 1e-9)
    monkeypatch.setattr(backends, "FILLING_THREADS", 1)
    monkeypatch.setattr(backends, "FILLING_WARPS", 1)


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def any_gpu(request, emulate):
    return emulate() if request.param == "emulated" else None
