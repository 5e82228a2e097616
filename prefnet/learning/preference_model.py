"""A trained model of one person's preferences, or of many people's."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, NamedTuple, overload

import numpy as np
import torch
from torch import Tensor

from prefnet import storage
from prefnet.learning.preferences import Preferences, person_labels
from prefnet.models import Architecture, build_network
from prefnet.models.link import Link
from prefnet.models.module import ModuleNetwork
from prefnet.models.network import DTYPE, Network
from prefnet.models.softmin import ConcaveNetwork
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote
from solvers.problem.objective import Objective
from solvers.reading.text import FilePath

_BLOCK = 2**21  # weights held at once while predicting


class Scaling(NamedTuple):
    """Each model's units: inputs are 1 + (z - best) / span, and reports low + height · output."""

    best: Array  # (models, k)
    span: Array  # (models, k); negative for minimised objectives
    low: Array  # (models,)
    height: Array  # (models,)


@dataclass(frozen=True, eq=False, repr=False)
class PreferenceModel:
    """What `fit` returns. `people` lists the groups it was fitted to, if any."""

    objectives: tuple[Objective, ...]
    network: Network
    link: Link
    weights: Tensor  # (models, members, p): one model a person, then the population's if pooled
    scaling: Scaling
    noise_shares: Array  # (models,)
    people: tuple[Any, ...] | None = None
    # Whether the first member alone is the estimate, and the others only show the doubt about it.
    first_leads: bool = False

    @property
    def noise(self) -> Array:
        """Each person's estimated standard deviation of a judgment, on the scale of `predict`."""
        count = len(self.people or [None])
        if self.link.kind == "logit":
            return np.full(count, np.pi / 6**0.5)
        return np.asarray(self.noise_shares * self.scaling.height)[:count]

    @overload
    def predict(self, Z: Any, group: Any = None, *, spread: Literal[False] = False) -> Array: ...
    @overload
    def predict(
        self, Z: Any, group: Any = None, *, spread: Literal[True]
    ) -> tuple[Array, Array]: ...
    def predict(self, Z: Any, group: Any = None, *, spread: bool = False) -> Any:
        """The value (n,) of each option in `Z` (n, k), and with `spread` its standard deviation.

        For ratings it is on their scale. For comparisons, a difference of two values is the
        log-odds that the first option is preferred. `group` is one label, or one for each row;
        a pooled model answers for the population where it is absent or new.
        """
        points = checks.numbers(Z, "Z")
        k = len(self.objectives)
        if points.ndim == 0 or points.shape[-1] != k:
            raise PrefnetError(f"Z must have {k} columns, but its shape is {points.shape}.")
        if spread and self.weights.shape[1] < 2:
            raise PrefnetError("A spread needs several members: fit with members=8, for example.")
        flat = points.reshape(-1, k)
        reports = self._reports(flat, self._models_for(group, len(flat)))
        estimate = reports[:, self._voting].mean(axis=1, keepdims=True)
        values = estimate.reshape(points.shape[:-1])
        if not spread:
            return values
        variance = np.square(reports - estimate).sum(axis=1) / (reports.shape[1] - 1)
        return values, np.sqrt(variance).reshape(values.shape)

    @property
    def _voting(self) -> slice:
        return slice(1 if self.first_leads else None)

    def _models_for(self, group: Any, count: int) -> Array:
        if self.people is None:
            if group is not None:
                raise PrefnetError("This model was fitted without groups, so leave out group.")
            return np.zeros(count, dtype=int)
        population = len(self.people) if len(self.weights) > len(self.people) else None
        if group is None and len(self.people) == 1:
            return np.zeros(count, dtype=int)
        if group is None and population is None:
            raise PrefnetError("This model has one network a person: say whose, with group.")
        if group is None:
            return np.full(count, population)
        labels = person_labels([group] * count if np.isscalar(group) else group, count)
        # A label read back from a file is text, though it may have been a number when fitted.
        index = {key: i for i, label in enumerate(self.people) for key in (str(label), label)}
        found = [index.get(label, index.get(str(label), population)) for label in labels]
        if None in found:
            raise PrefnetError(
                f"Unknown group {quote(labels[found.index(None)])}. Only a model fitted with "
                "pooling can predict for new people."
            )
        return np.array(found, dtype=int)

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

    def score(self, data: Preferences) -> dict[str, float]:
        """How well the model predicts `data`.

        For ratings: the mean squared error as "loss", and Kendall's τ as "rank_correlation". For
        comparisons: the log-loss, the "accuracy", and τ over the pairs compared.
        """
        from scipy.stats import kendalltau

        if not isinstance(data, Preferences):
            raise PrefnetError(f"score takes Preferences, not {type(data).__name__}.")
        ours, theirs = ([o.name for o in side.objectives] for side in (self, data))
        if ours != theirs and sorted(ours) == sorted(theirs):
            raise PrefnetError(f"The data's columns must be in the model's order: {listing(ours)}.")
        group = None
        if self.people is not None and data.people is not None and data.person is not None:
            group = [data.people[person] for person in data.person]
        if data.compared is None:
            predicted = self.predict(data.points, group)
            is_varied = np.ptp(predicted) > 0 and np.ptp(data.targets) > 0
            return {
                "loss": float(np.mean((predicted - data.targets) ** 2)),
                "rank_correlation": float(
                    kendalltau(predicted, data.targets)[0] if is_varied else 0
                ),
            }
        odds = np.subtract(*(self.predict(data.points[side], group) for side in data.compared.T))
        losses = np.logaddexp(0, -odds) + (1 - data.targets) * odds
        agreement = float(
            np.sign(odds)[data.targets == 1].sum() / max(1, (data.targets == 1).sum())
        )
        return {
            "loss": float(np.average(losses, weights=data.weights)),
            "accuracy": (1 + agreement) / 2,
            "rank_correlation": agreement,
        }

    def surface(
        self, axes: tuple[int, int] = (0, 1), at: Any = None, group: Any = None, size: int = 60
    ) -> tuple[Array, Array, Array]:
        """Two objectives' values (size,), worst first, and the predictions (size, size) there.

        Rows follow the second of `axes`. The other objectives stay `at` (k,), by default halfway.
        """
        if group is None and self.people and len(self.weights) == len(self.people):
            group = self.people[0]
        model = self._models_for(group, 1)[0]
        best, span = self.scaling.best[model], self.scaling.span[model]
        across, up = (best[i] + span[i] * np.linspace(-1, 0, size) for i in axes)
        grid = np.tile(best - span / 2 if at is None else checks.numbers(at, "at"), (size, size, 1))
        grid[..., axes[0]], grid[..., axes[1]] = np.meshgrid(across, up)
        return across, up, self.predict(grid, group)

    def value(self, Z: Any, group: Any = None) -> Array:
        """The mean network's value (n,), before any map to ratings: what `to_cvxpy` expresses."""
        count = len(self.weights)
        scaling = self.scaling._replace(low=np.zeros(count), height=np.ones(count))
        return replace(self, link=Link("none"), scaling=scaling).predict(Z, group)

    def to_cvxpy(self, z: Any, group: Any = None) -> Any:
        """`value` as a concave cvxpy expression of `z`: k expressions, in the user's units.

        Maximised objectives may be concave and minimised ones convex.
        """
        import cvxpy as cp

        if not (isinstance(self.network, ConcaveNetwork) and self.network.is_concave):
            raise PrefnetError(
                f"Only the concave model can be written for cvxpy, and this one is "
                f'{quote(self.network.name)}. Use model="concave".'
            )
        k = len(self.objectives)
        if (len(z) if isinstance(z, list | tuple) else getattr(z, "size", None)) != k:
            raise PrefnetError(f"z must hold one expression for each of the {k} objectives.")
        model = self._models_for(group, 1)[0]
        best, span = self.scaling.best[model], self.scaling.span[model]
        point = cp.hstack([1 + (cp.sum(z[i]) - best[i]) / span[i] for i in range(k)])
        members = self.network.to_cvxpy(
            self.weights[model, self._voting, : self.network.size], point
        )
        return cp.sum(cp.hstack(members)) / len(members)

    def save(self, path: FilePath) -> None:
        """Write the model, with its scaling, as versioned JSON."""
        storage.write_atomically(path, storage.encode("model", self.to_data()))

    @classmethod
    def load(
        cls, path: FilePath, *, model: Architecture | None = None, device: Any = "cpu"
    ) -> PreferenceModel:
        """Read a saved model. One with your own architecture needs that module as `model`."""
        document = storage.read_document(path, "model")[0]
        with storage.reading(path, "model"):
            return cls.from_data(document, model, device)

    def to_data(self) -> dict[str, Any]:
        fixed = self.network.fixed_tensors() if isinstance(self.network, ModuleNetwork) else {}
        return {
            "objectives": [asdict(objective) for objective in self.objectives],
            "network": self.network.describe(),
            "fixed": {name: tensor.tolist() for name, tensor in fixed.items()},
            "link": self.link.kind,
            "weights": self.weights.tolist(),
            "scaling": {name: part.tolist() for name, part in self.scaling._asdict().items()},
            "noise": self.noise_shares.tolist(),
            "people": None if self.people is None else list(self.people),
            "first_leads": self.first_leads,
        }

    @classmethod
    def from_data(
        cls, data: dict[str, Any], model: Architecture | None = None, device: Any = "cpu"
    ) -> PreferenceModel:
        objectives = tuple(Objective(**objective) for objective in data["objectives"])
        network, link = restore_network(data["network"], len(objectives), model), Link(data["link"])
        if isinstance(network, ModuleNetwork):
            for name, tensor in network.fixed_tensors().items():
                tensor.copy_(torch.tensor(data["fixed"][name], dtype=tensor.dtype))
        weights = checks.numbers(data["weights"], "weights", ndim=3)
        scaling = Scaling(**{n: checks.numbers(part, n) for n, part in data["scaling"].items()})
        people = None if data["people"] is None else tuple(data["people"])
        inputs = (len(weights), len(objectives))
        if (
            weights.shape[2] != network.size + len(link.prior()[0])
            or [part.shape for part in scaling] != [inputs, inputs, inputs[:1], inputs[:1]]
            or len(weights) - len(people or [None]) not in (0, 1)
        ):
            raise ValueError("its arrays do not fit its architecture")
        place = checked_device(device)
        tensor = torch.tensor(weights, dtype=DTYPE, device=place)
        noise = checks.numbers(data["noise"], "noise", ndim=1)
        return cls(
            objectives,
            network.to(place),
            link,
            tensor,
            scaling,
            noise,
            people,
            bool(data["first_leads"]),
        )

    def __repr__(self) -> str:
        people = f", {len(self.people)} people" if self.people else ""
        return (
            f"PreferenceModel: {self.network.name}, {len(self.objectives)} objectives, "
            f"{self.weights.shape[1]} members{people}"
        )


def restore_network(described: dict[str, Any], inputs: int, model: Architecture | None) -> Network:
    """The network that `describe` gave `described` for; the user's `model` if it was their own."""
    if described["name"] != ModuleNetwork.name:
        options = {name: value for name, value in described.items() if name != "name"}
        return build_network(str(described["name"]), inputs, **options)
    if model is None:
        raise PrefnetError("This file was made with your own torch module: pass it as model=.")
    network = build_network(model, inputs)
    if network.describe() != described:
        raise PrefnetError(
            "The module given as model= differs from the one this file was made with."
        )
    return network


def checked_device(device: Any) -> torch.device:
    try:
        torch.zeros(1, dtype=DTYPE, device=device).tolist()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = str(error).split("\n")[0].split(". ")[0]
        raise PrefnetError(f"The device {quote(device)} cannot be used: {cause}.") from None
    return torch.device(device)
