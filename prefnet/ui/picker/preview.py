"""A table as it is read, given the person's choices so far, and all that is in doubt about it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from prefnet.ui.picker.choices import Control, PickerChoices, tag_of
from prefnet.ui.picker.guesses import (
    ASK,
    OF_NUMBERS,
    ROLES,
    UNKNOWN_WORDS,
    Column,
    columns_of,
    holds_numbers,
    own_cells,
)
from prefnet.ui.picker.odd_cells import OddCells, odd_cells
from solvers import display
from solvers.errors import PrefnetError
from solvers.reading.amounts import ONE_UNIT, Amounts
from solvers.reading.cells import GAPS, as_seen, folded
from solvers.reading.sheet import Sheet
from solvers.reading.strays import stray_rows
from solvers.reading.units import with_unit
from solvers.statements.alternatives import NO_YES

_ALL_SHOWN = 100  # rows; of more, the first and last few are shown, and doubtful ones
_FIRST, _LAST, _MOST_DOUBTFUL = 40, 5, 60


class Numbers(NamedTuple):
    amounts: Amounts | None  # None if the column as a whole cannot be read
    causes: dict[int, str]  # why each odd cell is no number, by position
    fault: str = ""


@dataclass
class Pick:
    """A column with what the person has chosen for it."""

    column: Column
    key: str  # its heading in the file
    heading: Control
    role: Control
    target: Control
    places: dict[str, Control]  # of its words, from 1 for the best
    odd: list[OddCells] = field(default_factory=list)
    numbers: Numbers | None = None  # of the rows that are used

    @property
    def name(self) -> str:
        return " ".join(self.heading.value.split()) or self.key

    @property
    def is_compared(self) -> bool:
        return self.role.value not in ("", "label", "picture")

    @property
    def is_numeric(self) -> bool:
        role, kind = self.role.value, self.column.kind
        is_undecided = kind == "numbers" and role in ("", ASK)
        return is_undecided or (role in OF_NUMBERS and kind != "yes-no")

    @property
    def roles(self) -> dict[str, str]:
        offered = {*self.column.roles, self.column.guess, self.role.value}
        return {role: self.column.name_of(role) for role in ROLES if role in offered}

    def text_of(self, value: float) -> str:
        """A value as text, without thousands separators, so that a misread one shows."""
        assert self.numbers is not None
        assert self.numbers.amounts is not None
        style, unit = self.numbers.amounts[1:3]
        is_padded = style.is_padded and style.decimals != 3  # 42.500 would look like thousands
        digits = structs.replace(style, thousands="", is_padded=is_padded).text(value)
        return with_unit(digits, style.clock or unit)

    @property
    def extent(self) -> str:
        """The range of the column's numbers, in words."""
        amounts = self.numbers and self.numbers.amounts
        if not amounts or np.isnan(amounts.values).all():
            return ""
        low, high = np.nanmin(amounts.values), np.nanmax(amounts.values)
        return f"from {self.text_of(low)} to {self.text_of(high)}"


class ShownCell(NamedTuple):
    text: str
    look: str = ""  # "number", "blank" or "odd"
    source: str = ""  # what the file has, if that is not plain to see


class ShownRow(NamedTuple):
    number: int
    is_ticked: bool
    is_used: bool
    doubt: str
    cells: list[ShownCell]
    follows_gap: bool  # whether rows before it are not shown


