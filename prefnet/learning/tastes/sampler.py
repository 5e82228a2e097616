"""Sampling everybody's traits, their population and the shared curves, by Markov chain."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from prefnet.learning.tastes import curves
from prefnet.learning.tastes.features import Features
from prefnet.learning.tastes.judgments import Judgments
from prefnet.learning.tastes.population import Population
from solvers.checks import Array

SWEEPS = 900
_WARM_UP, _BENDING = 0.4, 0.25  # the shares of them that are not kept, and in which curves move
_MEMORY = 0.05
_SETTLING = 5  # sweeps for people to leave their common start, or their spread would seem to be 0
_LEAPFROGS = 3
_REFRESH = 30  # sweeps between estimates of the curvature, while warming up
_BEND = 0.4  # the prior spread of the log-ratio between neighbouring slopes
_ACCEPTED, _ACCEPTED_JOINTLY = 0.7, 0.5


class _State(NamedTuple):
    traits: Array  # (people, d)
    costs: Array  # (people,)
    slopes: Array  # (people, d)


class Sampler:
    """Each sweep moves every person by Hamiltonian steps, and the population by Gibbs steps.

    With few judgments a person, those two alone creep. So one more step moves the population with
    its people attached (Yu and Meng 2011), and bends the curves.
    """

    def __init__(
        self,
        features: Features,
        points: Array,
        judged: Judgments,
        population: Population,
        rng: np.random.Generator,
        *,
        is_concave: bool,
    ) -> None:
        self.features, self.judged, self.population, self.rng = features, judged, population, rng
        self.is_concave, rows, size = is_concave, points[judged.rows], features.size
        self.curved = [i for i, coding in enumerate(features.codings) if len(coding.slopes) > 1]
        self.pieces = [features.codings[i].pieces(rows[:, i]) for i in self.curved]
        self.bends = [np.full(part.shape[1] - 1, 0.01) for part in self.pieces]
        self.table = np.ascontiguousarray(features(rows))
        # Each row of options meets its own person's tastes. It shares its numbers with `table`.
        places = (judged.person[:, None] * size + np.arange(size)).ravel()
        starts, shape = np.arange(len(rows) + 1) * size, (len(rows), judged.people * size)
        self.matrix = sparse.csr_array((self.table.ravel(), places, starts), shape=shape)
        self.table, self.transposed = self.matrix.data.reshape(-1, size), self.matrix.T
        self.owners = sparse.csr_array(
            (np.ones(len(rows)), (judged.person, np.arange(len(rows)))),
            shape=(judged.people, len(rows)),
        )
        self._bend(self.bends)
        self.state = self._at(np.zeros((judged.people, size + 1)))
        self.usual = self.state.traits.copy()  # a running mean
        self.lengths, self.joint_length = np.full((judged.people, 1), 0.5), 0.3
        self.factors = self.joint_factor = np.empty(0)

    def run(self, sweeps: int) -> Iterator[bool]:
        """After each sweep, whether its `state` is one to keep."""
        seen: list[list[Array]] = []
        for sweep in range(sweeps):
            is_warming = sweep < _WARM_UP * sweeps
            if sweep == round(_BENDING * sweeps) and seen:
                self._settle_curves(seen[len(seen) // 3 :])
            seen += [self.bends] * bool(self.bends)
            if sweep % (_REFRESH if is_warming else 3 * _REFRESH) == 0 or sweep in (3, 8, 16):
                self._measure_curvature()
            self._move_people(is_warming)
            if sweep >= _SETTLING:
                self.population.draw(self.state.traits, self.rng)
            self._move_jointly(is_warming)
            if len(self.judged.rated.targets):
                self.judged.draw_rating_scale(self._values(self.state.traits), self.rng)
                self.state = self._at(self.state.traits)
            self.usual += max(_MEMORY, 2 / (sweep + 2)) * (self.state.traits - self.usual)
            yield not is_warming

    def surprises(self) -> Array:
        return self.judged.surprises(self._values(self.state.traits))

    def _settle_curves(self, seen: list[list[Array]]) -> None:
        """A model keeps one set of curves, and people's tastes must be those that go with it."""
        signed = np.abs if self.is_concave else np.asarray
        self._bend([signed(draws).mean(axis=0) for draws in zip(*seen, strict=True)])
        self.curved, self.pieces, self.bends = [], [], []
        self.state = self._at(self.state.traits)
        self._measure_curvature()

    def _values(self, traits: Array) -> Array:
        return np.asarray(self.matrix @ self.features.tastes(traits).ravel())

    def _at(self, traits: Array) -> _State:
        tastes = self.features.tastes(traits)
        costs, self.by_values = self.judged.costs(self.matrix @ tastes.ravel())
        by_tastes = (self.transposed @ self.by_values).reshape(tastes.shape)
        scaled = self.features.size - self.features.has_level
        by_decided = (by_tastes * tastes)[:, :scaled].sum(axis=1)
        return _State(traits, costs, np.c_[by_tastes * self.features.rates(traits), by_decided])

    def _bend(self, bends: list[Array]) -> None:
        self.bends, starts = bends, self.features.starts
        for i, pieces, own in zip(self.curved, self.pieces, bends, strict=True):
            slopes = curves.slopes(own, is_concave=self.is_concave)
            self.features.codings[i].slopes = slopes.tolist()
            self.table[:, starts[i]] = pieces @ slopes

    def _move_people(self, is_warming: bool) -> None:
        means, precision, factors = self.population.means, self.population.precision, self.factors

        def energy(state: _State, momenta: Array) -> tuple[Array, Array]:
            """And the force, in coordinates in which each person's posterior is about round."""
            pull = self.population.typicality * (state.traits - means) @ precision
            total = state.costs + ((state.traits - means) * pull + momenta**2).sum(axis=1) / 2
            return total, -((state.slopes + pull)[:, None] @ factors)[:, 0]

        lengths = self.lengths * self.rng.uniform(0.7, 1.3, self.lengths.shape)
        state, momenta = self.state, self.rng.normal(size=means.shape)
        before, force = energy(state, momenta)
        for _ in range(_LEAPFROGS):
            momenta = momenta + lengths / 2 * force
            state = self._at(state.traits + lengths * (factors @ momenta[..., None])[..., 0])
            force = energy(state, momenta)[1]
            momenta = momenta + lengths / 2 * force
        chances = np.exp(np.nan_to_num(before - energy(state, momenta)[0], nan=-np.inf).clip(max=0))
        is_taken = self.rng.random(len(chances)) < chances
        self.state = _State(
            *(
                np.where(is_taken, new.T, old.T).T
                for new, old in zip(state, self.state, strict=True)
            )
        )
        if is_warming:
            self.lengths = (self.lengths * np.exp(0.25 * (chances - _ACCEPTED))[:, None]).clip(
                max=1
            )

    def _joint_slopes(self, state: _State, means: Array) -> Array:
        """By the mean's shift, the spreads' stretch and the bends. It must follow `_at`."""
        tastes, starts = self.features.tastes(state.traits), self.features.starts
        parts = [state.slopes.sum(axis=0), (state.slopes * (state.traits - means)).sum(axis=0)]
        for i, pieces, bends in zip(self.curved, self.pieces, self.bends, strict=True):
            by_slopes = (self.by_values * tastes[self.judged.person, starts[i]]) @ pieces
            by_bends = by_slopes @ curves.slope_derivatives(bends, is_concave=self.is_concave)
            parts.append(by_bends + bends / _BEND**2)
        return np.concatenate(parts)

    def _move_jointly(self, is_warming: bool) -> None:
        """One Langevin step. Its drift leaves out the population's prior, which is faint."""
        population, old_bends, size = self.population, self.bends, self.features.size + 1
        factor, old = self.joint_length * self.joint_factor, self._at(self.state.traits)
        means, noise = population.means, self.rng.normal(size=len(factor))
        drift = self._joint_slopes(old, means) @ factor / 2
        shift, stretch, *changes = np.split(
            factor @ (noise - drift), np.cumsum([size, size, *map(len, old_bends)])[:-1]
        )
        self._bend([bends + change for bends, change in zip(old_bends, changes, strict=True)])
        new = self._at(means + shift + np.exp(stretch) * (old.traits - means))
        back = noise - drift - self._joint_slopes(new, means + shift) @ factor / 2
        gain = (old.costs - new.costs).sum() + (noise @ noise - back @ back) / 2
        gain += population.cost_of_move(0 * shift, 0 * stretch) - population.cost_of_move(
            shift, stretch
        )
        gain += (
            sum(a @ a - b @ b for a, b in zip(old_bends, self.bends, strict=True)) / 2 / _BEND**2
        )
        chance = np.exp(min(0.0, np.nan_to_num(gain, nan=-np.inf)))
        if self.rng.random() < chance:
            self.state = new
            population.move(shift, stretch)
        else:
            self._bend(old_bends)
        if is_warming:
            self.joint_length = min(
                1.5, self.joint_length * np.exp(0.3 * (chance - _ACCEPTED_JOINTLY))
            )

    def _measure_curvature(self) -> None:
        """Factors F of the posteriors' covariances F Fᵀ, from the judgments' information."""
        features, traits, person = self.features, self.usual, self.judged.person
        tastes, values, scaled = (
            features.tastes(traits),
            self._values(traits),
            features.size - features.has_level,
        )
        by_decided = (self.table * tastes[person])[:, :scaled].sum(axis=1)
        roots = self.judged.roots(
            values, np.c_[self.table * features.rates(traits)[person], by_decided]
        )
        own = np.stack([self.owners @ (roots * column[:, None]) for column in roots.T], axis=1)
        self.factors = np.linalg.inv(np.linalg.cholesky(own + self.population.precision)).mT
        by_bends = [
            tastes[person, features.starts[i], None]
            * (pieces @ curves.slope_derivatives(bends, is_concave=self.is_concave))
            for i, pieces, bends in zip(self.curved, self.pieces, self.bends, strict=True)
        ]
        of_bends = self.judged.roots(values, np.concatenate([roots[:, :0], *by_bends], axis=1))
        joint = np.c_[roots, roots * (self.state.traits - self.population.means)[person], of_bends]
        size = features.size + 1
        prior = np.r_[
            self.population.effect_spreads[0] ** -2,
            np.full(size, 4.0),
            np.full(of_bends.shape[1], _BEND**-2),
        ]
        # Without a population, only the curves are shared.
        is_free = self.population.is_learned | (np.arange(len(prior)) >= 2 * size)
        information = joint.T @ joint * np.outer(is_free, is_free) + np.diag(prior)
        self.joint_factor = np.linalg.inv(np.linalg.cholesky(information)).T * is_free[:, None]
