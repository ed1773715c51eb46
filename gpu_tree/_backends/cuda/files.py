"""The CUDA that is written by hand, in kernels/."""

import hashlib
from pathlib import Path

WARP = 32
C_TYPES = {"float64": "double", "float32": "float"}


def _folder() -> Path:
    package = Path(__file__).parents[2]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"  # in a checkout


def kernel_file(name: str) -> str:
    return (_folder() / name).read_text()


def kernel_files_digest() -> str:
    text = "".join(path.read_text() for path in sorted(_folder().glob("*.cu")))
    return hashlib.sha1(text.encode(), usedforsecurity=False).hexdigest()
