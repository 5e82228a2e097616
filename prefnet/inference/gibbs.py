"""Markov chains over many people's own numbers, their population, and the weights they share."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from prefnet.inference import hmc
from prefnet.inference.hmc import hmc_step, state_at
from prefnet.inference.loss import link_columns, normal_prior
from prefnet.inference.panels import Block, Panel
from prefnet.inference.population import CORRELATION_PRIOR, Population, covariance_root
from prefnet.inference.runs import State, numbers_of
from prefnet.models.network import Network

_SCORED_SETS, _SCORED_FOR_A_WEIGHT = 2000, 20  # for the mass matrix of the joint move
_LEAPFROGS = 3  # of a person's step, and of their population's
_QUARTER_PERIOD = 1.7  # of a standard normal's orbit, with a little to spare for short steps
_ACCEPTED = 0.72  # the acceptance rate that step sizes are tuned to
_SETTLING = 5  # sweeps for people to leave their common start, or their spread would seem to be 0
_FORGOTTEN = 12  # sweeps, whose measurements of the joint mass matrix leave no trace
_REFRESH = 10  # sweeps between factorisations of the mass matrices
_MANY_WEIGHTS = 200  # beyond which the joint mass matrix is costly, and is measured seldom
_FAR_BEHIND = 20  # in log-density, beyond one for each number; draws differ by far less
_ROUNDING = 1e-5  # of float32 sums, which must not leave a mass matrix indefinite
_MOST_CORRELATED = 20  # numbers a person, beyond which only conjugate steps move correlations


class Gibbs:
    """Each sweep moves every person by HMC, and their population by conjugate steps.

    With few judgments a person, those two alone creep. So one more step of HMC moves the
    population's mean and covariance with its people attached (Yu and Meng, 2011), and with them the
    shared weights. Mass matrices are running means of the empirical Fisher information, from
    autograd. They and the step sizes adapt ever more slowly (Roberts and Rosenthal, 2007).

    `weights` (m, p) are where the m chains start: the network's, and then the links'. The first
    `fixed` are not sampled. The chains are one batch, and share nothing but their tuning.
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
        columns = link_columns(network, links)
        self.prior_mean, self.prior_spread = (t[fixed:] for t in normal_prior(network, links))

        def blocks_of(parts: Sequence[Panel]) -> list[Block]:
            small = (part for panel in parts for part in panel.in_parts())
            return [Block(own, network, columns[own.term.likelihood.link]) for own in small]

        self.blocks = blocks_of(panels)
        self.sets = sum(len(panel.person) for panel in panels)
        share = max(_SCORED_SETS, _SCORED_FOR_A_WEIGHT * len(self.prior_mean)) / self.sets
        self.scored = blocks_of([p.sample(share) for p in panels]) if share < 1 else self.blocks
        changes = [(p.design - population.design[p.person]).abs().amax(dim=0) for p in panels]
        self.is_personal = torch.stack(changes).amax(dim=0) < 1e-4  # (c,): constant within people
        people, size = len(population.design), network.latent
        self.deviations = population.design.new_zeros(len(weights), people, size)
        self.people_fisher = torch.diag_embed(self.deviations[0])
        self.people_root = self.people_fisher
        self.people_steps = torch.full_like(population.typicality, 0.5)
        self.joint_fisher: Tensor | float = 0.0
        self.joint_root = self.people_root
        self.joint_step = self.people_steps[:, 0] / 2
        self._below = torch.ones(size, size, dtype=torch.bool, device=weights.device).tril(-1)
        self._free = self._joint_scales()[0].nonzero()[:, 0]
        self._last: hmc.State | None = None
        self.sweeps = 0
        self.next_measurement = 0.0
        self.log_prob = 0.0
        self.acceptance = math.nan  # of the last step of HMC

    @property
    def latent(self) -> Tensor:
        """Everybody's numbers (m, people, d), at their own mean covariates."""
        return self.population.design @ self.population.effects + self.deviations

    @torch.no_grad()
    def sweep(self, *, moves_jointly: bool = True) -> None:
        self.sweeps += 1
        rate = 0.0  # the share of the Fisher matrices that is measured afresh
        if self.sweeps >= self.next_measurement:
            growth = 0.15 if len(self._free) <= _MANY_WEIGHTS else 0.6
            rate = max(growth, 2 / (self.sweeps + 1))
            self.next_measurement = (1 + growth) * self.sweeps
        self.population.resample_effect_scales()
        if len(self.population.design) > 1 and self.network.latent:
            self._move_people(rate)
            if self.population.is_learned and self.sweeps > _SETTLING:
                columns = self.is_personal.nonzero()[:, 0].tolist()
                self.deviations = self.population.resample(self.deviations, columns)
        if moves_jointly and len(self._free):
            self._move_jointly(rate)

    def recall_stragglers(self) -> None:
        """During warm-up, move a chain that lies far below the best to where that one is.

        The mass matrices suit the others by then, and would let it catch up only very slowly.
        """
        if self._last is None:
            return
        log_probs = self._last.log_prob
        numbers = len(self._free) + self.deviations[0].numel()
        is_behind = log_probs < log_probs.max() - numbers - _FAR_BEHIND
        if not is_behind.any():
            return
        rows = torch.arange(len(log_probs), device=log_probs.device)
        rows = rows.where(~is_behind, log_probs.argmax())
        self.population.select(rows)
        self.weights, self.deviations = self.weights[rows], self.deviations[rows]
        self.joint_step, self.people_steps = self.joint_step[rows], self.people_steps[rows]
        self._last = None

    def state(self) -> State:
        own = {name: value for name, value in numbers_of(self).items() if name[0] != "_"}
        return {"own": own, "population": numbers_of(self.population)}

    def restore(self, state: State) -> None:
        vars(self).update(state["own"])
        vars(self.population).update(state["population"])

    def _tuned(self, steps: Tensor, acceptance: Tensor) -> Tensor:
        self.acceptance = float(acceptance.mean())
        change = (acceptance.view_as(steps) - _ACCEPTED) * math.pow(self.sweeps, -0.4)
        return (steps * change.exp()).clamp(max=1)

    def _jittered(self, steps: Tensor) -> Tensor:
        """Some steps are much shorter, so that no chain stays stuck in a narrow place."""
        jitter = 1.25 * self.population.rng.beta(3, 1, steps.shape)
        return (steps * steps.new_tensor(jitter)).flatten(0, -2)

    def _scores(self, block: Block, fixed: int) -> tuple[Tensor, Tensor, int]:
        """The `Block.scores` of one chain, followed by that chain's number."""
        chain = int(self.population.rng.integers(len(self.weights)))
        latent = block.latent(self.population.effects[[chain]], self.deviations[[chain]])
        return *block.scores(self.weights[chain], latent[0], fixed), chain

    def _move_people(self, rate: float) -> None:
        population, shape = self.population, self.deviations.shape
        given = (population.effects, population.precision, population.typicality[..., 0] / -2)
        effects, precision, halves = (own.to(self.weights) for own in given)

        def log_density(position: Tensor) -> Iterator[Tensor]:
            deviations = position.view(shape).mT.contiguous()  # with people fastest, to vectorise
            prior = (precision @ deviations * deviations).sum(dim=1) * halves
            for block in self.blocks:
                latent = block.latent(effects, deviations.mT)
                log_probs = block.log_probs(self.weights, latent)
                yield prior.scatter_add(1, block.person.expand_as(log_probs), log_probs).flatten()
                prior = torch.zeros_like(prior)

        if rate:
            self.people_fisher *= 1 - rate
            for block in self.blocks:
                scores = self._scores(block, self.weights.shape[1])[0].to(self.deviations)
                outer = scores[:, :, None] * scores[:, None]
                self.people_fisher.index_add_(0, block.person, outer.contiguous(), alpha=rate)
        if rate or self.sweeps % _REFRESH == 0:
            roots = [covariance_root(self.people_fisher + own) for own in population.precision]
            self.people_root = torch.cat(roots).to(self.weights)
        steps = self._jittered(self.people_steps).to(self.weights)
        start = state_at(log_density, self.deviations.flatten(0, 1).to(self.weights))
        move = (steps, _LEAPFROGS, population.rng, self.people_root)
        state, acceptance = hmc_step(log_density, start, *move)
        self.deviations = state.position.view(shape).to(self.deviations)
        self.people_steps = self._tuned(self.people_steps, acceptance)

    def _joint_scales(self) -> Tensor:
        """The prior scales (m, ·) of what `_joint_parts` has; 0 for those that stay.

        The conjugate steps see to covariates that never change within a person.
        """
        population, size = self.population, self.network.latent
        moves = ~self.is_personal
        moves[0] = population.is_learned or len(population.design) == 1
        of_effects = (population.effect_scales * moves[:, None]).flatten(1)
        of_scales = torch.full_like(population.scales, 0.5)
        is_correlated = self._below * (size <= _MOST_CORRELATED)
        of_triangle = is_correlated / (CORRELATION_PRIOR + size / 2) ** 0.5
        of_covariance = population.is_learned * torch.cat([of_scales, of_triangle.flatten()])
        shared = torch.cat([of_covariance, self.prior_spread]).expand(len(of_effects), -1)
        return torch.cat([of_effects, shared], dim=1)

    def _joint_parts(self) -> list[Tensor]:
        """The effects, the covariance's factor in two parts, and the sampled weights."""
        population = self.population
        return [population.effects, *population.covariance_factor(), self.weights[:, self.fixed :]]

    def _joint_scores(self, block: Block, parts: list[Tensor], whitened: Tensor) -> Tensor:
        """Each answer's gradient (s, q) by those of the `parts` that move."""
        scores, of_weights, chain = self._scores(block, self.fixed)
        if not self.network.latent:
            return of_weights
        of_effects = (block.design[..., None] * scores[:, None]).flatten(1)
        of_scales = scores * self.deviations[chain, block.person].to(scores)
        found = [of_effects, of_scales]
        free = self._free
        if self.population.is_learned and self.network.latent <= _MOST_CORRELATED:
            of_rows = scores * parts[1][chain].exp().to(scores)
            found.append((of_rows[..., None] * whitened[chain, block.person, None]).flatten(1))
        else:  # the triangle stays, and is left out
            is_weight = free >= of_effects.shape[1] + of_scales.shape[1]
            free = free - is_weight * self._below.numel()
        return torch.cat([*found, of_weights], dim=1).index_select(1, free)

    def _measure_jointly(self, rate: float, parts: list[Tensor], whitened: Tensor) -> None:
        if rate:
            scores = (self._joint_scores(block, parts, whitened) for block in self.scored)
            share = sum(len(block.person) for block in self.scored) / self.sets
            fisher = torch.as_tensor(sum(own.T @ own for own in scores)).double() / share
            fisher.diagonal().mul_(1 + _ROUNDING)
            # Far from the mode, gradients overstate the curvature, so early ones are forgotten.
            rate = min(1.0, max(rate, _FORGOTTEN / self.sweeps))
            rate = rate if isinstance(self.joint_fisher, Tensor) else 1.0
            self.joint_fisher += rate * (fisher - self.joint_fisher)
        # Only covariates' effects have prior scales that change, and differ between the chains.
        has_effects = not self.is_personal.all()
        if rate or (has_effects and self.sweeps % _REFRESH == 0):
            scales = self._joint_scales()[: None if has_effects else 1, self._free]
            root = covariance_root(self.joint_fisher + torch.diag_embed(scales**-2))
            self.joint_root = root.to(self.weights)

    def _move_jointly(self, rate: float) -> None:
        population, parts = self.population, self._joint_parts()
        whole = torch.cat([part.flatten(1) for part in parts], dim=1)
        sizes = [part[0].numel() for part in parts]
        whitened = self.deviations
        if population.is_learned:
            factor = parts[1].exp()[..., None] * parts[2]
            whitened = torch.linalg.solve_triangular(factor, whitened.mT, upper=False).mT
        whitened = whitened.to(self.weights)

        def unpacked(position: Tensor) -> tuple[list[Tensor], Tensor, Tensor]:
            """The population's three parts, all the weights, and the deviations."""
            flat = torch.split(whole.index_copy(1, self._free, position), sizes, dim=1)
            *own, sampled = (new.view_as(old) for new, old in zip(flat, parts, strict=True))
            weights = torch.cat([self.weights[:, : self.fixed], sampled.to(self.weights)], dim=1)
            if not population.is_learned:
                return own, weights, whitened
            return own, weights, ((own[1].exp()[..., None] * own[2]).to(whitened) @ whitened.mT).mT

        def log_density(position: Tensor) -> Iterator[Tensor]:
            for number, block in enumerate(self.blocks):
                own, weights, deviations = unpacked(position)
                log_probs = block.log_probs(weights, block.latent(own[0], deviations))
                log_prob = log_probs.sum(dim=1, dtype=torch.float64)
                if number == 0:
                    offsets = (weights[:, self.fixed :] - self.prior_mean) / self.prior_spread
                    log_prob = log_prob + population.log_prior(*own) - offsets.square().sum(1) / 2
                yield log_prob

        self._measure_jointly(rate, parts, whitened)
        steps = self._jittered(self.joint_step)
        position = whole[:, self._free]
        if self._last is None or self.network.latent:
            start = state_at(log_density, position)
        else:  # nothing else has moved since
            start = self._last._replace(position=position)
        leapfrogs = _LEAPFROGS
        if not population.is_learned:
            # A quarter of a period gives a fresh draw. Half of one only mirrors the last.
            leapfrogs = min(max(round(_QUARTER_PERIOD / float(self.joint_step.mean())), 2), 6)
        move = (steps, leapfrogs, population.rng, self.joint_root)
        state, acceptance = hmc_step(log_density, start, *move)
        self._last = state
        (population.effects, *factors), self.weights, deviations = unpacked(state.position)
        if population.is_learned:
            population.set_covariance(*factors)
            self.deviations = deviations.to(self.deviations).contiguous()
        self.log_prob = float(state.log_prob.mean())
        self.joint_step = self._tuned(self.joint_step, acceptance)
