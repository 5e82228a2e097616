"""Numbers and entries as people type them."""

import re

from solvers.errors import PrefnetError, quote
from solvers.reading.numerals import read_numeral

BLANK = "-"


def parse_number(text: str) -> float:
    """A number that may have a decimal comma or be a fraction."""
    parts = [read_numeral(part) for part in re.split("[/:]", text)]
    values = [part.with_comma if "," in text else part.with_point for part in parts]
    top, bottom = values[0], values[1] if len(values) == 2 else 1.0
    if top is None or not bottom or len(values) > 2:
        raise PrefnetError(f"{quote(text)} is not a number.")
    return top / bottom


def split_entries(line: str, wanted: int) -> list[str]:
    """The entries on a line. A lone comma inside a number is a decimal mark."""
    line = re.sub(r"\s*/\s*", "/", re.sub(r"(?i)don'?t know", "?", line))
    words: list[str] = []
    for word in re.split(r"[\s;]+", line):
        word = word.strip(",")
        if wanted == 2 and re.fullmatch(r"\d+,\d\d+", line):
            raise PrefnetError(f"Is {quote(line)} one number or two? Use a point, or a space.")
        words += [word] if re.fullmatch(r"[^,]*\d,\d[^,]*", word) else word.split(",")
    words = [word for word in words if word]
    if not 0 < len(words) <= wanted:
        expected = "one entry" if wanted == 1 else f"up to {wanted} entries"
        raise PrefnetError(f"Expected {expected}, but got {len(words)}.")
    return words


def whole_field(text: str | None, complaint: str) -> int:
    try:
        return int(text or "")
    except ValueError:
        raise PrefnetError(complaint) from None
