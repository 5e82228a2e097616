"""Cells that do not fit their column, and blanks, with what the person says that they mean."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from prefnet.ui.picker.choices import Control, PickerChoices, tag_of
from prefnet.ui.picker.guesses import ASK, NO_COST, TICKS, UNKNOWN_WORDS, Column
from solvers.errors import abridged, quote
from solvers.reading.cells import folded
from solvers.reading.sheet import Sheet

UNKNOWN, LEFT_OUT, VALUE, NUMBER = "unknown", "out", "value", "number"
_SINGLY = 12  # different texts; any others are settled together
_DIGITS = re.compile(r"[-−]?\d(?:[\d.,']*\d)?")


@dataclass(frozen=True)
class OddCells:
    """A column's odd cells that have the same text or, beyond the first few texts, all the rest."""

    texts: Mapping[str, list[int]]  # the positions of each; "" stands for any blank
    lines: str  # where they are
    ways: dict[str, str]  # what they may mean, and what the page calls that
    way: Control
    value: Control | None  # for the way VALUE
    cause: str = ""  # why they do not fit, unless that is plain to see

    @property
    def title(self) -> str:
        first, *others = self.texts
        if others:
            return f"each of the other {sum(map(len, self.texts.values())):,} odd cells"
        return quote(first, 30) if first else "a blank"

    @property
    def is_open(self) -> bool:
        is_empty = self.way.value == VALUE and not (self.value and self.value.value.strip())
        return is_empty or self.way.value not in self.ways.keys() - {ASK}

    @property
    def left_out(self) -> list[int]:
        is_out = self.way.value == LEFT_OUT
        return [position for own in self.texts.values() for position in own] if is_out else []

    @property
    def meanings(self) -> dict[str, str]:
        """What is read in place of each text."""
        way = self.way.value
        if self.is_open or way == LEFT_OUT:
            return {}
        if way == NUMBER:
            return {text: _number_in(text) or text for text in self.texts}
        stated = self.value.value.strip() if self.value and way == VALUE else way
        return {
            text: "" if way == UNKNOWN else stated for text in self.texts if text or way != UNKNOWN
        }


def odd_cells(
    sheet: Sheet,
    column: Column,
    heading: str,
    texts: Mapping[str, list[int]],
    choices: PickerChoices,
) -> list[OddCells]:
    """Group a column's odd cells. `texts` has their positions, and `heading` is the file's."""
    ordered = sorted(texts, key=lambda text: (not text, -len(texts[text])))
    singly = {*ordered[:_SINGLY], ""} if len(ordered) > _SINGLY + 2 else set(ordered)
    singly |= {text for text in ordered if ("odd", heading, text) in choices.said}
    groups = [[text] for text in ordered if text in singly]
    groups += filter(None, [[text for text in ordered if text not in singly]])
    found = []
    for group in groups:
        text, is_rest = group[0], len(group) > 1
        ways = {ASK: "Choose…", UNKNOWN: "is unknown"}
        if column.kind == "yes-no":
            ways |= {"no": "means no", "yes": "means yes"}
        else:
            ways |= {NUMBER: "is the number in it"} if is_rest else {VALUE: "has this value:"}
        ways[LEFT_OUT] = "leaves its row out"
        name = f"odd-{column.place}-{'rest' if is_rest else tag_of(text)}"
        about = (heading,) if is_rest else (heading, text)
        offered = _offered_way(column, "?" if is_rest else text, choices)
        way = choices.control(name, ("odd", *about), offered if offered in ways else ASK)
        number = "0" if folded(text) in NO_COST else _number_in(text)
        value = choices.control(f"{name}-value", ("value", *about), number)
        positions = sorted(position for own in group for position in texts[own])
        lines = abridged(sheet.lines(positions[:4]), 3)
        own = {text: texts[text] for text in group}
        found.append(OddCells(own, lines, ways, way, value if VALUE in ways else None))
    return found


def _offered_way(column: Column, text: str, choices: PickerChoices) -> str:
    """The meaning that is offered for an odd cell, only where the text leaves no doubt."""
    if not text:
        is_ticked = column.kind == "yes-no" and len(column.words) == 1
        if choices.refuses_blanks:
            return LEFT_OUT if choices.skips_bad_rows else ASK
        return ASK if is_ticked else UNKNOWN
    if choices.skips_bad_rows:
        return LEFT_OUT
    if column.kind == "yes-no" and folded(text) in TICKS:
        return "yes"
    return UNKNOWN if folded(text) in UNKNOWN_WORDS else VALUE if folded(text) in NO_COST else ASK


def _number_in(text: str) -> str:
    """The number in a text, if it has just one."""
    numbers = _DIGITS.findall(text)
    return numbers[0] if len(numbers) == 1 else ""
