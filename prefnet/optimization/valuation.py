"""A fitted model or a torch module as surrogates over a problem, one for each person."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from prefnet.fitted.columns import ColumnMatch
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.notes import on_context, on_extrapolation
from prefnet.fitted.posterior import ChoiceSets
from prefnet.fitted.predictor import Predictor
from prefnet.models.additive import Additive
from prefnet.models.calling import converted, refusing
from prefnet.models.link import Link
from prefnet.models.network import tensors_of
from prefnet.models.personal import Personal
from prefnet.models.utility import Utility
from prefnet.optimization.tracing import traced
from prefnet.torch_state import seeded
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.problem import Problem
from solvers.search.surrogate import Surrogate
from solvers.subproblems.base import Subproblems
from solvers.subproblems.matrix.relu import ReluNetwork
from solvers.subproblems.solutions import Listing, Solution

_BLOCK = 1024  # options valued at once
_PEOPLE = 50  # valued at once
_STEP = 1e-4  # of a difference quotient, as a share of each objective's range


class Valuation(ABC):
    """The search maximises `merits`, of which a prediction is an increasing function."""

    columns: ColumnMatch
    like: Tensor  # for the device, in float64
    people = 1
    is_increasing = False
    is_concave = False
    usual: Sequence[tuple[float, float]] = ()  # each person's range of merits in the training data
    rounding = 0.0

    @abstractmethod
    def merits(self, options: Tensor, people: slice) -> Tensor:
        """The merits (b, j) of `options` (b, j, attributes), to b `people` or all to one."""

    def prediction(self, merit: float, person: int) -> float:
        return merit

    def notes(self, person: int, solution: Solution) -> list[str]:
        """What the person's value of `solution` rests on."""
        return list(self.columns.notes)

    def surrogates(self, subproblems: Subproblems) -> list[Surrogate]:
        """A surrogate for each person.

        They follow the scale of `subproblems`, which must be final before `pieces` is called.
        """
        return [
            Surrogate(
                partial(self.with_gradients, subproblems, own),
                self.is_increasing,
                self.is_concave,
                cache(partial(self._pieces, subproblems, own)),
                partial(self.of_listing, own),
                self.usual[own.start] if self.usual else None,
                self.rounding,
            )
            for own in (slice(person, person + 1) for person in range(self.people))
        ]

    @cached_property
    def _map(self) -> tuple[Tensor, Tensor]:
        columns = self.columns
        return self.like.new_tensor(columns.linear_map()), self.like.new_tensor(columns.held)

    def _at(self, subproblems: Subproblems, people: slice, points: Tensor) -> Tensor:
        slopes = points.new_tensor(subproblems.problem.signs * subproblems.span)
        z = points.new_tensor(subproblems.ideal) + slopes * (points - 1)
        return self.merits(z @ self._map[0] + self._map[1], people)

    def with_gradients(
        self, subproblems: Subproblems, people: slice, points: Array
    ) -> tuple[Array, Array]:
        inputs = self.like.new_tensor(points).requires_grad_()
        with torch.enable_grad():
            values = self._at(subproblems, people, inputs)
            gradients = None
            if values.requires_grad:
                (gradients,) = torch.autograd.grad(values.sum(), inputs, allow_unused=True)
        if gradients is None:
            gradients = self._differences(subproblems, people, inputs)
        return values.detach().cpu().numpy(), gradients.cpu().numpy()

    @torch.no_grad()
    def _differences(self, subproblems: Subproblems, people: slice, points: Tensor) -> Tensor:
        """Gradients by finite differences, for a module that leaves autograd, as for NumPy."""
        steps = _STEP * points.new_ones(points.shape[-1]).diag()
        at = partial(self._at, subproblems, people)
        return torch.stack([at(points + s) - at(points - s) for s in steps], dim=-1) / (2 * _STEP)

    def _pieces(self, subproblems: Subproblems, person: slice) -> ReluNetwork | None:
        middle = self.like.new_full((subproblems.count,), 0.5)
        return traced(lambda point: self._at(subproblems, person, point[None, None]), middle)

    @torch.no_grad()
    def of_listing(self, person: slice, listed: Listing) -> Array:
        options = self.columns.of_listing(listed)
        is_known = ~np.isnan(options).any(axis=1)
        values = np.full(len(options), np.nan)
        if is_known.any():
            blocks = torch.split(self.like.new_tensor(options[is_known]), _BLOCK)
            found = [self.merits(block[None], person)[0] for block in blocks]
            values[is_known] = torch.cat(found).cpu().numpy()
        return values


