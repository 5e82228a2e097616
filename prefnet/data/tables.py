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
from prefnet.data.sets import Sets, gathered
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote
from solvers.reading.cells import folded
from solvers.reading.numerals import read_numeral
from solvers.reading.sheet import Sheet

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


class Table(NamedTuple):
    """What a table says."""

    attributes: tuple[Attribute, ...]
    covariates: tuple[Attribute, ...]
    sets: Sets
    labels: list[Any] | None  # of each set's person, if there is a group column
    roles: Roles


def read_table(sheet: Sheet, columns: Columns, skip_bad_rows: bool = False) -> Table:
    layout = Layout(sheet, [attribute.name for attribute in columns.attributes])
    offered = layout.offered(columns.available, columns.wanted)
    attributes, points = layout.points(columns.attributes, offered)
    people, is_mixed = layout.keys(columns.group), len(columns.judgments) > 1
    read = [layout.covariate(name) for name in columns.covariates]
    covariates = tuple(attribute for attribute, _ in read)
    known = np.reshape([values for _, values in read], (len(read), len(sheet))).T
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
    raters = np.nonzero(is_rated)[0]
    judged = Sets.rated(points[is_rated], ratings[is_rated])._replace(covariates=known[raters])
    if sets:
        compared, members = sets.usable(points)
        compared = compared._replace(covariates=layout.by_set(known, members, covariates))
        judged = Sets.joined([compared, judged])
        raters = np.r_[members[:, 0], raters]
    if not len(raters):
        raise PrefnetError(f"{sheet.path} has no judgment that can be used.")
    labels = [people[row] for row in raters] if columns.group else None
    roles = Roles(tuple(columns.set), columns.group, columns.available)
    return Table(tuple(attributes), covariates, judged, labels, roles)


def _judged(layout: Layout, name: str, is_needed: Array) -> Array:
    values = layout.numbers(name)
    for row, option in np.argwhere(np.isnan(values) & is_needed).tolist():
        layout.sheet.mark_bad(row, layout.columns(name)[option], "the cell is empty.")
    return values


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
        picks = self._of_sets(self.picks)
        is_unavailable = ((picks > 0) & (self._of_sets(offered) == 0)).any(axis=1)
        faults = {
            "the chosen option of its set was not available.": is_unavailable & (picks == 0).any(1),
            "its set has no other option.": np.isfinite(picks).sum(axis=1) < 2,
            "no option of its set is chosen.": ~self._is_judged(self.members),
        }
        for cause, is_faulty in faults.items():
            for row in self.members[is_faulty, 0].tolist():
                sheet.mark_bad(row, None, cause)
        self._refuse_merged_sets()

    def refuse_rare_gaps(self, is_empty: Array, column: list[int]) -> None:
        """A "none" is on offer in many sets. A few options without numbers are gaps."""
        if is_empty.sum() < _USUAL_NONE * len(self.members):
            for row, option in np.argwhere(is_empty).tolist():
                self.layout.sheet.mark_bad(row, column[option], "the cell is empty.")

    def _of_sets(self, values: Array) -> Array:
        """`values` (rows, options, ...) as (s, j, ...), with NaN where a set is shorter."""
        width = self.members.shape[1] * values.shape[1]
        return gathered(values, self.members).reshape(-1, width, *values.shape[2:])

    def _is_judged(self, members: Array) -> Array:
        by_row = self.picks.any(axis=1) | self.declines | np.isfinite(self.ranks).any(axis=1)
        return np.asarray((gathered(by_row, members) > 0).any(axis=1))

    def _members(self, is_mixed: bool) -> Array:
        """Beside choices, a row that is only rated needs no set."""
        sheet = self.layout.sheet
        before = set(sheet.bad_rows)
        members = self.layout.sets(self.people, self.columns.set)
        if not is_mixed:
            return members
        members = members[self._is_judged(members)]
        kept = before | set(members.ravel().tolist())
        sheet.bad_rows = {row: cause for row, cause in sheet.bad_rows.items() if row in kept}
        return np.asarray(members[:, : (members >= 0).sum(axis=1).max(initial=1)])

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
        sheet = self.layout.sheet
        is_first = ((self.picks > 0) | (self.ranks == 1))[:, 0]
        has_several = (gathered(is_first, self.members) > 0).sum(axis=1) > 1
        if self.layout.is_wide or 2 * has_several.sum() <= len(self.members):
            return
        members = [rows[rows >= 0].tolist() for rows in self.members]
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

    def usable(self, points: Array) -> tuple[Sets, Array]:
        """The sets, and their rows. One with a faulty option goes, or its choice would be false."""
        ranks = self._of_sets(np.where(self.offered, self.ranks, np.nan))
        # A choice beside a ranking of the same set says nothing more.
        is_ranking = np.asarray(np.isfinite(ranks).any(axis=1))
        places = 1 - self._of_sets(self.picks)
        places[is_ranking] = np.nan_to_num(ranks[is_ranking], nan=np.inf)
        places[self._of_sets(self.offered) != 1] = np.nan
        sets = Sets.compared(self._of_sets(points), places, False)._replace(is_ranking=is_ranking)
        if self.declines.any():
            sets = sets.widened(places.shape[1] + 1)
            sets.places[~is_ranking, -1] = 1.0 - self.declines[self.members[~is_ranking, 0]]
        is_sound = ~np.isin(self.members, list(self.layout.sheet.bad_rows)).any(axis=1)
        is_usable = is_sound & (sets.available.sum(axis=1) > 1)
        return sets.only(is_usable), self.members[is_usable]


def _suffix_in(text: str) -> str:
    """The "2" of "choice2" or "2.0", and the "b" of "option B"."""
    if (value := read_numeral(text).with_point) is not None:
        return f"{value:g}"
    number = re.fullmatch(r"[^\d-]*(\d+)(?:,0+)?", text)
    return number[1] if number else re.split(r"[ _.]", text)[-1]
