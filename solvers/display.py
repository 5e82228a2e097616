"""Numbers and small tables as text and HTML."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from solvers.errors import plain

UNKNOWN = "unknown"  # stands for a blank cell


def number(value: float, span: float | None = None) -> str:
    """`value` with enough digits to show a ten-thousandth of `span`, or six of its own."""
    scale = abs(span) / 1e3 if span else abs(value) / 1e5
    if scale == 0 or not math.isfinite(scale):
        return f"{value + 0.0:g}"
    decimals = max(0, -math.floor(math.log10(scale)))
    if decimals > 12 or abs(value) >= 1e15:
        return f"{value:.4g}"
    text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def exact(value: float) -> str:
    """A number that the person gave, with all its digits."""
    return f"{value + 0.0:,.12g}"


def rough(value: float, digits: int = 3) -> str:
    """`value` to a few significant digits, and without an exponent at everyday sizes."""
    return number(float(f"{value:.{digits}g}"))


def quantity(value: float) -> str:
    """A variable's value: four significant digits, but all those before the point."""
    return number(round(value)) if 1e3 <= abs(value) < 1e15 else rough(value, 4)


def with_errors(
    texts: Sequence[str], values: Iterable[float], errors: Iterable[float] | None
) -> list[str]:
    """The `texts` of `values`, but estimates as "12.3 ± 1.4", to two digits of their error."""
    if errors is None:
        return list(texts)
    shown = []
    for text, value, error in zip(texts, values, errors, strict=True):
        is_estimate = error > 0
        shown.append(f"{number(value, 100 * error)} ± {rough(error, 2)}" if is_estimate else text)
    return shown


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def share(value: float) -> str:
    return f"about {value:.1%}" if value >= 0.001 else "under 0.1%"


class Summary(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


class Displayed:
    """Gives a class a readable `repr` and a notebook view, from its `summary`."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, header, rows, notes = self.summary()
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        table = [
            "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
            for row in (header, *rows)
        ]
        return "\n".join(plain(line).rstrip() for line in (title, *table, *notes))

    def _repr_html_(self) -> str:
        return as_html(self.summary())


def as_html(summary: Summary) -> str:
    title, header, rows, notes = summary

    def tagged(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
    table = f'<table cellpadding="4"><tr>{tagged("th", header)}</tr>{body}</table>'
    return f"<div>{tagged('strong', [title])}{table}{tagged('p', notes)}</div>"
