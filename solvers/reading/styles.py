"""How a column writes its numbers, so that they are shown and typed in the same way."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from solvers import display
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.reading.numerals import Numeral
from solvers.reading.units import in_unit, read_amount

_MOST_DECIMALS = 6
_MOST_DIGITS = 7  # with more, the numbers come from a program, and nobody reads them all
_FAR = 20  # times
_CLOCK = re.compile(r"(?:\d+ days?,? )?(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")
_SEPARATOR = re.compile(r"\d([.,'’ \u00a0\u202f\u2009])\d{3}(?!\d)")


class NumberStyle(Struct, frozen=True, omit_defaults=True):
    mark: str = "."
    thousands: str = ","
    decimals: int | None = None  # that show each of the column's values in full
    is_padded: bool = False  # whether zeros fill them up
    sizes: tuple[float, float] | None = None  # the least and the largest, where needed
    clock: str = ""  # "h:mm", "h:mm:ss" or "m:ss", for times that are written so
    seconds: int = 1  # in the unit of such a time

    def marked(self, text: str) -> str:
        """A number from `display`, with this column's marks."""
        return text.translate({ord("."): self.mark, ord(","): self.thousands})

    def text(self, value: float, span: float | None = None) -> str:
        """Write a value with the column's decimals or, if it needs more, to suit the `span`."""
        return self._as_written(value) or self.marked(display.number(value, span))

    def exact(self, value: float) -> str:
        """A number that the person gave, with all its digits."""
        return self._as_written(value) if self.clock else self.marked(display.exact(value))

    def _as_written(self, value: float) -> str:
        if not np.isfinite(value):
            return ""
        if self.clock:
            return self._time(float(value) * self.seconds)
        if self.decimals is None or abs(round(value, self.decimals) - value) > 1e-9:
            return ""
        text = f"{round(value, self.decimals) + 0.0:,.{self.decimals}f}"
        is_trimmed = self.decimals and not self.is_padded
        return self.marked(text.rstrip("0").rstrip(".") if is_trimmed else text)

    def _time(self, total: float) -> str:
        minutes, seconds = divmod(round(abs(total), 3), 60)
        sign, rest = "-" * (total < 0), self.marked(f":{seconds:06.3f}".rstrip("0").rstrip("."))
        if self.clock == "m:ss":
            return f"{sign}{minutes:.0f}{rest}"
        has_seconds = seconds > 0 or self.clock == "h:mm:ss"
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}{rest * has_seconds}"

    def value_of(self, text: str, unit: str) -> float:
        """What a person has typed, in the column's `unit`. It may have a unit of its own."""
        text = text.strip()
        amount = read_amount(text)
        if not amount.is_number:  # a model's unit may be any text
            amount = read_amount(text.removesuffix(unit))
        if not amount.is_number:
            raise PrefnetError(f"{quote(text)} is not a number.")
        value, given = self._reading(amount.numeral), amount.unit
        if given == "m:s" and self.clock:
            given = "s" if self.clock == "m:ss" else "min"
        if self.clock and not given and 0 < value < (self.sizes or (2400,))[0] / 4:
            # Beside 11:40, nobody means twelve minutes by 12.
            raise PrefnetError(f"Give {quote(text)} as {self.clock}, like the column's own times.")
        if (converted := in_unit(value, amount.numeral.unit, given, unit)) is None:
            wanted = f"an amount in {unit}" if unit else "a plain number"
            raise PrefnetError(f"{quote(text)} is not {wanted}.")
        return converted

    def _reading(self, numeral: Numeral) -> float:
        """Choose between a numeral's two readings.

        Beside decimal commas, 7.000 is seven thousand, unless only seven suits the column.
        """
        with_point, with_comma = numeral[:2]
        if with_point is None or with_comma is None:
            return float(with_point or with_comma or 0)
        if self.mark == ".":
            return with_point
        least, largest = self.sizes or (0, np.inf)
        suits = [least / _FAR <= abs(value) <= largest * _FAR for value in (with_point, with_comma)]
        return with_point if suits == [True, False] else with_comma


PLAIN = NumberStyle()


def style_of(texts: Sequence[str], values: Array, mark: str, unit: str) -> NumberStyle:
    """The style of a column with those `values` (n,).

    `texts` are some of its cells, the largest included.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        return PLAIN
    clocks = [_CLOCK.fullmatch(text) for text in texts]
    if texts and all(clocks) and unit in ("s", "min"):
        seconds = 60 if unit == "min" else 1
        has_hours = unit == "min" or any(clock and clock[3] for clock in clocks)
        pattern = "h:mm:ss" if (values * seconds % 60).any() else "h:mm"
        clock = pattern if has_hours else "m:ss"
        return NumberStyle(mark, sizes=_sizes(values[values != 0]), clock=clock, seconds=seconds)
    wholes, fractions = [], []
    for text in texts:
        whole, _, rest = text.partition(mark)
        wholes.append(whole)
        fractions.append(len(rest) - len(rest.lstrip("0123456789")))
    separators = [found[1] for whole in wholes if (found := _SEPARATOR.search(whole))]
    is_ungrouped = any(re.search(r"\d{4}", whole) for whole in wholes)
    usual = "" if is_ungrouped else "," if mark == "." else "."
    decimals = _decimals(values)
    if decimals is not None and len(set(fractions)) == 1 and fractions[0] <= _MOST_DECIMALS:
        decimals = max(decimals, fractions[0])
    is_padded = bool(decimals) and all(count == decimals for count in fractions if count)
    is_padded &= decimals == 2 or 0 not in fractions  # cents are written in full
    sizes = _sizes(values) if mark == "," else None
    thousands = separators[0] if separators else usual
    return NumberStyle(mark, thousands, decimals, is_padded and bool(texts), sizes)


def _sizes(values: Array) -> tuple[float, float] | None:
    return (float(np.abs(values).min()), float(np.abs(values).max())) if len(values) else None


def _decimals(values: Array) -> int | None:
    largest = np.abs(values).max()
    for decimals in range(_MOST_DECIMALS + 1) if largest < 1e12 else ():
        if decimals > 2 and largest * 10**decimals > 10**_MOST_DIGITS:
            break
        if (np.abs(values.round(decimals) - values) <= 1e-13 * np.abs(values)).all():
            return decimals
    return None
