"""A trained model of one person's preferences, or of many people's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, overload

import numpy as np
import torch
from msgspec.structs import astuple
from torch import Tensor

from prefnet import storage
from prefnet.learning.fitted_module import FittedModule
from prefnet.learning.preferences import Preferences, person_labels
from prefnet.learning.scaling import Scaling
from prefnet.learning.stored_model import StoredModel, StoredScaling
from prefnet.models import Architecture
from prefnet.models.link import CHOICE_NOISE, LINKS, Link
from prefnet.models.network import DTYPE, Network
from prefnet.models.stored import restore_network, stored_network
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote
from solvers.plain_data import from_plain, to_plain
from solvers.problem.objective import Objective
from solvers.reading.text import FilePath

_BLOCK = 2**21  # weights held at once while predicting


@dataclass(frozen=True, eq=False, repr=False)
class PreferenceModel:
    """What `fit` returns. `people` lists the groups it was fitted to, if any.

    Example:
        >>> model
        PreferenceModel: concave, 2 objectives, 2 members
    """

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
        if self.link.gives_odds:
            return np.full(count, CHOICE_NOISE)
        return np.asarray(self.noise_shares * self.scaling.height)[:count]

    @overload
    def predict(self, Z: Any, group: Any = None, *, spread: Literal[False] = False) -> Array: ...
    @overload
    def predict(
        self, Z: Any, group: Any = None, *, spread: Literal[True]
    ) -> tuple[Array, Array]: ...
    def predict(self, Z: Any, group: Any = None, *, spread: bool = False) -> Any:
        """The value (...) of each option.

        For ratings it is on their scale. For comparisons, a difference of two values is the
        log-odds that the first option is preferred.

        Args:
            Z: The options (..., k), or a data frame with the objectives' names.
            group: One label, or one for each row. A pooled model answers for the population where
                it is absent or new.
            spread: Also return each value's standard deviation.

        Example:
            >>> model.predict([[0.5, 0.5], [0.2, 0.6]]).round(1)
            array([2., 2.])
        """
        points = checks.numbers(self._in_order(Z), "Z")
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

    def _in_order(self, Z: Any) -> Any:
        """A data frame's columns by name, if it has any of the objectives' names; else `Z`."""
        names, columns = [o.name for o in self.objectives], list(getattr(Z, "columns", ()))
        if not set(names) & set(columns):
            return Z
        if missing := [name for name in names if name not in columns]:
            raise PrefnetError(f"Z has no column {listing(missing)}.")
        return Z[names]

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

        Args:
            data: Judgments about the same objectives.

        Example:
            >>> model.score(data)["rank_correlation"] > 0.9
            True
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
        """The mean network's value (n,), before any map to ratings: what `to_cvxpy` expresses.

        Args:
            Z: The options (..., k).
            group: Whose model.

        Example:
            >>> model.value([[0.5, 0.5]]).round(1)
            array([0.5])
        """
        count = len(self.weights)
        scaling = self.scaling._replace(low=np.zeros(count), height=np.ones(count))
        return replace(self, link=Link(), scaling=scaling).predict(Z, group)

    def draws(self, points: Array, count: int) -> Array:
        """Values (count, n) of `points` (n, k), each row by a random member of a random person."""
        rng, bare = np.random.default_rng(0), replace(self, link=Link())
        people = np.resize(rng.permutation(len(self.people or [None])), count)
        members = np.resize(rng.permutation(self.weights.shape[1]), count)
        values = {p: bare._reports(points, np.full(len(points), p)) for p in set(people)}  # noqa: SLF001
        return np.array([values[p][:, member] for p, member in zip(people, members, strict=True)])

    def as_module(self, group: Any = None) -> torch.nn.Module:
        """A copy of `predict` as a differentiable module, from (..., k) to (...).

        Args:
            group: Whose model; by default the population's, or the only one.

        Example:
            >>> z = torch.tensor([0.5, 0.5], requires_grad=True)
            >>> model.as_module()(z).backward()
            >>> bool((z.grad > 0).all())
            True
        """
        model = self._models_for(group, 1)[0]
        scaling = Scaling(*(part[model] for part in self.scaling))
        return FittedModule(self.network, self.link, self.weights[model, self._voting], scaling)

    def to_cvxpy(self, z: Any, group: Any = None) -> Any:
        """`value` as a concave cvxpy expression. Only the concave network has one.

        Args:
            z: k expressions in the user's units. Those maximised may be concave, and those
                minimised convex.
            group: Whose model.

        Example:
            >>> import cvxpy as cp
            >>> model.to_cvxpy(cp.Variable(2)).is_concave()
            True
        """
        import cvxpy as cp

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
        """Write the model, with its scaling, as versioned JSON.

        Args:
            path: The file, which is replaced if it exists.

        Example:
            >>> model.save("mine.model.json")
        """
        storage.write_atomically(path, storage.encode("model", self.to_data()))

    @classmethod
    def load(
        cls, path: FilePath, *, model: Architecture | None = None, device: Any = "cpu"
    ) -> PreferenceModel:
        """Read a saved model.

        Args:
            path: The file.
            model: Your own module, if the model has one.
            device: A torch device.

        Example:
            >>> model.save("mine.model.json")
            >>> prefnet.PreferenceModel.load("mine.model.json").people is None
            True
        """
        document = storage.read_document(path, "model")[0]
        with storage.reading(path, "model"):
            return cls.from_data(document, model, device)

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
        )
        return dict(to_plain(stored))

    @classmethod
    def from_data(
        cls, data: dict[str, Any], model: Architecture | None = None, device: Any = "cpu"
    ) -> PreferenceModel:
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
        )

    def __repr__(self) -> str:
        people = f", {len(self.people)} people" if self.people else ""
        return (
            f"PreferenceModel: {self.network.name}, {len(self.objectives)} objectives, "
            f"{self.weights.shape[1]} members{people}"
        )


def checked_device(device: Any) -> torch.device:
    try:
        torch.zeros(1, dtype=DTYPE, device=device).tolist()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = str(error).split("\n")[0].split(". ")[0]
        raise PrefnetError(f"The device {quote(device)} cannot be used: {cause}.") from None
    return torch.device(device)
