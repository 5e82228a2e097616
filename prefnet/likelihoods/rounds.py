"""Ratings given a round at a time, by a person whose habits are learned with their values."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from prefnet.models.link import Bent
from solvers.checks import Array

# Each habit's prior. Those that must be positive are logarithms. All are shares of the scale.
_HABITS = {
    "relative": (0.15, 0.6),  # held between 0 and 1, so that both ends are likely
    "middle": (0.55, 0.15),  # where a relative person centres a round,
    "width": (math.log(0.22), 0.4),  # and how widely they spread it
    "shift": (math.log(0.02), 1.0),  # how far a round moves as a whole,
    "stretch": (math.log(0.08), 0.8),  # and by what share it is stretched
    "noise": (math.log(0.023), 0.85),  # of a judgment, before any stretching
    "roughness": (math.log(0.05), 1.0),  # further error, as a share of the round's spread
    "doubt": (math.log(0.02), 1.2),  # further noise in round one, which halves each round
    "slips": (-3.3, 0.8),  # the log-odds that a rating is random
}
_LEAST_NOISE = 0.004  # no network is exactly the person
_TAILS = 8.0  # degrees of freedom of Student's t, for errors short of a slip
_PEAK = (
    math.exp(math.lgamma(_TAILS / 2 + 0.5) - math.lgamma(_TAILS / 2)) / (_TAILS * math.pi) ** 0.5
)


@dataclass(frozen=True)
class Habits(Bent):
    """The person's fixed scale, then their habits, then how far each of `rounds` is stretched."""

    rounds: int

    def priors(self) -> list[tuple[float, float]]:
        # They are asked to count from 0 at the nadir to 100 at the ideal.
        scale = [(0.0, 0.08), (0.0, 0.12), (0.0, 0.8), (0.0, 0.0)]
        return [*scale, *_HABITS.values(), *[(0.0, 1.0)] * self.rounds]


