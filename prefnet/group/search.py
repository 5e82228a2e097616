"""The solution of a program or a simulator that does best by a group."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from scipy.special import logsumexp, softmax

from prefnet.group.file import Decision
from prefnet.group.participation import Participation, allows, floors_of
from prefnet.group.shares import (
    Value,
    between,
    clashing_limits,
    merit,
    nearness_to,
    with_bests_first,
)
from prefnet.study.result import Result
from prefnet.study.view import StudyView
from solvers.checks import Array
from solvers.search.maximum import maximize
from solvers.search.on_front import OnFront
from solvers.search.ranges import survey
from solvers.search.surrogate import Surrogate
from solvers.subproblems.base import Subproblems
from solvers.subproblems.checking import confirm, refusal
from solvers.subproblems.solutions import Solution

_SOFTNESS = 0.003  # of the least share, so that a search can climb along its ridges
_FEW_VARIABLES = 60  # with more, no front's corners are known


def _value_of(result: Result, part: Participation) -> Value | None:
    if part.extent == "taken":
        return nearness_to(result, result.z)
    return result.model.as_module() if result.model and part.has_model else None


class JointSearch:
    """The search for a joint result, which is also a surrogate of the group's merit."""

    def __init__(
        self,
        subproblems: Subproblems,
        studies: list[StudyView],
        results: list[Result],
        participation: list[Participation],
        rule: str,
    ) -> None:
        self.subproblems = subproblems
        self.studies = studies
        self.rule = rule
        self.own = [Solution(result.z, result.x, result.errors) for result in results]
        self.has_best = np.array([part.has_best for part in participation])
        self.modules = list(map(_value_of, results, participation))
        self.known = [*self.own, *(solution for study in studies for solution in study.solutions)]
        self.corners = None
        is_small = len(subproblems.problem.variables) <= _FEW_VARIABLES
        if is_small and subproblems.batches_sums and results[0].ranges.nadir_is_exact:
            ends = subproblems.ideal, subproblems.denormalize(np.zeros(subproblems.count))
            self.corners = survey(subproblems).corners
            subproblems.rescale(*ends)
        for person, module in enumerate(self.modules):
            if module is not None and not subproblems.listing:
                self.known.append(self._optimum_of(person))
        self._find_ends()

    def _optimum_of(self, person: int) -> Solution:
        """A person's optimum by their model.

        Their own result is one that they were shown, and may fall short of this.
        """

        def surrogate(points: Array) -> tuple[Array, Array]:
            values, gradients = self._values(points, [self.modules[person]])
            return values[0] / 100, gradients[0] / 100  # from points to shares

        self.subproblems.limit_to(self._floors[person])
        scope = OnFront([self.own[person]])
        return maximize(self.subproblems, Surrogate(surrogate), scope).solution

    def _values(self, points: Array, modules: Sequence[Value | None] = ()) -> tuple[Array, Array]:
        """Each person's values (people, ...) and gradients (people, ..., k) at `points`."""
        subproblems = self.subproblems
        modules = modules or self.modules
        values = np.zeros((len(modules), *points.shape[:-1]))
        gradients = np.zeros((len(modules), *points.shape))
        for person, module in enumerate(modules):
            if module is not None:
                z = torch.tensor(subproblems.denormalize(points), requires_grad=True)
                with torch.enable_grad():
                    own = module(z)
                    gradients[person] = torch.autograd.grad(own.sum(), z)[0].numpy()
                values[person] = own.detach().numpy()
        return values, gradients * subproblems.problem.signs * subproblems.span

    def _find_ends(self) -> None:
        """Each person's best and worst. The worst is on the front if that is known."""
        subproblems = self.subproblems
        with subproblems.lifting(*range(subproblems.count)):
            listed = subproblems.listing.z if subproblems.listing else None
        front = self.corners if listed is None else listed
        lowest = np.zeros((1, subproblems.count)) if front is None else subproblems.normalize(front)
        self.low = self._values(lowest)[0].min(axis=1)
        z = np.array([solution.z for solution in self.known])
        z = z if front is None else np.r_[z, front]
        values = self._values(subproblems.normalize(z))[0]
        gains = subproblems.problem.signs * z
        is_within = (gains >= self._floors[:, None]).all(axis=2)
        self.high = np.where(is_within, values, -np.inf).max(axis=1)

    @property
    def _floors(self) -> Array:
        """Each person's limits, (people, k)."""
        return np.array([floors_of(study) for study in self.studies])

    def shares(self, points: Array) -> Array:
        return between(self._values(points)[0], self.low, self.high)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        values, gradients = self._values(points)
        shares = between(values, self.low, self.high)
        slopes = (gradients.T / np.where(self.high > self.low, self.high - self.low, np.inf)).T
        if self.rule == "mean":
            return shares.mean(axis=0), slopes.mean(axis=0)
        weights = softmax(-shares / _SOFTNESS, axis=0)[..., None]
        least = -_SOFTNESS * logsumexp(-shares / _SOFTNESS, axis=0)
        return least, (weights * slopes).sum(axis=0)

    def run(self) -> Decision:
        subproblems = self.subproblems
        subproblems.known = list(self.known)
        subproblems.limit_to(self._floors.max(axis=0))
        if subproblems.spends_calls:
            subproblems.explore(1.0, [lambda points: merit(self.shares(points), self.rule)])
        clash = clashing_limits(self.studies, self._can_be_met)
        floors = np.full(subproblems.count, -np.inf) if clash else self._floors.max(axis=0)
        subproblems.limit_to(floors)
        if subproblems.spends_calls:
            with subproblems.lifting(*range(subproblems.count)):
                self.own = list(map(subproblems.current, self.own))
                self.known = list(map(subproblems.current, self.known))
            subproblems.known = list(self.known)
            self._find_ends()
        candidates = [*self.own]
        if any(module is not None for module in self.modules):
            optimum = maximize(subproblems, Surrogate(self), OnFront(self.known)).solution
            candidates = [subproblems.improve(optimum), *self.known, *subproblems.known]
        objections = [sum(not allows(study, c) for study in self.studies) for c in candidates]
        merits = merit(self._shares_of(candidates), self.rule)
        best = candidates[np.lexsort((-merits, np.array(objections)))[0]]
        if not self._is_best([best]).any():
            better = subproblems.undominated(subproblems.improve(best))
            best = better if all(allows(study, better) for study in self.studies) else best
        if row := subproblems.broken(best.x):
            raise refusal(row)
        confirm(subproblems.problem, best.z, best.x)
        is_allowed = [allows(study, best) for study in self.studies]
        return Decision(best, self._shares_of([best])[:, 0] * is_allowed, [], clash)

    def _can_be_met(self, floors: Array) -> bool:
        self.subproblems.limit_to(floors)
        return self.subproblems.maximize(np.ones(self.subproblems.count)) is not None

    def _is_best(self, solutions: Sequence[Solution]) -> Array:
        """For whom each is their own best, (people, solutions)."""
        is_own = [[np.array_equal(own.z, s.z) for s in solutions] for own in self.own]
        return np.asarray(is_own & self.has_best[:, None])

    def _shares_of(self, solutions: Sequence[Solution]) -> Array:
        shares = self.shares(self.subproblems.points(solutions))
        return with_bests_first(shares, self._is_best(solutions), self.has_best)
