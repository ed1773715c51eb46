"""The CUDA that is written by hand, in kernels/."""

from pathlib import Path

WARP = 32
C_TYPES = {"float64": "double", "float32": "float"}


def _folder() -> Path:
    package = Path(__file__).parents[2]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"  # in a checkout


def kernel_file(name: str) -> str:
    return (_folder() / name).read_text()
