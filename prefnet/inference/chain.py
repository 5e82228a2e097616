"""A run of the Gibbs sampler's chains, and the draws that it keeps."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from prefnet.inference.gibbs import Gibbs
from prefnet.inference.runs import Progress, Run, State

_WARM_UP = 0.25  # the share of the sweeps that is not kept
_LEAST_SWEEPS = 8  # that are kept, even of chains that were stopped
_GLIMPSED_DRAWS = 8
_TYPICAL_DRAWS = 2000  # at most; those are small, and ranges need more than predictions do


class Draws(NamedTuple):
    """The chains take turns along the first axis."""

    weights: Tensor  # (draws, p): the network's, and then the link's
    latent: Tensor  # (draws, people and any new one, d); or (draws, 1, d), of a typical person
    effects: Tensor  # (draws, 1 + c, d)


class _Thinned:
    """Evenly spaced sweeps, of which there are never more than twice the `wanted`."""

    def __init__(self, wanted: int) -> None:
        self.wanted = max(wanted, _LEAST_SWEEPS)
        self.stride = 1
        self.kept: dict[int, Draws] = {}

    def offer(self, sweep: int, draw: Callable[[], Draws]) -> None:
        if sweep % self.stride == 0:
            self.kept[sweep] = draw()
        if len(self.kept) > 2 * self.wanted:
            self.stride *= 2
            self.kept = {own: found for own, found in self.kept.items() if own % self.stride == 0}

    def after(self, warm_up: float, most: int | None = None) -> Draws:
        late = [found for sweep, found in self.kept.items() if sweep > warm_up]
        late = late if len(late) >= _LEAST_SWEEPS else list(self.kept.values())
        places = np.linspace(0, len(late) - 1, min(len(late), most or self.wanted))
        chosen = [late[place] for place in places.round().astype(int)]
        return Draws(*map(torch.cat, zip(*chosen, strict=True)))


class Chain(Run):
    """A run of the Gibbs sampler.

    After `sweeps`, it goes on for as long as it is driven, until its typical draws `suffice`.

    Of everybody's numbers it keeps about `draws`. Each kept sweep gives `newcomers` of them, which
    differ in the new person alone.
    """

    def __init__(
        self,
        gibbs: Gibbs,
        sweeps: int,
        draws: int,
        suffice: Callable[[Draws], bool] | None,
        newcomers: int = 1,
    ) -> None:
        self.newcomers = newcomers
        self.gibbs = gibbs
        self.planned = sweeps
        self.suffice = suffice
        self._everybody = _Thinned(draws // self.chains // newcomers)
        self._typical = _Thinned(_TYPICAL_DRAWS // self.chains)
        self.result = gibbs.weights[:1]

    @property
    def chains(self) -> int:
        return len(self.gibbs.weights)

    def advance(self) -> bool:
        self.gibbs.sweep()
        self.result = self.gibbs.weights[:1]
        sweeps = self.gibbs.sweeps
        warm_up = round(_WARM_UP * self.planned)
        if sweeps in (warm_up // 2, 3 * warm_up // 4):
            self.gibbs.recall_stragglers()
        if sweeps > warm_up:
            self._keep()
        is_due = sweeps >= self.planned and (sweeps - self.planned) % (self.planned // 2) == 0
        return is_due and self.suffice is not None and self.suffice(self.typical_draws())

    def _keep(self) -> None:
        population = self.gibbs.population
        new = population.draw if population.is_learned else None

        def draws() -> Draws:
            found = [self._draw(new and new()) for _ in range(self.newcomers)]
            return Draws(*map(torch.cat, zip(*found, strict=True)))

        self._everybody.offer(self.gibbs.sweeps, draws)
        self._typical.offer(self.gibbs.sweeps, self._typical_draw)

    def _draw(self, new: Tensor | None) -> Draws:
        gibbs = self.gibbs
        latent = gibbs.latent if new is None else torch.cat([gibbs.latent, new[:, None]], dim=1)
        return Draws(gibbs.weights, latent.float(), gibbs.population.effects.float())

    def _typical_draw(self) -> Draws:
        """The population's centre or, without one, people's median."""
        gibbs = self.gibbs
        centre = gibbs.population.effects[:, :1]
        if not gibbs.population.is_learned and gibbs.network.latent:
            centre = gibbs.latent.median(dim=1, keepdim=True).values
        return Draws(gibbs.weights, centre.float(), centre[:, :0].float())

    def glimpse(self) -> Draws:
        """A few draws, by which to score the chains so far. It uses up no random numbers."""
        if self._everybody.kept:
            return self._everybody.after(0, _GLIMPSED_DRAWS // self.chains)
        population = self.gibbs.population
        return self._draw(population.effects[:, 0] if population.is_learned else None)

    def draws(self) -> Draws:
        while len(self._everybody.kept) < _LEAST_SWEEPS:
            self.gibbs.sweep()
            self._keep()
        return self._everybody.after(_WARM_UP * self.gibbs.sweeps)

    def typical_draws(self) -> Draws:
        return self._typical.after(_WARM_UP * self.gibbs.sweeps)

    def progress(self) -> Progress:
        gibbs = self.gibbs
        return {
            "loss": -gibbs.log_prob / gibbs.sets,
            "step_length": gibbs.joint_step.mean(),
            "acceptance": gibbs.acceptance,
        }

    def state(self) -> State:
        kept = [vars(self._everybody), vars(self._typical)]
        return {"gibbs": self.gibbs.state(), "kept": kept}

    def restore(self, state: State) -> None:
        self.gibbs.restore(state["gibbs"])
        for own, saved in zip((self._everybody, self._typical), state["kept"], strict=True):
            own.stride = saved["stride"]
            own.kept = {sweep: Draws(*draw) for sweep, draw in saved["kept"].items()}
