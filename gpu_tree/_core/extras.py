"""Import a package that comes with an extra."""

import importlib
import importlib.util
from types import ModuleType

from gpu_tree._core.errors import MissingExtra


def install_hint(extra: str) -> str:
    return f'In a clone of gpu_tree, run: pip install ".[{extra}]"'


def is_installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def need(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(f"This needs {module.partition('.')[0]}. {install_hint(extra)}") from error
