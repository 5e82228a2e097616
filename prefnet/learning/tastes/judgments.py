"""Everybody's judgments as one table of options, with their likelihood."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from solvers.checks import Array

LAPSE = 0.005  # the chance that a pick is random


class Picks(NamedTuple):
    """s softmax picks, each from up to j options. A ranking is a series of picks."""

    options: Array  # (j, s): the points' numbers, or -1
    shares: Array  # (j, s): the picked option's 1, or shares of it in a tie
    counts: Array  # (s,): how many picks each stands for
    person: Array  # (s,)

    @classmethod
    def none(cls) -> Picks:
        return cls(np.zeros((1, 0), int), np.zeros((1, 0)), np.zeros(0), np.zeros(0, int))


class Rated(NamedTuple):
    options: Array  # (r,)
    targets: Array  # (r,), of mean 0 and spread 1
    person: Array  # (r,)

    @classmethod
    def none(cls) -> Rated:
        return cls(np.zeros(0, int), np.zeros(0), np.zeros(0, int))


class Judgments:
    """The rows are the picks' options, place by place, and then the rated ones."""

    def __init__(self, picks: Picks, rated: Rated, people: int) -> None:
        self.picks, self.rated, self.people = picks, rated, people
        self.rows = np.r_[picks.options.ravel(), rated.options]
        self.person = np.r_[np.tile(picks.person, len(picks.options)), rated.person]
        self.absent = np.where(picks.options < 0, -np.inf, 0.0)
        self.by_chance = LAPSE / (picks.options >= 0).sum(axis=0)
        self.noise, self.gain = 0.7, 1.0  # of ratings, and from a value to a rating

    def split(self, values: Array) -> tuple[Array, Array]:
        size = self.picks.options.size
        return values[:size].reshape(self.picks.options.shape), values[size:]

    def chances(self, values: Array) -> Array:
        """Of each option (j, s) being picked, lapses aside."""
        logits = self.split(values)[0] + self.absent
        strengths = np.exp(logits - logits.max(axis=0))
        return np.asarray(strengths / strengths.sum(axis=0))

    def costs(self, values: Array) -> tuple[Array, Array]:
        """Minus each person's log-likelihood (people,), and its gradient by the rows' `values`."""
        picks, chances = self.picks, self.chances(values)
        meant = (1 - LAPSE) * chances
        totals = meant + self.by_chance
        trusted = picks.counts * picks.shares * meant / totals
        by_picks = chances * trusted.sum(axis=0) - trusted
        of_picks = -picks.counts * (picks.shares * np.log(totals)).sum(axis=0)
        costs = np.bincount(picks.person, of_picks, self.people).astype(float)
        errors = (self.gain * self.split(values)[1] - self.rated.targets) / self.noise
        costs += np.bincount(self.rated.person, errors**2 / 2, self.people)
        return costs, np.r_[by_picks.ravel(), errors * self.gain / self.noise]

    def surprises(self, values: Array) -> Array:
        """Minus the log-likelihood of some of the picks and ratings."""
        totals = (1 - LAPSE) * self.chances(values) + self.by_chance
        errors = (self.gain * self.split(values)[1] - self.rated.targets) / self.noise
        of_picks = -(self.picks.shares * np.log(totals)).sum(axis=0)
        return _some(np.r_[of_picks, errors**2 / 2 + np.log(self.noise)])

    def surprises_by_chance(self) -> Array:
        """The same for guessing."""
        return _some(
            np.r_[np.log((self.picks.options >= 0).sum(axis=0)), self.rated.targets**2 / 2]
        )

    def roots(self, values: Array, slopes: Array) -> Array:
        """Rows R (rows, q) whose RᵀR is the information about q numbers that move the values so."""
        chances, size = self.chances(values), self.picks.options.size
        of_picks = slopes[:size].reshape(*chances.shape, slopes.shape[1])
        centred = of_picks - (chances[..., None] * of_picks).sum(axis=0)
        weighted = np.sqrt(self.picks.counts * chances)[..., None] * centred
        rated = slopes[size:] * self.gain / self.noise
        return np.vstack([weighted.reshape(size, slopes.shape[1]), rated])

    def draw_rating_scale(self, values: Array, rng: np.random.Generator) -> None:
        """The noise of ratings and, beside picks, how many points a unit of value is."""
        values, targets = self.split(values)[1], self.rated.targets
        if not len(targets):
            return
        if len(self.picks.person):
            precision = values @ values / self.noise**2 + 1
            mean = (values @ targets / self.noise**2 + 0.5) / precision
            self.gain = max(0.01, rng.normal(mean, precision**-0.5))
        squares = np.square(self.gain * values - targets).sum() + 0.01
        self.noise = float(np.sqrt(squares / rng.chisquare(len(targets) + 1)))


def _some(values: Array) -> Array:
    return values[:: 1 + len(values) // 5000]
