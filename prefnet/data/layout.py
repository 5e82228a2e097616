"""Options in a table: long, with one a row, or wide (price1, price2, …)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from prefnet.data.attributes import Attribute, is_outside
from prefnet.data.availability import read_offered
from prefnet.data.headings import OPTION, Headings
from prefnet.data.labels import level_key, unified
from prefnet.data.roles import MissingAttribute
from prefnet.data.sets import consecutive, gathered
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.reading.cells import GAPS, folded
from solvers.reading.numerals import read_numeral
from solvers.reading.units import factor_between

_LEAST_LACKING = 10  # options of one kind, all blank in an attribute, for that to be no accident
_LACKED = "(none)"  # the level of a category that an option lacks


class OptionAttributes(NamedTuple):
    attributes: list[Attribute]  # with the levels and units found
    points: Array  # (rows, options, k)
    offered: Array  # (rows, options)
    lacks: list[MissingAttribute]
    flags: list[int]  # the columns that said what was on offer


class SurveyLayout(Headings):
    """Arrays are (rows, options, ...). A long table has one option a row, whose name is ""."""

    def numbers(self, name: str) -> tuple[Array, str]:
        """The values, NaN where a cell is empty or an option has no column, and their unit."""
        values = np.full((len(self.sheet), len(self.options)), np.nan)
        units: dict[int, str] = {}
        for option, column in enumerate(self.columns(name)):
            if column is None:
                continue
            values[:, option], unit = self.sheet.numbers(column, may_be_empty=True)
            if np.nan_to_num(values[:, option]).any():  # zero is the same in any unit
                units[option] = unit
        common = next(filter(None, units.values()), "")
        is_money = read_numeral(f"1 {common}").unit not in ("", "%")  # often written just once
        for option, unit in units.items():
            factor = factor_between(unit or common if is_money else unit, common)
            if factor is None:
                own = self.sheet.header[self.columns(name)[option] or 0]
                raise PrefnetError(
                    f"{self.sheet.path}: {quote(own)} is in {quote(unit) if unit else 'no unit'}, "
                    f"and other options' {quote(name)} in {quote(common)}."
                )
            values[:, option] *= factor
        return values, common

    def complete_columns(self, name: str) -> list[int]:
        """Each option's column for `name`. An option that has none is an error."""
        pairs = zip(self.options, self.columns(name), strict=True)
        return [self.sheet.column(self.title(name, o)) if c is None else c for o, c in pairs]

    def _attribute(self, wanted: Attribute) -> tuple[Attribute, Array]:
        name = wanted.name
        if wanted.kind != "category":
            values, unit = self.numbers(name)
            return Attribute(name, wanted.kind, unit=unit), values
        if self.is_wide and folded(name) == OPTION and not self.of(name):
            return Attribute(name, "category", tuple(self.options)), self._positions()
        lacked = [_LACKED] * len(self.sheet)
        texts = [lacked if c is None else self.sheet.texts(c) for c in self.columns(name)]
        return categorised(name, texts)

    def _positions(self) -> Array:
        return np.tile(np.arange(len(self.options), dtype=float), (len(self.sheet), 1))

    def describe(
        self,
        wanted: Sequence[Attribute],
        flags: list[int | None],
        lacks: Sequence[MissingAttribute] | None,
    ) -> OptionAttributes:
        """The options. Gaps mark their rows as bad, unless they are among the `lacks`.

        With None for those, they are looked for. An option without numbers is "none of these".
        """
        read = [self._attribute(attribute) for attribute in wanted]
        attributes = [attribute for attribute, _ in read]
        points = np.stack([values for _, values in read], axis=-1)
        is_blank = is_outside(points, attributes)
        offered = read_offered(self.sheet, flags, is_blank & self.is_wide)
        is_real = offered & ~is_blank
        kinds = [own for own in read if own[0].levels]
        if self.is_wide:
            kinds.insert(0, (Attribute(OPTION, "category", tuple(self.options)), self._positions()))
        found = []
        for place, attribute in enumerate(attributes):
            if not attribute.levels:
                found += self._fill(attribute.name, points[..., place], is_real, kinds, lacks)
        for row, option, place in np.argwhere(np.isnan(points) & is_real[..., None]).tolist():
            name = wanted[place].name
            column = self.columns(name)[option]
            if column is None:
                column = self.sheet.column(self.title(name, self.options[option]))
            self.sheet.mark_bad(row, column, "the cell is empty.")
        flagged = [column for column in flags if column is not None]
        return OptionAttributes(attributes, points, offered, found, flagged)

    def _fill(
        self,
        name: str,
        values: Array,
        is_real: Array,
        kinds: list[tuple[Attribute, Array]],
        known: Sequence[MissingAttribute] | None,
    ) -> list[MissingAttribute]:
        """Put 0 in `values` for each kind of option that has no such number."""
        found = []
        absent = [o for o, c in zip(self.options, self.columns(name), strict=True) if c is None]
        for category, codes in kinds:
            gaps = np.isnan(values) & is_real & np.isfinite(codes)
            for code in np.unique(codes[gaps]).astype(int).tolist():
                lack = MissingAttribute(name, category.name, level_key(category.levels[code]))
                is_such = is_real & (codes == code)
                has_no_column = category.name == OPTION and lack.level in absent
                is_evident = is_such.sum() >= _LEAST_LACKING and gaps[is_such].all()
                if (has_no_column or is_evident) if known is None else lack in known:
                    values[is_such & gaps] = 0
                    found.append(lack)
        return found

    def keys(self, name: str | None) -> list[Any]:
        if name is None:
            return [""] * len(self.sheet)
        return unified(self.sheet.keys(self.sheet.column(name)))

    def sets(
        self, people: Sequence[Any], names: Sequence[str], *, is_checked: bool = True
    ) -> Array:
        """The rows (s, longest) of each set, filled up with -1. In a wide table each row is one.

        If it `is_checked`, rows without a set are marked as bad.
        """
        if self.is_wide:
            return np.arange(len(self.sheet))[:, None]
        sheet, numbers = self.sheet, dict[Any, int]()
        read = self.keys if is_checked else lambda name: unified(sheet.texts(sheet.column(name)))
        keys = zip(people, *map(read, names), strict=True)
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
        spellings.setdefault(level_key(text), text)
    places = {key: place for place, key in enumerate(sorted(spellings))}
    code_of = {text: places.get(level_key(text), np.nan) for text in set().union(*columns)}
    codes = [[code_of[text] for text in column] for column in columns]
    levels = tuple(spellings[key] for key in places)
    return Attribute(name, "category", levels or ("",)), np.array(codes, dtype=float).T
