"""The networks that a study's engines learn, from its `model` and its problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch

from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.newcomer import for_newcomer
from prefnet.fitted.stored import restore_network
from prefnet.methods.pretraining import pretrained
from prefnet.methods.prior import PriorFactor
from prefnet.models import ConcaveNetwork
from prefnet.models.alone import StudyInputs
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.module import ModuleNetwork
from prefnet.models.network import Network
from prefnet.models.population_prior import PopulationPrior
from prefnet.models.spec import Spec, resolve
from prefnet.models.traits import WithTraits
from prefnet.models.uneven import UnevenWeightPrior
from solvers.errors import PrefnetError
from solvers.problem import Problem
from solvers.search.ranges import Ranges

# The shapes that the sampler may not use, for each name of a model.
_RULED_OUT = {
    "auto": (),
    "monotone": ("split", "cut_offs"),
    "concave": ("wave", "split", "cut_offs"),
}


@dataclass(frozen=True)
class StudyNetworks:
    """The networks that a study may use.

    They are built anew for each step, so that nothing carries over but the saved state.
    """

    problem: Problem
    spec: Spec
    hidden: Sequence[int] | None
    device: Any
    has_optimizer: bool  # whether the trainer is a torch optimiser
    is_given: bool  # whether learning starts from the module's own weights
    ranges: Ranges | None = None  # by which a fitted model gets its own units back

    @property
    def tracks(self) -> bool:
        """Whether Dropout and BatchNorm train. Beside a table's further inputs, they do not."""
        return self.has_optimizer and not self.problem.has_features

    @cached_property
    def plain(self) -> list[Network]:
        """The networks that a trainer may fit, without a table's traits.

        The preferred one is first.
        """
        if isinstance(self.spec.source, PreferenceModel):
            return [pretrained(self.spec.source, self.problem, self.ranges).to(self.device)]
        k, traits = len(self.problem.objectives), self.problem.program.traits
        levels = tuple(len(trait.levels) for trait in traits if trait.levels)
        study = StudyInputs(k, len(traits) - len(levels), levels)
        specs = [self.spec]
        if self.spec.name == "auto":
            specs = [resolve(name, k) for name in ("concave", "monotone")]
        networks = [spec.build(k, self.hidden, tracks=self.tracks, study=study) for spec in specs]
        if self.is_given and isinstance(networks[0], ModuleNetwork):
            networks[0].scale_to_given(k)
        return [network.to(self.device) for network in networks]

    def core(self) -> Network:
        """The network whose weights a prior speaks of. The increasing ones all begin with these."""
        if self.spec.name in _RULED_OUT:
            return ConcaveNetwork(len(self.problem.objectives)).to(self.device)
        return self.plain[0]

    def trained(self, prior: PriorFactor | None) -> list[Network]:
        # With traits to learn as well, the answers cannot also tell an S from a concave curve.
        networks = self.plain[: 1 if self.problem.has_features else None]
        return [self.completed(network, prior) for network in networks]

    def sampled(self, prior: PriorFactor | None) -> Network:
        if self.spec.name not in _RULED_OUT:
            return self.completed(self.plain[0], prior)
        flexible = FlexibleNetwork(len(self.problem.objectives))
        network = self.completed(flexible.keep_off(*_RULED_OUT[self.spec.name]), prior)
        return UnevenWeightPrior(network).to(self.device) if prior is None else network

    def completed(self, network: Network, prior: PriorFactor | None) -> Network:
        """The network with terms for a table's traits and blanks, and under any `prior`."""
        if self.problem.table and self.problem.has_features:
            network = WithTraits.for_table(network, self.problem.table)
        if prior is not None:
            network = PopulationPrior(network, prior.centre, prior.factor)
        return network.to(self.device)


def restored_model(stored: dict[str, Any], problem: Problem, given: Any) -> Any:
    """The option `model` of a saved study. A fitted model is there whole, but for any own code."""
    if "fitted" in stored:
        model = PreferenceModel.from_data(stored["fitted"], given)
        if isinstance(given, PreferenceModel) and not _are_alike(model, for_newcomer(given)):
            raise PrefnetError("The model given differs from the one this file was made with.")
        return model
    return restore_network(stored, len(problem.objectives), given)


def _are_alike(one: PreferenceModel, other: PreferenceModel) -> bool:
    """Whether two models are the same, judged by their populations' centres, up to another
    machine's rounding.
    """
    first, second = (own.predictor.parts[0].latent.mean(dim=0).cpu() for own in (one, other))
    return first.shape == second.shape and torch.allclose(first, second.to(first), 1e-3, 1e-3)
