"""The trainers, by name or from a torch optimiser. Each works on a whole batch of models."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch

from prefnet.inference.loss import Loss
from prefnet.inference.trainers.adam import AdamTrainer, adam_for
from prefnet.inference.trainers.lbfgs import LBFGSTrainer
from prefnet.inference.trainers.levenberg_marquardt import LevenbergMarquardtTrainer
from prefnet.inference.trainers.polak_ribiere import PolakRibiereTrainer
from prefnet.inference.trainers.polak_ribiere_optimizer import PolakRibiere
from prefnet.inference.trainers.torch_optimizer import OptimizerTrainer
from prefnet.inference.trainers.trainer import Trainer
from prefnet.models.network import Network
from solvers import checks
from solvers.errors import PrefnetError, quote

__all__ = ["PolakRibiere"]

TRAINERS: dict[str, type[Trainer]] = {
    "polak-ribiere": PolakRibiereTrainer,
    "levenberg-marquardt": LevenbergMarquardtTrainer,
    "lbfgs": LBFGSTrainer,
    "adam": AdamTrainer,
}


class TrainerSpec(NamedTuple):
    """How to start a trainer on a loss and weights, and for how many iterations it may run."""

    start: Callable[[Loss, torch.Tensor], Trainer | OptimizerTrainer]
    iterations: int


def full_batch_trainer(network: Network) -> str:
    """The name of the quickest for `network`. Jacobians of a large one cost more than they save."""
    return "levenberg-marquardt" if network.size <= 1500 and network.is_batched else "lbfgs"


def check_trainer(trainer: Any) -> None:
    if isinstance(trainer, torch.optim.Optimizer):
        raise PrefnetError(
            "trainer must make an optimiser, since each model needs its own. For example: "
            "lambda parameters: torch.optim.AdamW(parameters, lr=0.02)."
        )
    if not callable(trainer):
        checks.one_of(trainer, "trainer", TRAINERS)


def training_for(
    network: Network,
    trainer: Any,
    max_iter: int | None,
    seed: int,
    batch_size: int | None = None,
    *,
    has_patience: bool = False,
) -> TrainerSpec:
    """`trainer` is a name, or a function from parameters to a torch optimiser."""
    check_trainer(trainer)
    if batch_size is not None:
        checks.whole(batch_size, "batch_size", 2 if network.tracked else 1)
        if trainer == "adam":
            trainer = adam_for(network)
        elif not callable(trainer):
            raise PrefnetError(
                f'{quote(trainer)} takes all the data at once. batch_size needs "adam" or a torch '
                "optimiser as trainer."
            )
    usual = (OptimizerTrainer if callable(trainer) else TRAINERS[trainer]).default_iterations
    iterations = usual if max_iter is None else checks.whole(max_iter, "max_iter")
    if callable(trainer):
        start = partial(OptimizerTrainer, factory=trainer, batch_size=batch_size, seed=seed)
        stops_early = max_iter is None and not has_patience
        return TrainerSpec(partial(start, stops_early=stops_early), iterations)
    warn_of_unused_modes(network, quote(trainer))
    return TrainerSpec(TRAINERS[trainer], iterations)


def warn_of_unused_modes(network: Network, trainer: str) -> None:
    if network.has_modes:
        warnings.warn(
            f"The model has layers such as Dropout or BatchNorm, but {trainer} is a full-batch "
            "trainer, which keeps it in evaluation mode. To train those layers, pass a torch "
            "optimiser, such as trainer=lambda parameters: torch.optim.AdamW(parameters).",
            stacklevel=4,
        )
