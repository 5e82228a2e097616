"""A trained model of one person's preferences, or of many people's."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, overload

import numpy as np
import torch

from prefnet import storage
from prefnet.data.attributes import Attribute, aligned, is_outside
from prefnet.data.labels import spelling
from prefnet.data.options import Options, options_of
from prefnet.data.preferences import Preferences, person_labels
from prefnet.data.roles import Roles
from prefnet.data.sets import gathered
from prefnet.data.zeros import without_zeros
from prefnet.fitted import migrations, ranges, scores, worths
from prefnet.fitted.file import StoredModel
from prefnet.fitted.laplace import LaplaceErrors, Linearised
from prefnet.fitted.module import FittedModule
from prefnet.fitted.own_module import inputs_of, module_of
from prefnet.fitted.posterior import ChoiceSets, checked_device
from prefnet.fitted.predictor import Predictor
from prefnet.fitted.profile import Profile
from prefnet.fitted.stored import Packed, StoredPosterior, own_module_of
from prefnet.models.network import Network
from prefnet.models.personal import Personal
from prefnet.models.spec import Architecture
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.plain_data import require, to_plain
from solvers.reading.text import FilePath
from solvers.statements.objective import Objective

_MEDIAN_PEOPLE = 400


@dataclass(frozen=True, eq=False, repr=False)
class PreferenceModel:
    """What `fit` returns. `people` lists the groups it was fitted to, if any.

    `diagnostics` names the "engine", and says whether it "converged". A sampler adds its least
    bulk or tail effective sample size as "ess", and its greatest R-hat as "r_hat".

    Example:
        >>> model
        PreferenceModel: concave, 2 objectives, 2 members
    """

    objectives: tuple[Objective, ...]
    people: tuple[Any, ...] | None
    has_population: bool  # whether it can answer for new people
    roles: Roles
    quantiles: Array  # (5, k): of each attribute, in the data
    diagnostics: dict[str, Any]
    predictor: Predictor
    few_values: Sequence[Sequence[float]] = ()  # of each attribute, if the data have only a few
    ranges: Linearised | LaplaceErrors | None = None  # for the worths of a trained network

    @property
    def network(self) -> Network:
        return self.predictor.parts[0].network

    @property
    def attributes(self) -> tuple[Attribute, ...]:
        """The columns of an array of options."""
        return self.predictor.parts[0].encoding.features.attributes

    @property
    def covariates(self) -> tuple[Attribute, ...]:
        return self.predictor.parts[0].encoding.covariates.attributes

    @property
    def is_unpooled(self) -> bool:
        return len(self.people or ()) > 1 and not self.has_population

    @property
    def noise(self) -> Array:
        """Each person's estimated standard deviation of a judgment, on the scale of `predict`."""
        return np.resize(self.predictor.noise, len(self.people or [None]))

    @overload
    def predict(self, Z: Any, group: Any = None, *, spread: Literal[False] = False) -> Array: ...
    @overload
    def predict(
        self, Z: Any, group: Any = None, *, spread: Literal[True]
    ) -> tuple[Array, Array]: ...
    def predict(self, Z: Any, group: Any = None, *, spread: bool = False) -> Any:
        """The value (...) of each option.

        For ratings it is on their scale. For comparisons, it is utility, shrunk by one factor for
        the model's uncertainty: between typical rivals a difference is then about the log-odds, and
        between closer ones less. Where the model heeds an option's rivals, each is valued among
        those of a typical set. For the chance of a choice, use `probabilities`.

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
        if spread and len(self.predictor.parts[0].latent) < 2:
            raise PrefnetError("A spread needs several members: fit with members=8, for example.")
        person = self._whose(options, group)
        # Each distinct row is valued once, so that equal options tie to the last digit.
        rows = np.nan_to_num(np.c_[options.points, options.covariates, person], nan=np.inf)
        _, firsts, copies = np.unique(rows, return_index=True, return_inverse=True, axis=0)
        offer = self._alone(options.points[firsts], person[firsts], options.covariates[firsts])
        found = np.empty((0, 2))
        if len(firsts):
            found = self.predictor.in_blocks(self.predictor.estimates_and_spreads, offer)[copies]
        values, spreads = map(options.shaped, found.T)
        return (values, spreads) if spread else values

    def _offer(
        self, options: Array, available: Array, covariates: Array, person: Array
    ) -> ChoiceSets:
        knows_none = self.predictor.parts[0].encoding.has_none
        if not knows_none and is_outside(options[available], self.attributes).any():
            raise PrefnetError('An option has no numbers, but the model knows no "none" option.')
        return self.predictor.offer(options, available, covariates, person)

    def _alone(self, points: Array, person: Array, covariates: Array | None = None) -> ChoiceSets:
        if covariates is None:
            covariates = np.full((len(points), len(self.covariates)), np.nan)
        return self._offer(points[:, None], np.ones((len(points), 1), bool), covariates, person)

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
        sets = options.sets
        assert sets is not None
        some = sets.max(axis=1)
        person = self._whose(options, group)[some]
        offer = self._offer(
            gathered(options.points, sets), sets >= 0, options.covariates[some], person
        )
        by_set = self.predictor.in_blocks(self.predictor.estimates_and_probabilities, offer)
        found = np.zeros(len(options.points))
        found[sets[sets >= 0]] = by_set[sets >= 0, 1]
        return options.shaped(found, 0.0)

    def _whose(self, options: Options, group: Any) -> Array:
        if group is None and self.people is not None:
            group = options.people
        elif group is not None and not np.isscalar(group):
            group = options.for_each(group)
        return self.rows_for(group, len(options.points))

    def rows_for(self, group: Any, count: int) -> Array:
        """Each label's place among the people; a new person's is the next."""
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
        index = {spelling(label): i for i, label in enumerate(self.people)}
        index |= {label: i for i, label in enumerate(self.people)}
        rows = {own: index.get(own, index.get(spelling(own), population)) for own in set(labels)}
        found = [rows[label] for label in labels]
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
        return {name: score.value for name, score in self.scores_by_set(data, False).items()}

    def scores_by_set(self, data: Preferences, for_errors: bool = True) -> dict[str, scores.Score]:
        found, *of_ratings = (self._score(part, for_errors) for part in data.parts)
        return found | {f"rating_{key}": own[key] for own in of_ratings for key in own}

    def offer_of(self, data: Preferences) -> ChoiceSets:
        """The sets of `data`, with this model's columns and people."""
        labels = data.people if self.people is not None else None
        person = self.rows_for(labels, len(data.people or [None]))[data.person]
        covariates = np.full((len(person), len(self.covariates)), np.nan)
        if data.covariates and self.covariates:
            covariates = aligned(
                data.sets.covariates, data.covariates, self.covariates, is_lenient=True
            )
        available = data.sets.available
        options = np.full((*available.shape, len(self.attributes)), np.nan)
        points = data.points
        if self.roles.zeros_are_none:
            points = without_zeros(points, data.attributes)
        options[available] = aligned(points, data.attributes, self.attributes)
        return self._offer(options, available, covariates, person)

    def _score(self, data: Preferences, for_errors: bool) -> dict[str, scores.Score]:
        predictor = self.predictor
        if data.is_rated:
            found = predictor.in_blocks(predictor.estimates_and_spreads, self.offer_of(data))
            return scores.of_ratings(found[:, 0], data.sets.ratings, for_errors)
        found = predictor.in_blocks(predictor.estimates_and_probabilities, self.offer_of(data))
        return scores.of_pairs(found[..., 0], data.sets) | scores.of_sets(
            found[..., 1], data.sets.firsts
        )

    def part_worths(self) -> list[dict[str, Any]]:
        """What each level of each attribute is worth: in utility, or on the ratings' scale.

        Each entry has the "attribute", the "level", a typical person's "value" with an 80% range
        from "low" to "high", and the values from "people_low" to "people_high" that 80% of people
        have. A number's worth counts from its least level, and a category's from its mean. It holds
        with average covariates, and the other attributes as in "at". A range that cannot be given
        is NaN. A warning says why, or why a range is not to be trusted.

        Example:
            >>> round(model.part_worths()[-1]["value"])
            3
        """
        ranges.warn_of(self)
        return worths.part_worths(ranges.worths_of(self))

    def willingness_to_pay(self, price: str) -> list[dict[str, Any]]:
        """What one more unit of an attribute, or a level in place of the first, is worth in money.

        Entries are as for `part_worths`. A number has no level. Its worth, like that of money, is
        the slope around its median in the data, which "at" gives. If money may be worth nothing,
        the ranges are infinite, with a warning.

        Args:
            price: The attribute that is money.

        Example:
            >>> round(model.willingness_to_pay("f1")[0]["value"])
            3
        """
        entries, is_unbounded = worths.willingness_to_pay(ranges.worths_of(self), price)
        ranges.warn_of(self)
        if is_unbounded:
            warnings.warn(
                f"The data do not show that {quote(price)} matters, so willingness to pay has no "
                "finite range. A trained network may also have stopped too soon.",
                stacklevel=2,
            )
        return entries

    def profile(self) -> Profile:
        few_values = self.few_values or [()] * len(self.attributes)
        return Profile(self.attributes, self.quantiles, few_values)

    def typical_offer(self) -> ChoiceSets:
        """The profile's points, for the population or else the first person."""
        points = self.profile().points()
        row = len(self.people or ()) if self.has_population else 0
        return self._alone(points, np.full(len(points), row))

    def _draws(self, predictor: Predictor, points: Array, people: Array) -> Array:
        """The predictions (people, n, draws) of `points` (n, k)."""
        offer = self._alone(np.tile(points, (len(people), 1)), people.repeat(len(points)))
        found = predictor.in_blocks(lambda own: predictor.predictions(own).draws[..., 0].T, offer)
        return found.reshape(len(people), len(points), -1)

    def typical_draws(self, points: Array) -> Array:
        """A typical person's predictions (n, draws): the population's, or people's median."""
        people = np.arange(len(self.people or [None]) + self.has_population)
        is_known = self.has_population or self.predictor.parts[0].typical is not None
        people = people[-1:] if is_known else people[:_MEDIAN_PEOPLE]
        found = self._draws(self.predictor.for_typical_person(), points, people)
        return np.asarray(np.median(found, axis=0))

    def draws(self, points: Array, count: int) -> Array:
        """Predictions (count, n) of `points` (n, k), each by one draw of a random person."""
        return self.draws_and_means(points, count)[0]

    def draws_and_means(self, points: Array, count: int) -> tuple[Array, Array]:
        """`draws`, and the same people's means over all draws."""
        rng = np.random.default_rng(0)
        people = rng.permutation(len(self.people or [None]))[:count]
        draws = max(len(part.latent) for part in self.predictor.parts)
        picked, owners = np.resize(rng.permutation(draws), count), np.arange(count) % len(people)
        drawn, means = np.empty((2, count, len(points)))
        for place in range(len(people)):
            (own,) = self._draws(self.predictor, points, people[place, None])
            drawn[owners == place], means[owners == place] = (
                own.T[picked[owners == place]],
                own.mean(axis=1),
            )
        return drawn, means

    def surface(
        self, axes: tuple[int, int] = (0, 1), at: Any = None, group: Any = None, size: int = 60
    ) -> tuple[Array, Array, Array]:
        """Two objectives' values (size,), worst first, and the predictions (size, size) there.

        Rows follow the second of `axes`. The other objectives stay `at` (k,), by default typical.
        """
        if group is None and self.people and not self.has_population:
            group = self.people[0]
        extent = self.quantiles[[0, -1]]
        ends = np.where([a.kind == "min" for a in self.attributes], extent[::-1], extent)
        across, up = (np.linspace(ends[0, i], ends[1, i], size) for i in axes)
        middle = self.profile().reference if at is None else checks.numbers(at, "at")
        grid = np.tile(middle, (size, size, 1))
        grid[..., axes[0]], grid[..., axes[1]] = np.meshgrid(across, up)
        return across, up, self.predict(grid, group)

    def value(self, Z: Any, group: Any = None) -> Array:
        """What `to_cvxpy` expresses, (n,): the mean network's value, before any map to ratings.

        Of a default model that has learned interactions or context, it leaves those out.

        Args:
            Z: The options (..., k).
            group: Whose model.

        Example:
            >>> model.value([[0.5, 0.5]]).round(1)
            array([0.5])
        """
        predictor = self.predictor
        if isinstance(self.network, Personal):
            predictor = predictor.without_link()
        elif len(predictor.parts) > 1:
            first = replace(predictor.parts[0], scale=1.0)
            predictor = replace(predictor, parts=(first,), rivals=None)
        return replace(self, predictor=predictor).predict(Z, group)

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
        return FittedModule(self.predictor, int(self.rows_for(group, 1)[0]))

    def trained_module(self, group: Any = None, member: int = 0) -> torch.nn.Module:
        """A copy of your own module, with its trained weights, in evaluation mode.

        It takes what `encode` gives. After `fit`, predictions are an increasing linear function of
        the members' mean output, or of the first member's where the others only give the spread.
        A `Utility` that heeds rivals is the exception, since `predict` puts an option in a set.

        Args:
            group: Whose weights, where each person has their own.
            member: Which network of the ensemble, from 0.

        Example:
            >>> linear = prefnet.fit(data, torch.nn.Linear(2, 1))
            >>> linear.trained_module()
            Linear(in_features=2, out_features=1, bias=True)
        """
        return module_of(self.predictor.parts[0], int(self.rows_for(group, 1)[0]), member)

    def encode(self, Z: Any, group: Any = None) -> Any:
        """The inputs that `trained_module` takes: a tensor (..., inputs), or a `Utility`'s batch.

        In a batch, each row of `Z` is a set of one, unless `Z` has whole sets (sets, options, k).
        Its `latent` holds the means of each person's numbers for the first member.

        Args:
            Z, group: As for `predict`.

        Example:
            >>> linear = prefnet.fit(data, torch.nn.Linear(2, 1))
            >>> linear.trained_module()(linear.encode([[0.5, 0.5], [0.2, 0.6]])).shape
            torch.Size([2, 1])
        """
        options = options_of(Z, self.attributes, self.covariates, self.roles)
        shape = options.is_there.shape if options.is_there.all() else (len(options.points),)
        sets = np.arange(len(options.points)).reshape(-1, shape[-1] if len(shape) > 1 else 1)
        about = options.covariates[sets[:, 0]], self._whose(options, group)[sets[:, 0]]
        offer = self._offer(options.points[sets], sets >= 0, *about)
        inputs = inputs_of(self.predictor.parts[0], offer)
        return (
            inputs.reshape(*shape, inputs.shape[-1]) if isinstance(inputs, torch.Tensor) else inputs
        )

    def to_cvxpy(self, z: Any, group: Any = None) -> Any:
        """`value` as a concave cvxpy expression. The default model of plain numbers has one.

        It has exponential cones, which cvxpy's solvers do not combine with integers. For those, and
        for any other model, use `prefnet.optimize`.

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
        expression = self.predictor.parts[0].of_person(self.rows_for(group, 1)[0]).to_cvxpy(z)
        if len(self.predictor.parts) > 1:
            warnings.warn(
                "The interactions and effects of context that this model has learned are not "
                "concave, so the expression leaves them out. It may differ much from predict.",
                stacklevel=2,
            )
        if isinstance(self.network, Personal):
            return expression
        return self.predictor.low[0] + self.predictor.height[0] * expression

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
        fields = vars(self) | vars(self.predictor)
        predictor = fields.pop("predictor")
        fields["parts"] = [StoredPosterior.of(part) for part in predictor.parts]
        del fields["ranges"]
        errors, fields["diagnostics"] = ranges.errors_of(self), ranges.diagnostics_of(self)
        fields["errors"] = errors and Packed.of(errors.factor)
        fields["few_values"] = [list(own) for own in self.few_values]
        fields["rivals"] = None if predictor.rivals is None else Packed.of(predictor.rivals)
        return dict(to_plain(StoredModel(**fields)))

    @classmethod
    @torch.inference_mode(False)
    def from_data(
        cls, data: dict[str, Any], model: Any = None, device: Any = "cpu"
    ) -> PreferenceModel:
        """Data of any version. Damage raises one of the errors that `storage.reading` expects."""
        stored = migrations.current(data)
        model = model.architecture() if isinstance(model, FittedModule) else model
        model = own_module_of(model.network) if isinstance(model, PreferenceModel) else model
        about = (stored.objectives, stored.people, stored.has_population, stored.roles)
        try:
            predictor = stored.predictor(model, checked_device(device))
            diagnostics = dict(stored.diagnostics)
            restored = cls(*about, stored.quantiles, diagnostics, predictor, stored.few_values)
            if stored.errors is not None:
                errors = LaplaceErrors(stored.errors.tensor(torch.device("cpu")).numpy())
                require(
                    errors.factor.shape[:-1] == restored.profile().points().shape[:1],
                    "its ranges do not fit it",
                )
                restored = replace(restored, ranges=errors)
            # Any arrays that do not fit each other show now, and not in some later prediction.
            restored.typical_draws(restored.profile().reference[None])
        except (RuntimeError, ArithmeticError, zlib.error) as error:
            raise ValueError("its arrays do not fit each other") from error
        return restored

    def __repr__(self) -> str:
        parts = self.predictor.parts
        what = "objectives" if isinstance(self.network, Personal) else "attributes"
        about = [
            " with ".join(part.network.name for part in parts),
            f"{len(self.attributes)} {what}",
        ]
        if isinstance(self.network, Personal):
            about.append(f"{len(parts[0].latent)} members")
        if self.people:
            about.append(f"{len(self.people)} people")
        return f"PreferenceModel: {', '.join(about)}"
