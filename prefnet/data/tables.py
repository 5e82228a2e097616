"""People's judgments, from the columns of a table or a frame."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from prefnet.data.attributes import Attribute, is_outside
from prefnet.data.layout import YES_OR_NO, Layout, Roles
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote
from solvers.reading.numerals import read_numeral
from solvers.reading.sheet import Sheet, folded

_TIES = ("tie", "equal", "=", "indifferent", "no preference")
_NONE = ("none", "neither", "no choice", "none of these", "opt out", "opt-out")
_USUAL_NONE = 0.25  # the least share of sets that offer it


@dataclass(frozen=True)
class Columns:
    """The columns' names. Each of `rating`, `choice` and `rank` may hold judgments."""

    maximize: Sequence[str]
    minimize: Sequence[str]
    rating: str | None = None
    choice: str | None = None
    rank: str | None = None
    set: Sequence[str] = ()  # in a long table, which rows were offered together
    group: str | None = None
    free: Sequence[str] = ()
    categories: Sequence[str] = ()
    covariates: Sequence[str] = ()
    available: str | None = None

    def __post_init__(self) -> None:
        if not self.attributes:
            raise PrefnetError(
                "Name the columns to learn from, as maximize, minimize, free or categories."
            )
        if not self.judgments:
            raise PrefnetError("Name the judgments' column as rating, choice or rank.")
        if self.covariates and self.group is None:
            raise PrefnetError("Covariates describe people, so name the people's column as group.")
        names = [*(a.name for a in self.attributes), *self.judgments, *self.covariates]
        for name in (name for name, count in Counter(map(folded, names)).items() if count > 1):
            raise PrefnetError(f"The column {quote(name)} is named twice.")

    @property
    def attributes(self) -> list[Attribute]:
        kinds: dict[Literal["max", "min", "free", "category"], Sequence[str]] = {
            "max": self.maximize,
            "min": self.minimize,
            "free": self.free,
            "category": self.categories,
        }
        return [Attribute(name, kind) for kind, names in kinds.items() for name in names]

    @property
    def judgments(self) -> list[str]:
        return [name for name in (self.rating, self.choice, self.rank) if name is not None]

    @property
    def wanted(self) -> list[str]:
        others = (*self.judgments, *self.set, self.group, *self.covariates, self.available)
        return [attribute.name for attribute in self.attributes] + [n for n in others if n]


class Order(NamedTuple):
    """One set: its options (j, k), and their places (j,), lower being better."""

    options: Array
    places: Array
    is_ranking: bool
    person: Any


class Table(NamedTuple):
    """What a table says. People are None without a group column."""

    attributes: list[Attribute]
    orders: list[Order]
    rated: Array  # (r, k)
    ratings: Array
    raters: list[Any] | None
    covariates: list[Attribute]
    backgrounds: dict[Any, Array]  # each person's covariates (c,)
    roles: Roles


def read_table(sheet: Sheet, columns: Columns, skip_bad_rows: bool = False) -> Table:
    layout = Layout(sheet, [attribute.name for attribute in columns.attributes])
    offered = layout.offered(columns.available, columns.wanted)
    attributes, points = layout.points(columns.attributes, offered)
    people, is_mixed = layout.keys(columns.group), len(columns.judgments) > 1
    covariates, backgrounds = _backgrounds(layout, columns.covariates, people)
    ratings = np.full(offered.shape, np.nan)
    is_empty = offered & is_outside(points.reshape(offered.size, -1), attributes).reshape(
        offered.shape
    )
    if columns.rating is not None:
        ratings = _judged(layout, columns.rating, offered & (not is_mixed))
        # A rated row without any numbers is a gap, since nobody rates "none of these".
        for row, option in np.argwhere(is_empty & np.isfinite(ratings)).tolist():
            sheet.mark_bad(row, layout.columns(attributes[0].name)[option], "the cell is empty.")
    has_sets = columns.choice is not None or columns.rank is not None
    sets = _Sets(layout, columns, offered, people) if has_sets else None
    if sets and is_empty.any():
        sets.refuse_rare_gaps(is_empty, layout.columns(attributes[0].name))
    rows = sheet.good_rows(skip_bad_rows)
    is_rated = np.isfinite(ratings) & offered & np.isin(np.arange(len(sheet)), rows)[:, None]
    raters = [people[row] for row in np.nonzero(is_rated)[0]] if columns.group else None
    orders = sets.orders(points) if sets else []
    if not orders and not is_rated.any():
        raise PrefnetError(f"{sheet.path} has no judgment that can be used.")
    roles = Roles(tuple(columns.set), columns.group, columns.available)
    return Table(
        attributes,
        orders,
        points[is_rated],
        ratings[is_rated],
        raters,
        covariates,
        backgrounds,
        roles,
    )


