"""Parts that a command or a grid names as "module:attribute", from the working directory."""

import ast
import hashlib
import importlib
import os
import sys
from pathlib import Path
from typing import Any

from solvers.errors import PrefnetError, quote


def is_reference(name: object) -> bool:
    if not isinstance(name, str):
        return False
    module, _, attribute = name.partition(":")
    return attribute.isidentifier() and not os.path.exists(name) and "/" not in module


def resolved(name: Any, what: str) -> Any:
    """What "module:attribute" imports; anything else, such as a built-in name, as it is."""
    if not is_reference(name):
        return name
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise PrefnetError(f"Cannot load the {what} {quote(name)}: {error}.") from error


def source_digest(name: str) -> str:
    """A digest of the module that `name` refers to, and of the user's modules that it imports.

    It runs no code. Installed libraries are left out, unless `name` is itself in one.
    """
    digest, seen = hashlib.sha256(), set()
    search = [folder or "." for folder in sys.path] + ["."]
    first = _files_of(name.partition(":")[0], search)
    waiting = [path for path, _ in first]
    roots = list(dict.fromkeys([*(r for _, r in first if "site-packages" not in r), "."]))
    while waiting:
        if (path := waiting.pop().resolve()) in seen:
            continue
        seen.add(path)
        digest.update(source := path.read_bytes())
        for module, level in _imports(source):
            folders = [str(path.parents[min(level, len(path.parents)) - 1])] if level else roots
            waiting += [found for found, _ in _files_of(module, folders)]
    return digest.hexdigest()


def _files_of(module: str, folders: list[str]) -> list[tuple[Path, str]]:
    """The source files that importing `module` runs, each with the folder it was found from."""
    parts = [part for part in module.split(".") if part]
    for folder in folders:
        stems = [Path(folder, *parts[: i + 1]) for i in range(len(parts))]
        paths = [p for s in stems for p in (s / "__init__.py", s.with_suffix(".py")) if p.is_file()]
        if paths:
            return [(path, folder) for path in paths]
    return []


def _imports(source: bytes) -> list[tuple[str, int]]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return []
    return [
        (f"{getattr(node, 'module', None) or ''}.{alias.name}", getattr(node, "level", 0))
        for node in nodes
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    ]
