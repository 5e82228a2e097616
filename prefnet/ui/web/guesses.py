"""What each column of a table may be, and what it most likely is."""

from __future__ import annotations

import re
from dataclasses import dataclass

from prefnet.study.drawing import is_link
from solvers.reading.cells import GAPS, as_text, folded
from solvers.reading.sheet import Sheet
from solvers.reading.units import is_money, read_amount, split_heading
from solvers.statements.alternatives import is_yes_or_no
from solvers.statements.traits import MOST_LEVELS

_SAMPLES = 3
_LOOKED_AT = 200  # cells, to see what kind they are
_MOST_ORDERED = 12  # words that a person would put in order
_IMAGE = re.compile(r"\.(png|jpe?g|gif|webp|svg)(\?.*)?$", re.IGNORECASE)
_IDENTIFIER = re.compile(r"id|no\.?|nr\.?|#|number|index|.*[ _]id")
# Words in a heading. Of several, the last one counts: "energy cost" and "noise rating".
_LESS = """price cost costs rent fee fees tax weight mass commute distance time duration latency
    delay wait lead error errors loss risk noise emission emissions co2 consumption
    mileage defects smoking smoker repair damaged broken noisy"""
_MORE = """area size space rooms bedrooms score rating stars quality battery life speed capacity
    accuracy benchmark range memory ram storage warranty efficiency safety comfort reliability
    throughput yield profit revenue salary income return savings"""
_SENSES = dict.fromkeys(_LESS.split(), "min") | dict.fromkeys(_MORE.split(), "max")
# From least to most.
_SCALES = (
    "terrible,very poor,very bad,poor,bad,fair,ok,okay,average,good,very good,great,excellent",
    "none,very low,low,medium,moderate,high,very high",
    "xs,s,small,m,medium,l,large,xl,xxl",
    "never,rarely,sometimes,often,always",
)


@dataclass
class Column:
    place: int
    name: str
    samples: list[str]
    blanks: int
    words: list[str]  # its different entries, best first, if they are few enough to order
    roles: dict[str, str]  # those that it may have, and what the page calls them
    guess: str


def columns_of(sheet: Sheet) -> list[Column]:
    """Those that have a heading and an entry."""
    columns = [column for i in range(len(sheet.header)) if (column := _column(sheet, i))]
    for role in ("label", "picture"):
        # Names are better labels than numbers are.
        rivals = sorted((c for c in columns if c.guess == role), key=lambda c: "max" in c.roles)
        for column in rivals[1:]:
            column.guess = ""
    return columns


def _column(sheet: Sheet, place: int) -> Column | None:
    name = sheet.header[place]
    cells = [as_text(sheet.row(position, [place])[0]) for position in range(len(sheet))]
    texts = [text for text in cells if text.casefold() not in GAPS]
    if not name or not texts:
        return None
    words = list({folded(text): text for text in dict.fromkeys(texts)}.values())
    sense = _sense(name)
    roles = {"": "Leave out"}
    if is_yes_or_no(sheet, place):
        roles |= {"max": "Yes is better", "min": "No is better"}
        guess = sense or "max"
    elif _mostly([read_amount(text).is_number for text in texts[:_LOOKED_AT]]):
        roles |= {"max": "More is better", "min": "Less is better"}
        roles |= {"free": "Learn which value I like", "target": "Near a value is better"}
        guess = "label" if _IDENTIFIER.fullmatch(folded(name)) else sense or "free"
    else:
        guess, words = _guess_for_words(texts, words, sense)
        roles |= {"levels": "Put its words in order"} if 1 < len(words) <= _MOST_ORDERED else {}
        roles |= {"picture": "Has the pictures"}
    roles |= {"category": "Learn which kinds I like"} if len(words) <= MOST_LEVELS else {}
    roles |= {"label": "Names the rows"}
    guess = guess if len(words) > 1 and guess in roles else ""
    ordered = words if "levels" in roles else []
    return Column(place, name, texts[:_SAMPLES], len(cells) - len(texts), ordered, roles, guess)


def _guess_for_words(texts: list[str], words: list[str], sense: str) -> tuple[str, list[str]]:
    """Also the `words`, best first if they are on a known scale."""
    if _mostly([bool(_IMAGE.search(text)) for text in texts[:_LOOKED_AT]]):
        return "picture", words
    if _mostly([is_link(text) for text in texts[:_LOOKED_AT]]):
        return "", words
    for place, scale in enumerate(scale.split(",") for scale in _SCALES):
        if all(folded(word) in scale for word in words):
            rising = sorted(words, key=lambda word: scale.index(folded(word)))
            # Only the first scale says by itself which end is better.
            is_judged = place == 0
            best_first = rising if sense == "min" and not is_judged else rising[::-1]
            return "levels" if is_judged or sense else "category", best_first
    return "category" if 2 * len(words) <= len(texts) else "label", words


def _sense(heading: str) -> str:
    name, unit = split_heading(heading)
    words = re.findall(r"[a-z0-9]+", folded(name).partition(" per ")[0])
    senses = [_SENSES[word] for word in words if word in _SENSES]
    return senses[-1] if senses else "min" if is_money(unit) else ""


def _mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)
