"""Versioned JSON files, written so that a crash leaves either the old file or the new one."""

import contextlib
import errno
import hashlib
import json
import os
import secrets
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock

from solvers.errors import PrefnetError, StorageError
from solvers.reading.text import FilePath, checked_path, decode, read_bytes

VERSIONS = {"study": 4, "model": 4, "group": 2}
_LARGEST = 2**31  # a study holds its problem, so it may outgrow the limit on problem files
_LOSSES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_BUSY = (errno.EBUSY, errno.ETXTBSY, errno.EAGAIN)
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0, 1.5)  # seconds


def write_atomically(path: FilePath, content: bytes) -> None:
    """Replace the file at `path`, creating its directory if need be."""
    target = checked_path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not target.is_file():
            raise OSError(0, "it is not a regular file")
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            sync(file.fileno())
        with contextlib.suppress(OSError, NotImplementedError):  # not every file system has modes
            draft.chmod(target.stat().st_mode)
        _replace(draft, target)
    except OSError as error:
        raise StorageError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def sync(descriptor: int) -> None:
    """Sync a file. Some file systems cannot, so only a loss of data is a failure."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno in _LOSSES:
            raise


def _replace(draft: Path, target: Path) -> None:
    """Replace the `target`, trying several times.

    On Windows, a virus scanner or a sync client may hold the target for a moment.
    """
    for pause in _PAUSES:
        try:
            return os.replace(draft, target)
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno not in _BUSY:
                raise
        time.sleep(pause)
    return os.replace(draft, target)


def encode(kind: str, body: dict[str, Any]) -> bytes:
    document = {"format": f"prefnet-{kind}", "version": VERSIONS[kind], **body}
    return json.dumps(document, allow_nan=False, default=lambda value: value.tolist()).encode()


def read_document(path: FilePath, kind: str) -> tuple[dict[str, Any], bytes]:
    """The content of a study or model file, and its bytes."""
    content = read_bytes(path, _LARGEST)
    try:
        document = json.loads(decode(content, path))
    except (ValueError, RecursionError) as error:
        raise StorageError(
            f"{path} is not a complete {kind} file; it may have been cut short ({error})."
        ) from None
    if not isinstance(document, dict) or document.get("format") != f"prefnet-{kind}":
        is_group = isinstance(document, dict) and document.get("format") == "prefnet-group"
        advice = " It is a group's: open it with `prefnet serve` or Group.load." * is_group
        raise PrefnetError(f"{path} is not a prefnet {kind} file.{advice}")
    with reading(path, kind):
        if document["version"] > VERSIONS[kind]:
            raise PrefnetError(
                f"{path} has format version {document['version']}, which is newer than this "
                f"prefnet reads ({VERSIONS[kind]}). Upgrade prefnet to open it."
            )
    return document, content


def holds_group(path: FilePath) -> bool:
    return b'"prefnet-group"' in read_bytes(path, _LARGEST)[:100]


@contextlib.contextmanager
def reading(path: FilePath, kind: str, *also: type[Exception]) -> Iterator[None]:
    """Turns the symptoms of a file with missing or altered parts into one message."""
    symptoms: tuple[type[Exception], ...] = (LookupError, TypeError, ValueError, AttributeError)
    symptoms += (OverflowError, *also)
    try:
        yield
    except symptoms as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise StorageError(f"{path} is a damaged {kind} file: {cause}.") from None


def unused_name(stem: str, suffix: str, directory: FilePath = ".") -> Path:
    """`stem` + `suffix`, with a number between them if that file exists."""
    path, number = Path(directory, f"{stem}{suffix}"), 1
    while path.exists():
        number += 1
        path = Path(directory, f"{stem}-{number}{suffix}")
    return path


def study_stem(path: FilePath) -> str:
    return Path(path).name.removesuffix(".json").removesuffix(".study").removesuffix(".group")


def check_writable(path: FilePath) -> None:
    """Refuse a path that cannot be written, before the work whose result is to go there.

    It leaves nothing behind.
    """
    try:
        target = checked_path(path).resolve()
        if target.exists() and not target.is_file():
            raise OSError(0, "it is not a regular file")
        folder = next(parent for parent in target.parents if parent.exists())
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise StorageError(f"Cannot write {path}: {error.strerror or error}.") from None


def check_output(out: Path, *inputs: Path) -> None:
    """Refuse an output path that cannot be written, or that is a study or one of the `inputs`."""
    check_writable(out)
    is_study = out.name.endswith((".study.json", ".group.json"))
    if out.exists() and (is_study or any(p.exists() and out.samefile(p) for p in inputs)):
        raise PrefnetError(f"Writing to {out} would destroy it. Choose another --out.")


class ConflictError(StorageError):
    """The file is no longer the one that this process read or wrote."""


class GuardedFile:
    """A file that is replaced only while it still holds what this process last saw in it."""

    def __init__(self, path: FilePath, content: bytes | None = None) -> None:
        self.path = checked_path(path)
        self._absolute = self.path.resolve()
        self._digest = None if content is None else hashlib.sha256(content).digest()
        if content is None and self.path.exists():
            raise PrefnetError(
                f"{path} already exists. Continue it with `prefnet resume` or Study.load, "
                "or choose another name."
            )
        if content is None:
            check_writable(path)

    def changed_elsewhere(self) -> bool:
        try:
            return hashlib.sha256(self._absolute.read_bytes()).digest() != self._digest
        except OSError:
            return False

    def write(self, content: bytes) -> None:
        # The lock lives apart from the study, so that it leaves nothing in the user's directory.
        name = hashlib.sha256(os.fsencode(self._absolute) + os.fsencode(Path.home())).hexdigest()
        with contextlib.ExitStack() as stack:
            # Without a lock, the check below still holds.
            with contextlib.suppress(OSError, NotImplementedError):
                lock = Path(tempfile.gettempdir(), f"prefnet-{name[:24]}.lock")
                stack.enter_context(FileLock(lock, 30))
            if self.changed_elsewhere():
                raise ConflictError(f"{self.path} has been changed by another process.")
            write_atomically(self._absolute, content)
        self._digest = hashlib.sha256(content).digest()
