"""Samples of one person's posterior by sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).

Particles are drawn from the prior, or kept from before the latest answers (Chopin, 2002). The
inverse temperature of the answers that they have not seen rises from 0 to 1. At each stage they are
reweighted, resampled, and moved by HMC. Unlike a trainer, that needs no guess at the noise, and
keeps rival explanations of the same answers alive.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np
import torch
from msgspec import Struct
from torch import Tensor

from prefnet.inference.hmc import State, hmc_step, state_at
from prefnet.inference.loss import link_columns, normal_prior
from prefnet.inference.runs import Driver, Progress, Run, unwatched
from prefnet.likelihoods.base import Term
from prefnet.models.network import Network
from solvers.checks import Array
from solvers.effort import Effort
from solvers.plain_data import require

_SURVIVING = 0.7  # the effective share of particles that a stage keeps
_RESUMED_SURVIVING = 0.4  # of kept ones, which have had all the earlier rounds' moves
_PRIOR_DRAWS = 8  # for each particle. Without gradients, they cost less than the stages they save.
_RARE_START = 0.5  # the mean of a rare switch when tempering starts; it is on above 0
_ACCEPTED = 0.72  # the acceptance rate that the step size is tuned to
_COMMON = 0.3  # the share of particles with a step from which it is worth a walk of its own
_STRIDE = (-3.0, 1.0)  # that walk's log-normal step length, in units of the prior
_SHRINKAGE = 0.15  # of the mass towards its diagonal, since there are hardly more particles than p
_LEAST_FORESIGHT = 2.0  # effective particles that must fit new answers, or the prior is drawn anew
_UNCHANGED = 0.5  # the effective share that must be left by any change in the earlier answers


class Particles(Struct):
    """A posterior, kept so that the next one can go on from it."""

    positions: bytes  # (m, p), in float16
    log_likelihoods: Array  # (m,)
    answers: list[int]  # how many each term had
    step_size: float

    def position(self) -> Array:
        return np.frombuffer(self.positions, "<f2").reshape(len(self.log_likelihoods), -1)

    def check(self) -> None:
        """Raise a `ValueError` if they come from a damaged file."""
        is_sound = self.log_likelihoods.ndim == 1 and np.isfinite(self.position()).all()
        require(is_sound and self.step_size > 0, "the particles are damaged")


class SMC(Run):
    """The posterior of `network` and the links of `terms`, in the precision of their options.

    A pass is a stage of tempering, and the last has `last_moves` moves. Positions (m, p) are
    weights in units of the prior, which makes that a standard normal. It goes on from `earlier`
    particles, unless hardly any of them foresaw the new answers.
    """

    def __init__(
        self,
        network: Network,
        terms: Sequence[Term],
        count: int,
        effort: Effort,
        rng: np.random.Generator,
        earlier: Particles | None = None,
    ) -> None:
        self.network = network
        self.terms = terms
        self.count = count
        self.effort = effort
        self.rng = rng
        links = [term.likelihood.link for term in terms]
        self.columns = link_columns(network, links)
        # One pass through the network serves all terms, and it reads the points input by input.
        self.points = torch.cat([t.batch.features[0].flatten(0, 1).T for t in terms], dim=1).T
        self.mean, self.spread = (part.to(self.points) for part in normal_prior(network, links))
        # Tempering starts where most particles have each rare shape. Otherwise the few with it
        # would die out before they had found how it fits.
        rare = list(network.rare)
        self.tilt = torch.zeros_like(self.mean)
        self.tilt[rare] = (_RARE_START - self.mean[rare]) / self.spread[rare]
        self.mean = self.mean + self.spread * self.tilt
        self.inverse_temperature = 0.0
        self.least_ess = math.inf  # of the weights at any stage
        self.stage = 0
        with torch.no_grad():
            self.has_resumed = earlier is not None and self._resume(earlier)
            if not self.has_resumed:
                self._start()

    def _start(self) -> None:
        self.step_size = 0.3
        self._count_as_seen(None)
        shape = (_PRIOR_DRAWS * self.count, len(self.mean))
        self.position = self.mean.new_tensor(self.rng.standard_normal(shape))
        self.log_likelihood = self._log_likelihoods(self.position)[:, 1]

    def _resume(self, earlier: Particles) -> bool:
        kept = earlier.position()
        if (added := len(self.mean) - kept.shape[1]) < 0:
            return False
        position = self.mean.new_tensor(np.c_[kept, self.rng.standard_normal((len(kept), added))])
        self.step_size = earlier.step_size
        self._count_as_seen(earlier.answers)
        seen, new = self._log_likelihoods(position).T
        # A revised answer, a limit or a wider range changes what the earlier answers say.
        change = seen - seen.new_tensor(earlier.log_likelihoods)
        if _ess(change) < _UNCHANGED * len(kept) or _ess(change + new) < _LEAST_FORESIGHT:
            return False
        rows = self._survivors(change, len(kept))
        self.position, self.log_likelihood = position[rows], new[rows]
        return True

    def _count_as_seen(self, answers: Sequence[int] | None) -> None:
        """The first `answers` of each term are not tempered. Nor then is the last row, the tilt."""
        counts = [term.likelihood.weights.shape[1] for term in self.terms]
        pairs = zip_longest(counts, answers or (), fillvalue=0)
        is_seen = [place < seen for count, seen in pairs for place in range(count)]
        seen = self.mean.new_tensor([*is_seen, answers is not None])
        self.parts = torch.stack([seen, 1 - seen], dim=1)

    def particles(self) -> Particles:
        """The particles, once the sampler has run."""
        rounded = self.position.half()
        with torch.no_grad():
            log_likelihoods = self._log_likelihoods(rounded.to(self.position)).sum(dim=1)
        return Particles(
            rounded.cpu().numpy().astype("<f2").tobytes(),
            log_likelihoods.cpu().numpy().round(3),
            [term.likelihood.weights.shape[1] for term in self.terms],
            self.step_size,
        )

    @torch.no_grad()
    def run(self, drive: Driver = unwatched) -> Tensor:
        """The weights (count, p). Neighbours in it are the likeliest to share an ancestor."""
        drive(self, self.effort.stages)
        return self.result

    def advance(self) -> bool:
        self.stage += 1
        rise = left = 1 - self.inverse_temperature
        if self.stage < self.effort.stages:
            needed = _SURVIVING * self.count
            if self.has_resumed:
                needed = _RESUMED_SURVIVING * len(self.position)
            rise = _next_rise(self.log_likelihood, left, needed)
        self.inverse_temperature += rise
        position = self.position[self._survivors(rise * self.log_likelihood, self.count)]
        self.move(position, self.effort.last_moves if rise == left else 1)
        return rise == left

    @torch.no_grad()
    def move(self, position: Tensor, times: int) -> None:
        """Let the particles drift from `position`, at the present temperature."""
        for _ in range(times):
            state = self._hamiltonian_move(position)
            tempered = state.log_prob - _log_prior(state.position)
            position, tempered = self._switch_moves(state.position, tempered)
            position, tempered = self._step_moves(position, tempered)
            position, tempered = self._sign_moves(position, tempered)
        self.position, self.gradient = position, state.gradient
        self.log_likelihood = tempered / self.inverse_temperature
        if self.has_resumed:
            self.log_likelihood = self._log_likelihoods(position)[:, 1]
        self.result = (self.mean + self.spread * position).to(self.network.mean)

    def progress(self) -> Progress:
        return {
            "loss": -self.log_likelihood,
            "gradient_norm": self.gradient.norm(dim=1),
            "step_length": self.step_size,
        }

    def _log_likelihoods(self, position: Tensor) -> Tensor:
        """The log-likelihoods (m, 2) of the answers seen already, and of those being tempered."""
        weights = torch.addcmul(self.mean, self.spread, position)
        points = self.points.expand(len(weights), -1, -1)
        values = self.network.evaluate(weights[:, : self.network.size], points)
        shapes = [term.batch.available.shape[1:] for term in self.terms]
        parts = torch.split(values, [shape.numel() for shape in shapes], dim=1)
        log_probs = [
            likelihood.weighted_log_prob(
                part.reshape(-1, *shape), weights[:, self.columns[likelihood.link]]
            )
            for (_, likelihood), part, shape in zip(self.terms, parts, shapes, strict=True)
        ]
        # The true prior over the tilted one counts as one more answer.
        log_probs.append(-position @ self.tilt[:, None])
        return (torch.cat(log_probs, dim=1) @ self.parts).double().nan_to_num(-1e12, -1e12, -1e12)

    def _tempered(self, position: Tensor) -> Tensor:
        found = self._log_likelihoods(position)
        return found @ found.new_tensor([1.0, self.inverse_temperature])

    def _log_density(self, position: Tensor) -> Iterator[Tensor]:
        yield self._tempered(position) + _log_prior(position)

    def _survivors(self, log_weights: Tensor, count: int) -> Tensor:
        """Systematic resampling."""
        marks = log_weights.new_tensor((np.arange(count) + self.rng.random()) / count)
        self.least_ess = min(self.least_ess, _ess(log_weights))
        shares = log_weights.softmax(dim=0).cumsum(dim=0)
        return torch.searchsorted(shares, marks).clamp(max=len(log_weights) - 1)

    def _hamiltonian_move(self, position: Tensor) -> State:
        start = state_at(self._log_density, position)
        root = _root_of_inverse_mass(start.gradient + position, list(self.network.steps))
        # Step sizes vary, since particles in narrow places need short ones.
        jitter = self.rng.lognormal(0, 0.7, (len(position), 1)).clip(max=2)
        scale = self.step_size * position.new_tensor(jitter)
        move = (scale, self.effort.leapfrogs, self.rng, root[None])
        state, acceptance = hmc_step(self._log_density, start, *move)
        self.step_size = min(0.6, self.step_size * 3 ** (float(acceptance.mean()) - _ACCEPTED))
        return state

    def _switch_moves(self, position: Tensor, tempered: Tensor) -> tuple[Tensor, Tensor]:
        """Metropolis steps, each to a new value of one switch: from its prior, or anywhere on."""
        count = len(position)
        is_last = self.inverse_temperature > 1 - 1e-9
        moves = self.effort.last_switch_moves if is_last else self.effort.switch_moves
        for _ in range(moves if self.network.switches else 0):
            where = (np.arange(count), self.rng.choice(self.network.switches, count))
            mean = self.mean[where[1]]
            spread = self.spread[where[1]]
            uniform, coin, threshold = position.new_tensor(self.rng.random((3, count)))
            normal = position.new_tensor(self.rng.standard_normal(count))
            proposal = position.clone()
            proposal[where] = torch.where(coin < 0.5, (uniform - mean) / spread, normal)
            proposed = self._tempered(proposal)
            ends = torch.stack([position[where], proposal[where]])
            prior = torch.exp(-ends.square() / 2) / math.sqrt(2 * math.pi)
            is_on = (mean + spread * ends - 0.5).abs() < 0.5
            old, new = prior / (prior + spread * is_on)
            ratio = (proposed - tempered).exp() * new / old
            position = proposal.where((threshold < ratio)[:, None], position)
            tempered = proposed.where(threshold < ratio, tempered)
        return position, tempered

    def _step_moves(self, position: Tensor, tempered: Tensor) -> tuple[Tensor, Tensor]:
        """A random walk of the steps, which no gradient moves, once the answers call for one."""
        steps = list(self.network.steps)
        is_on = torch.addcmul(self.mean, self.spread, position)[:, steps] > 0
        is_needed = bool((is_on.double().mean(dim=0) > _COMMON).any())
        for _ in range(self.effort.step_moves if is_needed else 0):
            lengths = self.rng.lognormal(*_STRIDE, (len(position), 1))
            proposal = position.clone()
            proposal[:, steps] += position.new_tensor(lengths * self.rng.normal(size=is_on.shape))
            position, tempered = self._metropolis(position, tempered, proposal)
        return position, tempered

    def _sign_moves(self, position: Tensor, tempered: Tensor) -> tuple[Tensor, Tensor]:
        """Metropolis steps, each of which turns one sign round."""
        count = len(position)
        for _ in range(self.effort.sign_moves if self.network.signs else 0):
            proposal = position.clone()
            proposal[np.arange(count), self.rng.choice(self.network.signs, count)] *= -1
            position, tempered = self._metropolis(position, tempered, proposal)
        return position, tempered

    def _metropolis(
        self, position: Tensor, tempered: Tensor, proposal: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Accept or reject a `proposal` that is as likely as its reverse."""
        proposed = self._tempered(proposal)
        ratio = (proposed - tempered + _log_prior(proposal) - _log_prior(position)).exp()
        is_accepted = ratio.new_tensor(self.rng.random(len(ratio))) < ratio
        return proposal.where(is_accepted[:, None], position), proposed.where(is_accepted, tempered)