class Preview:
    """A table as it is read. A problem is made of `used`; positions are those in `whole`."""

    def __init__(self, sheet: Sheet, choices: PickerChoices) -> None:
        choices.withdraw_controls()
        self.choices = choices
        self.keys = sheet.header
        self.whole = sheet.without(())
        self.whole.marks_in_file = sheet.marks_in_file  # or each copy would seek them again
        self._first: dict[int, Numbers] = {}
        headings = [
            choices.control(f"heading-{i}", ("heading", k), k) for i, k in enumerate(self.keys)
        ]
        self.whole.header = [
            " ".join(h.value.split()) or k for h, k in zip(headings, self.keys, strict=True)
        ]
        self.doubts, self.doubted_out = self._doubtful_rows(sheet)
        guessed = self.whole.without(self.doubted_out if len(self.doubted_out) < len(sheet) else ())
        self.picks = [self._pick(column, headings[column.place]) for column in columns_of(guessed)]
        self.unticked = self._unticked()
        self._settle()

    def _doubtful_rows(self, sheet: Sheet) -> tuple[dict[int, str], set[int]]:
        """What is doubtful about each, and those that are left out until the person ticks them."""
        whole = self.whole
        numeric = [place for place in range(len(self.keys)) if holds_numbers(whole, place)]
        self._first = {place: _numbers(whole, place) for place in numeric}
        if self.choices.trusts_rows:
            return {}, set()
        read = {place: own.amounts.values for place, own in self._first.items() if own.amounts}
        values = np.reshape(list(read.values()), (len(read), len(whole))).T
        strays = stray_rows(sheet, list(read), values)
        doubts = sheet.causes | {position: stray.cause for position, stray in strays.items()}
        kept = {
            position
            for position, stray in strays.items()
            if stray.kind == "suspect" and not sheet.is_set_apart(position)
        }
        return doubts, {*sheet.causes, *(strays.keys() - kept)}

    def _pick(self, column: Column, heading: Control) -> Pick:
        place, key, control = column.place, self.keys[column.place], self.choices.control
        role = control(str(place), ("role", key), column.guess)
        if role.value not in ROLES:
            role = role._replace(value=column.guess)
        words = self.choices.orders.get(key) or column.words * ("levels" in column.roles)
        places = {
            word: control(f"level-{place}-{index}", ("level", key, tag_of(word)), str(index + 1))
            for index, word in enumerate(words)
        }
        target = control(f"target-{place}", ("target", key), "")
        return Pick(column, key, heading, role, target, places)

    def _unticked(self) -> set[int]:
        said = self.choices.rows
        numbers = enumerate(number for number, _ in self.whole.rows) if said else ()
        chosen = {position: said[number] for position, number in numbers if number in said}
        return {p for p in {*self.doubted_out, *chosen} if not chosen.get(p, False)}

    def _settle(self) -> None:
        """Find the odd cells of the ticked rows, and read what is left as the person means it."""
        ticked = self.whole.without(self.unticked)
        positions = np.setdiff1d(np.arange(len(self.whole)), list(self.unticked)).tolist()
        for pick in self.picks:
            if pick.is_numeric:
                is_known = pick.column.place in self._first and not self.unticked
                place = pick.column.place
                pick.numbers = self._first[place] if is_known else _numbers(ticked, place)
            if pick.is_compared:
                pick.odd = self._odd_cells(pick, ticked, positions)
        odd = [(pick, cells) for pick in self.picks for cells in pick.odd]
        self.left_out = self.unticked.union(*(cells.left_out for _, cells in odd))
        self.used = self.whole.without(self.left_out)
        meanings = defaultdict[int, dict[str, str]](dict)
        for pick, cells in odd:
            meanings[pick.column.place] |= cells.meanings
        self.used.meanings = {place: own for place, own in meanings.items() if own}
        for pick in self.picks:
            is_changed = pick.column.place in self.used.meanings or self.left_out != self.unticked
            if pick.numbers and is_changed:
                pick.numbers = _numbers(self.used, pick.column.place)

    def _odd_cells(self, pick: Pick, ticked: Sheet, positions: list[int]) -> list[OddCells]:
        found = _odd_texts(ticked, pick)
        texts = {text: [positions[i] for i in own] for text, own in found.items()}
        causes = pick.numbers.causes if pick.numbers else {}
        explained: list[OddCells] = []
        for cells in odd_cells(self.whole, pick.column, pick.key, texts, self.choices):
            cause = causes.get(found[next(iter(cells.texts))][0], "")
            cause = cause.removesuffix(ONE_UNIT)
            is_said = cause.endswith("is not a number.") or any(
                cause.split('"')[-1] in other.cause for other in explained if other.cause
            )
            explained.append(cells if is_said else replace(cells, cause=cause))
        return explained

    @property
    def notes(self) -> list[str]:
        """Notes on how the table was read."""
        amounts = [p.numbers.amounts for p in self.picks if p.numbers and p.numbers.amounts]
        return [*self.whole.notes(), *(own.remark for own in amounts if own.remark)]

    @property
    def warnings(self) -> list[str]:
        """What the person should look at, but for odd cells, which stand with their columns."""
        said = []
        for numbers in (pick.numbers for pick in self.picks if pick.numbers and pick.is_compared):
            doubt = numbers.amounts.doubt if numbers.amounts else numbers.fault
            said += [on_the_page(doubt)] * bool(doubt)
        for position in sorted(self.doubts)[:_FIRST]:
            state = "is left out" if position in self.left_out else "is used"
            line = self.whole.line(position).capitalize()
            said.append(f"{line} {state}: {self.doubts[position]}")
        if len(self.doubts) > _FIRST:
            said.append(f"There are {len(self.doubts) - _FIRST:,} more such rows.")
        return said

    def shown_positions(self) -> list[int]:
        count = len(self.whole)
        if count <= _ALL_SHOWN:
            return list(range(count))
        odd = (cells for pick in self.picks for cells in pick.odd)
        firsts = [own[0] for cells in odd for own in cells.texts.values()]
        doubtful = list(dict.fromkeys([*self.doubts, *firsts, *self.unticked]))[:_MOST_DOUBTFUL]
        return sorted({*range(_FIRST), *doubtful, *range(count - _LAST, count)})

    def rows(self) -> list[ShownRow]:
        gone, rows, last = np.array(sorted(self.left_out)), [], -1
        for position in self.shown_positions():
            is_ticked, is_used = position not in self.unticked, position not in self.left_out
            among_used = position - int(gone.searchsorted(position)) if is_used else None
            cells = [self._cell(pick, position, among_used) for pick in self.picks]
            number, doubt = self.whole.rows[position][0], self.doubts.get(position, "")
            rows.append(ShownRow(number, is_ticked, is_used, doubt, cells, position > last + 1))
            last = position
        return rows

    def _cell(self, pick: Pick, position: int, among_used: int | None) -> ShownCell:
        place = pick.column.place
        (cell,) = self.whole.row(position, [place])
        seen, meant = as_seen(cell), as_seen(self.used.as_meant(place, [cell])[0])
        if among_used is None:
            return ShownCell(seen)
        key = "" if seen.casefold() in GAPS else seen
        if any(cells.is_open and key in cells.texts for cells in pick.odd):
            return ShownCell(seen or "blank", "odd")
        if meant.casefold() in GAPS and (pick.is_compared or pick.numbers):
            return ShownCell(display.UNKNOWN, "blank", seen * bool(key))
        if pick.numbers is None:
            return ShownCell(meant, "", (seen or "blank") * (meant != seen))
        amounts = pick.numbers.amounts
        if amounts is None or among_used in pick.numbers.causes:
            return ShownCell(meant, "odd")
        value = amounts.values[among_used]
        is_plain = meant == seen and not (amounts.remark or amounts.doubt)
        text = pick.text_of(value)
        look = "number odd" if amounts.doubt and pick.is_compared else "number"
        is_alike = text.replace(" ", "") == seen.replace(" ", "")
        return ShownCell(text, look, "" if is_plain or is_alike else seen or "blank")


