"""All rows of a table in order, why each lost to the result, and how sure that is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from solvers import display
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.problem import Problem
from solvers.search.ranges import Ranges
from solvers.statements.table import Table
from solvers.subproblems.solutions import Solution

_NAMED = 2  # columns on either side of a reason
_SURE = 0.95  # a sample of members cannot show a chance beyond this


class Place(NamedTuple):
    place: int  # from 1
    label: str
    score: int | None  # 100 for the best row, and 0 for the worst on the front, or worse
    reason: str  # why it is behind the result
    certainty: str  # of that


@dataclass(frozen=True, eq=False)
class RowRanking:
    """`rows` is a method's `RowWorths` as plain data.

    Without it, the rows that the person liked come first, and then those nearest to the result.
    """

    problem: Problem
    ranges: Ranges
    result: Solution
    learned: dict[str, Any]
    rows: dict[str, Any] | None
    history: History
    solutions: Sequence[Solution]

    @cached_property
    def table(self) -> Table:
        assert self.problem.table is not None
        return self.problem.table

    @cached_property
    def winner(self) -> int:
        return int(self.table.positions(self.result.x))

    def _positions(self, solutions: Sequence[int]) -> Array:
        return self.table.positions(np.reshape([self.solutions[i].x for i in solutions], (-1, 1)))

    @cached_property
    def _leads(self) -> Array:
        """How much better than the result each row is (rows, k), as shares of the ranges."""
        span = np.abs(self.ranges.ideal - self.ranges.nadir)
        span = np.where(span > 0, span, np.ptp(self.table.points, axis=0))
        gains = self.problem.signs * (self.table.points - self.result.z)
        return np.asarray(gains / np.where(span > 0, span, 1))

    @cached_property
    def _breaks(self) -> Array:
        """Which limits each row breaks, (rows, k)."""
        floors = self.history.floors(self.problem.objectives)
        return self.problem.breaks(self.table.points, self.table.x, floors)

    @cached_property
    def _is_rejected(self) -> Array:
        return np.isin(range(len(self._leads)), self._positions(sorted(self.history.rejected)))

    @cached_property
    def is_ruled_out(self) -> Array:
        return np.asarray(self._is_rejected | self._breaks.any(axis=1))

    @cached_property
    def order(self) -> Array:
        """The rows' positions, best first. Those that the person ruled out come last."""
        if self.rows:
            merits = np.array(self.rows["worths"], dtype=float)
        else:
            merits = self._leads.min(axis=1).clip(max=0)
            merits[self._positions(self.history.liked)] = np.arange(len(self.history.liked), 0, -1)
        is_other = np.arange(len(merits)) != self.winner
        return np.lexsort((-self._leads.sum(axis=1), -merits, self.is_ruled_out, is_other))

    @property
    def labels(self) -> list[str]:
        return [self.table.label(x) for x in self.table.x[self.order]]

    def place_of(self, x: Array) -> int:
        return int(np.flatnonzero(self.order == self.table.positions(x))[0]) + 1

    @cached_property
    def shares(self) -> Array | None:
        """Each row's worth (rows,), from 0 for the worst on the front to 1 for the best.

        Far below the front, a network's values fall without bound, and make no scale.
        """
        if not self.rows:
            return None
        worths = np.array(self.rows["worths"], dtype=float)
        span = worths.max() - worths[self.table.front(self.problem.signs)].min()
        return np.asarray(1 - (worths.max() - worths) / (span or 1e-9))

    def places(self, most: int | None = None) -> Iterator[Place]:
        for place, row in enumerate(self.order[:most].tolist(), 1):
            x = self.table.x[row]
            score = None if self.shares is None else round(100 * max(0, self.shares[row]))
            yield Place(place, self.table.label(x), score, *self._verdict(row))

    def _verdict(self, row: int) -> tuple[str, str]:
        if row == self.winner:
            return "", ""
        if self._is_rejected[row]:
            return "You turned it down.", ""
        for column in np.flatnonzero(self._breaks[row]):
            verb = "may break" if self.table.is_blank[row, column] else "breaks"
            limit = self.history.limits[self.problem.objectives[column].name]
            return f"It {verb} your limit of {limit}.", ""
        if np.array_equal(self.table.known(row), self.table.known(self.winner), equal_nan=True):
            return "It is the same in every column that counts.", ""
        reason = f"{self._precedence(row)} {self._reason(row)}".strip()
        return reason, _percent(self.rows["behind"][row]) if self.rows else ""

    def _precedence(self, row: int) -> str:
        """Why the result stands above this row, if that has the higher score."""
        shares = self.shares
        if shares is None or round(100 * shares[row]) <= round(100 * shares[self.winner]):
            return ""
        label = self.table.label(self.result.x)
        if self.history.accepted is not None:
            return f"It scores higher, but you chose {label}."
        if row in self._positions(self.history.shown):
            return f"It scores higher, but your own answers put {label} first."
        return "It scores higher, but you have not seen it."

    def _reason(self, row: int) -> str:
        """The columns in which it loses most, and those in which it gains most."""
        described = self.problem.criteria
        own, winner = self.table.known(np.array([row, self.winner]))
        effects = np.nan_to_num(np.r_[self._weights * self._leads[row], self.trait_effects(row)])
        effects[np.isnan(own - winner) | (own == winner)] = 0
        order = np.argsort(effects, kind="stable")

        def compared(columns: Array) -> str:
            named = []
            for i in columns[:_NAMED]:
                mine, theirs = (described[i].text(values[i]) for values in (own, winner))
                named.append(f"{described[i].title} ({mine} against {theirs})")
            return display.joined(named)

        unknown = [described[i].name for i in np.flatnonzero(np.isnan(own - winner))]
        parts = {
            "Behind in": compared(order[effects[order] < 0]),
            "Ahead in": compared(order[effects[order] > 0][::-1]),
            "Unknown:": display.joined(unknown),
        }
        return " ".join(f"{start} {columns}." for start, columns in parts.items() if columns)

    @cached_property
    def _weights(self) -> Array:
        """What each objective's range is worth near the result (k,), as a share of the scale."""
        shares = {own["objective"]: own["value"] for own in self.learned.get("importances", ())}
        weights = np.array([shares.get(o.name, 0.0) + 1e-6 for o in self.problem.objectives])
        return np.asarray(weights / (1 + sum(np.ptp(worths) for _, worths in self._tastes)))

    @cached_property
    def _tastes(self) -> list[tuple[Array, Array]]:
        """For each trait, some of its values and their worths."""
        found = []
        for trait in self.table.traits:
            own = [t for t in self.learned.get("tastes", ()) if t["trait"] == trait.name]
            values = range(len(own)) if trait.levels else [taste["level"] for taste in own]
            worths = [taste["value"] for taste in own]
            found.append((np.array(values or [0]), np.array(worths or [0])))
        return found

    def trait_effects(self, row: int) -> list[float]:
        """What each trait of the row at that position is worth, beside the result's."""
        values = self.table.known(row)[len(self.problem.objectives) :]
        return [float(np.interp(v, *taste)) for v, taste in zip(values, self._tastes, strict=True)]

    def confidence(self) -> list[str]:
        """How likely the result is to be the best row, in a sentence; or nothing."""
        if not self.rows or len(self.table.points) < 2:
            return []
        chances = np.array(self.rows["best"], dtype=float)
        own = chances[self.winner]
        chances[self.winner] = 0
        rival = int(chances.argmax())
        label = self.table.label(self.result.x)
        sentence = f"The chance that {label} is the best of all rows for you is {_percent(own)}."
        if chances[rival] > 1 - _SURE:
            other = self.table.label(self.table.x[rival])
            sentence += f" For {other} it is {_percent(chances[rival])}."
        return [sentence]


def _percent(chance: float) -> str:
    if not 1 - _SURE <= chance <= _SURE:
        return f"over {_SURE:.0%}" if chance > _SURE else f"under {1 - _SURE:.0%}"
    return f"about {5 * round(20 * chance)}%"


def remark_on_blanks(problem: Problem, x: Array) -> list[str]:
    """A note that the chosen row has blanks, if it has."""
    table = problem.table
    if table is None:
        return []
    names = [problem.criteria[i].name for i in table.blanks_of(int(table.positions(x)))]
    if not names:
        return []
    return [
        f"{table.label(x)} has an unknown {display.joined(names)}. It was taken to be average, so "
        "find out before you decide."
    ]