class RatedRounds:
    """One person's rounds. Each is on a scale of its own, and now and then a rating is random.

    `members` (rounds, j) number each rating's solution among `count`, and `targets` (rounds, j) are
    NaN where a round has fewer. `rounding` is the step that ratings are multiples of. Only a
    sampler can fit this, so it is in NumPy, for the reason given in `by_hand`.
    """

    def __init__(self, members: Array, targets: Array, count: int, rounding: float) -> None:
        self.link, self.members, self.rounding = Habits(len(targets)), members, rounding
        self.present, self.targets = np.isfinite(targets), np.nan_to_num(targets)
        sizes = self.present.sum(axis=1, keepdims=True)
        self.shares, self.medians = (
            self.present / sizes,
            np.eye(targets.shape[1])[(sizes[:, 0] - 1) // 2],
        )
        self.owners = np.eye(count)[members.ravel()] * self.present.reshape(-1, 1)
        self.early = 0.25 ** np.arange(len(targets))[:, None]
        # A rating at an end of the scale may stand for anything beyond it.
        self.limits = np.where(targets == 1, 0, -np.inf), np.where(targets == 0, 0, np.inf)

    def slopes(self, values: Array, link_weights: Array) -> tuple[Array, Array, Array]:
        """Minus the log-likelihood (m,) of `values` (m, count), and its two gradients."""
        reading = Reading(self, values, link_weights)
        return reading.costs, *reading.gradients()


class Reading:
    """What each of m models makes of the ratings. Arrays are (m, rounds, j) or broadcast to it."""

    def __init__(self, data: RatedRounds, values: Array, link_weights: Array) -> None:
        self.data = data
        columns = link_weights.T[: 4 + len(_HABITS), :, None, None]
        offset, log_gain, bend, _, self.leaning, self.middle, *_, slip_odds = columns
        self.width, self.shift, self.stretch, self.noise, self.roughness, self.doubt = np.exp(
            columns[6:-1]
        )
        self.relative, self.slips = self.leaning.clip(0, 1), expit(slip_odds)
        self.stretches = link_weights[:, len(columns) :, None]

        # The person's fixed scale, as `Bent` has it.
        self.values, self.bend = values[:, data.members], np.where(abs(bend) < 1e-6, 1e-6, bend)
        self.grown = np.exp(np.minimum(self.bend * self.values, 30))
        self.unit = np.exp(log_gain) / np.expm1(self.bend)
        self.bent = self.unit * (self.grown - 1)
        centre = _sum(data.shares * self.bent)
        self.mean, self.offsets = offset + centre, self.bent - centre

        # Each round's gain lies between 1 and the one that would spread it out afresh.
        blur = self.noise**2 + self.doubt**2 * data.early + _LEAST_NOISE**2
        self.scatter = _sum(data.shares * self.offsets**2) + blur
        self.afresh = self.width / np.sqrt(self.scatter)
        self.blend = 1 + self.relative * (self.afresh - 1)
        self.gains = self.blend * np.exp(self.stretch * self.stretches)
        self.error_variance = blur + self.roughness**2 * self.scatter  # on the fixed scale
        self.variance = self.gains**2 * self.error_variance + data.rounding**2 / 12

        # Each round's level is integrated out, around a mean that slips do not move.
        levels = data.targets - self.gains * self.offsets
        median = _sum(data.medians * np.sort(np.where(data.present, levels, 1e9), axis=2))
        self.near = data.present / (1 + ((levels - median) ** 2 / (9 * self.variance)) ** 2)
        self.count = _sum(self.near)
        level = _sum(self.near * levels) / self.count
        self.drift = self.shift**2 + self.variance / self.count
        self.surprise = level - self.mean - self.relative * (self.middle - self.mean)
        of_levels = 2.5 * np.log1p(self.surprise**2 / (4 * self.drift))  # Student's t, of 4
        of_levels += np.log(self.drift * self.count / self.variance) / 2

        self.errors = np.minimum(np.maximum(levels - level, data.limits[0]), data.limits[1])
        self.tails = 1 + self.errors**2 / (_TAILS * self.variance)
        meant = (
            (1 - self.slips) * _PEAK / np.sqrt(self.variance) * self.tails ** (-_TAILS / 2 - 0.5)
        )
        self.trust = data.present * meant / (meant + self.slips)  # the chance that it is no slip
        self.costs = (of_levels - _sum(data.present * np.log(meant + self.slips))).sum(axis=(1, 2))

    def gradients(self) -> tuple[Array, Array]:
        """By the values and the link's weights, with `near` held fixed."""
        data = self.data
        by_errors = self.trust * (_TAILS + 1) / (_TAILS * self.variance) * self.errors / self.tails
        by_surprise = 5 * self.surprise / (4 * self.drift + self.surprise**2)
        by_drift = (1 - by_surprise * self.surprise) / (2 * self.drift)
        by_variance = (_sum(self.trust - by_errors * self.errors) - 1) / (2 * self.variance)
        by_variance += by_drift / self.count
        by_levels = by_errors + self.near * ((by_surprise - _sum(by_errors)) / self.count)
        by_error_variance = by_variance * self.gains**2
        by_log_gains = 2 * by_error_variance * self.error_variance - self.gains * _sum(
            by_levels * self.offsets
        )
        by_blend = by_log_gains / self.blend
        by_log_width = by_blend * self.relative * self.afresh
        by_scatter = by_error_variance * self.roughness**2 - by_log_width / (2 * self.scatter)
        by_blur, by_mean = by_error_variance + by_scatter, by_surprise * (self.relative - 1)
        by_offsets = 2 * by_scatter * data.shares * self.offsets - self.gains * by_levels
        by_bent = by_offsets + data.shares * (by_mean - _sum(by_offsets))
        by_log_gain, by_grown = _sum(by_bent * self.bent), by_bent * self.unit * self.grown
        by_relative = by_blend * (self.afresh - 1) - by_surprise * (self.middle - self.mean)
        by_habits = (
            by_mean,
            by_log_gain,
            _sum(by_grown * self.values) + by_log_gain / np.expm1(-self.bend),
            0 * by_mean,
            by_relative * (self.leaning == self.relative),
            -by_surprise * self.relative,
            by_log_width,
            by_drift * 2 * self.shift**2,
            by_log_gains * self.stretch * self.stretches,
            by_blur * 2 * self.noise**2,
            by_error_variance * 2 * self.roughness**2 * self.scatter,
            by_blur * 2 * self.doubt**2 * data.early,
            _sum(self.trust - data.present * (1 - self.slips)),
        )
        by_link = np.c_[
            np.concatenate(by_habits, axis=2).sum(axis=1), (by_log_gains * self.stretch)[..., 0]
        ]
        return (by_grown * self.bend).reshape(len(by_link), -1) @ data.owners, by_link


def _sum(values: Array) -> Array:
    """Over each round's ratings. A product with ones is several times quicker than `sum` here."""
    return np.asarray(values @ np.ones((values.shape[2], 1)))
