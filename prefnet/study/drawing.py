"""A picture for each option: from the user's function, or from a table's column."""

from __future__ import annotations

import base64
import io
import re
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.problem import Problem
from solvers.reading.text import read_bytes

_LARGEST = 2**25  # bytes of an image file
_SMALL = 2**17  # bytes; a larger image is shrunk, since a page holds its pictures
_HEAD = 4096  # bytes, in which a file says what it is
_EDGE = 640  # pixels
_SIGNATURES = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "gif": rb"GIF8[79]a",
    "webp": rb"(?s)RIFF....WEBP",
    # In an img element, a browser runs no script of an SVG and loads nothing for it.
    "svg+xml": rb"(?s)(\xef\xbb\xbf)?\s*(?:<!--.*?-->\s*|<[?!](?:\[[^]]*]|[^>])*+>\s*)*+<svg\b",
}
_ADDRESS = re.compile(r"https?://[^\s/<>\"\\][^\s<>\"\\]*", re.IGNORECASE)
_drawing = threading.Lock()  # Matplotlib is not safe in threads


def is_link(text: str) -> bool:
    return text.isprintable() and bool(_ADDRESS.fullmatch(text))


@dataclass(frozen=True, eq=False)
class Option:
    """What the user's function is given to draw. Its parts are those of a `Result`."""

    z: Array
    x: Array
    label: str | None
    variables: dict[str, Any]


class Picture(NamedTuple):
    source: str = ""  # for an img element
    fault: str = ""  # why there is none


class Pictures:
    def __init__(self, show: Callable[[Option], Any] | None = None) -> None:
        if show is not None and not callable(show):
            raise PrefnetError("show must be a function from a solution to a picture.")
        self.show = show
        self._made: dict[bytes, Picture] = {}

    def of(self, problem: Problem, z: Array, x: Array) -> Picture:
        """A solution's picture, or why it has none. A failure never stops a study."""
        key = x.astype(float).tobytes()
        if key not in self._made:
            try:
                source = self._drawn(problem, z, x) if self.show else _of_row(problem, x)
            except PrefnetError as error:
                return Picture(fault=str(error))
            self._made[key] = Picture(source)
        return self._made[key]

    def _drawn(self, problem: Problem, z: Array, x: Array) -> str:
        assert self.show is not None
        program = problem.program
        variables = program.values(problem.variables, x)
        option = Option(program.as_known(z.copy(), x), x.copy(), program.label(x), variables)
        with _drawing:
            try:
                drawn = _rendered(self.show(option))
            except Exception as error:
                raise PrefnetError(f"show failed: {type(error).__name__}: {error}") from error
        if drawn is None:
            return ""
        if isinstance(drawn, str | PathLike):
            return _embedded(read_bytes(drawn, _LARGEST), quote(drawn))
        if not isinstance(drawn, bytes | bytearray):
            raise PrefnetError(
                f"show must give a figure, an image's bytes or a path, not {type(drawn).__name__}."
            )
        return _embedded(bytes(drawn), "What show gave")


def _rendered(drawn: Any) -> Any:
    """A Matplotlib figure, or the one that axes are in, as a PNG; anything else as it is."""
    figure = getattr(drawn, "figure", drawn)
    if not hasattr(figure, "savefig"):
        return drawn
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=_EDGE / max(figure.get_size_inches()))
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)
    return content.getvalue()


def _of_row(problem: Problem, x: Array) -> str:
    table = problem.table
    if table is None or table.pictures is None or not table.cells(x):
        return ""
    cell = str(table.cells(x)[table.pictures.column])
    if not cell or (is_link(cell) and cell.lower().startswith("https:")):
        return cell  # the browser loads it
    if is_link(cell):
        raise PrefnetError("A picture's address must begin with https.")
    if table.pictures.folder is None:
        raise PrefnetError(
            "An upload has no folder of pictures. To see them, run: prefnet serve FILE."
        )
    try:
        folder = Path(table.pictures.folder).resolve()
        file = (folder / cell.replace("\\", "/")).resolve()
        is_there = file.is_relative_to(folder) and file.is_file() and _is_image(file)
    except (OSError, ValueError, RuntimeError):
        is_there = False
    if not is_there:
        raise PrefnetError(f"There is no image {quote(cell)} in the table's folder.")
    try:
        content = read_bytes(file, _LARGEST)
    except PrefnetError:  # its message would give the folder away
        limit = f"the limit of {_LARGEST >> 20} MiB"
        raise PrefnetError(f"{quote(cell)} is larger than {limit}.") from None
    return _embedded(content, quote(cell))


def _kind_of(content: bytes) -> str | None:
    kinds = (kind for kind, start in _SIGNATURES.items() if re.match(start, content[:_HEAD]))
    return next(kinds, None)


def _is_image(path: Path) -> bool:
    with path.open("rb") as file:
        return _kind_of(file.read(_HEAD)) is not None


def _embedded(content: bytes, name: str) -> str:
    if (kind := _kind_of(content)) is None:
        raise PrefnetError(f"{name} is not a PNG, JPEG, GIF, WebP or SVG image.")
    if len(content) > _SMALL and kind != "svg+xml":
        from prefnet.study.thumbnails import thumbnail

        try:
            content, kind = thumbnail(content, _EDGE), "webp"
        except Exception:  # Pillow's decoders raise all kinds
            raise PrefnetError(f"{name} is a damaged image, or far too large.") from None
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
