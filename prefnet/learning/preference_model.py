"""A trained model of one person's preferences, or of many people's."""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, overload

import numpy as np
import torch
from scipy.special import softmax

from prefnet import storage
from prefnet.data.attributes import Attribute, aligned
from prefnet.data.layout import Roles
from prefnet.data.options import Options, options_of
from prefnet.data.preferences import Preferences, person_labels
from prefnet.learning import scores, worths
from prefnet.models import Architecture
from prefnet.models.network import DTYPE
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.problem.objective import Objective
from solvers.reading.text import FilePath

_SETS_AT_ONCE = 1024
_SAMPLED_PEOPLE = 400  # enough to show how people differ


class Whose(NamedTuple):
    """For each of n options, whose value is wanted."""

    models: Array  # (n,): a person's place in `people`, or one more for the population
    backgrounds: Array | None = None  # (n, c): covariates, which count for new people

    def only(self, rows: Array) -> Whose:
        return Whose(
            self.models[rows], None if self.backgrounds is None else self.backgrounds[rows]
        )


class PreferenceModel(ABC):
    """What `fit` returns. `people` lists the groups it was fitted to, if any.

    Example:
        >>> model
        PreferenceModel: concave, 2 objectives, 2 members
    """

    objectives: tuple[Objective, ...]
    people: tuple[Any, ...] | None
    roles: Roles
    lapse = 0.0  # the chance that a pick is random

    @property
    @abstractmethod
    def attributes(self) -> Sequence[Attribute]:
        """The columns of an array of options."""

    @property
    def covariates(self) -> Sequence[Attribute]:
        return ()

    @property
    @abstractmethod
    def has_population(self) -> bool:
        """Whether it can answer for new people."""

    @property
    @abstractmethod
    def noise(self) -> Array:
        """Each person's estimated standard deviation of a judgment, on the scale of `predict`."""

    @abstractmethod
    def _values(self, points: Array, whose: Whose, spread: bool) -> tuple[Array, Array]:
        """The predictions (n,) for `points` (n, k), and their standard deviations."""

    @abstractmethod
    def _logits(self, points: Array, whose: Whose) -> Array:
        """Each member's values (n, members), whose softmax is the chance of a choice."""

    @abstractmethod
    def _typical(self, points: Array) -> Array:
        """Each member's predictions (n, members) for a typical person."""

    @abstractmethod
    def _extent(self) -> Array:
        """The least and greatest usual values (2, k)."""

    @abstractmethod
    def _module(self, model: int) -> torch.nn.Module: ...

    @abstractmethod
    def _cvxpy(self, z: Any, model: int) -> Any: ...

    @abstractmethod
    def draws(self, points: Array, count: int) -> Array:
        """Values (count, n) of `points` (n, k), each row by a random member of a random person."""

    @abstractmethod
    def to_data(self) -> dict[str, Any]: ...

    def _value(self, Z: Any, group: Any) -> Array:
        return self.predict(Z, group)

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
            Z: The options (..., k), or a data frame, whose columns are matched by name.
            group: One label, or one for each row; by default a frame's own column. A pooled model
                answers for the population where it is absent or new.
            spread: Also return each value's standard deviation.

        Example:
            >>> model.predict([[0.5, 0.5], [0.2, 0.6]]).round(1)
            array([2., 2.])
        """
        return self.predict_options(
            options_of(Z, self.attributes, self.covariates, self.roles), group, spread
        )

    def predict_options(self, options: Options, group: Any, spread: bool) -> Any:
        values, spreads = self._values(options.points, self._whose(options, group), spread)
        values, spreads = (options.shaped(part) for part in (values, spreads))
        return (values, spreads) if spread else values

    def probabilities(self, frame: Any, group: Any = None, *, set: Any = None) -> Array:
        """Each option's chance of being chosen from its set, allowing for all doubt about tastes.

        Args:
            frame: A frame like the one fitted, which needs no choice column, for a result (rows,)
                or, if it is wide, (rows, options). Or sets as an array (..., options, k).
            group: As for `predict`.
            set: The column or columns that name the sets, if not those that were fitted.

        Example:
            >>> model.probabilities([[0.9, 0.9], [0.1, 0.1]]).round(1)
            array([1., 0.])
        """
        roles = self.roles if set is None else self.roles.with_set(set)
        options = options_of(frame, self.attributes, self.covariates, roles, with_sets=True)
        return self.probabilities_of(options, group)

    def probabilities_of(self, options: Options, group: Any) -> Array:
        whose, sets = self._whose(options, group), options.sets
        assert sets is not None
        chances, found = self._chances(options.points, sets, whose), np.zeros(len(options.points))
        found[sets[sets >= 0]] = chances[sets >= 0]
        return options.shaped(found, 0.0)

    def _chances(self, points: Array, sets: Array, whose: Whose) -> Array:
        """(s, j), for `sets` (s, j) of the points' numbers or -1."""
        blocks = []
        for start in range(0, len(sets), _SETS_AT_ONCE):
            block = sets[start : start + _SETS_AT_ONCE]
            rows, is_there = block[block >= 0], block >= 0
            own = self._logits(points[rows], whose.only(rows))
            logits = np.full((*block.shape, own.shape[1]), -np.inf)
            logits[is_there] = own
            by_chance = is_there / is_there.sum(axis=1, keepdims=True)
            blocks.append((1 - self.lapse) * softmax(logits, 1).mean(2) + self.lapse * by_chance)
        return np.concatenate(blocks)

    def _whose(self, options: Options, group: Any) -> Whose:
        if group is None and self.people is not None:
            group = options.people
        elif group is not None and not np.isscalar(group):
            group = options.for_each(group)
        return Whose(self._models_for(group, len(options.points)), options.backgrounds)

    def _models_for(self, group: Any, count: int) -> Array:
        if self.people is None:
            if group is not None:
                raise PrefnetError("This model was fitted without groups, so leave out group.")
            return np.zeros(count, dtype=int)
        population = len(self.people) if self.has_population else None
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

    def score(self, data: Preferences) -> dict[str, float]:
        """How well the model predicts `data`.

        For ratings: the mean squared error as "loss", and Kendall's τ as "rank_correlation". For
        comparisons, over the pairs that they imply: the log-loss as "loss", the "accuracy", and τ.
        And over whole sets: the "hit_rate" of the likeliest option, the "claimed_hit_rate" that the
        model expects, and the "set_log_loss". With both kinds, "rating_" marks the ratings' keys.

        Args:
            data: Judgments about the same objectives.

        Example:
            >>> model.score(data)["rank_correlation"] > 0.9
            True
        """
        if not isinstance(data, Preferences):
            raise PrefnetError(f"score takes Preferences, not {type(data).__name__}.")
        found = self._score(data.parts[0])
        of_ratings = self._score(data.rated) if data.rated else {}
        return found | {f"rating_{name}": value for name, value in of_ratings.items()}

    def _score(self, data: Preferences) -> dict[str, float]:
        points = aligned(data.points, data.attributes, self.attributes)

        def whose(rows: Array) -> Whose:
            labels = data.labels(rows) if self.people is not None else None
            known = None
            if labels and data.covariates and self.covariates:
                known = np.array([data.backgrounds[label] for label in labels])
                known = aligned(known, data.covariates, self.covariates, is_lenient=True)
            return Whose(self._models_for(labels, len(rows)), known)

        everyone = whose(np.arange(len(data)))
        if data.compared is None:
            return scores.of_ratings(self._values(points, everyone, False)[0], data.targets)
        better, worse = (self._values(points[side], everyone, False)[0] for side in data.compared.T)
        sets, firsts = data.offered()
        owners, _ = np.nonzero(sets.options >= 0)
        numbers = np.where(
            sets.options >= 0, np.cumsum(sets.options >= 0).reshape(sets.options.shape) - 1, -1
        )
        chances = self._chances(
            points[sets.options[sets.options >= 0]], numbers, everyone.only(firsts[owners])
        )
        return scores.of_pairs(better - worse, data.targets, data.weights) | scores.of_sets(
            chances, sets.firsts
        )

    def part_worths(self) -> list[dict[str, Any]]:
        """What each level of each attribute is worth, on the scale of `predict`.

        Each entry has the "attribute", the "level", a typical person's "value" with an 80% range
        from "low" to "high", and the values from "people_low" to "people_high" that 80% of people
        have. A number's worth counts from its least level.

        Example:
            >>> round(model.part_worths()[-1]["value"])
            3
        """
        return worths.part_worths(self._profile())

    def willingness_to_pay(self, price: str) -> list[dict[str, Any]]:
        """What one more unit of an attribute, or a level in place of the first, is worth in money.

        Entries are as for `part_worths`. A number has no level.

        Args:
            price: The attribute that is money.

        Example:
            >>> round(model.willingness_to_pay("f1")[0]["value"])
            3
        """
        return worths.willingness_to_pay(self._profile(), price)

    def _profile(self) -> worths.Profile:
        def by_people(points: Array) -> Array:
            if len(self.people or ()) < 2:
                return np.empty((len(points), 0))
            return self._of_people(points, _SAMPLED_PEOPLE)

        ends = self._extent()
        # Undoing the scaling leaves round-off where the data had 0.
        ends = np.where(np.abs(ends) < 1e-12 * np.ptp(ends, axis=0), 0.0, ends)
        return worths.Profile(self.attributes, ends, self._typical, by_people)

    def _of_people(self, points: Array, count: int) -> Array:
        """The predictions (n, people) of up to `count` people."""
        people = np.random.default_rng(0).permutation(len(self.people or ()))[:count]
        whose = Whose(np.tile(people, len(points)))
        values = self._values(points.repeat(len(people), axis=0), whose, False)[0]
        return values.reshape(len(points), -1)

    def surface(
        self, axes: tuple[int, int] = (0, 1), at: Any = None, group: Any = None, size: int = 60
    ) -> tuple[Array, Array, Array]:
        """Two objectives' values (size,), worst first, and the predictions (size, size) there.

        Rows follow the second of `axes`. The other objectives stay `at` (k,), by default halfway.
        """
        if group is None and self.people and not self.has_population:
            group = self.people[0]
        extent = self._extent()
        ends = np.where([a.kind == "min" for a in self.attributes], extent[::-1], extent)
        across, up = (np.linspace(ends[0, i], ends[1, i], size) for i in axes)
        middle = np.where([a.kind == "category" for a in self.attributes], 0, extent.mean(axis=0))
        grid = np.tile(middle if at is None else checks.numbers(at, "at"), (size, size, 1))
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
        return self._value(Z, group)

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
        return self._module(self._models_for(group, 1)[0])

    def to_cvxpy(self, z: Any, group: Any = None) -> Any:
        """`value` as a concave cvxpy expression. The default model of plain numbers has one.

        Args:
            z: k expressions in the user's units. Those maximised may be concave, and those
                minimised convex.
            group: Whose model.

        Example:
            >>> import cvxpy as cp
            >>> model.to_cvxpy(cp.Variable(2)).is_concave()
            True
        """
        k = len(self.attributes)
        if (len(z) if isinstance(z, list | tuple) else getattr(z, "size", None)) != k:
            raise PrefnetError(f"z must hold one expression for each of the {k} objectives.")
        return self._cvxpy(z, self._models_for(group, 1)[0])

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

    @classmethod
    def from_data(
        cls, data: dict[str, Any], model: Architecture | None = None, device: Any = "cpu"
    ) -> PreferenceModel:
        module, name = (
            ("tastes.model", "TasteModel")
            if "tastes" in data
            else ("network_model", "NetworkModel")
        )
        kind = getattr(importlib.import_module(f"prefnet.learning.{module}"), name)
        restored: PreferenceModel = kind.restored(data, model, device)
        return restored


def checked_device(device: Any) -> torch.device:
    try:
        torch.zeros(1, dtype=DTYPE, device=device).tolist()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = str(error).split("\n")[0].split(". ")[0]
        raise PrefnetError(f"The device {quote(device)} cannot be used: {cause}.") from None
    return torch.device(device)
