"""The Interactive FFANN Procedure.

Sun, Stam and Steuer (1996), Management Science 42(6), 835-849. Any problem.

Each round trains the network on all ratings so far, and shows its maximum beside dispersed
solutions. `hidden` and `temperature` shape the network. `starts` random starts are trained as one
batch, for up to `max_iter` iterations, and the best is used. With `warm_start`, one of them is
the last round's network. `cap` is the trainer's α₀.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import torch

from prefnet.learning.surrogate import mean_of
from prefnet.learning.trainers.polak_ribiere import PolakRibiereTrainer
from prefnet.methods.base import LearningMethod
from prefnet.methods.training_data import rated_patterns, watcher_for
from prefnet.models.ffann import FFANN, hidden_layers
from prefnet.models.link import Link
from solvers import checks
from solvers.methods.base import Context, State
from solvers.methods.rounds import Proposal
from solvers.search.ascent import maximize_any
from solvers.search.sampling import dispersed, spread_out


@dataclass(frozen=True, kw_only=True)
class InteractiveFFANN(LearningMethod):
    hidden: Sequence[int] = (2,)
    temperature: float = 10.0
    warm_start: bool = False
    starts: int = 8
    cap: float = 3.0
    trainer: str = "polak-ribiere"

    accepted_feedback: ClassVar[tuple[str, ...]] = ("ratings", "ahp")

    def __post_init__(self) -> None:
        super().__post_init__()
        hidden_layers(self.hidden)
        checks.positive(self.temperature, "temperature")
        checks.whole(self.starts, "starts")
        checks.positive(self.cap, "cap")

    def propose(self, context: Context, state: State, count: int) -> Proposal:
        subproblems, seen = context.subproblems, context.solutions
        best = []
        if context.history.ratings:
            network = FFANN(subproblems.count, self.hidden, self.temperature)
            weights = self._train(context, network, state)
            optimum = maximize_any(subproblems, mean_of(network, weights), seen).solution
            if spread_out(subproblems.points([optimum]), 1, subproblems.points(seen), gap=1e-4):
                best = [optimum]
        return Proposal(
            best + dispersed(subproblems, count - len(best), context.rng, [*seen, *best])
        )

    def _train(self, context: Context, network: FFANN, state: State) -> torch.Tensor:
        """The weights (1, p) of the start that fits best."""
        seed = int(context.rng.integers(2**31))
        learner = self.learner(network, Link("none"), seed)
        if learner.trainer is PolakRibiereTrainer:
            learner = replace(learner, trainer=partial(PolakRibiereTrainer, cap=self.cap))
        starts = learner.prior(self.starts).centres
        if "weights" in state:
            starts[0] = starts.new_tensor(state["weights"])
        patterns = rated_patterns(context, starts.device)
        trained = learner.train(patterns, starts, watcher_for(context, network.name))
        best = trained.weights[0, trained.evidence[0].argmax()]
        if self.warm_start:
            state["weights"] = best.tolist()
        return best[None]
