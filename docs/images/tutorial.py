"""Draws the tutorial's pictures by running its own code: make pictures"""

import contextlib
import shutil
import tempfile
from pathlib import Path

from tests.project.test_docs import run_examples

IMAGES = Path(__file__).resolve().parent

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    run_examples(IMAGES.parent / "tutorial.md")
    for picture in Path().glob("*.png"):
        shutil.copy(picture, IMAGES)
