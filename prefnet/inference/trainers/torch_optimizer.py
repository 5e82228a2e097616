"""Any `torch.optim` optimiser as a trainer, with mini-batches and the network in training mode."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from prefnet.inference.loss import Loss
from prefnet.inference.runs import Driver, Progress, Run, State, unwatched
from prefnet.inference.trainers.optimizers import OptimizerFactory, Scheduled, optimizers_for
from prefnet.inference.trainers.trainer import is_flat
from prefnet.likelihoods.base import Term
from prefnet.models.direct_module import DirectModule
from prefnet.torch_state import seeded
from solvers.errors import PrefnetError

# Unless `max_iter` is given, many passes of many mini-batches would take far too long.
_ENOUGH_STEPS, _ENOUGH_PASSES = 1500, 20
_DIVERGED = 10.0  # times the loss at the start
_DEALT_SETS = 2**13  # gathered at once, over all models


class OptimizerTrainer(Run):
    """An iteration is one pass over the data. The optimiser sees the mean loss of a batch.

    The result is each model's last weights or, if it has diverged, its best.
    """

    default_iterations: ClassVar[int] = 600

    def __init__(
        self,
        loss: Loss,
        weights: Tensor,
        factory: OptimizerFactory,
        batch_size: int | None,
        seed: int,
        stops_early: bool = False,
        apart: bool = False,
        has_modes: bool = True,
    ) -> None:
        """Without `has_modes`, the network stays in evaluation mode."""
        self.mode = "training" if has_modes else "evaluation"
        network = loss.network
        self.loss = loss
        self.factory = factory
        self.weights = weights.clone()
        self.tracked = slice(network.size - network.tracked, network.size)
        self.weights[:, self.tracked] = network.mean[self.tracked]
        self.statistics = self.weights[:, self.tracked].clone()
        self.gradient = torch.zeros_like(weights)
        self.result = self.weights.clone()
        self.safest = self.result
        self.move = torch.full_like(weights, torch.nan)
        self.losses = weights.new_full(weights.shape[:1], torch.inf)  # means, over the last pass
        self.lowest = self.losses
        self.limits = torch.full_like(self.losses, torch.nan)  # above which a loss has diverged
        self.plateau_losses = self.losses
        self.batch_size = batch_size
        self.seed = seed
        self.stops_early = stops_early
        self.passes = 0
        self.totals = torch.cat([term.likelihood.weights for term in loss.terms], dim=1).sum(dim=1)
        self.shares = 1 / self.totals
        self.minus_share = -float(self.shares[0])
        self.no_parameters = self.weights[:, :0]
        self.counts = [int((t.likelihood.weights > 0).sum(dim=1).max()) for t in loss.terms]
        self.steps_a_pass = math.ceil(max(self.counts) / (batch_size or max(self.counts)))
        self.optimizers = optimizers_for(factory, network, self.weights, self.gradient, apart)
        self.plan(self.default_iterations)
        is_bare = weights.shape[1] == network.size and loss.centre is None
        self.direct = DirectModule.of(network, self.weights) if is_bare else None

    def plan(self, passes: int) -> None:
        self.schedules_batches = self.optimizers[0].follows_batches(passes)

    @torch.no_grad()
    def run(self, iterations: int, drive: Driver = unwatched) -> tuple[Tensor, Tensor]:
        """Each model's weights (m, p) and loss (m,)."""
        self.plan(iterations)
        with seeded(self.seed):
            drive(self, iterations)
        self.warn_if_diverged()
        return self.result, self.losses.where(~self.has_diverged, self.lowest) * self.totals

    @property
    def has_diverged(self) -> Tensor:
        return ~((self.losses <= self.limits) & self.weights.isfinite().all(dim=1))

    def warn_if_diverged(self) -> None:
        if self.limits.isnan().all():
            raise divergence()
        if self.has_diverged.any():
            self.has_converged = False
            warnings.warn(
                "Training diverged, so the best weights before that are kept. Try a lower "
                "learning rate.",
                stacklevel=2,
            )

    def advance(self) -> bool:
        for _ in self.updates():
            pass
        is_enough = self.passes >= max(_ENOUGH_PASSES, _ENOUGH_STEPS / self.steps_a_pass)
        return (self.stops_early and is_enough) or bool(self.has_diverged.all())

    def updates(self) -> Generator[None, None, None]:
        """One pass, which pauses after each step of the optimisers."""
        if self.passes and not self.schedules_batches:
            self._schedule()
        before = self.weights.clone()
        seen = []
        is_training = self.mode == "training"
        with self.direct.in_mode(is_training) if self.direct else contextlib.nullcontext():
            for terms in self._batches():
                seen.append(self._update(terms))
                yield
        # The mini-batches' losses stand in for a further pass over all the data.
        losses = torch.stack(seen).mean(dim=0)
        if not self.passes:
            self.limits = seen[0] + _DIVERGED * (seen[0].abs() + 1)
        self.passes += 1
        self.has_converged = bool(is_flat(self.losses, losses).all())
        self.losses = self.plateau_losses = losses
        self.safest = before.where((losses < self.lowest)[:, None], self.safest)
        self.lowest = losses.fmin(self.lowest)
        self.result = self.safest.where(self.has_diverged[:, None], self.weights)
        self.move = self.weights - before

    def _update(self, terms: Sequence[Term]) -> Tensor:
        statistics = self.statistics if self.mode == "training" else None
        batch = replace(self.loss, terms=terms, statistics=statistics)
        losses = self._evaluate(batch, slice(None))
        for model, optimizer in enumerate(self.optimizers):
            optimizer.step(partial(self._closure, batch, model, [losses[model]]))
        if self.loss.network.tracked:
            self.weights[:, self.tracked] = self.statistics
        if self.schedules_batches:
            self._schedule()
        return losses

    def _schedule(self) -> None:
        if self.optimizers[0].scheduler is None:
            return
        losses = self.plateau_losses.reshape(len(self.optimizers), -1).mean(dim=1).tolist()
        for optimizer, loss in zip(self.optimizers, losses, strict=True):
            optimizer.schedule(*([loss] if optimizer.has_plateau else []))

    def _evaluate(self, loss: Loss, rows: slice) -> Tensor:
        if self.direct:
            return self._evaluate_directly(self.direct, loss.terms)
        losses, gradient = loss.with_gradient(self.weights[rows])
        torch.mul(gradient, self.shares[rows, None], out=self.gradient[rows])
        return losses * self.shares[rows]

    def _evaluate_directly(self, direct: DirectModule, terms: Sequence[Term]) -> Tensor:
        """A step of a small network is mostly overhead, so the graph is kept as short as can be."""
        is_spare = self.steps_a_pass > 1 and self.optimizers[0].evaluates_once
        with torch.enable_grad():
            log_probs = [
                likelihood.log_prob_of(direct(batch, is_spare), self.no_parameters)
                for batch, likelihood in terms
            ]
        factors = [term.likelihood.weights * self.minus_share for term in terms]
        direct.differentiate(log_probs, factors, self.gradient)
        first, *others = map(torch.linalg.vecdot, log_probs, factors)
        return torch.as_tensor(sum(others, first))

    def _closure(self, batch: Loss, model: int, known: list[Tensor]) -> Tensor:
        """The batch has served the first call. A line search calls again, for its model alone."""
        if known:
            return known.pop()
        alone = batch.select(torch.tensor([model], device=self.weights.device))
        with torch.no_grad():
            return self._evaluate(alone, slice(model, model + 1))[0]

    def _batches(self) -> Iterator[Sequence[Term]]:
        if self.batch_size is None or self.steps_a_pass == 1:
            return iter([self.loss.terms])
        sizes = [min(self.batch_size, count) for count in self.counts]
        dealt = map(partial(_mini_batches, self.steps_a_pass), self.loss.terms, sizes)
        return zip(*dealt, strict=True)

    def validated(self, losses: Tensor) -> None:
        self.plateau_losses = losses

    def progress(self) -> Progress:
        rates = [own.learning_rate for own in self.optimizers]
        return {
            "loss": self.losses,
            "gradient_norm": self.gradient.norm(dim=1),
            "step_length": self.move.norm(dim=1),
            "learning_rate": torch.tensor(rates, dtype=torch.float64),
        }

    def state(self) -> State:
        optimizers = [own.state() for own in self.optimizers]
        return {"own": super().state(), "optimizers": optimizers, "counters": self._counters()}

    def _counters(self) -> list[Tensor]:
        """The module's whole numbers, such as the batches that a BatchNorm has seen."""
        return [own for own in self.loss.network.buffers() if not own.is_floating_point()]

    def _was_merged(self, saved: list[list[State]]) -> bool:
        """Whether a saved optimiser held all the weights as one tensor, outside its first group."""
        groups = saved[0][0].get("param_groups", [])
        sizes = [len(group["params"]) for group in groups]
        ours = [len(group["params"]) for group in self.optimizers[0].optimizer.param_groups]
        return sum(sizes) == 1 and sizes != ours

    def restore(self, state: State) -> None:
        own = dict(state["own"])
        # The optimisers hold views of these two.
        self.weights.copy_(own.pop("weights"))
        self.gradient.copy_(own.pop("gradient"))
        super().restore(own)
        for counter, saved in zip(self._counters(), state["counters"], strict=True):
            counter.copy_(saved)
        if self._was_merged(state["optimizers"]):
            # Earlier versions merged more optimisers, and their checkpoints go on as they began.
            self.optimizers = [Scheduled(self.factory, [self.weights], [self.gradient])]
        for optimizer, saved in zip(self.optimizers, state["optimizers"], strict=True):
            optimizer.restore(saved)


def divergence() -> PrefnetError:
    return PrefnetError(
        "Training diverged at once: the model's values are not finite. Look for a root or a "
        "logarithm of an input that can be negative, or try a lower learning rate."
    )


def _mini_batches(count: int, term: Term, size: int) -> Iterator[Term]:
    """`count` shuffled batches of `size`, each weighted to stand for all. A short deck repeats."""
    weights = term.likelihood.weights
    present = weights > 0
    deck = (torch.rand(weights.shape, device="cpu").to(weights) - 1.0 * present).argsort(dim=1)
    held = present.sum(dim=1, keepdim=True).clamp(min=1)
    order = deck.gather(1, torch.arange(size * count, device=deck.device) % held)
    scaled = term.changed(weights=weights * held / size)
    for sets in torch.split(order, size * max(1, _DEALT_SETS // (size * len(order))), dim=1):
        yield from scaled.subset(sets).split(size)
