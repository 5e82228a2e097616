"""Amounts with their units in the cell, such as "1.9 kg", "128k" and "1h 30min"."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from solvers.reading.numerals import Numeral, read_numeral

_PREFIXES = {"n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_BYTES = {f"{p}B": 1000.0**i for i, p in enumerate(["", "k", "M", "G", "T", "P"])}
_BYTES |= {f"{p}iB": 1024.0**i for i, p in enumerate("KMGT", 1)}
_DAY = 86400.0


def _sized(*groups: tuple[str, float]) -> dict[str, float]:
    return {name: size for names, size in groups for name in names.split()}


# Each unit's size. A word stands here in the singular and in lower case.
_FAMILIES: dict[str, dict[str, float]] = {
    "count": _sized(
        ("k K thousand", 1e3),
        ("M m MM mn mio million", 1e6),
        ("B b G bn billion", 1e9),
        ("T", 1e12),
    ),
    "time": _sized(
        *(("ns", 1e-9), ("μs us", 1e-6), ("ms msec", 1e-3), ("s sec second", 1)),
        *(("min m minute", 60), ("h hr hour", 3600), ("d day", _DAY), ("wk week", 7 * _DAY)),
    ),
    "calendar": _sized(("mo month", 1), ("y yr year", 12)),
    "mass": _sized(
        *(("mg", 1e-6), ("g gram", 1e-3), ("kg", 1), ("t tonne", 1e3)),
        *(("lb", 0.45359237), ("oz", 0.028349523125)),
    ),
    "length": _sized(
        *(("nm", 1e-9), ("μm", 1e-6), ("mm", 1e-3), ("cm", 1e-2), ("m", 1), ("km", 1e3)),
        *(('in inch " ″', 0.0254), ("ft", 0.3048), ("mi mile", 1609.344)),
    ),
    "area": _sized(("m² m2 sqm", 1), ("ft² ft2 sqft", 0.09290304), ("ha", 1e4), ("km² km2", 1e6)),
    "speed": _sized(("km/h kph kmh", 1), ("mph", 1.609344), ("m/s", 3.6)),
    "volume": _sized(("ml mL", 1e-3), ("cl", 1e-2), ("l L litre liter", 1)),
    "data": _BYTES | {"KB": 1e3, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "byte": 1.0},
    "bits": _sized(("Kb kbit", 1e3), ("Mb Mbit", 1e6), ("Gb Gbit", 1e9)),
    **{
        base: {prefix + base: size for prefix, size in _PREFIXES.items()}
        for base in ("W", "Wh", "Hz", "V", "A", "Ah", "J", "N", "Pa")
    },
    **{
        base: {prefix + base: size for prefix, size in _PREFIXES.items() if size >= 1}
        for base in ("bps", "B/s", "bit/s")
    },
}
_IN_ANY_CASE = {"kg", "km", "cm", "lb", "oz", "hr", "min", "sec", "day", "wk", "yr", "mio"}
_WORDS = {"second", "minute", "hour", "day", "week", "month", "year", "gram", "tonne", "mile"}
_CURRENCIES = {"eur", "usd", "gbp", "chf", "jpy", "cny", "inr", "€", "$", "£", "¥", "₹"}
_BASES = {"time": "s", "mass": "kg", "length": "m", "area": "m²"}  # preferred among several
_AMOUNT = re.compile(
    r"(?P<number>[^a-z]*?[0-9]\.?)(?P<space> ?)"
    r'(?P<unit>["″]|(?:°|[^\W\d_])[\w°/·]{0,15})\.?'
    r"(?P<currency> ?[$€£¥₹]| [A-Z]{3})?"
)
_SQUARE = re.compile(r"\b(?:sq\.?|square) ?(?:(f)(?:t|eet|oot)|m(?:et(?:er|re)s?)?)\b", re.I)
# A price for a time or a thing, and a score out of some number.
_RATE = re.compile(r"(.*?[^a-z ]) ?(?:/ ?|per |out of )([^\W\d_]{1,15}²?|5|10|20|100)\.?")
_SAME_AS = {"mo": "month", "mth": "month", "yr": "year", "wk": "week", "hr": "h", "hour": "h"}
_SIGNS = {"EUR": "€", "USD": "$", "US$": "$", "GBP": "£", "JPY": "¥", "INR": "₹"}
_ORDINALS = ("st", "nd", "rd", "th")
_CLOCK = re.compile(r"(?:(\d{1,6}) days?,? )?(?:(\d{1,6}):)?(\d{1,6}):([0-5]\d(?:[.,]\d{1,9})?)")
_SPAN = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?([a-zμ]+)[ ,]*")


class Amount(NamedTuple):
    numeral: Numeral
    unit: str = ""  # as written, but for a plural; "m:s" if a clock may be hours or minutes
    is_spaced: bool = False

    @property
    def is_number(self) -> bool:
        return self.numeral[:2] != (None, None)


def read_amount(text: str) -> Amount:
    numeral = read_numeral(text)
    if numeral[:2] != (None, None) or len(text) > 60:
        return Amount(numeral)
    text = " ".join(text.replace("\u00b5", "μ").split())
    if duration := _duration(text):
        return duration
    if (rate := _RATE.fullmatch(text)) and (number := read_numeral(rate[1]))[:2] != (None, None):
        is_excessive = rate[2].isdigit() and (number.with_point or 0) > int(rate[2])
        per = _SAME_AS.get(rate[2].lower(), rate[2].lower())
        return Amount(numeral) if is_excessive else Amount(number, f"/{per}")
    text = _SQUARE.sub(lambda square: "ft²" if square[1] else "m²", text)
    match = _AMOUNT.fullmatch(re.sub(r"/ ?100 km", "/100km", text))
    if match is None or match["unit"] in _ORDINALS:
        return Amount(numeral)
    if re.search(r"[0-9]", match["unit"][:-1].replace("/100k", "")):
        return Amount(numeral)
    number = read_numeral(match["number"] + (match["currency"] or ""))
    return Amount(number, _singular(match["unit"]), bool(match["space"]))


def _singular(unit: str) -> str:
    """A unit in the spelling of `_FAMILIES`, if it is one of theirs. Case tells mW from MW."""
    word = unit.lower().replace("inches", "inch").removesuffix("s")
    is_known = any(word in sizes for sizes in _FAMILIES.values())
    return word if word in _IN_ANY_CASE or (is_known and word.isalpha() and word[3:]) else unit


def _stem(unit: str) -> str:
    """A unit's stem, the same for "Stars" and "star", but not for "Mbps" and "MBps"."""
    unit = unicodedata.normalize("NFKC", unit)
    is_word = unit[1:].islower() and unit.isalpha() and len(unit) > 3 and "bps" not in unit
    return unit.lower().removesuffix("s") if is_word else unit


