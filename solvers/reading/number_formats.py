"""A workbook's numbers with what their formats add: a unit, a currency and a count of decimals."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from solvers.reading.units import read_amount

# Quoted or escaped text, a currency, and what shows nothing: padding, fill, colours and locales.
_NOT_A_CODE = re.compile(r'"([^"]*)"|\\(.)|\[\$([^]-]*)[^]]*\]|[_*].|\[[^]]*\]')
_DIGITS = re.compile(r"[#0?][#0?,]*(?:\.[#0?]*)?,*")
_HAS_CONDITION = re.compile(r"\[[<>=]")


class NumberFormat(NamedTuple):
    before: str = ""
    after: str = ""
    decimals: int = 0
    is_grouped: bool = False
    currency: str = ""
    unit: str = ""
    is_percent: bool = False  # whether it shows a hundred times the value

    @property
    def has_unit(self) -> bool:
        return bool(self.currency or self.unit)


class Formatted(float):
    """A number whose cell has a format."""

    __slots__ = ("format",)
    format: NumberFormat

    @property
    def text(self) -> str:
        """The number as the spreadsheet shows it, but with no digit rounded away."""
        own, grouping = self.format, "," * self.format.is_grouped
        digits = f"{self:{grouping}.{own.decimals}f}"
        if float(digits.replace(",", "")) != float(f"{self:.15g}"):
            digits = f"{self:{grouping}.15g}"
        return f"{own.before}{digits}{own.after}"


@lru_cache(maxsize=1024)
def number_format(code: str) -> NumberFormat | None:
    """What a format such as '0.0" kg"' says of a positive number; None if nothing."""
    # With its literal text masked, a format's own characters keep their places.
    masked = _NOT_A_CODE.sub(lambda literal: "\0" * len(literal[0]), code)
    if "%" in masked:
        return NumberFormat(is_percent=True)
    masked = masked.partition(";")[0]
    digits = _DIGITS.search(masked)
    # After a last comma, the number is shown in thousands, and a unit would be of those.
    if digits is None or digits[0].endswith(",") or _HAS_CONDITION.search(code):
        return None
    before = _literal(code[: digits.start()]).lstrip()
    after = _literal(code[digits.end() : len(masked)]).rstrip()
    amount = read_amount(f"{before}1{after}")
    if amount.numeral.with_point != 1:
        return None
    whole, _, fraction = digits[0].partition(".")
    return NumberFormat(
        before, after, fraction.count("0"), "," in whole, amount.numeral.unit, amount.unit
    )


def _literal(code: str) -> str:
    return _NOT_A_CODE.sub(lambda found: "".join(filter(None, found.groups())), code)