def _root_of_inverse_mass(gradients: Tensor, held: list[int]) -> Tensor:
    """A root (p, p) of the inverse mass matrix, from the likelihood's `gradients` (m, p).

    Coordinates that are `held` get no step.

    The gradients' scatter estimates the curvature, once outliers are cut. Precise answers pin down
    sums of many weights, and with a diagonal mass the particles could hardly move along those.
    """
    norms = gradients.norm(dim=1, keepdim=True)
    gradients = (gradients * (2 * norms.median() / (norms + 1e-12)).clamp(max=1)).double()
    gradients[:, held] = 0
    scatter = gradients.T @ gradients / len(gradients)
    identity = torch.eye(len(scatter)).to(scatter)
    mass = identity + scatter.lerp(identity * scatter, _SHRINKAGE)
    upper = torch.linalg.cholesky(mass).T
    root: Tensor = torch.linalg.solve_triangular(upper, identity, upper=True)
    root[held] = 0
    return root.to(norms)


def _ess(log_weights: Tensor) -> float:
    """The effective sample size."""
    return 1 / float(log_weights.softmax(dim=0).square().sum())


def _log_prior(position: Tensor) -> Tensor:
    return position.square().sum(dim=1) / -2


def _next_rise(log_likelihood: Tensor, most: float, needed: float) -> float:
    """The largest rise, up to `most`, that leaves an effective sample size of `needed`."""
    rises = most * np.logspace(-4, 0, 60)
    weights = (log_likelihood.new_tensor(rises)[:, None] * log_likelihood).softmax(dim=1)
    is_gentle = 1 / weights.square().sum(dim=1) >= needed
    return float(rises[max(0, int(is_gentle.sum()) - 1)])
