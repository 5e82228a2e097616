"""A fitted model that is a few networks for each person."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from msgspec.structs import astuple
from torch import Tensor

from prefnet.data.attributes import Attribute
from prefnet.data.layout import Roles
from prefnet.learning.fitted_module import FittedModule
from prefnet.learning.preference_model import PreferenceModel, Whose, checked_device
from prefnet.learning.scaling import Scaling
from prefnet.learning.stored_model import StoredModel, StoredScaling
from prefnet.models.link import CHOICE_NOISE, LINKS, Link
from prefnet.models.network import DTYPE, Network
from prefnet.models.stored import restore_network, stored_network
from solvers.checks import Array
from solvers.errors import PrefnetError
from solvers.plain_data import from_plain, to_plain
from solvers.problem.objective import Objective

_BLOCK = 2**21  # weights held at once while predicting
_SAMPLED_PEOPLE = 200


@dataclass(frozen=True, eq=False, repr=False)
class NetworkModel(PreferenceModel):
    objectives: tuple[Objective, ...]
    network: Network
    link: Link
    weights: Tensor  # (models, members, p): one model a person, then the population's if pooled
    scaling: Scaling
    noise_shares: Array  # (models,)
    people: tuple[Any, ...] | None = None
    # Whether the first member alone is the estimate, and the others only show the doubt about it.
    first_leads: bool = False
    roles: Roles = field(default_factory=Roles)

    @property
    def noise(self) -> Array:
        """Each person's estimated standard deviation of a judgment, on the scale of `predict`."""
        count = len(self.people or [None])
        if self.link.gives_odds:
            return np.full(count, CHOICE_NOISE)
        return np.asarray(self.noise_shares * self.scaling.height)[:count]

    @property
    def attributes(self) -> Sequence[Attribute]:
        return [Attribute.of(objective) for objective in self.objectives]

    @property
    def has_population(self) -> bool:
        return len(self.weights) > len(self.people or [None])

    def _values(self, points: Array, whose: Whose, spread: bool) -> tuple[Array, Array]:
        if spread and self.weights.shape[1] < 2:
            raise PrefnetError("A spread needs several members: fit with members=8, for example.")
        reports = self._reports(points, whose.models)
        estimate = reports[:, self._voting].mean(axis=1, keepdims=True)
        variance = np.square(reports - estimate).sum(axis=1) / max(1, reports.shape[1] - 1)
        return estimate[:, 0], np.sqrt(variance)

    def _logits(self, points: Array, whose: Whose) -> Array:
        noise = (self.noise_shares * self.scaling.height)[whose.models, None].clip(1e-9)
        return self._reports(points, whose.models) * (
            1 if self.link.gives_odds else CHOICE_NOISE / noise
        )

    def _extent(self) -> Array:
        best, worst = self.scaling.best, self.scaling.best - self.scaling.span
        return np.sort(np.median([best, worst], axis=1), axis=0)

    def _typical(self, points: Array) -> Array:
        if self.has_population or len(self.weights) == 1:
            return self._reports(points, np.full(len(points), len(self.weights) - 1))
        people = np.arange(len(self.weights))[:_SAMPLED_PEOPLE]
        return np.median([self._reports(points, np.full(len(points), p)) for p in people], axis=0)

    @property
    def _voting(self) -> slice:
        return slice(1 if self.first_leads else None)

    @torch.no_grad()
    def _reports(self, points: Array, models: Array) -> Array:
        """Each member's report (n, members) on `points` (n, k), by the model each row names."""
        best, span, low, height = (part[models] for part in self.scaling)
        inputs = torch.as_tensor(1 + (points - best) / span, device=self.weights.device)
        _, members, size = self.weights.shape
        is_shared = len(models) > 0 and bool((models == models[0]).all())
        step = max(1, _BLOCK // (members * size))
        reports = np.empty((len(points), members))
        for start in range(0, len(points), step):
            rows = slice(start, start + step)
            if is_shared:
                weights, block = self.weights[models[0]], inputs[rows].expand(members, -1, -1)
            else:
                weights = (
                    self.weights[torch.as_tensor(models[rows])].transpose(0, 1).reshape(-1, size)
                )
                block = inputs[rows].repeat(members, 1)[:, None]
            values = self.network.evaluate(weights[:, : self.network.size], block)
            linked = self.link(weights[:, self.network.size :], values)
            reports[rows] = linked.reshape(members, -1).T.cpu().numpy()
        return np.asarray(low[:, None] + height[:, None] * reports)

    def _value(self, Z: Any, group: Any) -> Array:
        count = len(self.weights)
        scaling = self.scaling._replace(low=np.zeros(count), height=np.ones(count))
        return replace(self, link=Link(), scaling=scaling).predict(Z, group)

    def draws(self, points: Array, count: int) -> Array:
        rng, bare = np.random.default_rng(0), replace(self, link=Link())
        people = np.resize(rng.permutation(len(self.people or [None])), count)
        members = np.resize(rng.permutation(self.weights.shape[1]), count)
        values = {p: bare._reports(points, np.full(len(points), p)) for p in set(people)}  # noqa: SLF001
        return np.array([values[p][:, member] for p, member in zip(people, members, strict=True)])

    def _module(self, model: int) -> torch.nn.Module:
        scaling = Scaling(*(part[model] for part in self.scaling))
        return FittedModule(self.network, self.link, self.weights[model, self._voting], scaling)

    def _cvxpy(self, z: Any, model: int) -> Any:
        import cvxpy as cp

        k = len(self.objectives)
        best, span = self.scaling.best[model], self.scaling.span[model]
        point = cp.hstack([1 + (cp.sum(z[i]) - best[i]) / span[i] for i in range(k)])
        members = self.network.to_cvxpy(
            self.weights[model, self._voting, : self.network.size], point
        )
        return cp.sum(cp.hstack(members)) / len(members)

    def to_data(self) -> dict[str, Any]:
        stored = StoredModel(
            self.objectives,
            stored_network(self.network),
            self.link.name,
            self.weights.cpu().numpy(),
            StoredScaling(*self.scaling),
            self.noise_shares,
            self.people,
            self.first_leads,
            roles=self.roles,
        )
        return dict(to_plain(stored))

    @classmethod
    def restored(cls, data: dict[str, Any], model: Any, device: Any) -> NetworkModel:
        stored, place = from_plain(data, StoredModel), checked_device(device)
        model = model.architecture() if isinstance(model, FittedModule) else model
        described = stored.network | ({} if stored.fixed is None else {"fixed": stored.fixed})
        network, link = (
            restore_network(described, len(stored.objectives), model),
            LINKS[stored.link],
        )
        stored.check(network.size + link.size)
        return cls(
            stored.objectives,
            network.to(place),
            link,
            torch.tensor(stored.weights, dtype=DTYPE, device=place),
            Scaling(*astuple(stored.scaling)),
            stored.noise,
            stored.people,
            stored.first_leads,
            stored.roles,
        )

    def __repr__(self) -> str:
        people = f", {len(self.people)} people" if self.people else ""
        return (
            f"PreferenceModel: {self.network.name}, {len(self.objectives)} objectives, "
            f"{self.weights.shape[1]} members{people}"
        )
