"""Draws the guides' pictures by running their own code: make pictures"""

import contextlib
import shutil
import tempfile
from pathlib import Path

from tests.project.test_docs import run_examples

IMAGES = Path(__file__).resolve().parent

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    Path("examples").symlink_to(IMAGES.parents[1] / "examples")
    for page in ("tutorial", "convertibles", "autocallables", "employee-options", "morning"):
        run_examples(IMAGES.parent / f"{page}.md")
    for picture in Path().glob("*.png"):
        shutil.copy(picture, IMAGES)
