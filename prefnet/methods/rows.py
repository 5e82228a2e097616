"""What a belief says of every row of a table, and of the rows that have a blank."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from msgspec import Struct

from prefnet.methods.belief import Belief
from prefnet.methods.training_data import points_of
from solvers.checks import Array
from solvers.methods.base import Context
from solvers.statements.table import Table
from solvers.statements.traits import MOST_LEVELS
from solvers.subproblems.solutions import Solution

_MOST_VALUES = 4_000_000  # rows times members; a long table is valued by fewer of them
_FEWEST_MEMBERS = 4
_ABYSS = 1e6  # scales below the nadir; a row far outside the ranges may have no finite value
_MOST_TRIED, _MOST_NAMED = 20, 3  # rows with a blank that did not win


class RowWorths(Struct):
    """Each has an entry for every row. In the chances, a blank may be any value of its column."""

    worths: Array  # as shares of the person's scale
    best: Array  # the chance that it is the best row for them
    behind: Array  # the chance that it is worse for them than the result


class Rows:
    def __init__(self, context: Context, belief: Belief, result: Solution) -> None:
        table = context.problem.table
        assert table is not None
        self.context = context
        self.table: Table = table
        self.winner = int(table.positions(result.x))
        members = max(_FEWEST_MEMBERS, _MOST_VALUES // len(table.points))
        self.belief = belief.thinned(min(members, len(belief.weights)))
        self.likings = np.zeros(len(table.points))
        judged = sorted(context.history.judged)
        self.judged = self._positions(judged)
        expected = belief.worth_draws(points_of(context)).mean(axis=0)
        self.likings[self.judged] = (belief.worths - expected)[judged]
        breaks = context.problem.breaks(table.points, table.x, context.subproblems.limits)
        self.is_allowed: Array = np.asarray(~breaks.any(axis=1))
        self.is_allowed[self._positions(sorted(context.history.rejected))] = False
        self.is_allowed[self.winner] = True
        inputs = np.c_[context.subproblems.normalize(table.points), table.features(table.x)]
        draws = np.nan_to_num(self.belief.worth_draws(inputs), nan=-_ABYSS)
        self.draws: Array = draws.clip(-_ABYSS) + self.likings
        self.worths: Array = self.draws.mean(axis=0)
        if belief.has_likings:  # which a row that was never judged has too
            is_new = ~np.isin(np.arange(len(table.points)), self.judged)
            self.draws += is_new * context.rng.normal(0, belief.liking, self.draws.shape)

    def gains(self) -> Array:
        """By how much each member's best row (members,) beats the result, as a share of its scale.

        They come from the same draws as the chances do, so that the two agree.
        """
        allowed = self.draws[:, self.is_allowed]
        tops = allowed.max(axis=1)
        gains = tops - self.draws[:, self.winner]
        is_share = self.belief.is_sampled or not self.belief.link.gives_odds
        if self.table.traits and is_share:
            return np.asarray(gains.clip(max=1))  # the network has scaled them
        low, high = self.belief.worth_draws(points_of(self.context)[-2:]).T
        return np.asarray(gains / np.maximum(high - low, gains + 1e-12))

    def _positions(self, solutions: list[int]) -> Array:
        x = np.reshape([self.context.solutions[i].x for i in solutions], (-1, 1))
        return self.table.positions(x)

    def _inputs(self, rows: Array) -> Array:
        """The network's inputs of `rows` (n, k + t) that have no blank."""
        k = self.context.subproblems.count
        flags = np.zeros((len(rows), len(self.table.gapped)))
        points = self.context.subproblems.normalize(rows[:, :k])
        return np.hstack([points, self.table.coding(rows[:, k:]), flags])

    def stored(self) -> RowWorths:
        draws = self._draws_with_guesses()
        tops = np.where(self.is_allowed, draws, -np.inf).argmax(axis=1)
        best = np.bincount(tops, minlength=draws.shape[1]) / len(draws)
        behind = (draws < draws[:, [self.winner]]).mean(axis=0)
        return RowWorths(self._consistent_worths().round(5), best.round(3), behind.round(3))

    def _draws_with_guesses(self) -> Array:
        """Each member fills in the blanks with values of its own."""
        gapped = np.flatnonzero(self.table.is_blank.any(axis=1))
        draws = self.draws.copy()
        for member in range(len(draws)) if len(gapped) else ():
            rows = self.table.filled[gapped]
            for column in self.table.gapped:
                is_blank = self.table.is_blank[gapped, column]
                guesses = self.context.rng.choice(self.table.values_in(column), is_blank.sum())
                rows[is_blank, column] = guesses
            own = replace(self.belief, weights=self.belief.weights[[member]])
            draws[member, gapped] = own.worth_draws(self._inputs(rows))[0] + self.likings[gapped]
        return draws

    def _consistent_worths(self) -> Array:
        """A row that was never seen does not pass one that beats it, however that was liked."""
        gains = self.context.problem.signs * self.table.points
        kinds = self.table.kinds
        worths = self.worths.copy()
        for row in self.judged:
            is_beaten = (gains <= gains[row]).all(axis=1) & (kinds == kinds[row]).all(axis=1)
            worths[is_beaten] = np.minimum(worths[is_beaten], worths[row])
        return worths

    def remarks_on_blanks(self) -> list[str]:
        """What the blanks would have to be for another row to win."""
        if not len(self.table.gapped):
            return []
        others = np.flatnonzero(self.is_allowed)
        others = others[others != self.winner]
        others = others[np.argsort(-self.worths[others], kind="stable")]
        own = []
        for column in self.table.blanks_of(self.winner) if len(others) else ():
            values, is_ahead = self._tried(self.winner, column, self.worths[others[0]])
            if not is_ahead.all():
                own.append(self._would_win(others[0], self.winner, column, values, ~is_ahead))
        rivals = []
        for row in others[self.table.is_blank[others].any(axis=1)][:_MOST_TRIED]:
            for column in self.table.blanks_of(row):
                values, is_ahead = self._tried(row, column, self.worths[self.winner])
                if is_ahead.any():
                    rivals.append(self._would_win(row, row, column, values, is_ahead))
        return own + rivals[:_MOST_NAMED]

    def _tried(self, row: int, column: int, bar: float) -> tuple[Array, Array]:
        """Rising values (n,) for a blank, and with which of them its row is worth over `bar`."""
        values = self.table.some_values_in(column, MOST_LEVELS)
        rows = np.tile(self.table.filled[row], (len(values), 1))
        rows[:, column] = values
        worths = self.belief.worth_draws(self._inputs(rows)).mean(axis=0)
        return values, worths + self.likings[row] > bar

    def _would_win(self, rival: int, row: int, column: int, values: Array, wins: Array) -> str:
        """The sentence that `rival` wins if the blank of `row` is among `values[wins]`."""
        described = self.context.problem.criteria[column]
        texts = [described.text(value) for value in values[wins]]
        first, second = (self.table.label(self.table.x[i]) for i in (rival, row))
        whose = f"its unknown {described.name}" if rival == row else f"{second}'s {described.name}"
        if wins.all():
            return f"{first} would probably suit you better once {whose} is known, whatever it is."
        if described.levels or len(texts) == 1 or (np.diff(np.flatnonzero(wins)) > 1).any():
            where = " or ".join(texts[:_MOST_NAMED]) + ", for example" * (len(texts) > _MOST_NAMED)
        elif wins[0] != wins[-1]:
            where = f"{texts[-1]} or less" if wins[0] else f"{texts[0]} or more"
        else:
            where = f"from {texts[0]} to {texts[-1]}"
        return f"{first} would probably suit you better if {whose} were {where}."
