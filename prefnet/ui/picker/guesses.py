"""What each column of a table may be, and what it is if its heading and cells leave no doubt."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import Literal

from prefnet.study.drawing import is_link
from solvers.reading.cells import GAPS, Cell, as_seen, folded
from solvers.reading.sheet import Sheet
from solvers.reading.units import split_heading
from solvers.reading.workbook import Linked
from solvers.statements.alternatives import DATE, is_yes_or_no
from solvers.statements.traits import MOST_LEVELS

ASK = "ask"  # in place of a choice that the person must make
ROLES = {
    ASK: "Choose…",
    "": "Leave out",
    "max": "More is better",
    "min": "Less is better",
    "free": "Learn which value I like",
    "target": "Near a value is better",
    "levels": "Put its words in order",
    "category": "Learn which kinds I like",
    "picture": "Has the pictures",
    "label": "Names the rows",
}
OF_NUMBERS = ("max", "min", "free", "target")
UNKNOWN_WORDS = {"unknown", "not known", "tbc", "tbd", "tba", "poa", "on request", "n.a.", "k.a."}
NO_COST = {"free", "gratis"}
TICKS = {"x", "✔", "✅", "ja", "oui", "sí", "si"}  # that mean yes in a column of nothing else

_LOOKED_AT = 200  # cells, to see what kind they are
_MOST_ORDERED = 12  # words that a person would put in order
_IMAGE = re.compile(r"\.(png|jpe?g|gif|webp|svg)(\?.*)?$", re.IGNORECASE)
_IDENTIFIER = re.compile(r"id|no\.?|nr\.?|#|number|index|.*[ _]id")
# A heading has a sure direction only if all its words have the same one.
_LESS = """price cost costs rent fee fees tax shipping weight mass commute latency delay error
    errors loss risk noise emission emissions co2 defects"""
_MORE = """area rooms bedrooms rating stars quality battery life capacity accuracy benchmark
    memory ram storage warranty efficiency safety comfort reliability throughput yield profit
    revenue salary income savings"""
_SENSES = dict.fromkeys(_LESS.split(), "min") | dict.fromkeys(_MORE.split(), "max")
_LINKS = "it holds web addresses"
_FILLERS = {"total", "monthly", "yearly", "annual", "h"}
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
    kind: Literal["numbers", "yes-no", "words"]
    roles: list[str]  # those that it may have
    guess: str = ""
    reason: str = ""  # why it is left out, if that is the guess
    words: list[str] = field(default_factory=list)  # best first, if they are few enough to order
    variety: float = 0  # how many of its cells differ, as a share of the rows

    def name_of(self, role: str) -> str:
        answers = {"max": "Yes is better", "min": "No is better"} if self.kind == "yes-no" else {}
        return (ROLES | answers)[role]


def own_cells(sheet: Sheet, place: int) -> list[Cell]:
    """A column's cells as they stand in the file, whatever a person has said of them."""
    return [cells[place] if place < len(cells) else "" for _, cells in sheet.rows]


def _sample(sheet: Sheet, place: int) -> list[Cell]:
    cells = (cells[place] for _, cells in sheet.rows if place < len(cells) and cells[place] != "")
    return list(islice((c for c in cells if as_seen(c).casefold() not in GAPS), _LOOKED_AT))


def holds_numbers(sheet: Sheet, place: int) -> bool:
    sample = _sample(sheet, place)
    others = [cell for cell in sample if folded(cell) not in UNKNOWN_WORDS | NO_COST]
    amounts = sheet.amounts_in(others)
    # "12 Mill" and "3 Oak" are no amounts, though each could be one.
    return _mostly([a.is_number for a in amounts]) and len({a.unit for a in amounts}) <= 6


def columns_of(sheet: Sheet) -> list[Column]:
    """The sheet's columns that have an entry, each with its guess."""
    columns = [column for i in range(len(sheet.header)) if (column := _column(sheet, i))]
    for column in [column for column in columns if column.guess == "picture"][1:]:
        column.guess, column.reason = "", "another column has the pictures"
    labels = _labels(columns, sheet)
    for column in columns:
        if column in labels:
            column.guess, column.reason = "label", ""
        elif column.guess == "label":
            column.guess, column.reason = "", "most of its entries stand only once"
    return columns


