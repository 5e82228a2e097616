"""Any `torch.optim` optimiser as a trainer, with mini-batches and the network in training mode."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor, nn, optim

from prefnet.inference.loss import Loss
from prefnet.inference.trainers.adam import QuickAdamW
from prefnet.inference.trainers.trainer import Trainer, Watcher
from prefnet.likelihoods.base import Term
from prefnet.models.calling import seeded
from solvers.errors import PrefnetError

OptimizerFactory = Callable[[list[nn.Parameter]], optim.Optimizer]


# These treat each weight alone, so one of them can serve a whole batch of models.
_ELEMENTWISE = (
    *(optim.Adadelta, optim.Adagrad, optim.Adam, optim.Adamax, optim.AdamW),
    *(optim.NAdam, optim.RAdam, optim.RMSprop, optim.Rprop, optim.SGD, QuickAdamW),
)
# Unless `max_iter` is given, many passes of many mini-batches would take far too long.
_ENOUGH_STEPS, _ENOUGH_PASSES = 1500, 20


class OptimizerTrainer(Trainer):
    """An iteration is one pass over the data. The optimiser sees the mean loss of a batch.

    Each model's optimiser gets parameters in the module's own shapes, and then those of the link.
    """

    default_iterations: ClassVar[int] = 600
    keeps_last: ClassVar[bool] = True
    loss: Loss

    def __init__(
        self,
        loss: Loss,
        weights: Tensor,
        factory: OptimizerFactory,
        batch_size: int | None,
        seed: int,
        stops_early: bool = False,
    ) -> None:
        network, weights = loss.network, weights.clone()
        self.tracked = slice(network.size - network.tracked, network.size)
        weights[:, self.tracked] = network.mean[self.tracked]
        self.statistics = weights[:, self.tracked].clone()
        self.loss = loss
        self.weights = weights
        self.losses = weights.new_full(weights.shape[:1], torch.inf)
        self.gradient = torch.zeros_like(weights)
        self.batch_size, self.seed, self.stops_early = batch_size, seed, stops_early
        self.passes = 0
        self.totals = torch.cat([term.likelihood.weights for term in loss.terms], dim=1).sum(dim=1)
        self.counts = [int((t.likelihood.weights > 0).sum(dim=1).max()) for t in loss.terms]
        self.steps_a_pass = math.ceil(max(self.counts) / (batch_size or max(self.counts)))
        self.optimizers = self._optimizers(factory)

    def _parts(self, row: Tensor) -> list[Tensor]:
        """Views of one model's `row` (p,), without the running statistics."""
        network = self.loss.network
        blocks = [block[0] for block in network.blocks(row[None, : network.size]).values()]
        ends = itertools.accumulate(block.numel() for block in blocks)
        trained = [
            block for block, end in zip(blocks, ends, strict=True) if end <= self.tracked.start
        ]
        return trained + [row[network.size :]] * (len(row) > network.size)

    def _optimizers(self, factory: OptimizerFactory) -> list[tuple[Any, list[Any]]]:
        """Each optimiser, with its parameters and their gradients: views of the whole batch's."""

        def made(parts: list[Tensor], gradients: list[Tensor]) -> tuple[Any, list[Any]]:
            parameters = [nn.Parameter(part) for part in parts]
            try:
                optimizer = factory(parameters)
            except Exception as error:
                raise PrefnetError(f"Making the trainer failed: {error}") from error
            if not isinstance(optimizer, optim.Optimizer):
                raise PrefnetError(
                    f"trainer must make a torch optimiser, not {type(optimizer).__name__}."
                )
            held = {id(p) for group in optimizer.param_groups for p in group["params"]}
            if not held <= set(map(id, parameters)):
                raise PrefnetError("The trainer must optimise the parameters that it is given.")
            return optimizer, list(zip(parameters, gradients, strict=True))

        def own(model: int) -> tuple[Any, list[Any]]:
            return made(self._parts(self.weights[model]), self._parts(self.gradient[model]))

        first, parameters = own(0)
        is_uniform = len(first.param_groups[0]["params"]) == len(parameters)
        if type(first) in _ELEMENTWISE and is_uniform:
            return [made([self.weights], [self.gradient])]
        return [(first, parameters), *map(own, range(1, len(self.weights)))]

    def run(self, iterations: int, watcher: Watcher | None = None) -> tuple[Tensor, Tensor]:
        with seeded(self.seed):
            return super().run(iterations, watcher)

    def step(self) -> Tensor:
        losses = [self.losses for _ in self.updates()]
        # The mini-batches' losses stand in for a further pass over all the data.
        self.losses = (
            torch.stack(losses).mean(dim=0).where(self.weights.isfinite().all(1), torch.inf)
        )
        self.passes += 1
        is_enough = self.passes >= max(_ENOUGH_PASSES, _ENOUGH_STEPS / self.steps_a_pass)
        return torch.full_like(self.losses, self.stops_early and is_enough, dtype=torch.bool)

    def updates(self) -> Iterator[None]:
        """One pass, which pauses after each step of the optimisers."""
        for terms in self._batches():
            batch = replace(self.loss, terms=terms, statistics=self.statistics)
            losses = self._evaluate(batch, slice(None))
            for model, (optimizer, parameters) in enumerate(self.optimizers):
                closure = partial(self._closure, batch, model, parameters, [losses[model]])
                try:
                    optimizer.step(closure)
                except (RuntimeError, TypeError, ValueError) as error:
                    raise PrefnetError(f"The trainer failed: {error}") from error
            self.weights[:, self.tracked] = self.statistics
            self.losses = losses * self.totals
            yield

    def _evaluate(self, loss: Loss, rows: slice) -> Tensor:
        losses, gradient = loss.with_gradient(self.weights[rows])
        self.gradient[rows] = gradient / self.totals[rows, None]
        return losses / self.totals[rows]

    def _closure(
        self, batch: Loss, model: int, parameters: list[Any], known: list[Tensor]
    ) -> Tensor:
        """The batch has served the first call. A line search calls again, for its model alone."""
        for parameter, gradient in parameters:
            parameter.grad = gradient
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


def _mini_batches(count: int, term: Term, size: int) -> Iterator[Term]:
    """`count` shuffled batches of `size`, each weighted to stand for all. A short deck repeats."""
    weights = term.likelihood.weights
    present = weights > 0
    deck = (torch.rand(weights.shape, device="cpu").to(weights) - 1.0 * present).argsort(dim=1)
    held = present.sum(dim=1, keepdim=True).clamp(min=1)
    order = deck.gather(1, torch.arange(size * count, device=deck.device) % held)
    scaled = term.changed(weights=weights * held / size)
    return map(scaled.subset, torch.split(order, size, dim=1))
