"""The one place where a user's file becomes bytes and then text."""

import codecs
import gzip
import hashlib
import io
import re
import zlib
from os import PathLike
from pathlib import Path

from solvers import limits
from solvers.errors import PrefnetError, quote

FilePath = str | PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_EVERYDAY = {
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"(?s)[\x81-\x83\x88-\x98].",
    "cp950": rb"(?s)[\xa1\xa4-\xc6].",
}
_SURELY_KOREAN = 7  # distinct characters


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


def decode(content: bytes, path: FilePath, encoding: str | None = None) -> str:
    """The text, with "\\n" line ends. A file that is not Unicode is in a Windows code page."""
    try:
        text = content.decode(encoding or _encoding_of(content, path))
    except LookupError:
        raise PrefnetError(f"Unknown encoding {quote(encoding)}.") from None
    except UnicodeError as error:
        raise PrefnetError(
            f"{path} is not valid {getattr(error, 'encoding', encoding)} text at byte "
            f"{getattr(error, 'start', 0)}. Save it as UTF-8, or name its encoding."
        ) from None
    if "\0" in text:
        raise PrefnetError(f"{path} is not a text file.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(content: bytes, path: FilePath) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) // 8:
            return encoding
    try:
        content.decode()
    except UnicodeError:
        # Mostly valid UTF-8 is damaged, and is better reported than read as a code page.
        text = content.decode(errors="replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) < text.count("\ufffd"):
            return _east_asian(content, path) or _code_page(content)
    return "utf-8"


def _east_asian(content: bytes, path: FilePath) -> str | None:
    """The code page in which nearly all beyond ASCII are words of everyday characters."""
    fitting = {}
    for page, everyday in _EVERYDAY.items():
        try:
            words = re.findall(r"[^\x00-\x7f]+", content.decode(page)[: 2**20])
        except UnicodeError:
            continue
        characters = set("".join(words))
        common = sum(bool(re.fullmatch(everyday, c.encode(page))) for c in characters)
        if common >= 0.9 * len(characters) and any(len(word) > 1 for word in words):
            fitting[page] = len(characters)
    # Korean's bytes are all common Chinese ones too, but Chinese seldom keeps within Korean's.
    if fitting.get("cp949", _SURELY_KOREAN) < _SURELY_KOREAN and "gbk" in fitting:
        raise PrefnetError(
            f"{path} is not UTF-8, and could be Chinese or Korean. Say which: --encoding gbk or "
            "--encoding cp949 (encoding=)."
        )
    return next(iter(fitting), None)


def _code_page(content: bytes) -> str:
    """Western European, unless the text has runs of letters that only another script has."""
    from charset_normalizer import from_bytes

    pages = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk"]
    if not re.search(rb"[\xc0-\xff]{6}", content):  # no Latin word has six accents in a row
        pages = ["cp1252", "cp1250", "cp1254", *pages]
    unusual = re.search(
        rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xa3\xb9\xbf\x9f][a-z]", content
    )
    if not unusual:
        return "cp1252"
    guess = from_bytes(content[: 2**20], cp_isolation=pages, threshold=0.5).best()
    return guess.encoding if guess else "cp1252"


def source_of(path: FilePath, content: bytes) -> tuple[str, str]:
    """What a study remembers of a problem's file, to notice later edits."""
    return str(Path(path).resolve()), hashlib.sha256(content).hexdigest()


def has_changed(source: tuple[str, str]) -> bool:
    """Whether the file is still there, with other content."""
    try:
        return (
            Path(source[0]).is_file()
            and source_of(source[0], read_bytes(source[0]))[1] != source[1]
        )
    except (PrefnetError, OSError):
        return False
