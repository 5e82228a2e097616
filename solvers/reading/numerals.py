"""Numbers as people write them: with decimal commas, thousands separators and units."""

import re
from typing import NamedTuple

_CURRENCY = (
    r"[A-Z]{0,2}[$€£¥₹₽₩₺₪]|kr\.?|zł|Kč|Fr\."
    r"|EUR|USD|GBP|CHF|JPY|CNY|INR|SEK|NOK|DKK|PLN|CZK|CAD|AUD"
)
_NUMERAL = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>{_CURRENCY}|%)? ?(?P<inner>[-+])?"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]{0,400}[0-9.,])?)(?P<exponent>[eE][-+]?[0-9]{1,4})?"
    rf" ?(?P<after>{_CURRENCY}|%)?(?P<trailing>-)?(?(open)\))"
)
_PLAIN_SYMBOLS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '") | {
    code: code - 0xFEE0
    for code in range(0xFF01, 0xFF5F)  # full-width forms
}
_GROUPED = re.compile(
    r"[1-9][0-9]{0,2}(?P<mark>[., '])(?:[0-9]{3}(?P=mark))*[0-9]{3}"
    r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # Indian grouping
)


class Numeral(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None if it cannot be."""

    with_point: float | None
    with_comma: float | None
    unit: str = ""

    @property
    def mark(self) -> str | None:
        """The decimal mark that this numeral proves, if any."""
        if (self.with_point is None) == (self.with_comma is None):
            return None
        return "." if self.with_comma is None else ","


def read_numeral(text: str) -> Numeral:
    match = _NUMERAL.fullmatch(text.translate(_PLAIN_SYMBOLS).strip().removeprefix("'"))
    if match is None:
        return Numeral(None, None)
    signs = [match[part] for part in ("open", "sign", "inner", "trailing") if match[part]]
    if len(signs) > 1:
        return Numeral(None, None)
    sign = "-" if signs and signs[0] != "+" else ""
    values = (_value(sign, match["digits"], mark, match["exponent"] or "") for mark in ".,")
    return Numeral(next(values), next(values), match["before"] or match["after"] or "")


def _value(sign: str, digits: str, mark: str, exponent: str) -> float | None:
    whole, _, fraction = digits.partition(mark)
    if not exponent and _GROUPED.fullmatch(whole):
        whole = re.sub(r"\D", "", whole)
    if not (whole + fraction).isdigit():
        return None
    value = float(f"{sign}{whole}.{fraction}{exponent}")
    return value if abs(value) < float("inf") else None
