"""Samples of a posterior by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

Particles are drawn from the prior, and the judgments are brought in a little at a time. After each
stage the particles are resampled by how well they fit, and moved by Hamiltonian steps. Unlike a
trainer, that needs no guess at the noise, and keeps rival readings of the same answers alive.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import torch
from scipy.special import softmax

from prefnet.inference.trainers.trainer import Progress, Watcher
from prefnet.models.link import Link
from prefnet.models.network import Network
from solvers.checks import Array

STAGES = 30  # at most; the last takes in all that is left
_SURVIVING = 0.7  # the effective share of particles that a stage keeps
_LEAPFROGS = 8  # gradients in a Hamiltonian step
_LAST_MOVES = 5  # so that copies of one particle drift apart
_LEAPS = 3  # tries of a switch after each step
_ACCEPTED = 0.72  # the share of steps that the step length is tuned to have accepted


class Term(Protocol):
    """One person's judgments of one kind, as `Likelihood.slopes` gives them for every particle."""

    @property
    def link(self) -> Link: ...

    def slopes(self, values: Array, link_weights: Array) -> tuple[Array, Array, Array]: ...


class _Swarm(NamedTuple):
    """Particles in units of the prior's spread, with their costs and the costs' gradients."""

    places: Array  # (m, p)
    costs: Array  # (m,)
    slopes: Array  # (m, p)

    def energy(self, heat: float) -> Array:
        return np.asarray(heat * self.costs + np.square(self.places).sum(axis=1) / 2)

    def replaced(self, where: Array, other: _Swarm) -> _Swarm:
        return _Swarm(*(np.where(where, b.T, a.T).T for a, b in zip(self, other, strict=True)))


class Tempering:
    """The posterior of `network` and the links of `terms`, which judge `points` (n, k)."""

    def __init__(
        self, network: Network, terms: Sequence[Term], points: Array, rng: np.random.Generator
    ) -> None:
        self.network, self.terms, self.points, self.rng = network, terms, points, rng
        links = list(dict.fromkeys(term.link for term in terms))
        ends = np.cumsum([network.size, *(link.size for link in links)])
        self.columns = dict(zip(links, map(slice, ends, ends[1:]), strict=False))
        priors = [(network.mean.cpu(), network.spread.cpu()), *(link.prior() for link in links)]
        self.mean, self.spread = (np.concatenate(part) for part in zip(*priors, strict=True))
        self.length = 0.3

    @np.errstate(all="ignore")
    def run(self, count: int, stages: int = STAGES, watcher: Watcher | None = None) -> Array:
        """The weights (count, p)."""
        swarm, heat = self._at(self.rng.normal(size=(count, len(self.mean)))), 0.0
        for stage in range(stages):
            rise = 1 - heat if stage == stages - 1 else _next_rise(swarm.costs, 1 - heat)
            heat = min(1.0, heat + rise)
            marks = (np.arange(count) + self.rng.random()) / count
            survivors = (
                softmax(-rise * swarm.costs).cumsum().searchsorted(marks).clip(max=count - 1)
            )
            swarm = _Swarm(*(part[survivors] for part in swarm))
            is_last = heat > 1 - 1e-9
            for _ in range(_LAST_MOVES if is_last else 1):
                swarm = self._glide(swarm, heat)
                for _ in range(_LEAPS if self.network.switches else 0):
                    swarm = self._leap(swarm, heat)
            if watcher:
                slope = float(np.linalg.norm(swarm.slopes, axis=1).mean())
                weights, costs = map(
                    torch.tensor, (self.mean + self.spread * swarm.places, swarm.costs)
                )
                watcher(Progress(weights, costs, slope, self.length))
            if is_last:
                break
        return np.asarray(self.mean + self.spread * swarm.places)

    def _at(self, places: Array) -> _Swarm:
        weights, size = self.mean + self.spread * places, self.network.size
        values, back = self.network.pullback(weights[:, :size], self.points)
        costs, by_values, slopes = (
            np.zeros(len(places)),
            np.zeros_like(values),
            np.zeros_like(places),
        )
        for term in self.terms:
            columns = self.columns[term.link]
            own = term.slopes(values, weights[:, columns])
            costs, by_values = costs + own[0], by_values + own[1]
            slopes[:, columns] += own[2]
        slopes[:, :size] = back(by_values)
        is_sound = np.isfinite(costs + slopes.sum(axis=1))
        slopes[~is_sound], costs[~is_sound] = 0, 1e12
        return _Swarm(places, costs, slopes * self.spread)

    def _widths(self, swarm: _Swarm, heat: float) -> Array:
        """How far each weight (p,) can move. The gradients' scatter estimates the curvature."""
        slopes = heat * swarm.slopes
        sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
        slopes *= np.minimum(1, 2 * np.median(sizes) / (sizes + 1e-12))
        widths = 1 / np.sqrt(1 + np.square(slopes).mean(axis=0))
        widths[list(self.network.steps)] = 0
        return np.asarray(widths)

    def _glide(self, start: _Swarm, heat: float) -> _Swarm:
        """One Hamiltonian step. Lengths vary, since particles in narrow places need short ones."""
        swarm, count = start, len(start.places)
        lengths = self.length * np.exp(0.7 * self.rng.normal(size=(count, 1))).clip(max=2)
        lengths = lengths * self._widths(start, heat)
        momenta = self.rng.normal(size=start.places.shape)
        before = start.energy(heat) + np.square(momenta).sum(axis=1) / 2
        push = lengths / 2 * (heat * swarm.slopes + swarm.places)
        for _ in range(_LEAPFROGS):
            momenta -= push
            swarm = self._at((swarm.places + lengths * momenta).clip(-8, 8))
            push = lengths / 2 * (heat * swarm.slopes + swarm.places)
            momenta -= push
        after = swarm.energy(heat) + np.square(momenta).sum(axis=1) / 2
        accepted = self.rng.exponential(size=count) > after - before
        self.length = min(0.6, self.length * 3 ** (accepted.mean() - _ACCEPTED))
        return start.replaced(accepted, swarm)

    def _leap(self, start: _Swarm, heat: float) -> _Swarm:
        """Each particle tries a new value for one switch: from its prior, or anywhere on."""
        count, places = len(start.places), start.places.copy()
        where = (np.arange(count), self.rng.choice(self.network.switches, count))
        mean, spread = self.mean[where[1]], self.spread[where[1]]

        def log_chance(place: Array) -> Array:
            weight = mean + spread * place
            return np.asarray(
                np.log(
                    np.exp(-(place**2) / 2) / (2 * np.pi) ** 0.5
                    + spread * (weight > 0) * (weight < 1)
                )
            )

        anywhere = (self.rng.random(count) - mean) / spread
        places[where] = np.where(
            self.rng.random(count) < 0.5, anywhere, self.rng.normal(size=count)
        )
        swarm = self._at(places)
        bias = log_chance(places[where]) - log_chance(start.places[where])
        accepted = self.rng.exponential(size=count) > swarm.energy(heat) - start.energy(heat) + bias
        return start.replaced(accepted, swarm)


def _next_rise(costs: Array, most: float) -> float:
    """The largest share of the `costs` (m,), up to `most`, that leaves enough particles in play."""
    rises = most * np.logspace(-4, 0, 60)
    shares = softmax(-rises[:, None] * costs, axis=1)
    is_gentle = 1 / np.square(shares).sum(axis=1) >= _SURVIVING * len(costs)
    return float(rises[max(0, is_gentle.sum() - 1)])