def on_the_page(doubt: str) -> str:
    """A column's doubt or fault, with the way to settle it if that is the decimal mark."""
    return doubt if "formula" in doubt else f"{doubt} Choose “Decimal mark” to settle that."


def _numbers(sheet: Sheet, place: int) -> Numbers:
    own = sheet.without(())
    try:
        return Numbers(own.amounts(place, may_be_empty=True), own.causes)
    except PrefnetError as error:
        fault = error.cause.removeprefix(f"{sheet.path}, ")
        return Numbers(None, {}, fault[:1].upper() + fault[1:])


def _odd_texts(sheet: Sheet, pick: Pick) -> dict[str, list[int]]:
    """The positions of the cells that do not fit, by their text. "" stands for any blank."""
    cells = own_cells(sheet, pick.column.place)
    if pick.numbers:
        amounts = pick.numbers.amounts
        positions = np.flatnonzero(np.isnan(amounts.values)).tolist() if amounts else []
    else:
        words = {cell: folded(cell) for cell in set(cells)}
        if pick.column.kind == "yes-no" and pick.role.value != "category":
            odd = {cell for cell, word in words.items() if word not in NO_YES}
        elif pick.role.value == "levels":
            known = set(map(folded, pick.places))
            odd = {cell for cell, word in words.items() if word not in known}
        else:
            odd = {cell for cell, word in words.items() if word in {*GAPS, *UNKNOWN_WORDS} - {"na"}}
        positions = [position for position, cell in enumerate(cells) if cell in odd]
    texts = defaultdict(list)
    for position in positions:
        text = as_seen(cells[position])
        texts["" if text.casefold() in GAPS else text].append(position)
    return texts
