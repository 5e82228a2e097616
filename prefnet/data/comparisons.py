"""A table's choices and rankings, gathered into sets."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from prefnet.data.answers import (
    best_worst_places,
    checked_places,
    missing_places,
    of_its_set,
    read_marks,
    read_picks,
)
from prefnet.data.columns import SurveyColumns
from prefnet.data.labels import twins
from prefnet.data.layout import SurveyLayout
from prefnet.data.sets import USUAL_NONE, Sets, gathered
from solvers.checks import Array
from solvers.errors import PrefnetError, counted, quote
from solvers.reading.cells import folded


class Comparisons:
    """The choices and rankings. Making it marks the faulty rows."""

    def __init__(
        self, layout: SurveyLayout, columns: SurveyColumns, offered: Array, people: list[Any]
    ) -> None:
        self.layout, self.columns, self.offered, self.people = layout, columns, offered, people
        sheet, is_mixed = layout.sheet, len(columns.judgments) > 1
        if not layout.is_wide and not columns.set:
            raise PrefnetError(
                f"{sheet.path} has one option a row, so use --set (set=) to name the column that "
                "says which rows were offered together."
            )
        self.picks = np.zeros(offered.shape)
        self.declines = np.zeros(len(sheet), dtype=bool)
        self.ranks = np.full(offered.shape, np.nan)
        if columns.choice is not None:
            self.picks, self.declines = self._marks(columns.choice, is_mixed)
        if columns.rank is not None:
            self.ranks = np.where(offered, layout.numbers(columns.rank)[0], np.nan)
        self.members = self._members(is_mixed)
        if columns.rank is not None:
            self._check_ranks(layout.complete_columns(columns.rank), is_mixed)
        self._add_worst()
        picks = self._of_sets(self.picks)
        is_unavailable = ((picks > 0) & (self._of_sets(offered) == 0)).any(axis=1)
        unjudged = "chosen" if columns.rank is None else "ranked"
        faults = {
            "the chosen option of its set was not available.": is_unavailable & (picks == 0).any(1),
            "its set has no other option.": np.isfinite(picks).sum(axis=1) < 2,
            f"no option of its set is {unjudged}.": ~self._is_judged(self.members),
        }
        for cause, is_faulty in faults.items():
            self._mark_sets(is_faulty, cause)
        self._refuse_merged_sets()

    def _mark_sets(self, is_faulty: Array, cause: str) -> None:
        """Ids that differ only in letter case are the likeliest reason for a broken set."""
        if not is_faulty.any():
            return
        sheet = self.layout.sheet
        keys = [self.people, *(self.layout.keys(name) for name in self.columns.set)]
        alike = [twins(labels) for labels in keys]
        for row in self.members[is_faulty, 0].tolist():
            labels = zip((own[row] for own in keys), alike, strict=True)
            pair = next(((own, other[own]) for own, other in labels if own in other), None)
            hint = f" Are {quote(pair[0])} and {quote(pair[1])} the same?" if pair else ""
            sheet.mark_bad(row, None, cause + hint, is_advised=not pair)

    def _marks(self, name: str, may_be_blank: bool) -> tuple[Array, Array]:
        sheet = self.layout.sheet
        if self.layout.is_wide:
            return read_picks(self.layout, sheet.column(name), self.columns.options, may_be_blank)
        members = self.layout.sets(self.people, self.columns.set, is_checked=False)
        return read_marks(sheet, sheet.column(name), members), np.zeros(len(sheet), dtype=bool)

    def _check_ranks(self, columns: list[int], is_mixed: bool) -> None:
        sheet = self.layout.sheet
        self.ranks = checked_places(sheet, columns, self.ranks, self.members)
        is_missing = missing_places(self.ranks, self.offered, self.members)
        for row, option in [] if is_mixed else np.argwhere(is_missing).tolist():
            sheet.mark_bad(row, columns[option], "the cell is empty, and a place is missing.")

    def _add_worst(self) -> None:
        """A set with a worst option is a ranking."""
        is_worst = self.picks < 0
        if self.columns.worst is not None:
            is_worst |= self._marks(self.columns.worst, True)[0] != 0
        self.picks = self.picks.clip(0)
        if not is_worst.any():
            return
        faults = {
            "one option of its set is both best and worst.": is_worst & (self.picks > 0),
            "the worst option of its set was not available.": is_worst & ~self.offered,
        }
        for cause, is_faulty in faults.items():
            self._mark_sets(np.nansum(self._of_sets(is_faulty), axis=1) > 0, cause)
        has_both = of_its_set(is_worst, self.members) * of_its_set(self.picks, self.members) > 0
        self.ranks = np.where(has_both, best_worst_places(self.picks - is_worst), self.ranks)

    def refuse_rare_gaps(self, is_empty: Array, columns: list[int | None]) -> None:
        """A "none" is on offer in many sets. A few options without numbers are gaps."""
        if is_empty.sum() < USUAL_NONE * len(self.members):
            for row, option in np.argwhere(is_empty).tolist():
                self.layout.sheet.mark_bad(row, columns[option], "the cell is empty.")

    def _of_sets(self, values: Array) -> Array:
        """`values` (rows, options, ...) as (s, j, ...), with NaN where a set is shorter."""
        width = self.members.shape[1] * values.shape[1]
        return gathered(values, self.members).reshape(-1, width, *values.shape[2:])

    def _is_judged(self, members: Array) -> Array:
        by_row = self.picks.any(axis=1) | self.declines | np.isfinite(self.ranks).any(axis=1)
        return np.asarray((gathered(by_row, members) > 0).any(axis=1))

    def _members(self, is_mixed: bool) -> Array:
        """The rows of each set. Beside choices, a row that is only rated needs no set."""
        sheet = self.layout.sheet
        before = set(sheet.bad_rows)
        members = self.layout.sets(self.people, self.columns.set)
        if not is_mixed:
            return members
        members = members[self._is_judged(members)]
        kept = before | set(members.ravel().tolist())
        sheet.bad_rows = {row: cause for row, cause in sheet.bad_rows.items() if row in kept}
        return np.asarray(members[:, : (members >= 0).sum(axis=1).max(initial=1)])

    def _refuse_merged_sets(self) -> None:
        """Refuse sets with several firsts, if another column parts them into sets with one."""
        sheet = self.layout.sheet
        is_first = ((self.picks > 0) | (self.ranks == 1))[:, 0]
        has_several = (gathered(is_first, self.members) > 0).sum(axis=1) > 1
        if self.layout.is_wide or 2 * has_several.sum() <= len(self.members):
            return
        members = [(n, row) for n, rows in enumerate(self.members) for row in rows[rows >= 0]]
        named = {folded(name) for name in self.columns.wanted}
        for column, heading in enumerate(sheet.header):
            texts = sheet.texts(column)
            sizes = Counter((number, texts[row]) for number, row in members)
            firsts = Counter((number, texts[row]) for number, row in members if is_first[row])
            parts_them = all(size > 1 and firsts[part] == 1 for part, size in sizes.items())
            if parts_them and folded(heading) not in named:
                both = ",".join([heading, *self.columns.set])
                raise PrefnetError(
                    f"{sheet.path}: most sets have several chosen options, but just one for each "
                    f"{quote(heading)}. Name the set as {both}, or that column as group."
                )

    def rows_at_stake(self) -> list[int]:
        """The rows of the sets that have a bad row."""
        rows = self.members[np.isin(self.members, list(self.layout.sheet.bad_rows)).any(axis=1)]
        return list(rows[rows >= 0].tolist())

    def usable(self, points: Array) -> tuple[Sets, Array]:
        """The usable sets, and their rows. A set with a faulty option is left out whole."""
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
        if lone := self.members[is_sound & ~is_usable, 0].tolist():
            sheet = self.layout.sheet
            sheet.note(counted("Sets left out, with one option on offer", sheet.lines(lone)))
        return sets.only(is_usable), self.members[is_usable]
