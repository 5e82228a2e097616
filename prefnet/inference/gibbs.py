"""A Markov chain over many people's own numbers, their population, and the weights they share."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from prefnet.data.splits import sample_of
from prefnet.inference.hmc import hmc_step, state_at
from prefnet.inference.loss import link_columns, normal_prior
from prefnet.inference.population import Population, covariance_root
from prefnet.inference.runs import State, numbers_of
from prefnet.likelihoods.base import Term
from prefnet.models.network import Network

_OPTIONS_AT_ONCE = 2**15  # more would fall out of the cache
_SCORED_SETS = 2000  # of each kind, for the mass matrix of the joint move
_LEAPFROGS = 3  # of a person's step
_ACCEPTED = 0.72  # the acceptance rate that step sizes are tuned to
_SETTLING = 5  # sweeps for people to leave their common start, or their spread would seem to be 0
_REFRESH = 10  # sweeps between factorisations of the mass matrices


class Panel(NamedTuple):
    """Answers of one kind, by many people. The term is that of one model."""

    term: Term
    person: Tensor  # (s,)
    design: Tensor  # (s, c): a one, and the centred covariates

    def only(self, sets: slice | Tensor) -> Panel:
        return Panel(self.term.map(lambda t: t[:, sets]), self.person[sets], self.design[sets])

    def prepared(self, network: Network) -> Panel:
        return self._replace(term=self.term._replace(batch=network.prepared(self.term.batch)))


class Gibbs:
    """Each sweep moves every person by HMC, and their population by conjugate steps.

    With few judgments a person, those two alone creep. So one more step of HMC moves the population
    with its people attached (Yu and Meng, 2011), and with it the shared weights. Mass matrices are
    running means of the empirical Fisher information, from autograd. They and the step sizes adapt
    ever more slowly (Roberts and Rosenthal, 2007).

    `weights` (p,) are the network's and then the links'. The first `fixed` are not sampled.
    """

    def __init__(
        self,
        network: Network,
        weights: Tensor,
        fixed: int,
        panels: Sequence[Panel],
        population: Population,
    ) -> None:
        self.network = network
        self.weights = weights
        self.fixed = fixed
        self.population = population
        links = [panel.term.likelihood.link for panel in panels]
        self.columns = link_columns(network, links)
        self.prior_mean, self.prior_spread = (t[fixed:] for t in normal_prior(network, links))
        self.blocks = [block.prepared(network) for panel in panels for block in _blocks(panel)]
        self.sets = sum(len(panel.person) for panel in panels)
        self.scored = [_sample(panel, self.sets).prepared(network) for panel in panels]
        changes = [(p.design - population.design[p.person]).abs().amax(dim=0) for p in panels]
        self.is_personal = torch.stack(changes).amax(dim=0) < 1e-4  # (c,): constant within people
        self.deviations = population.design.new_zeros(len(population.design), network.latent)
        self.people_fisher = torch.diag_embed(self.deviations)
        self.people_root = self.people_fisher
        self.people_steps = torch.full_like(population.typicality, 0.5)
        self.joint_fisher: Tensor | float = 0.0
        self.joint_root = self.people_root
        self.joint_step = self.people_steps[:1] / 2
        self.free = self._joint_scales().nonzero()[:, 0]
        self.sweeps = 0
        self.next_measurement = 0.0
        self.log_prob = 0.0
        self.acceptance = math.nan  # of the last step of HMC

    @property
    def latent(self) -> Tensor:
        """Everybody's numbers (people, d), at their own mean covariates."""
        return self.population.design @ self.population.effects + self.deviations

    @torch.no_grad()
    def sweep(self, *, moves_jointly: bool = True) -> None:
        self.sweeps += 1
        rate = 0.0  # the share of the Fisher matrices that is measured afresh
        if self.sweeps >= self.next_measurement:
            rate = max(0.15, 2 / (self.sweeps + 1))
            self.next_measurement = 1.07 * self.sweeps
        self.population.resample_effect_scales()
        if len(self.deviations) > 1 and self.network.latent:
            self._move_people(rate)
            if self.population.is_learned and self.sweeps > _SETTLING:
                columns = self.is_personal.nonzero()[:, 0].tolist()
                self.deviations = self.population.resample(self.deviations, columns)
        if moves_jointly and len(self.free):
            self._move_jointly(rate)

    def state(self) -> State:
        return {"own": numbers_of(self), "population": numbers_of(self.population)}

    def restore(self, state: State) -> None:
        vars(self).update(state["own"])
        vars(self.population).update(state["population"])

    def _tuned(self, steps: Tensor, acceptance: Tensor) -> Tensor:
        self.acceptance = float(acceptance.mean())
        change = (acceptance[:, None] - _ACCEPTED) * math.pow(self.sweeps, -0.4)
        return (steps * change.exp()).clamp(max=1)

    def _jittered(self, steps: Tensor, root: Tensor) -> Tensor:
        """Some steps are much shorter, so that no chain stays stuck in a narrow place."""
        jitter = 1.25 * self.population.rng.beta(3, 1, steps.shape)
        return (steps * steps.new_tensor(jitter))[..., None] * root

    def _log_probs(self, panel: Panel, weights: Tensor, latent: Tensor) -> Tensor:
        """Of each answer (m, s), for `weights` (m, p) and `latent` (m, s, d)."""
        batch, likelihood = panel.term
        values = self.network.values(weights[:, : self.network.size], batch._replace(latent=latent))
        return likelihood.weighted_log_prob(values, weights[:, self.columns[likelihood.link]])

    def _latent_of(self, panel: Panel, effects: Tensor, deviations: Tensor) -> Tensor:
        """Each set's numbers (1, s, d). In memory the sets run fastest."""
        index = panel.person.expand(self.network.latent, -1)
        own = deviations.T.to(self.weights).gather(1, index)
        return torch.addmm(own, effects.T.to(own), panel.design.T).T[None]

    def _latent_scores(self, panel: Panel) -> Tensor:
        """Each answer's gradient (s, d) by its person's numbers."""
        latent = self._latent_of(panel, self.population.effects, self.deviations)
        weights = self.weights[None]
        state = state_at(lambda own: [self._log_probs(panel, weights, own).sum(dim=1)], latent)
        return state.gradient[0]

    def _move_people(self, rate: float) -> None:
        population = self.population

        def log_density(deviations: Tensor) -> Iterator[Tensor]:
            prior = population.log_prob(deviations)
            for block in self.blocks:
                latent = self._latent_of(block, population.effects, deviations)
                log_probs = self._log_probs(block, self.weights[None], latent)[0].double()
                yield prior.scatter_add(0, block.person, log_probs)
                prior = torch.zeros_like(prior)

        if rate:
            self.people_fisher *= 1 - rate
            for block in self.blocks:
                scores = self._latent_scores(block).to(self.deviations)
                outer = scores[:, :, None] * scores[:, None]
                self.people_fisher.index_add_(0, block.person, outer.contiguous(), alpha=rate)
        if rate or self.sweeps % _REFRESH == 0:
            self.people_root = covariance_root(self.people_fisher + population.precision)
        scale = self._jittered(self.people_steps, self.people_root)
        start = state_at(log_density, self.deviations)
        state, acceptance = hmc_step(log_density, start, scale, _LEAPFROGS, population.rng)
        self.deviations = state.position
        self.people_steps = self._tuned(self.people_steps, acceptance)

    def _joint_scales(self) -> Tensor:
        """The prior scales of the effects, the log-stretch and the weights; 0 for those that stay.

        The conjugate steps see to covariates that never change within a person.
        """
        population = self.population
        moves = ~self.is_personal
        moves[0] = population.is_learned or len(self.deviations) == 1
        of_effects = population.effect_scales * moves[:, None]
        of_stretch = torch.full_like(population.scales, 0.5 * population.is_learned)
        return torch.cat([of_effects.flatten(), of_stretch, self.prior_spread])

    def _joint_position(self) -> Tensor:
        effects = self.population.effects
        return torch.cat([effects.flatten(), 0 * effects[0], self.weights[self.fixed :]])

    def _unpacked(self, position: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The effects (c, d), the deviations' log-stretch (d,), and the weights (p,)."""
        effects = self.population.effects
        sizes = [effects.numel(), self.network.latent, len(self.prior_mean)]
        whole = self._joint_position().index_copy(0, self.free, position[0])
        flat, log_stretch, sampled = torch.split(whole, sizes)
        weights = torch.cat([self.weights[: self.fixed], sampled.to(self.weights)])
        return flat.view_as(effects), log_stretch, weights

    def _joint_log_density(self, position: Tensor) -> Iterator[Tensor]:
        for number, block in enumerate(self.blocks):
            effects, log_stretch, weights = self._unpacked(position)
            latent = self._latent_of(block, effects, self.deviations * log_stretch.exp())
            log_prob = self._log_probs(block, weights[None], latent).sum(dim=1, dtype=torch.float64)
            if number == 0:
                offsets = (weights[self.fixed :] - self.prior_mean) / self.prior_spread
                log_prob = log_prob + self.population.log_prior(effects, log_stretch)
                log_prob = log_prob - offsets.square().sum() / 2
            yield log_prob

    def _joint_scores(self, panel: Panel) -> Tensor:
        """Each answer's gradient (s, q). For the weights, each set is a model with its own copy."""
        latent = self._latent_of(panel, self.population.effects, self.deviations)
        batch, likelihood = panel.term
        apart = panel._replace(term=panel.term.map(lambda tensor: tensor.transpose(0, 1)))

        def log_density(sampled: Tensor) -> Iterator[Tensor]:
            if not self.fixed:
                yield self._log_probs(apart, sampled, latent.transpose(0, 1))[:, 0]
                return
            shared = self.weights[None, : self.fixed]
            values = self.network.values(shared, batch._replace(latent=latent)).transpose(0, 1)
            columns = self.columns[likelihood.link]
            own = sampled[:, columns.start - self.fixed : columns.stop - self.fixed]
            yield apart.term.likelihood.weighted_log_prob(values, own)[:, 0]

        copies = self.weights[self.fixed :].repeat(len(panel.person), 1)
        scores = self._latent_scores(panel)
        of_effects = (panel.design[..., None] * scores[:, None]).flatten(1)
        of_stretch = scores * self.deviations[panel.person].to(scores)
        of_weights = state_at(log_density, copies).gradient
        return torch.cat([of_effects, of_stretch, of_weights], dim=1)[:, self.free]

    def _move_jointly(self, rate: float) -> None:
        population = self.population
        if rate:
            scores = torch.cat([self._joint_scores(panel) for panel in self.scored]).double()
            fisher = scores.T @ scores * (self.sets / len(scores))
            self.joint_fisher += rate * (fisher - self.joint_fisher)
        if rate or self.sweeps % _REFRESH == 0:
            prior = torch.diag(self._joint_scales()[self.free] ** -2)
            self.joint_root = covariance_root(self.joint_fisher + prior)
        scale = self._jittered(self.joint_step, self.joint_root)
        density = self._joint_log_density
        start = state_at(density, self._joint_position()[None, self.free])
        # The step size falls with the fourth root of the dimension (Beskos et al., 2013).
        leapfrogs = max(2 if len(self.deviations) > 1 else 3, round(len(self.free) ** 0.25))
        state, acceptance = hmc_step(density, start, scale, leapfrogs, population.rng)
        population.effects, log_stretch, self.weights = self._unpacked(state.position)
        stretch = log_stretch.exp()
        population.precision = population.precision / torch.outer(stretch, stretch)
        self.deviations = self.deviations * stretch
        self.log_prob = float(state.log_prob)
        self.joint_step = self._tuned(self.joint_step, acceptance)


def _sample(panel: Panel, sets: int) -> Panel:
    """Its share of the scored ones among all `sets`."""
    count = len(panel.person)
    places = sample_of(count, math.ceil(count * _SCORED_SETS / sets))
    return panel.only(torch.as_tensor(places, device=panel.person.device))


def _blocks(panel: Panel) -> Iterator[Panel]:
    count, width = panel.term.batch.available.shape[1:]
    size = math.ceil(count / math.ceil(count * width / _OPTIONS_AT_ONCE))
    return (panel.only(slice(start, start + size)) for start in range(0, count, size))
