"""The one place where a user's file becomes bytes and then text."""

import gzip
import hashlib
import io
import zlib
from os import PathLike
from pathlib import Path

import chardet

from solvers import limits
from solvers.errors import PrefnetError, quote

FilePath = str | PathLike[str]

# Windows-1250 is not among them: it would take most British prices for Polish letters.
_DETECTED = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp932", "gb18030", "cp949", "big5"),
)


class Upload(str):
    """Stands for the path of a file that is only in memory. As text, it is the file's name."""

    content: bytes
    limit: int | None  # in bytes, once it is unpacked

    def __new__(cls, name: str, content: bytes, limit: int | None = None) -> "Upload":
        upload = super().__new__(cls, name)
        upload.content, upload.limit = content, limit
        return upload


def checked_path(path: object) -> Path:
    if not isinstance(path, str | PathLike):
        raise PrefnetError(f"Expected the path of a file, not {type(path).__name__}.")
    return Path(path)


def suffix_of(path: FilePath) -> str:
    """The file's type, in lower case and without a final .gz."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def stem_of(path: FilePath) -> str:
    name = Path(path).name
    return Path(name[:-3] if name.lower().endswith(".gz") else name).stem


def read_bytes(path: FilePath, limit: int | None = None) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    limit = limit or (path.limit if isinstance(path, Upload) else None) or limits.FILE_BYTES
    too_large = PrefnetError(f"{path} is larger than the limit of {limit // 2**20} MiB.")
    try:
        if not isinstance(path, Upload) and checked_path(path).stat().st_size > limit:
            raise too_large
        with _opened(path) as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            content = source.read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise PrefnetError(f"{path} is a damaged or incomplete gzip file.") from None
    except (OSError, ValueError) as error:
        raise PrefnetError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if len(content) > limit:
        raise too_large
    return content


def _opened(path: FilePath) -> io.BufferedReader:
    if isinstance(path, Upload):
        return io.BufferedReader(io.BytesIO(path.content))
    return open(path, "rb")


def encoding_of(content: bytes) -> str:
    found = chardet.detect(
        content, include_encodings=_DETECTED, prefer_superset=True, max_bytes=len(content) + 1
    )
    return found["encoding"] or "utf-8"


def guessed_code_page(content: bytes, encoding: str | None) -> str:
    """The name of the encoding, if nobody gave one and it is not Unicode. Such a guess can err."""
    name = "" if encoding or content.isascii() else encoding_of(content)
    return "" if name.lower().startswith("utf") else name


def decode(content: bytes, path: FilePath, encoding: str | None = None) -> str:
    """The text, with "\\n" line ends."""
    encoding = encoding or encoding_of(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise PrefnetError(f"Unknown encoding {quote(encoding)}.") from None
    except UnicodeError as error:
        raise PrefnetError(
            f"{path} is not valid {encoding} text at byte {getattr(error, 'start', 0)}. "
            "Save it as UTF-8, or name its encoding."
        ) from None
    if "\0" in text:
        raise PrefnetError(f"{path} is not a text file.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def on_code_page(name: str) -> str:
    return f"The file is not Unicode, and was read as {name}. Check its accents and symbols."


def source_of(path: FilePath, content: bytes) -> tuple[str, str]:
    """What a study remembers of a problem's file, to notice later edits."""
    return str(Path(path).resolve()), hashlib.sha256(content).hexdigest()


def has_changed(source: tuple[str, str]) -> bool:
    """Whether the file is still there, with other content."""
    path, digest = source
    try:
        return Path(path).is_file() and source_of(path, read_bytes(path))[1] != digest
    except (PrefnetError, OSError):
        return False
