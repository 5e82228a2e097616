"""The public face of a trained model: predictions, worths, exports and its file."""

from __future__ import annotations

import warnings
import zlib
from dataclasses import dataclass, replace
from typing import Any, Literal, overload

import numpy as np
import torch

from prefnet import storage
from prefnet.data.options import options_of
from prefnet.data.preferences import Preferences
from prefnet.fitted import migrations, ranges, worths
from prefnet.fitted.core import ModelCore
from prefnet.fitted.file import StoredModel
from prefnet.fitted.laplace import LaplaceErrors
from prefnet.fitted.module import FittedModule
from prefnet.fitted.own_module import inputs_of, module_of
from prefnet.fitted.posterior import checked_device
from prefnet.fitted.stored import Packed, StoredPosterior, own_module_of
from prefnet.models.personal import Personal
from prefnet.models.spec import Architecture
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.plain_data import require, to_plain
from solvers.reading.text import FilePath


@dataclass(frozen=True, eq=False, repr=False)
class PreferenceModel(ModelCore):
    """What `fit` returns. `people` lists the groups it was fitted to, if any.

    `diagnostics` names the "engine", and says whether it "converged". A sampler adds its least
    bulk or tail effective sample size as "ess", and its greatest R-hat as "r_hat".

    Example:
        >>> model
        PreferenceModel: concave, 2 objectives, 2 members
    """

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

        Returns:
            The values (...), or with `spread` a pair of those and their standard deviations (...).

        Raises:
            PrefnetError: If the columns do not fit, the group is unknown, or a spread is asked of
                one member.

        Example:
            >>> model.predict([[0.5, 0.5], [0.2, 0.6]]).round(1)
            array([2., 2.])
        """
        options = options_of(Z, self.attributes, self.covariates, self.roles)
        return self.predict_options(options, group, spread)

    def probabilities(self, frame: Any, group: Any = None, *, set: Any = None) -> Array:
        """Each option's chance of being chosen from its set, allowing for all doubt about tastes.

        Args:
            frame: A frame like the one fitted, which needs no choice column, for a result (rows,)
                or, if it is wide, (rows, options). Or sets as an array (..., options, k).
            group: As for `predict`.
            set: The column or columns that name the sets, if not those that were fitted.

        Returns:
            The chances, which sum to 1 over each set.

        Raises:
            PrefnetError: If the columns do not fit, or the group is unknown.

        Example:
            >>> model.probabilities([[0.9, 0.9], [0.1, 0.1]]).round(1)
            array([1., 0.])
        """
        roles = self.roles if set is None else self.roles.with_set(set)
        options = options_of(frame, self.attributes, self.covariates, roles, with_sets=True)
        return self.probabilities_of(options, group)

    def score(self, data: Preferences) -> dict[str, float]:
        """How well the model predicts `data`.

        For ratings: the mean squared error as "loss", and Kendall's τ as "rank_correlation". For
        comparisons, over the pairs that they imply: the log-loss as "loss", the "accuracy", and τ.
        And over whole sets: the "hit_rate" of the likeliest option, the "claimed_hit_rate" that the
        model expects, and the "set_log_loss". With both kinds, "rating_" marks the ratings' keys.

        Args:
            data: Judgments about the same objectives.

        Returns:
            Those scores, by name.

        Raises:
            PrefnetError: If `data` is no `Preferences`, or its attributes do not fit the model.

        Example:
            >>> model.score(data)["rank_correlation"] > 0.9
            True
        """
        if not isinstance(data, Preferences):
            raise PrefnetError(f"score takes Preferences, not {type(data).__name__}.")
        return {name: score.value for name, score in self.scores_by_set(data, False).items()}

    def part_worths(self) -> list[dict[str, Any]]:
        """What each level of each attribute is worth: in utility, or on the ratings' scale.

        Each entry has the "attribute", the "level", a typical person's "value" with an 80% range
        from "low" to "high", and the values from "people_low" to "people_high" that 80% of people
        have. A number's worth counts from its least level, and a category's from its mean. It holds
        with average covariates, and the other attributes as in "at". A range that cannot be given
        is NaN. A warning says why, or why a range is not to be trusted.

        Returns:
            A dict for each level of each attribute.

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

        Returns:
            A dict for each other number, and for each level of a category.

        Raises:
            PrefnetError: If `price` is none of the model's numbers.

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

        Returns:
            The values (...).

        Raises:
            PrefnetError: As for `predict`.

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

        Returns:
            A torch module of options in the user's units.

        Raises:
            PrefnetError: If the group is unknown, or is needed and not given.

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

        Returns:
            A module of the class that you gave to `fit`.

        Raises:
            PrefnetError: If its network is no module with trained weights, or the group or the
                member is unknown.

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

        Returns:
            A tensor, or a batch.

        Raises:
            PrefnetError: If its network is no module with trained weights, or the columns do not
                fit.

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

        Returns:
            A concave scalar expression.

        Raises:
            PrefnetError: If the model has no concave form, or `z` has the wrong size.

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

        Raises:
            StorageError: If the file cannot be written.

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

        Returns:
            The `PreferenceModel`, which predicts as it did.

        Raises:
            StorageError: If the file is damaged.
            PrefnetError: If it cannot be read, or your module is missing or differs.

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
                shape = restored.profile().points().shape[:1]
                require(errors.factor.shape[:-1] == shape, "its ranges do not fit it")
                restored = replace(restored, ranges=errors)
            # Any arrays that do not fit each other show now, and not in some later prediction.
            restored.typical_draws(restored.profile().reference[None])
        except (RuntimeError, ArithmeticError, zlib.error) as error:
            raise ValueError("its arrays do not fit each other") from error
        return restored

    def __repr__(self) -> str:
        parts = self.predictor.parts
        what = "objectives" if isinstance(self.network, Personal) else "attributes"
        names = " with ".join(part.network.name for part in parts)
        about = [names, f"{len(self.attributes)} {what}"]
        if isinstance(self.network, Personal):
            about.append(f"{len(parts[0].latent)} members")
        if self.people:
            about.append(f"{len(self.people)} people")
        return f"PreferenceModel: {', '.join(about)}"
