"""The solution that does best by a group, given what each person's study has learned."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import logsumexp, softmax

from prefnet.group.result import GroupResult
from prefnet.study.conductor import Conductor
from prefnet.study.ranking import remark_on_blanks
from prefnet.study.result import Result, caveats
from prefnet.torch_state import one_thread
from solvers import display
from solvers.checks import Array
from solvers.search.maximum import maximize
from solvers.search.on_front import OnFront
from solvers.search.ranges import survey
from solvers.search.surrogate import Surrogate
from solvers.subproblems.base import Solution, Subproblems
from solvers.subproblems.checking import confirm, refusal

_SOFTNESS = 0.003  # of the least share, so that a search can climb along its ridges
_TIE = 1e-3  # the weight of the mean share beside the least
_FEW_VARIABLES = 60  # with more, no front's corners are known


class Found(NamedTuple):
    solution: Solution
    shares: Array  # (people,)
    order: Array | None = None  # of a table: its rows' positions, best first
    row_shares: Array | None = None  # (people, rows)


@one_thread()
def joint_result(
    studies: Mapping[str, Conductor], rule: str, left_out: Sequence[str]
) -> GroupResult:
    """All `studies` have finished."""
    bests = {person: best for person, study in studies.items() if (best := study.best)}
    first = next(iter(studies.values()))
    problem, ranges = first.problem, first.ranges
    for best in bests.values():
        ranges = ranges.widened(np.array([best.ranges.ideal, best.ranges.nadir]), problem.signs)
    doubts = []
    if problem.table:
        found = _best_row(list(studies.values()), list(bests.values()), rule)
    else:
        with first.searching() as subproblems:
            subproblems.rescale(ranges.ideal, ranges.nadir)
            found = _Search(subproblems, list(studies.values()), list(bests.values()), rule).run()
        ranges = ranges.widened(found.solution.z[None], problem.signs)
        doubts = [*caveats(problem, ranges, subproblems.cut_short), *subproblems.doubts]
    z, x = found.solution.z, found.solution.x
    notes = remark_on_blanks(problem, x)
    for person, study in studies.items():
        if not _allows(study, found.solution):
            notes.append(f"Every solution is ruled out by somebody, and this one by {person}.")
        if not _has_spoken(study) and (ranges.ideal != ranges.nadir).any():
            notes.append(
                f"{person} put no option above another, and so counts as content with any."
            )
    if left_out:
        notes.append(f"The group was closed without {display.joined(left_out)}.")
    return GroupResult(
        problem,
        problem.program.as_known(z.copy(), x),
        x.copy(),
        dict(zip(studies, found.shares.clip(0, 1).tolist(), strict=True)),
        bests,
        rule,
        ranges,
        tuple(dict.fromkeys([*notes, *problem.program.remarks, *doubts])),
        found.order,
        found.row_shares,
        found.solution.errors,
    )


def merit(shares: Array, rule: str) -> Array:
    """From `shares` (people, ...) to (...)."""
    mean = shares.mean(axis=0)
    return np.asarray(mean if rule == "mean" else shares.min(axis=0) + _TIE * mean)


def _has_spoken(study: Conductor) -> bool:
    """Whether the person has put anything above another. If not, their model is a guess."""
    history = study.history
    ratings = {value for found in history.rated for value in found.values.values()}
    has_ordered = any(len(found.tiers) > 1 for found in history.ordered)
    return len(ratings) > 1 or has_ordered or bool(history.importances)


def _allows(study: Conductor, solution: Solution) -> bool:
    problem, history = study.problem, study.history
    if problem.breaks(solution.z, solution.x, history.floors(problem.objectives)).any():
        return False
    rejected = [study.solutions[i] for i in history.rejected]
    if problem.table or solution.errors is not None:
        return not any(np.array_equal(solution.x, other.x) for other in rejected)
    return not any(np.array_equal(solution.z, other.z) for other in rejected)


def _between(values: Array, low: Array, high: Array) -> Array:
    """`values` (people, ...) as shares. To whom all is the same, everything is the best."""
    spans = np.where(high > low, high - low, np.inf)
    return np.asarray(1 - ((high - values.T) / spans).T)


def _best_row(studies: list[Conductor], bests: list[Result], rule: str) -> Found:
    standings = [best.standings for best in bests if best.standings]
    table, signs = standings[0].table, bests[0].problem.signs
    front = table.front(signs)
    worths = np.ones((len(standings), len(table.points)))
    for person, (study, own) in enumerate(zip(studies, standings, strict=True)):
        if own.shares is not None and _has_spoken(study):
            worths[person] = own.shares
    is_out = np.array([own.is_ruled_out for own in standings])
    low = worths[:, front].min(axis=1)
    high = np.where(is_out, low[:, None], worths)[:, front].max(axis=1)
    shares = _between(worths, low, high).clip(max=1)
    # Where nobody has a say, the first person's order stands.
    places = np.argsort(standings[0].order)
    order = np.lexsort((places, -merit(shares, rule), is_out.sum(axis=0)))
    winner = order[np.isin(order, front)][0]
    order = np.r_[winner, order[order != winner]]
    solution = Solution(table.points[winner], table.x[winner])
    shares = np.where(is_out, 0, shares.clip(min=0))
    return Found(solution, shares[:, winner], order, shares)


class _Search:
    """Over a program or a simulator. It is a surrogate of the group's merit."""

    def __init__(
        self, subproblems: Subproblems, studies: list[Conductor], results: list[Result], rule: str
    ) -> None:
        self.subproblems = subproblems
        self.studies = studies
        self.rule = rule
        self.own = [Solution(result.z, result.x) for result in results]
        self.modules = [
            result.model.as_module() if result.model and _has_spoken(study) else None
            for study, result in zip(studies, results, strict=True)
        ]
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
        """Their own result is one that they were shown, and may fall short of this."""

        def surrogate(points: Array) -> tuple[Array, Array]:
            values, gradients = self._values(points, [self.modules[person]])
            return values[0] / 100, gradients[0] / 100  # from points to shares

        self.subproblems.limit_to(self._floors[person])
        return maximize(
            self.subproblems, Surrogate(surrogate), OnFront([self.own[person]])
        ).solution

    def _values(self, points: Array, modules: Sequence[Any] = ()) -> tuple[Array, Array]:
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
        objectives = self.subproblems.problem.objectives
        return np.array([study.history.floors(objectives) for study in self.studies])

    def shares(self, points: Array) -> Array:
        return _between(self._values(points)[0], self.low, self.high)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        values, gradients = self._values(points)
        shares = _between(values, self.low, self.high)
        slopes = (gradients.T / np.where(self.high > self.low, self.high - self.low, np.inf)).T
        if self.rule == "mean":
            return shares.mean(axis=0), slopes.mean(axis=0)
        weights = softmax(-shares / _SOFTNESS, axis=0)[..., None]
        least = -_SOFTNESS * logsumexp(-shares / _SOFTNESS, axis=0)
        return least, (weights * slopes).sum(axis=0)

    def run(self) -> Found:
        subproblems = self.subproblems
        subproblems.known = list(self.known)
        subproblems.limit_to(self._floors.max(axis=0))
        if subproblems.spends_calls:
            subproblems.explore(1.0, [lambda points: merit(self.shares(points), self.rule)])
        if subproblems.maximize(np.ones(subproblems.count)) is None:
            subproblems.limit_to(np.full(subproblems.count, -np.inf))  # they exclude each other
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
        objections = [sum(not _allows(study, c) for study in self.studies) for c in candidates]
        shares = self.shares(subproblems.points(candidates))
        best = candidates[np.lexsort((-merit(shares, self.rule), np.array(objections)))[0]]
        better = subproblems.undominated(subproblems.improve(best))
        best = better if all(_allows(study, better) for study in self.studies) else best
        if row := subproblems.broken(best.x):
            raise refusal(row)
        confirm(subproblems.problem, best.z, best.x)
        is_allowed = [_allows(study, best) for study in self.studies]
        return Found(best, self.shares(subproblems.points([best]))[:, 0] * is_allowed)
