"""Labels of people, sets and levels, which files and frames spell in several ways."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any


def spelling(label: Any) -> str:
    """A label's normal form, the same for 1, 1.0 and "1.0", for both Unicode forms of an accent,
    and for any spaces.
    """
    text = unicodedata.normalize("NFC", " ".join(str(label).split()))
    whole = re.fullmatch(r"(-?(?:0|[1-9][0-9]*))[.,]0{1,2}", text)
    return whole[1] if whole else text


def level_key(level: str) -> str:
    """A level's normal form: its `spelling`, in which letter case does not count."""
    return spelling(level).casefold()


def unified(labels: Sequence[Any]) -> list[Any]:
    """Each label as it was first spelt."""
    firsts: dict[str, Any] = {}
    same = {label: firsts.setdefault(spelling(label), label) for label in dict.fromkeys(labels)}
    return [same[label] for label in labels]


def twins(labels: Iterable[Any]) -> dict[Any, Any]:
    """For each label that differs from another in letter case alone, that other."""
    firsts: dict[str, Any] = {}
    found = {}
    for label in dict.fromkeys(labels):
        first = firsts.setdefault(level_key(label), label)
        if first != label:
            found[label] = first
            found.setdefault(first, label)
    return found
