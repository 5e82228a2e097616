"""What the line-based formats share."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

from solvers.errors import PrefnetError, quote

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_SIGNED = re.compile(rf"[-+]?(?:{NUMBER}|(?i:inf|infinity))")
_INFINITE = 1e20  # as solvers read it


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    return enumerate(text.replace("\u2212", "-").split("\n"), 1)


@contextmanager
def on_line(number: int) -> Iterator[None]:
    try:
        yield
    except PrefnetError as error:
        raise type(error)(f"line {number}: {error}") from None


def limit(word: str) -> float:
    """A bound or a right-hand side, which may be infinite."""
    if not _SIGNED.fullmatch(word):
        raise PrefnetError(f"expected a number, not {quote(word)}.")
    value = float(word)
    return math.copysign(math.inf, value) if abs(value) >= _INFINITE else value


def coefficient(word: str) -> float:
    value = limit(word)
    if math.isinf(value):
        raise PrefnetError(f"the coefficient {quote(word)} is too large.")
    return value


def unsupported(what: str) -> PrefnetError:
    return PrefnetError(f"prefnet cannot represent {what}.")


def cut_short(marker: str) -> PrefnetError:
    return PrefnetError(f"the closing {quote(marker)} line is missing; the file may be cut short.")
