"""Options in a table: long, with one a row, or wide (price1, price2, …)."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct

from prefnet.data.attributes import Attribute
from prefnet.data.sets import consecutive, gathered
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.reading.cells import GAPS, folded
from solvers.reading.numerals import read_numeral
from solvers.reading.sheet import Sheet, column_names

YES_OR_NO = dict.fromkeys(("1", "1.0", "1,0", "yes", "y", "true", "x"), 1.0) | dict.fromkeys(
    ("0", "0.0", "0,0", "no", "n", "false", ""), 0.0
)
OPTION = "option"  # in a wide table, the category that says which of the options it is
_AVAILABLE = ("available", "availability", "avail", "av")
# Columns that are worked out from the options' own.
_DERIVED = re.compile(
    r"diff(erence)?|delta|gap|ratio|mean|avg|average|sum|total|min|max|range|chosen"
)


class Roles(Struct, frozen=True):
    """The columns that say whose an option is, and among which others it was offered."""

    set: tuple[str, ...] = ()
    group: str | None = None
    available: str | None = None

    def with_set(self, names: Any) -> Roles:
        return Roles(tuple(column_names(names)), self.group, self.available)


class Layout:
    """Arrays are (rows, options, ...). A long table has one option a row, with the suffix ""."""

    def __init__(self, sheet: Sheet, names: Sequence[str]) -> None:
        self.sheet, self.suffixes = sheet, [""]
        names = [name for name in names if folded(name) != OPTION] or names
        if all(map(self.has, names)):
            return
        found = [self._suffixed(name) for name in names if not self.has(name)]
        shared = set.intersection(*map(set, found))
        # With too few in common, all of them lead to the message about the missing column.
        suffixes = shared if len(shared) > 1 else set().union(*found)
        if len(own := {suffix for suffix in suffixes if not _DERIVED.fullmatch(suffix)}) > 1:
            self.suffixes = sorted(own, key=lambda suffix: (len(suffix), suffix))

    @property
    def is_wide(self) -> bool:
        return len(self.suffixes) > 1

    def has(self, name: str) -> bool:
        return folded(name) in map(folded, self.sheet.header)

    def has_for_options(self, name: str) -> bool:
        return set(self.suffixes) <= set(self._suffixed(name)) if self.is_wide else self.has(name)

    def _suffixed(self, name: str) -> dict[str, int]:
        pattern = re.compile(rf"{re.escape(folded(name))}(?:[ _.]?(\d+)|[ _.](\w+)|([a-z]))")
        matches = (pattern.fullmatch(folded(heading)) for heading in self.sheet.header)
        return {match[match.lastindex or 0]: i for i, match in enumerate(matches) if match}

    def columns(self, name: str) -> list[int]:
        """Each option's column for `name`."""
        known = self._suffixed(name)
        return [known[s] if s in known else self.sheet.column(name + s) for s in self.suffixes]

    def numbers(self, name: str) -> Array:
        """NaN where a cell is empty."""
        parts = [self.sheet.numbers(column, may_be_empty=True)[0] for column in self.columns(name)]
        return np.column_stack(parts)

    def category(self, name: str) -> tuple[Attribute, Array]:
        if self.is_wide and folded(name) == OPTION and not self._suffixed(name):
            codes = np.tile(np.arange(len(self.suffixes), dtype=float), (len(self.sheet), 1))
            return Attribute(name, "category", tuple(self.suffixes)), codes
        return categorised(name, [self.sheet.texts(column) for column in self.columns(name)])

    def offered(self, name: str | None, taken: Sequence[str]) -> Array:
        """Whether each option was on offer. Without a `name`, a usual one is looked for."""
        candidates = [n for n in _AVAILABLE if n not in map(folded, taken) and self._is_flag(n)]
        offered = np.ones((len(self.sheet), len(self.suffixes)), dtype=bool)
        name = name or next(iter(candidates), None)
        for option, column in enumerate(self.columns(name) if name else ()):
            for row, text in enumerate(self.sheet.texts(column)):
                if (flag := YES_OR_NO.get(text.casefold())) is None:
                    self.sheet.mark_bad(row, column, f"{quote(text)} is neither 1 nor 0.")
                offered[row, option] = flag != 0
        return offered

    def _is_flag(self, name: str) -> bool:
        is_there = self.has_for_options(name)
        texts = (set(self.sheet.texts(column)) for column in self.columns(name)) if is_there else ()
        return is_there and all(t.casefold() in YES_OR_NO for column in texts for t in column)

    def points(self, wanted: Sequence[Attribute], offered: Array) -> tuple[list[Attribute], Array]:
        """The attributes, with the levels found, and their values. Gaps mark their rows as bad.

        An option with no numbers at all is "none of these", and has no gaps.
        """
        read = [
            self.category(a.name) if a.kind == "category" else (a, self.numbers(a.name))
            for a in wanted
        ]
        points = np.stack([values for _, values in read], axis=-1)
        is_number = np.array([a.kind != "category" for a in wanted])
        is_real = offered & ~np.isnan(points[..., is_number | ~is_number.any()]).all(axis=-1)
        for row, option, place in np.argwhere(np.isnan(points) & is_real[..., None]).tolist():
            self.sheet.mark_bad(row, self.columns(wanted[place].name)[option], "the cell is empty.")
        return [attribute for attribute, _ in read], points

    def keys(self, name: str | None) -> list[Any]:
        return [""] * len(self.sheet) if name is None else self.sheet.keys(self.sheet.column(name))

    def sets(self, people: Sequence[Any], names: Sequence[str]) -> Array:
        """The rows (s, longest) of each set, filled up with -1. In a wide table each row is one."""
        if self.is_wide:
            return np.arange(len(self.sheet))[:, None]
        numbers: dict[Any, int] = {}
        keys = zip(people, *map(self.keys, names), strict=True)
        owners = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        places = consecutive(np.bincount(owners).tolist())
        return np.where(places >= 0, np.argsort(owners, kind="stable")[places], -1)

    def by_set(self, values: Array, members: Array, covariates: Sequence[Attribute]) -> Array:
        """The `covariates`' `values` (rows, c) as one row (s, c) for each set of `members`."""
        own = gathered(values, members)
        known = np.fmin.reduce(own, axis=1)
        for number, position, place in np.argwhere(own > known[:, None])[:1].tolist():
            column = self.sheet.column(covariates[place].name)
            where = self.sheet.place(members[number, position], column)
            raise PrefnetError(f"{where}: a covariate must be the same in all the rows of a set.")
        return np.asarray(known)

    def covariate(self, name: str) -> tuple[Attribute, Array]:
        """A column (rows,) about the person or the occasion: numbers, or else a category."""
        column = self.sheet.column(name)
        texts = self.sheet.texts(column)
        filled = {text for text in texts if text.casefold() not in GAPS}
        if any(read_numeral(text)[:2] == (None, None) for text in filled):
            attribute, codes = categorised(name, [texts])
            return attribute, codes[:, 0]
        return Attribute(name, "free"), self.sheet.numbers(column, may_be_empty=True)[0]


def categorised(name: str, columns: list[list[str]]) -> tuple[Attribute, Array]:
    """Texts as codes (rows, columns), NaN for a blank. Letter case makes no new level."""
    spellings: dict[str, str] = {}
    for text in dict.fromkeys(text for column in columns for text in column if text):
        spellings.setdefault(text.casefold(), text)
    places = {key: place for place, key in enumerate(sorted(spellings))}
    codes = [[places.get(text.casefold(), np.nan) for text in column] for column in columns]
    levels = tuple(spellings[key] for key in places)
    return Attribute(name, "category", levels or ("",)), np.array(codes, dtype=float).T
