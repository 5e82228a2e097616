"""Every error a user can cause, and the helpers that word them."""

import difflib
import importlib
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Self


class PrefnetError(Exception):
    """Something the user can put right. The message names the cause and the place."""

    _advice = ""

    def advising(self, advice: str) -> Self:
        """The error with advice on flags and arguments, which is of no use on the page."""
        advised = type(self)(f"{self} {advice}")
        vars(advised)["_advice"] = advice
        return advised

    @property
    def cause(self) -> str:
        """The message without such advice."""
        return str(self).removesuffix(self._advice).rstrip()


class InfeasibleError(PrefnetError):
    """No solution satisfies all the constraints."""


class LimitError(InfeasibleError):
    """The problem has solutions, but none within a person's limit."""


class UnboundedError(PrefnetError):
    """An objective can be improved without limit."""


class SolverError(PrefnetError):
    """A solver failed, or ran out of time before it found a solution."""


class TimeLimitError(SolverError):
    """The time limit came before any solution did."""


class StorageError(PrefnetError):
    """A file could not be written, or a saved one is damaged."""


def quote(text: object, limit: int = 60) -> str:
    """User's text for a message: in quotes, on one line and of bounded length."""
    shown = plain(str(text))
    return f'"{shown}"' if len(shown) <= limit else f'"{shown[:limit]}…"'


def plain(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return "".join(char if char.isprintable() else " " for char in text)


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Quoted names, separated by commas and cut off after `limit`."""
    names = list(names)
    shown = ", ".join(quote(name) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"


def abridged(places: Sequence[str], limit: int = 8) -> str:
    return ", ".join([*places[:limit], "…"] if len(places) > limit else places)


def counted(what: str, places: Sequence[str]) -> str:
    """A sentence such as "Rows left out: 2 (row 3, row 9)." """
    return f"{what}: {len(places):,} ({abridged(places)})."


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence with the known name nearest to a misspelt one, or else all of them."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold()[:100], by_folded, n=1)
    if nearest:
        return f"Did you mean {quote(by_folded[nearest[0]])}?"
    return f"Choose from {listing(by_folded.values())}." if by_folded else ""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise PrefnetError(
            f"{purpose} needs the {quote(extra)} extra. In the prefnet checkout, run: "
            f'pip install ".[{extra}]"'
        ) from None
