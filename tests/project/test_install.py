"""The wheel holds all that the package needs."""

import shutil
import subprocess
import sys
import zipfile

from tests.support import ROOT


def test_the_wheel_works_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info"))
    script = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", script], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    expected = {path.relative_to(source) for path in (source / "gpu_tree").rglob("*") if path.suffix in (".py", ".csv")}
    assert expected <= {path.relative_to(site) for path in site.rglob("*")}
    script = "import gpu_tree._pricers.lattice.run.cuda_source as s; "
    script += "print(s.__file__, 'sweep_wide' in s.module_source('float64'))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=site, text=True)
    assert printed.startswith(str(site)) and printed.strip().endswith("True")
