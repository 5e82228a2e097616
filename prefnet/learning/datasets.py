"""Preference data from tables, long (one option a row) or wide (price1, price2, …)."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from prefnet.learning.preference_model import PreferenceModel
from prefnet.learning.preferences import Preferences
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote
from solvers.reading.numerals import read_numeral
from solvers.reading.sheet import Sheet, folded

_PICKED = dict.fromkeys(("1", "1.0", "yes", "y", "true", "x"), 1.0) | dict.fromkeys(
    ("0", "0.0", "no", "n", "false", ""), 0.0
)
_TIES = ("tie", "equal", "=", "indifferent", "no preference")


class Layout:
    """Where each option's values are. A long table has one option a row, with the suffix ""."""

    def __init__(self, sheet: Sheet, names: Sequence[str]) -> None:
        self.sheet = sheet
        self.suffixes = [""]
        found = [self._suffixed(name) for name in names]
        if not all(folded(name) in map(folded, sheet.header) for name in names):
            shared = set.intersection(*map(set, found))
            # With too few in common, all of them lead to the message about the missing column.
            suffixes = shared if len(shared) > 1 else set().union(*found)
            self.suffixes = (
                sorted(suffixes, key=lambda s: (len(s), s)) if len(suffixes) > 1 else [""]
            )
        # (rows, options, k)
        self.points = np.stack([self.numbers(name) for name in names], axis=-1)

    def _suffixed(self, name: str) -> dict[str, int]:
        pattern = re.compile(rf"{re.escape(folded(name))}(?:[ _.]?(\d+)|[ _.](\w+)|([a-z]))")
        matches = (pattern.fullmatch(folded(heading)) for heading in self.sheet.header)
        return {match[match.lastindex or 0]: i for i, match in enumerate(matches) if match}

    def numbers(self, name: str) -> Array:
        """The values (rows, options) of the column, or the columns, called `name`."""
        known = self._suffixed(name)
        columns = [known[s] if s in known else self.sheet.column(name + s) for s in self.suffixes]
        return np.column_stack([self.sheet.numbers(column)[0] for column in columns])


@dataclass(frozen=True)
class Columns:
    """The columns' names. Exactly one of `rating`, `choice` and `rank` holds the judgments."""

    maximize: Sequence[str]
    minimize: Sequence[str]
    rating: str | None = None
    choice: str | None = None
    rank: str | None = None
    set: str | None = None  # in a long table, which rows were offered together
    group: str | None = None

    def __post_init__(self) -> None:
        if not self.objectives:
            raise PrefnetError("Name the columns to learn from with --maximize and --minimize.")
        if sum(name is not None for name in (self.rating, self.choice, self.rank)) != 1:
            raise PrefnetError(
                "Name the judgments' column with one of --rating, --choice and --rank."
            )

    @property
    def objectives(self) -> list[str]:
        return [*self.maximize, *self.minimize]

    @property
    def wanted(self) -> list[str]:
        others = (self.rating, self.choice, self.rank, self.set, self.group)
        return self.objectives + [name for name in others if name]


def read_preferences(sheet: Sheet, columns: Columns, skip_bad_rows: bool = False) -> Preferences:
    layout, names = Layout(sheet, columns.objectives), columns.objectives
    sense = ["max"] * len(columns.maximize) + ["min"] * len(columns.minimize)
    is_wide = len(layout.suffixes) > 1
    people = _keys(sheet, columns.group)
    if columns.choice is None:
        judged = layout.numbers(columns.rating or columns.rank or "")
    else:
        judged = _picks(sheet, sheet.column(columns.choice), layout.suffixes)
    if columns.rating is None and not is_wide and columns.set is None:
        raise PrefnetError(
            f"{sheet.path} has one option a row, so use --set to name the column that says which "
            "rows were offered together."
        )
    offers = _keys(sheet, None if is_wide else columns.set)
    rows = sheet.good_rows(skip_bad_rows)
    if columns.rating is not None:
        group = np.repeat(np.array(people)[rows], len(layout.suffixes)) if columns.group else None
        points = layout.points[rows].reshape(-1, len(names))
        return Preferences.ratings(points, judged[rows].ravel(), sense, group, names=names)
    together = defaultdict(list)
    for row in range(len(sheet.rows)):
        together[people[row], row if is_wide else offers[row]].append(row)
    for members in together.values():
        if not is_wide and len(members) < 2:
            sheet.mark_bad(members[0], None, "its set has no other option.")
        elif columns.choice is not None and not judged[members].any():
            sheet.mark_bad(members[0], None, "no option of its set is chosen.")
    sheet.good_rows(skip_bad_rows)
    # A set with a faulty option goes as a whole, or a choice would be misreported.
    sets = [members for members in together.values() if not sheet.bad_rows.keys() & members]
    options = [layout.points[members].reshape(-1, len(names)) for members in sets]
    owners = [people[members[0]] for members in sets] if columns.group else None
    if columns.rank is not None:
        ranks = [judged[members].ravel() for members in sets]
        return Preferences.rankings(options, sense, owners, ranks=ranks, names=names)
    chosen = [np.flatnonzero(judged[members]) for members in sets]
    return Preferences.choices(options, chosen, sense, owners, names=names)


def with_predictions(
    sheet: Sheet, model: PreferenceModel, group: str | None, spread: bool, skip_bad_rows: bool
) -> list[list[Any]]:
    """The table's header and rows, with a prediction, and perhaps a spread, for each option."""
    layout = Layout(sheet, [objective.name for objective in model.objectives])
    people = np.array(_keys(sheet, group))
    rows = sheet.good_rows(skip_bad_rows)
    added: dict[str, Array] = {}
    for option, suffix in enumerate(layout.suffixes):
        arguments = (layout.points[rows, option], people[rows] if group else None)
        if spread:
            both = model.predict(*arguments, spread=True)
            added[f"prediction{suffix}"], added[f"spread{suffix}"] = both
        else:
            added[f"prediction{suffix}"] = model.predict(*arguments)
    given = np.array([sheet.texts(column) for column in range(len(sheet.header))], dtype=object).T
    values = np.column_stack(list(added.values())).tolist()
    return [[*sheet.header, *added], *([*given[r], *v] for r, v in zip(rows, values, strict=True))]


def _keys(sheet: Sheet, name: str | None) -> list[str]:
    return (
        [""] * len(sheet.rows) if name is None else sheet.texts(sheet.column(name), required=True)
    )


def _picks(sheet: Sheet, column: int, suffixes: list[str]) -> Array:
    """1 for each chosen option and 0 for the others, (rows, options)."""
    picks = np.zeros((len(sheet.rows), len(suffixes)))
    for row, text in enumerate(map(folded, sheet.texts(column))):
        if len(suffixes) == 1 and text in _PICKED:
            picks[row] = _PICKED[text]
        elif len(suffixes) > 1 and text in _TIES:
            picks[row] = 1
        elif len(suffixes) > 1 and (suffix := _suffix_in(text)) in suffixes:
            picks[row, suffixes.index(suffix)] = 1
        else:
            expected = listing([*suffixes, "tie"] if len(suffixes) > 1 else ["1", "0"])
            sheet.mark_bad(row, column, f"{quote(text)} is not a choice; expected {expected}.")
    return picks


def _suffix_in(text: str) -> str:
    """The "2" of "choice2" or "2.0", and the "b" of "option B"."""
    if (value := read_numeral(text).with_point) is not None:
        return f"{value:g}"
    number = re.fullmatch(r"[^\d-]*(\d+)(?:,0+)?", text)
    return number[1] if number else re.split(r"[ _.]", text)[-1]
