"""The CUDA that is written by hand, in kernels/."""

from pathlib import Path

WARP = 32
C_TYPES = {"float64": "double", "float32": "float"}


def kernel_file(name: str) -> str:
    package = Path(__file__).parents[2]
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"  # in a checkout
    return (folder / name).read_text()
