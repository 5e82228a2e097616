"""The optimisers and schedulers that a user's function makes, for a batch of models."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn, optim
from torch.optim import lr_scheduler

from prefnet.inference.runs import State
from prefnet.inference.trainers.adam import QuickAdamW
from prefnet.models.network import Network
from solvers.errors import PrefnetError
from solvers.global_state import caught_warnings

OptimizerFactory = Callable[[list[nn.Parameter]], optim.Optimizer | tuple[optim.Optimizer, Any]]

# These treat each weight alone, so one of them can serve a whole batch of models.
_ELEMENTWISE = (
    *(optim.Adadelta, optim.Adagrad, optim.Adam, optim.Adamax, optim.AdamW),
    *(optim.NAdam, optim.RAdam, optim.RMSprop, optim.Rprop, optim.SGD, QuickAdamW),
)


class Scheduled:
    """An optimiser of `tensors`, which it changes in place, and any scheduler of it."""

    def __init__(
        self, factory: OptimizerFactory, tensors: list[Tensor], gradients: Sequence[Tensor] = ()
    ) -> None:
        self.parameters = [nn.Parameter(tensor) for tensor in tensors]
        try:
            made: Any = factory(list(self.parameters))
        except Exception as error:
            raise PrefnetError(f"Making the trainer failed: {error}") from error
        self.scheduler: Any
        is_pair = isinstance(made, tuple | list) and len(made) == 2
        self.optimizer, self.scheduler = made if is_pair else (made, None)
        if not isinstance(self.optimizer, optim.Optimizer):
            raise PrefnetError(
                "trainer must make a torch optimiser, or one and its scheduler, not "
                f"{type(self.optimizer).__name__}."
            )
        held = {id(p) for group in self.optimizer.param_groups for p in group["params"]}
        if not held <= set(map(id, self.parameters)):
            raise PrefnetError("The trainer must optimise the parameters that it is given.")
        scheduled = getattr(self.scheduler, "optimizer", None)
        if self.scheduler is not None and scheduled is not self.optimizer:
            raise PrefnetError("The trainer's second part must be a scheduler of its first.")
        self.gradients = gradients
        self.evaluates_once = type(self.optimizer) in _ELEMENTWISE
        self.has_plateau = isinstance(self.scheduler, lr_scheduler.ReduceLROnPlateau)

    @property
    def is_elementwise(self) -> bool:
        """Whether it would do just the same with all the weights in one tensor."""
        is_uniform = len(self.optimizer.param_groups[0]["params"]) == len(self.parameters)
        hooks = ("_optimizer_step_pre_hooks", "_optimizer_step_post_hooks")
        has_hooks = any(getattr(self.optimizer, name, None) for name in hooks)
        return type(self.optimizer) in _ELEMENTWISE and is_uniform and not has_hooks

    @property
    def options(self) -> list[Any]:
        """The options of each group: whether it has any parameter, and what it does with those."""
        groups = self.optimizer.param_groups
        return [repr(group | {"params": bool(group["params"])}) for group in groups]

    @property
    def learning_rate(self) -> float:
        return float(self.optimizer.param_groups[0].get("lr", torch.nan))

    def follows_batches(self, passes: int) -> bool:
        """torch's cycles count batches, unless a single cycle has no more steps than `passes`."""
        if isinstance(self.scheduler, lr_scheduler.OneCycleLR):
            return self.scheduler.total_steps > passes
        return isinstance(self.scheduler, lr_scheduler.CyclicLR)

    def step(self, closure: Callable[[], Tensor]) -> None:
        def with_gradients() -> Tensor:
            loss = closure()
            self._attach_gradients()
            return loss

        self._attach_gradients()  # for any hook, such as one that clips them
        try:
            self.optimizer.step(with_gradients)
        except (RuntimeError, TypeError, ValueError) as error:
            raise PrefnetError(f"The trainer failed: {error}") from error

    def _attach_gradients(self) -> None:
        for parameter, gradient in zip(self.parameters, self.gradients, strict=True):
            parameter.grad = gradient

    def schedule(self, *loss: float) -> None:
        scheduler = self.scheduler
        is_one_cycle = isinstance(scheduler, lr_scheduler.OneCycleLR)
        if is_one_cycle and scheduler.last_epoch + 1 >= scheduler.total_steps:
            return  # it has reached its last rate
        try:
            scheduler.step(*loss)
        except (RuntimeError, TypeError, ValueError, ArithmeticError) as error:
            raise PrefnetError(f"The scheduler failed: {error}") from error

    def rates(self, steps: int) -> list[float]:
        """The learning rates to come, which uses the scheduler up."""
        rates = []
        with caught_warnings(), contextlib.suppress(PrefnetError):
            for _ in range(steps if self.scheduler and not self.has_plateau else 0):
                self.schedule()
                rates.append(self.learning_rate)
        return rates

    def state(self) -> list[State]:
        parts = [part for part in (self.optimizer, self.scheduler) if part is not None]
        if not all(hasattr(part, "state_dict") for part in parts):
            raise PrefnetError(
                "A checkpoint needs a scheduler with state_dict and load_state_dict."
            )
        return [part.state_dict() for part in parts]

    def restore(self, state: list[State]) -> None:
        for part, own in zip((self.optimizer, self.scheduler), state, strict=False):
            part.load_state_dict(own)
        # Or a scheduler would warn that it has stepped before its optimiser.
        vars(self.optimizer)["_opt_called"] = True


def optimizers_for(
    factory: OptimizerFactory, network: Network, weights: Tensor, gradient: Tensor, apart: bool
) -> list[Scheduled]:
    """One for all `weights` (m, p) where that changes nothing, and otherwise one for each model.

    Models that are `apart` belong to different fits, which must not share a plateau.
    """

    def own(model: int) -> Scheduled:
        return Scheduled(factory, *(parts_of(network, rows[model]) for rows in (weights, gradient)))

    first = own(0)
    if first.is_elementwise and not (apart and first.has_plateau):
        merged = Scheduled(factory, [weights], [gradient])
        # A function that sorts parameters by their shapes would put the batch in another group.
        if merged.options == first.options:
            return [merged]
    return [first, *map(own, range(1, len(weights)))]


def tried(factory: OptimizerFactory, network: Network | None) -> Scheduled | None:
    """What `factory` makes, only to be looked at. None if it needs the real parameters."""
    stand_ins = [torch.zeros(2, 2), torch.zeros(2)]
    try:
        return Scheduled(factory, parts_of(network, network.mean.clone()) if network else stand_ins)
    except PrefnetError:
        return None


def parts_of(network: Network, row: Tensor) -> list[Tensor]:
    """Views of one model's `row` (p,) in the module's own shapes, and then the link's weights.

    Running statistics are left out.
    """
    blocks = [block[0] for block in network.blocks(row[None, : network.size]).values()]
    ends = itertools.accumulate(block.numel() for block in blocks)
    trained = network.size - network.tracked
    parts = [block for block, end in zip(blocks, ends, strict=True) if end <= trained]
    return [*parts, row[network.size :]] if len(row) > network.size else parts