def _duration(text: str) -> Amount | None:
    """A clock's reading, or several units in a row."""
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float(p.replace(",", ".")) for p in clock.groups("0"))
        total = _DAY * days + 3600 * hours + 60 * minutes + seconds
        is_clear = clock[2] is not None or not clock[4].isdigit()
        return Amount(Numeral(total, total), "s" if is_clear else "m:s")
    spans = [(float(number), _singular(unit)) for number, unit in _SPAN.findall(text)]
    sizes = _FAMILIES["time"]
    if len(spans) < 2 or _SPAN.sub("", text) or not all(unit in sizes for _, unit in spans):
        return None
    unit = "s" if sizes[spans[-1][1]] < 60 else "min" if sizes[spans[-1][1]] < 3600 else "h"
    total = sum(number * sizes[own] for number, own in spans) / sizes[unit]
    return Amount(Numeral(total, total), unit)


class Conversion(NamedTuple):
    unit: str
    factors: dict[str, float]  # for each written unit that fits; others do not belong in the column


def common_unit(amounts: Sequence[Amount], heading: str = "") -> Conversion:
    """The reading that fits most of the `amounts`, none of which is zero."""
    counts = Counter(amount.unit for amount in amounts)
    readings = [_as_it_is(unit, counts) for unit, _ in counts.most_common(20)]
    if "m:s" in counts:
        readings = [reading for reading in readings if reading.unit != "m:s"]
        readings.append(_of_clocks(counts, heading))
    if _are_counts(amounts):
        readings.insert(0, Conversion("", {"": 1.0} | _FAMILIES["count"]))
    for family, sizes in _FAMILIES.items():
        if family != "count" and (used := [u for u, _ in counts.most_common() if u in sizes]):
            unit = _BASES[family] if _BASES.get(family) in used else used[0]
            readings.append(Conversion(unit, {own: sizes[own] / sizes[unit] for own in used}))
    return max(readings, key=lambda r: sum(counts[unit] for unit in r.factors), default=_PLAIN)


