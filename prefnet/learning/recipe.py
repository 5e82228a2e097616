"""The parts that a call of `fit` asks for, checked and put together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from prefnet.data.preferences import Preferences
from prefnet.inference.ensemble import Learner, Prior
from prefnet.inference.trainers import full_batch_trainer, training_for
from prefnet.learning.fitted_module import FittedModule
from prefnet.learning.scaling import Scaling
from prefnet.likelihoods.own_loss import Elementwise
from prefnet.models import FFANN, build_network
from prefnet.models.link import Bent, Link, Odds, Sharpened
from prefnet.models.module import ModuleNetwork
from prefnet.models.network import Network
from prefnet.models.softmin import SoftMinimum
from solvers import checks
from solvers.errors import PrefnetError

_MEMBERS = 5  # the fewest that give a usable spread
_NEAR = 0.1  # how far other members start from given weights, as a share of the prior's spread


@dataclass(frozen=True)
class Recipe:
    learner: Learner
    members: int
    loss: Elementwise | None
    is_plain: bool  # whether a person alone is fitted with no prior
    start: Tensor | None  # (p,): the given weights, if any
    scaling: Scaling | None  # of the fitted model that they came from, if any

    @classmethod
    def of(
        cls,
        data: Preferences,
        model: Any,
        hidden: Sequence[int] | None,
        device: torch.device,
        *,
        seed: int,
        trainer: Any,
        max_iter: int | None,
        members: int | None,
        batch_size: int | None,
        loss: Elementwise | None,
        start: str,
    ) -> Recipe:
        is_given = checks.one_of(start, "start", ("reset", "given")) == "given"
        if is_given and isinstance(model, str):
            raise PrefnetError('start="given" needs a module as model, and this one is a name.')
        if loss is not None and not callable(loss):
            raise PrefnetError("loss must be a function of the predictions and the targets.")
        if loss is not None and trainer == "levenberg-marquardt":
            raise PrefnetError('"levenberg-marquardt" cannot follow your own loss; try "lbfgs".')
        is_torch = callable(trainer) or batch_size is not None
        fitted = model if isinstance(model, FittedModule) else None
        architecture = fitted.architecture() if fitted else model
        network = build_network(architecture, len(data.objectives), hidden, tracks=is_torch)
        if isinstance(network, SoftMinimum):
            network.lean_additive()
        is_own_training = is_torch or loss is not None
        link = _link(data, network, is_own_training or is_given)
        given = None
        if is_given and fitted:
            if fitted.link.gives_odds != link.gives_odds:
                raise PrefnetError(
                    "A model of ratings cannot go on with comparisons, or the reverse."
                )
            link, given = fitted.link, fitted.start_for(network)
        elif is_given:
            given = torch.cat([network.weights.detach()[0], link.prior()[0].to(network.mean)])
        if trainer is None:
            trainer = "adam" if is_torch else _default_trainer(network, loss is not None)
        seed = checks.whole(seed, "seed", 0, 2**63 - 1)
        training = training_for(network.to(device), trainer, max_iter, seed, batch_size)
        is_paper = isinstance(network, FFANN)
        return cls(
            Learner(network, [link], training, seed),
            checks.whole((1 if is_paper else _MEMBERS) if members is None else members, "members"),
            loss,
            is_paper or is_own_training,
            None if given is None else given.to(device),
            fitted.scaling if fitted and is_given else None,
        )

    @property
    def link(self) -> Link:
        return self.learner.links[0]

    @property
    def first_leads(self) -> bool:
        """Whether the first member starts from the best guess, and the others around it."""
        return self.start is not None or self.learner.network.is_increasing

    def prior(self) -> Prior:
        prior, seed = self.learner.prior(self.members), self.learner.seed
        if self.start is not None:
            network = self.learner.network
            spread = _NEAR * prior.spread
            spread[network.size - network.tracked : network.size] = 0
            return prior.around(self.start, spread, seed)._replace(spread=prior.spread)
        return prior.around(prior.mean, prior.spread, seed) if self.first_leads else prior


def _link(data: Preferences, network: Network, is_bare: bool) -> Link:
    """With `is_bare`, a module's output is the prediction itself, as torch users expect."""
    is_bare = is_bare and isinstance(network, ModuleNetwork)
    if data.compared is not None:
        return Odds() if is_bare else Sharpened()
    return Link() if is_bare or isinstance(network, FFANN) else Bent()


def _default_trainer(network: Network, has_own_loss: bool) -> str:
    if isinstance(network, FFANN):
        return "polak-ribiere"
    return "lbfgs" if has_own_loss else full_batch_trainer(network)
