"""Parts that a command or a grid names as "module:attribute" or "file.py:attribute"."""

import ast
import contextlib
import hashlib
import importlib
import inspect
import os
import re
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from solvers.errors import PrefnetError, quote, suggest
from solvers.reading.text import read_bytes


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


def name_of(part: Any) -> str:
    """The name of a name, a class, a function or an instance."""
    return part if isinstance(part, str) else getattr(part, "__name__", type(part).__name__)


def source_of(part: Any) -> str:
    """The source code of a function, or of a class and its bases, as far as Python can find it."""
    part = getattr(part, "func", None) or getattr(part, "function", part)  # a partial, or a loss
    kind = part if inspect.isclass(part) else type(part)
    sources = []
    for own in [part] if inspect.isfunction(part) else kind.__mro__:
        if own.__module__.partition(".")[0] not in ("builtins", "torch"):
            with contextlib.suppress(OSError, TypeError, SyntaxError):
                sources.append(inspect.getsource(own))
    return "".join(sources)


def python_file(name: object, default: str = "problem") -> tuple[Path, str] | None:
    """The file and the attribute in "model.py:NAME"."""
    match = re.fullmatch(r"(?s)(.+\.py)(?::([^\W\d]\w*))?", str(name))
    return (Path(match[1]), match[2] or default) if match else None


def defined_in(path: Path, attribute: str, *, is_called: bool = True) -> Any:
    """Run the file, and give its `attribute`; of a function that `is_called`, the result."""
    read_bytes(path)  # for its message, if the file is not there
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        # What the file prints must not get into JSON or CSV on standard output.
        with contextlib.redirect_stdout(sys.stderr):
            names = runpy.run_path(str(path), run_name=f"_prefnet_{path.stem}")
            found = names.get(attribute)
            found = found() if is_called and inspect.isfunction(found) else found
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else path
        kind = "" if isinstance(error, PrefnetError) else f"{type(error).__name__}: "
        raise PrefnetError(f"{place}: {kind}{error}") from error
    if attribute not in names:
        public = [
            name for name, value in names.items() if name[0] != "_" and not inspect.ismodule(value)
        ]
        raise PrefnetError(f"{path} defines no {quote(attribute)}. {suggest(attribute, public)}")
    return found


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
