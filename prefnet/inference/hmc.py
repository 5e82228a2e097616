"""Hamiltonian Monte Carlo (Neal, 2011) for n independent chains at once, with autograd."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

# From positions (n, d) to parts (n,) that add up to the log-density. Each part is differentiated
# before the next is computed, so large data need not be held at once.
LogDensity = Callable[[Tensor], Iterable[Tensor]]


class State(NamedTuple):
    position: Tensor  # (n, d)
    log_prob: Tensor  # (n,), in float64
    gradient: Tensor  # (n, d)


def state_at(log_density: LogDensity, position: Tensor) -> State:
    position = position.detach().requires_grad_()
    log_prob = position.new_zeros(len(position), dtype=torch.float64)
    gradient = torch.zeros_like(position)
    with torch.enable_grad():
        for part in log_density(position):
            if part.requires_grad:  # not if the position is empty
                gradient += torch.autograd.grad(part.sum(), position, materialize_grads=True)[0]
            log_prob += part.detach()
    return State(position.detach(), log_prob, gradient.nan_to_num(0.0, 0.0, 0.0))


def hmc_step(
    log_density: LogDensity,
    start: State,
    steps: Tensor,
    leapfrogs: int,
    rng: np.random.Generator,
    root: Tensor | None = None,
) -> tuple[State, Tensor]:
    """The next state, and the probability (n,) with which each chain's proposal was accepted.

    `steps` are the step sizes (n, 1), or one for each coordinate. `root` is a root of the inverse
    mass: (n, d, d), or (1, d, d) for all chains.
    """

    def times(matrix: Tensor | None, vectors: Tensor) -> Tensor:
        if matrix is None:
            return steps * vectors
        rows = vectors.to(matrix).reshape(len(matrix), -1, vectors.shape[1])
        return steps * (rows @ matrix.mT).view_as(vectors)

    def energy(state: State, momentum: Tensor) -> Tensor:
        return momentum.square().sum(dim=1) / 2 - state.log_prob

    transposed = None if root is None else root.mT
    momentum = start.position.new_tensor(rng.standard_normal(start.position.shape))
    before = energy(start, momentum)
    state = start
    for step in range(leapfrogs):
        momentum.add_(times(transposed, state.gradient), alpha=1.0 if step else 0.5)
        state = state_at(log_density, state.position + times(root, momentum))
    momentum.add_(times(transposed, state.gradient), alpha=0.5)
    acceptance = (before - energy(state, momentum)).clamp(max=0).exp().nan_to_num(0.0)
    is_accepted = acceptance.new_tensor(rng.random(len(acceptance))) < acceptance
    position = state.position.where(is_accepted[:, None], start.position)
    log_prob = state.log_prob.where(is_accepted, start.log_prob)
    gradient = state.gradient.where(is_accepted[:, None], start.gradient)
    return State(position, log_prob, gradient), acceptance.to(position)
