"""A run of the Gibbs sampler, and the draws that it keeps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from prefnet.inference.gibbs import Gibbs
from prefnet.inference.runs import Progress, Run, State

_WARM_UP = 0.2  # the share of the sweeps that is not kept
_LEAST_DRAWS = 16  # even of a chain that was stopped
_GLIMPSED_DRAWS = 8


class Draws(NamedTuple):
    weights: Tensor  # (draws, p): the network's, and then the link's
    latent: Tensor  # (draws, people and any new one, d)
    effects: Tensor  # (draws, 1 + c, d)
    varies: Tensor  # (draws, c)


class Chain(Run):
    """Keeps at most `draws` of `sweeps`, evenly spread."""

    def __init__(self, gibbs: Gibbs, sweeps: int, draws: int) -> None:
        self.gibbs = gibbs
        self.planned = sweeps
        warm_up = round(_WARM_UP * sweeps)
        self.kept_sweeps = set(np.linspace(warm_up + 1, sweeps, draws).round().tolist())
        self.kept: list[Draws] = []
        self.result = gibbs.weights[None]

    def advance(self) -> bool:
        self.gibbs.sweep()
        self.result = self.gibbs.weights[None]
        if self.gibbs.sweeps in self.kept_sweeps:
            self._keep()
        return False

    def _keep(self) -> None:
        population = self.gibbs.population
        self.kept.append(self._draw([population.draw()] if population.is_learned else []))

    def _draw(self, new: list[Tensor]) -> Draws:
        gibbs = self.gibbs
        latent = torch.cat([gibbs.latent, *(own[None] for own in new)]).float()
        varies = (~gibbs.is_personal[1:]).float()
        return Draws(gibbs.weights, latent, gibbs.population.effects.float(), varies)

    def glimpse(self) -> Draws:
        """A few draws, by which to score the chain so far. It uses up no random numbers."""
        if self.kept:
            return _stacked(self.kept[:: 1 + (len(self.kept) - 1) // _GLIMPSED_DRAWS])
        population = self.gibbs.population
        return _stacked([self._draw([population.effects[0]] if population.is_learned else [])])

    def draws(self) -> Draws:
        while len(self.kept) < min(_LEAST_DRAWS, len(self.kept_sweeps)):
            self.gibbs.sweep()
            self._keep()
        return _stacked(self.kept)

    def progress(self) -> Progress:
        gibbs = self.gibbs
        return {
            "loss": -gibbs.log_prob / gibbs.sets,
            "step_length": gibbs.joint_step,
            "acceptance": gibbs.acceptance,
        }

    def state(self) -> State:
        return {"planned": self.planned, "gibbs": self.gibbs.state(), "kept": self.kept}

    def restore(self, state: State) -> None:
        self.gibbs.restore(state["gibbs"])
        self.kept = [Draws(*draw) for draw in state["kept"]]


def _stacked(draws: list[Draws]) -> Draws:
    return Draws(*map(torch.stack, zip(*draws, strict=True)))