class ModelValuation(Valuation):
    """A fitted model's values for the people in those `rows` of the model.

    One may have been asked for by a `label`.
    """

    def __init__(
        self, problem: Problem, model: PreferenceModel, rows: Array, label: Any = None
    ) -> None:
        self.model = model
        self.label = label
        self.columns = ColumnMatch.by_name(problem, model)
        self.people = len(rows)
        self.predictor = predictor = _without_doubt(model.predictor)
        self.like = predictor.like
        self.rows = torch.as_tensor(rows, device=self.like.device)
        network, is_single = model.network, len(predictor.parts) == 1
        self.link: Link | None = None  # if it is left out of the merits
        if isinstance(network, Personal) and is_single:
            is_lone = len(predictor.parts[0].latent) == 1
            self.link = network.link if is_lone else None
            self.is_concave = network.base.is_concave and (is_lone or network.link.is_linear)
            self.is_increasing = network.base.is_increasing
        elif isinstance(network, Additive) and is_single:
            self.is_concave = self.is_increasing = network.form.is_concave
        self.is_increasing &= self.columns.agree_in_direction
        self.searched = predictor.without_link() if self.link else predictor
        self.rounding = max(_rounding(part.network) for part in predictor.parts)
        if problem.equations:
            self.usual = self._ranges_in_training()

    @torch.no_grad()
    def _ranges_in_training(self) -> list[tuple[float, float]]:
        """The range of merits at corners with all attributes, or all but one, good or bad."""
        low, high = self.model.quantiles[[0, -1]]
        is_least_best = np.array([own.kind == "min" for own in self.model.attributes])
        flips = np.eye(len(low) + 1, len(low), dtype=bool) ^ is_least_best
        corners = np.where(np.r_[flips, ~flips], low, high)
        is_held = ~np.isin(np.arange(len(low)), self.columns.places)
        options = self.like.new_tensor(np.where(is_held, self.columns.held, corners))
        ranges: list[tuple[float, float]] = []
        for start in range(0, self.people, _PEOPLE):
            people = slice(start, start + _PEOPLE)
            merits = self.merits(options.expand(len(self.rows[people]), -1, -1), people)
            ranges += zip(merits.amin(dim=1).tolist(), merits.amax(dim=1).tolist(), strict=True)
        return ranges if np.isfinite(ranges).all() else []

    def merits(self, options: Tensor, people: slice) -> Tensor:
        count, width, _ = options.shape
        person = self.rows[people].expand(count)
        # Unless rivals count, a person's options are one set, whose weights are read once.
        if any(part.network.sees_sets for part in self.searched.parts):
            options, person = options.flatten(0, 1)[:, None], person.repeat_interleave(width)
        offer = ChoiceSets.of(options, len(self.model.covariates), person)
        return self.searched.predictions(offer).estimate.reshape(count, width)

    def prediction(self, merit: float, person: int) -> float:
        if self.link is None:
            return merit
        predictor, row = self.predictor, int(self.rows[person])
        part = predictor.parts[0].of_person(row)
        weights = part.latent[:, 0, part.latent.shape[2] - self.link.size :]
        report = part.scale * float(self.link(weights, weights.new_tensor([merit])))
        low, height = (own[min(row, len(own) - 1)] for own in (predictor.low, predictor.height))
        return float(low + height * report)

    def notes(self, person: int, solution: Solution) -> list[str]:
        model, row = self.model, int(self.rows[person])
        option = self.columns.of_listing(Listing(solution.z[None], solution.x[None]))[0]
        said = [*on_extrapolation(model, option), *self.columns.notes, *on_context(model, row)]
        if self.label is not None and row == len(model.people or ()):
            unseen = f"The model has not seen {quote(self.label)}, so this is for a new person."
            said.insert(0, unseen)
        return said


def _without_doubt(predictor: Predictor) -> Predictor:
    """The predictor without the members that only give the spread."""
    parts = (replace(p, latent=p.latent[:1]) if p.first_leads else p for p in predictor.parts)
    return replace(predictor, parts=tuple(parts))


def _rounding(module: nn.Module) -> float:
    real = [own for own in tensors_of(module).values() if own.is_floating_point()]
    return max((torch.finfo(own.dtype).eps for own in real), default=0.0)


class ModuleValuation(Valuation):
    """Values from a module's copy, in evaluation mode, on the CPU, and in float64 if it allows."""

    def __init__(self, problem: Problem, module: nn.Module) -> None:
        if isinstance(module, Utility):
            raise PrefnetError(
                "A Utility takes encoded sets, and not objective values. Give the model that fit "
                "made of it."
            )
        self.columns = ColumnMatch.in_order(problem)
        self.like = torch.zeros(0, dtype=torch.float64, device="cpu")
        # The user's own arithmetic may be coarser than the copy's.
        self.rounding = min(_rounding(module), torch.finfo(torch.float32).eps)
        generator = torch.Generator().manual_seed(0)
        rows = 0.1 + 0.8 * torch.rand(5, len(problem.objectives), generator=generator)
        failure = f"failed on an input of shape {tuple(rows.shape)}"
        with seeded(0), torch.no_grad(), refusing(failure):
            try:
                shape = self._adopt(module, torch.float64, rows)
            except RuntimeError:
                shape = self._adopt(module, torch.float32, rows)
                self.rounding = torch.finfo(torch.float32).eps
        if [size for size in shape if size != 1] != [len(rows)]:
            raise PrefnetError(
                f"The model must map each option to one value: ({len(rows)},) for an input of "
                f"shape {tuple(rows.shape)}. It returned {tuple(shape)}."
            )
        self._check_rows(rows.double()[None])

    def _adopt(self, module: nn.Module, dtype: torch.dtype, rows: Tensor) -> torch.Size:
        self.module, self.dtype = converted(module, dtype), dtype
        for parameter in self.module.parameters():
            parameter.detach_()
        return torch.Size(self.module(rows.to(dtype, copy=True)).shape)

    @torch.no_grad()
    def _check_rows(self, options: Tensor) -> None:
        with seeded(0):
            first, again = (self.merits(options, slice(1)) for _ in range(2))
            singles = options.chunk(5, dim=1)
            apart = torch.cat([self.merits(own, slice(1)) for own in singles], dim=1)
        if not torch.allclose(first, again, equal_nan=True):
            raise PrefnetError("The model gives random values, even in evaluation mode.")
        if not torch.allclose(first, apart, 1e-4, 1e-5, equal_nan=True):
            raise PrefnetError(
                "The model looks across its input's rows, so no option has a value of its own."
            )

    def merits(self, options: Tensor, people: slice) -> Tensor:
        rows = options.flatten(0, 1).to(self.dtype, copy=True)  # a first layer may work in place
        with refusing(f"failed on an input of shape {tuple(rows.shape)}"):
            values = torch.as_tensor(self.module(rows)).reshape(options.shape[:2])
        return values.double()
