"""The Interactive FFANN Procedure.

Sun, Stam and Steuer (1996), Management Science 42(6), 835-849. Any problem.

Each round trains the network on all ratings so far, and shows its maximum beside dispersed
solutions. `hidden` and `temperature` shape the network. `starts` random starts are trained as one
batch, for up to `max_iter` iterations, and the best is used. With `warm_start`, one of them is
the last round's network. `cap` is the trainer's α₀.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import torch
from msgspec import Struct

from prefnet.inference.ensemble import Learner
from prefnet.inference.runs import watched_by
from prefnet.inference.trainers import training_for
from prefnet.inference.trainers.polak_ribiere import PolakRibiereTrainer
from prefnet.methods.base import LearningMethod
from prefnet.methods.training_data import ratings_of, watcher_for
from prefnet.models.ffann import FFANN, hidden_layers
from prefnet.models.link import Link
from prefnet.models.surrogate import mean_of
from solvers import checks
from solvers.checks import Array
from solvers.methods.base import Context
from solvers.methods.rounds import Proposal
from solvers.plain_data import require
from solvers.problem import Problem
from solvers.search.maximum import maximize
from solvers.search.on_front import OnFront
from solvers.search.sampling import dispersed, spread_out


class LastNetwork(Struct):
    weights: Array | None = None  # (p,), kept only for a warm start


@dataclass(frozen=True, kw_only=True)
class InteractiveFFANN(LearningMethod[LastNetwork]):
    hidden: Sequence[int] = (2,)
    temperature: float = 10.0
    warm_start: bool = False
    starts: int = 8
    cap: float = 3.0
    trainer: Any = "polak-ribiere"

    state_type: ClassVar[Any] = LastNetwork
    accepted_feedback: ClassVar[tuple[str, ...]] = ("ratings", "ahp")

    def __post_init__(self) -> None:
        super().__post_init__()
        hidden_layers(self.hidden)
        checks.positive(self.temperature, "temperature")
        checks.whole(self.starts, "starts")
        checks.positive(self.cap, "cap")

    def check_state(self, state: LastNetwork, problem: Problem, solutions: int) -> None:
        size = FFANN(len(problem.objectives), self.hidden).size
        require(state.weights is None or state.weights.shape == (size,), "a network is misshapen")

    def propose(self, context: Context, state: LastNetwork, count: int) -> Proposal:
        subproblems, seen = context.subproblems, context.seen
        best = []
        if context.history.ratings:
            network = FFANN(subproblems.count, self.hidden, self.temperature)
            weights = self._train(context, network, state)
            optimum = maximize(subproblems, mean_of(network, weights), OnFront(seen)).solution
            if spread_out(subproblems.points([optimum]), 1, subproblems.points(seen), gap=1e-4):
                best = [optimum]
        return Proposal(
            best + dispersed(subproblems, count - len(best), context.rng, [*seen, *best])
        )

    def _train(self, context: Context, network: FFANN, state: LastNetwork) -> torch.Tensor:
        """The weights (1, p) of the start that fits best."""
        seed = int(context.rng.integers(2**31))
        training = training_for(network, self.trainer, self.max_iter, seed)
        if self.trainer == "polak-ribiere":
            training = training._replace(start=partial(PolakRibiereTrainer, cap=self.cap))
        learner = Learner(network.to(self.device), [Link()], training, seed)
        starts = learner.prior(self.starts).centres
        if state.weights is not None:
            starts[0] = starts.new_tensor(state.weights)
        ratings = ratings_of(context, Link(), learner.network)
        trained = learner.train([ratings], starts, watched_by(watcher_for(context, network.name)))
        best = trained.weights[0, trained.evidence[0].argmax()]
        if self.warm_start:
            state.weights = best.cpu().numpy()
        return best[None]