_PLAIN = Conversion("", {"": 1.0})


def _as_it_is(unit: str, counts: Counter[str]) -> Conversion:
    alike = [own for own in counts if _stem(own) == _stem(unit)]
    return Conversion(max(alike, key=len), dict.fromkeys(alike, 1.0))


def _are_counts(amounts: Sequence[Amount]) -> bool:
    """Whether a letter multiplies. Alone, "5 m", "512 B" and "2700K" are more likely units."""
    lettered = [amount for amount in amounts if amount.unit in _FAMILIES["count"]]
    letters = {amount.unit for amount in lettered}
    if any(amount.numeral.unit or amount.unit[1:] for amount in lettered):
        return True  # money, or a word
    if "m" in letters or any(amount.unit == "B" and amount.is_spaced for amount in lettered):
        return False
    if len(letters) > 1 or letters == {"k"}:
        return True
    is_small = all(abs(a.numeral.with_point or 0) < 1000 for a in lettered)
    return letters <= {"K", "M", "B", "T"} and is_small and not any(a.is_spaced for a in lettered)


def _of_clocks(counts: Counter[str], heading: str) -> Conversion:
    """The conversion of a column of clock readings.

    "1:30" is in minutes and seconds beside "1:02:15", or where the heading says so.
    """
    if re.search(r"\bh+:m+\b(?!:)", heading, re.IGNORECASE):
        return Conversion("min", {"m:s": 1.0})
    if "s" in counts or re.search(r"\bm+:s+\b", heading, re.IGNORECASE):
        return Conversion("s", {"m:s": 1.0, "s": 1.0})
    return _PLAIN


def split_heading(heading: str) -> tuple[str, str]:
    """A heading such as "Rent (€)" or "Weight kg" as its name and its unit, if it ends in one."""
    match = re.fullmatch(r"(.*\S)\s*[(\[]([^()\[\]]+)[)\]]|(.*\S)[ _](\S+)", heading)
    if match is None:
        return heading, ""
    name, unit = match[1] or match[3], (match[2] or match[4]).strip()
    base = _singular(re.sub(r"[²³23]$", "", unit.partition("/")[0]))
    is_known = any(base in sizes for family, sizes in _FAMILIES.items() if family != "count")
    # A lone letter after a space, as in "Plan A", is no unit.
    is_unit = is_money(unit) or unit == "%" or (is_known and bool(match[2] or unit[1:]))
    return (name, unit) if is_unit else (heading, "")


def is_money(unit: str) -> bool:
    return unit.partition("/")[0].strip().casefold() in _CURRENCIES


def as_shown(currency: str, unit: str) -> str:
    unit = f"{unit}s" if unit in _WORDS else "in" if unit in ('"', "″") else unit
    return f"{currency}{unit}" if unit.startswith("/") else f"{currency} {unit}".strip()


def with_unit(digits: str, unit: str) -> str:
    """Join a number and its unit, as in "1 day" and "4.5/5"."""
    unit = unit[:-1] if digits == "1" and unit[:-1] in _WORDS else unit
    return f"{digits}{unit}" if unit.startswith("/") else f"{digits} {unit}".rstrip()


def sign_of(currency: str) -> str:
    """A currency's sign, which is the same for its code."""
    return _SIGNS.get(currency.upper(), currency)


def in_unit(value: float, currency: str, unit: str, wanted: str) -> float | None:
    """An amount as a number of a column whose unit is `wanted`; None if it cannot be one."""
    own = read_amount(f"1 {wanted}")
    if currency and own.numeral.unit and sign_of(currency) != sign_of(own.numeral.unit):
        return None
    factor = factor_between(unit, own.unit or wanted) if unit else 1.0
    if factor is None and unit != "m":
        factor = _FAMILIES["count"].get(unit)
    return None if factor is None else float(f"{value * factor:.15g}")


def factor_between(given: str, wanted: str) -> float | None:
    """What turns an amount in the unit `given` into one in `wanted`; None if nothing does."""
    given = _singular(given)
    wanted = _singular(wanted)
    if _stem(given) == _stem(wanted):
        return 1.0
    families = (sizes for name, sizes in _FAMILIES.items() if name != "count")
    found = (sizes[given] / sizes[wanted] for sizes in families if {given, wanted} <= sizes.keys())
    return next(found, None)
