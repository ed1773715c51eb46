"""A fingerprint of the source that a module's machine code can depend on."""

import functools
import hashlib
import re
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from gpu_tree([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _file_of(module: str, package: Path) -> Path | None:
    stem = package.joinpath(*module.split(".")[1:])
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


@functools.cache
def _read(path: Path, package: Path) -> tuple[bytes, list[Path]]:
    """The file's text with Unix line ends, and the files of ours that it imports."""
    text = path.read_bytes().replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # A package that imports its files by name may use any of them.
    imported = list(path.parent.glob("*.py")) if path.name == "__init__.py" and b"import_module" in text else []
    for parent, names in _IMPORT.findall(text):
        module = "gpu_tree" + parent.decode()
        source = _file_of(module, package)
        if parent and source:
            imported.append(source)
        if source and source.name == "__init__.py":
            children = (_file_of(f"{module}.{name}", package) for name in re.findall(r"\w+", names.decode()))
            imported.extend(child for child in children if child)
    return text, imported


def source_digest(module: str, package: Path = PACKAGE) -> str:
    """It covers the module and all that it imports from the package, however indirectly."""
    start = _file_of(module, package)
    found: set[Path] = set()
    waiting = [start] if start else []
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting.extend(_read(path, package)[1])
    whole = b"".join(_read(path, package)[0] for path in sorted(found))
    return hashlib.sha1(whole, usedforsecurity=False).hexdigest()[:10]