def _judged(layout: Layout, name: str, is_needed: Array) -> Array:
    values = layout.numbers(name)
    for row, option in np.argwhere(np.isnan(values) & is_needed).tolist():
        layout.sheet.mark_bad(row, layout.columns(name)[option], "the cell is empty.")
    return values


def _backgrounds(
    layout: Layout, names: Sequence[str], people: list[Any]
) -> tuple[list[Attribute], dict[Any, Array]]:
    if not names:
        return [], {}
    attributes, columns = zip(*map(layout.covariate, names), strict=True)
    values, backgrounds = np.column_stack(columns), dict[Any, Array]()
    for row, person in enumerate(people):
        known = backgrounds.setdefault(person, values[row].copy())
        np.copyto(known, values[row], where=np.isnan(known))
        for place in np.flatnonzero(np.abs(known - values[row]) > 0).tolist():
            where = layout.sheet.place(row, layout.sheet.column(names[place]))
            raise PrefnetError(f"{where}: a covariate must be the same in all of a person's rows.")
    return list(attributes), backgrounds


class _Sets:
    """The choices and rankings. Making it marks the faulty rows."""

    def __init__(self, layout: Layout, columns: Columns, offered: Array, people: list[Any]) -> None:
        self.layout, self.columns, self.offered, self.people = layout, columns, offered, people
        sheet, is_mixed = layout.sheet, len(columns.judgments) > 1
        if not layout.is_wide and not columns.set:
            raise PrefnetError(
                f"{sheet.path} has one option a row, so use --set (set=) to name the column that "
                "says which rows were offered together."
            )
        self.picks, self.declines = np.zeros(offered.shape), np.zeros(len(sheet), dtype=bool)
        self.ranks = np.full(offered.shape, np.nan)
        if columns.choice is not None:
            self._read_picks(sheet.column(columns.choice), is_mixed)
        if columns.rank is not None:
            self.ranks = _judged(layout, columns.rank, offered & (not is_mixed))
        self.members = self._members(is_mixed)
        for rows in self.members:
            if (self.picks[rows] * ~offered[rows]).any() and not self.picks[rows].all():
                sheet.mark_bad(rows[0], None, "the chosen option of its set was not available.")
            elif not layout.is_wide and len(rows) < 2:
                sheet.mark_bad(rows[0], None, "its set has no other option.")
            elif not (self._is_judged(rows) or is_mixed):
                sheet.mark_bad(rows[0], None, "no option of its set is chosen.")
        self._refuse_merged_sets()

    def refuse_rare_gaps(self, is_empty: Array, column: list[int]) -> None:
        """A "none" is on offer in many sets. A few options without numbers are gaps."""
        if is_empty.sum() < _USUAL_NONE * len(self.members):
            for row, option in np.argwhere(is_empty).tolist():
                self.layout.sheet.mark_bad(row, column[option], "the cell is empty.")

    def _is_judged(self, rows: list[int]) -> bool:
        is_picked = self.picks[rows].any() or self.declines[rows].any()
        return bool(is_picked or np.isfinite(self.ranks[rows]).any())

    def _members(self, is_mixed: bool) -> list[list[int]]:
        """Beside choices, a row that is only rated needs no set."""
        sheet, before = self.layout.sheet, dict(self.layout.sheet.bad_rows)
        members = self.layout.sets(self.people, self.columns.set)
        if not is_mixed:
            return members
        members = [rows for rows in members if self._is_judged(rows)]
        used = {row for rows in members for row in rows}
        sheet.bad_rows = {r: why for r, why in sheet.bad_rows.items() if r in used or r in before}
        return members

    def _read_picks(self, column: int, may_be_blank: bool) -> None:
        sheet, suffixes = self.layout.sheet, self.layout.suffixes
        for row, text in enumerate(map(folded, sheet.texts(column))):
            if not self.layout.is_wide and text in YES_OR_NO:
                self.picks[row] = YES_OR_NO[text]
            elif self.layout.is_wide and text in _TIES:
                self.picks[row] = 1
            elif self.layout.is_wide and (suffix := _suffix_in(text)) in suffixes:
                self.picks[row, suffixes.index(suffix)] = 1
            elif self.layout.is_wide and text in _NONE:
                self.declines[row] = True
            elif text or not may_be_blank:
                expected = [*suffixes, "tie", "none"] if self.layout.is_wide else ["1", "0"]
                cause = f"{quote(text)} is not a choice; expected {listing(expected)}."
                sheet.mark_bad(row, column, cause)

    def _refuse_merged_sets(self) -> None:
        """Several firsts in most sets are no ties if another column parts them into single ones."""
        sheet, members = self.layout.sheet, self.members
        is_first = ((self.picks > 0) | (self.ranks == 1))[:, 0]
        if self.layout.is_wide or 2 * sum(is_first[rows].sum() > 1 for rows in members) <= len(
            members
        ):
            return
        named = {folded(name) for name in self.columns.wanted}
        for column, heading in enumerate(sheet.header):
            texts = sheet.texts(column)
            parts = [
                (number, texts[row], row) for number, rows in enumerate(members) for row in rows
            ]
            sizes, firsts = (
                Counter(p[:2] for p in parts),
                Counter(p[:2] for p in parts if is_first[p[2]]),
            )
            if folded(heading) not in named and all(
                n > 1 and firsts[p] == 1 for p, n in sizes.items()
            ):
                both = ",".join([heading, *self.columns.set])
                raise PrefnetError(
                    f"{sheet.path}: most sets have several chosen options, but just one for each "
                    f"{quote(heading)}. Name the set as {both}, or that column as group."
                )

    def orders(self, points: Array) -> list[Order]:
        """A set with a faulty option goes as a whole, or a choice would be misreported."""
        bad_rows, found = self.layout.sheet.bad_rows.keys(), []
        for rows in self.members:
            if not bad_rows.isdisjoint(rows):
                continue
            offered, person = (
                self.offered[rows],
                self.people[rows[0]] if self.columns.group else None,
            )
            options, picks, ranks = (
                part[rows][offered] for part in (points, self.picks, self.ranks)
            )
            # A choice beside a ranking of the same set says nothing more.
            is_ranking = bool(np.isfinite(ranks).any())
            places = np.nan_to_num(ranks, nan=np.inf) if is_ranking else 1 - picks
            if self.declines.any() and not is_ranking:
                options = np.r_[options, np.nan * points[0, :1]]
                places = np.r_[places, 1.0 - self.declines[rows[0]]]
            if len(options) > 1:
                found.append(Order(options, places, is_ranking, person))
        return found


def _suffix_in(text: str) -> str:
    """The "2" of "choice2" or "2.0", and the "b" of "option B"."""
    if (value := read_numeral(text).with_point) is not None:
        return f"{value:g}"
    number = re.fullmatch(r"[^\d-]*(\d+)(?:,0+)?", text)
    return number[1] if number else re.split(r"[ _.]", text)[-1]