def _labels(columns: list[Column], sheet: Sheet) -> list[Column]:
    """The first that tells nearly all rows apart, or else the words with which each row begins."""
    shown = [column for column in columns if column.place not in sheet.hidden_columns]
    if sheet.is_turned:
        return shown[:1]
    named = [column for column in shown if column.guess == "label"]
    texts = [column for column in named if column.kind == "words"]
    best = max(texts[:3], key=lambda column: round(column.variety, 1), default=None)
    if best and best.variety >= 0.8:
        return [best]
    words = [column for column in shown if column.kind == "words" or column not in named]
    leading = list(takewhile(lambda column: column.guess in ("label", "category"), words))[:2]
    if len(leading) == 2 or (leading and leading[0].guess == "label"):
        return leading
    return [column for column in named if column.variety >= 0.8][:1]


def _column(sheet: Sheet, place: int) -> Column | None:
    if not (sample := _sample(sheet, place)):
        return None
    counts = Counter(own_cells(sheet, place))
    filled = len(sheet) - counts[""]
    few = counts if len(counts) <= 4 * MOST_LEVELS else sample
    spellings = {folded(cell): as_seen(cell) for cell in few if folded(cell) not in GAPS}
    words = [word for key, word in spellings.items() if key not in UNKNOWN_WORDS]
    distinct = len(spellings) if few is counts else len(counts)
    heading, sense = sheet.header[place], sense_of(sheet.header[place])
    if is_yes_or_no(sheet, place) or (len(words) == 1 and folded(words[0]) in TICKS):
        column = Column(place, "yes-no", ["max", "min"], sense or ASK, words=words)
    elif holds_numbers(sheet, place):
        guess = "label" if _IDENTIFIER.fullmatch(folded(heading)) else sense or ASK
        column = Column(place, "numbers", list(OF_NUMBERS), guess)
    else:
        column = _of_words(place, [as_seen(cell) for cell in sample], words, sense)
        if column.guess == "category" and (2 * distinct > filled or distinct > MOST_LEVELS):
            column.guess = ASK if sense else "label"
    column.roles = ["", *column.roles, *["category"] * (distinct <= MOST_LEVELS), "label"]
    column.variety = distinct / len(sheet)
    if place in sheet.hidden_columns:
        column.guess, column.reason = "", "it is hidden in the workbook"
    elif column.kind == "words" and 2 * filled < len(sheet):
        column.guess, column.reason = "", "most of its cells are empty"
    elif distinct == 1 and not (column.kind == "yes-no" and filled < len(sheet)):
        is_linked = isinstance(sample[0], Linked)
        column.guess, column.reason = "", _LINKS if is_linked else "its entries are all the same"
    return column


def _of_words(place: int, texts: list[str], words: list[str], sense: str) -> Column:
    column = Column(place, "words", [], "category")
    if _mostly([bool(_IMAGE.search(text)) for text in texts]):
        column.guess = "picture"
    elif _mostly([is_link(text) for text in texts]):
        column.guess, column.reason = "", _LINKS
    elif _mostly([bool(DATE.match(text)) for text in texts]):
        column.guess, column.reason = "", "it holds dates"
    elif any(re.search(r"\d", text) for text in texts):
        column.roles += OF_NUMBERS  # once the person has said what each cell means
    if 1 < len(words) <= _MOST_ORDERED:
        column.roles.append("levels")
        column.words = words
    column.roles.append("picture")
    for number, scale in enumerate(scale.split(",") for scale in _SCALES):
        if column.words and all(folded(word) in scale for word in words):
            rising = sorted(words, key=lambda word: scale.index(folded(word)))
            # Only the first scale says by itself which end is better.
            column.words = rising if sense == "min" and number else rising[::-1]
            column.guess = "levels" if sense or not number else ASK
            break
    return column


def sense_of(heading: str) -> str:
    """A heading's direction, "max" or "min", if that is beyond doubt, and otherwise ""."""
    name = split_heading(re.sub(r" \(column [A-Z]+\)$", "", heading))[0]
    words = re.findall(r"[^\W_]+", folded(name).partition(" per ")[0])
    senses = {_SENSES.get(word, "") for word in words if word not in _FILLERS}
    return senses.pop() if len(senses) == 1 else ""


def _mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)
