"""Comparisons chosen for what their convex cones are expected to rule out.

prefnet's own method. Two objectives, on tables and integer programs. Exact for any increasing
quasiconcave value function.

A population of plausible value functions predicts each answer, which decides only what is asked.
A point is dropped on proof alone. On an integer program, the gaps between known points are
searched only while no cone covers them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from msgspec import Struct

from solvers.checks import Array
from solvers.dialogue.evidence import Comparison
from solvers.dialogue.history import History
from solvers.dialogue.implications import PreferenceGraph, under_ray
from solvers.dialogue.question import Question
from solvers.methods.base import Context, Outcome
from solvers.methods.bicriterion import PairwiseMethod, PairwiseState, front_ends, proven_best
from solvers.plain_data import require_rows, require_stored
from solvers.problem import Problem

# Value functions drawn, and those resampled from them to predict answers.
_POPULATION, _VOTERS = 3000, 200
_MOST_SCORED = 70  # points that are scored in a step, of those alive and of those ruled out
_ENOUGH_ALIVE = 12  # gaps are searched until there are this many points to choose from


class Gap(Struct):
    """A part of the front that has not been searched."""

    ends: list[int]  # the solutions on its left and its right
    lines: list[list[float]]  # two weights and a level, above which the gap is empty


class Gaps(PairwiseState):
    gaps: list[Gap]


@dataclass(frozen=True, kw_only=True)
class Cones(PairwiseMethod[Gaps]):
    state_type: ClassVar[Any] = Gaps

    def check_state(self, state: Gaps, problem: Problem, solutions: int) -> None:
        require_stored([state.incumbent], solutions)
        for gap in state.gaps:
            require_rows([gap.ends], 2)
            require_rows(gap.lines, 3)
            require_stored(gap.ends, solutions)

    def begin(self, context: Context) -> Gaps:
        return Gaps(0, [Gap(list(front_ends(context)), [])])

    def best(self, history: History, state: Gaps) -> int | None:
        # Before the first answer has been taken in, the incumbent is no more than a guess.
        return super().best(history, state) if len(history) > 1 else history.favourite

    def step(self, context: Context, state: Gaps) -> Question | Outcome:
        subproblems, comparisons = context.subproblems, context.history.comparisons
        points, unstored = subproblems.points(context.solutions), np.empty(0, dtype=int)
        if listing := subproblems.listing:
            state.gaps = []
            is_stored = np.isin(listing.z[:, 0], [s.z[0] for s in context.solutions])
            unstored = np.flatnonzero(~is_stored)
            points = np.r_[points, subproblems.normalize(listing.z[unstored])]
        else:
            _search_gaps(context, state, comparisons)
            points = subproblems.points(context.solutions)
        knowledge = PreferenceGraph(points, comparisons)
        alive = knowledge.alive()
        voters = _voters(points, comparisons, context.rng)
        leader = _leader(knowledge, alive, voters)
        state.incumbent = leader
        is_settled = not np.delete(alive, leader).any()
        pair = None if is_settled else _best_pair(knowledge, alive, voters)
        if pair is None:
            return proven_best(context, leader)
        stored, ids = len(context.solutions), []
        for index in sorted(pair, key=lambda index: index != leader):
            if listing and index >= stored:
                index = context.keep(listing.solution(unstored[index - stored]))
            ids.append(index)
        return context.question_about("pair", ids, leader if comparisons else None)


def _search_gaps(context: Context, state: Gaps, comparisons: Sequence[Comparison]) -> None:
    """Find points in the widest gaps that no cone covers, until there are enough alive."""
    subproblems = context.subproblems
    margins = subproblems.strict_margins()
    while True:
        points = subproblems.points(context.solutions)
        knowledge = PreferenceGraph(points, comparisons)
        outlines = [_outline(points, gap, margins) for gap in state.gaps]
        state.gaps = [
            gap
            for gap, outline in zip(state.gaps, outlines, strict=True)
            if len(outline) and not knowledge.rules_out(outline)
        ]
        if not state.gaps or knowledge.alive().sum() >= _ENOUGH_ALIVE:
            return
        gap = max(state.gaps, key=lambda gap: np.ptp(points[gap.ends], axis=0).sum())
        state.gaps.remove(gap)
        left, right = gap.ends
        weights = np.abs(points[right] - points[left])[::-1]
        weights /= weights.sum()
        if found := subproblems.beyond(np.minimum(points[left], points[right]), weights):
            line = [*weights.tolist(), float(weights @ subproblems.normalize(found.z))]
            middle = context.keep(found)
            lines = [*gap.lines[-2:], line]
            state.gaps += [Gap(ends, lines) for ends in ([left, middle], [middle, right])]


def _outline(points: Array, gap: Gap, margins: Array) -> Array:
    """Corners (j, 2) of the convex region in which the gap's unknown points must lie."""
    ends = points[gap.ends]
    (low0, low1), (high0, high1) = ends.min(axis=0) + margins, ends.max(axis=0) - margins
    if low0 > high0 or low1 > high1:
        return np.empty((0, 2))
    corners = np.array([[low0, low1], [high0, low1], [high0, high1], [low0, high1]])
    for *weights, level in gap.lines:
        heights = corners @ weights - level - 1e-9
        clipped = []
        for i in range(len(corners)):
            if heights[i - 1] * heights[i] < 0:
                share = heights[i - 1] / (heights[i - 1] - heights[i])
                clipped.append(corners[i - 1] + share * (corners[i] - corners[i - 1]))
            if heights[i] <= 0:
                clipped.append(corners[i])
        corners = np.reshape(clipped, (-1, 2))
    return corners


def _voters(points: Array, comparisons: Sequence[Comparison], rng: np.random.Generator) -> Array:
    """Weights and powers (voters, 2) of distances to the ideal that fit the answers best."""
    shares = rng.beta(1.5, 1.5, _POPULATION)
    population = np.c_[shares, 2 ** rng.uniform(-1, 3, _POPULATION).clip(0)]
    mistakes = np.zeros(_POPULATION)
    for better, worse, is_tie, _ in comparisons:
        values = _values(population, points[[better, worse]])
        mistakes += 0 if is_tie else values[:, 0] < values[:, 1]
    chances = np.exp(-5 * (mistakes - mistakes.min()))
    return np.asarray(population[rng.choice(_POPULATION, _VOTERS, p=chances / chances.sum())])


def _values(voters: Array, points: Array) -> Array:
    """Each voter's value (voters, n) of `points` (n, 2)."""
    share, power = voters[:, :1], voters[:, 1:]
    shortfall = np.maximum(1 - points, 0)
    total = (share * shortfall[:, 0]) ** power + ((1 - share) * shortfall[:, 1]) ** power
    return np.asarray(-(total ** (1 / power)))


def _leader(knowledge: PreferenceGraph, alive: Array, voters: Array) -> int:
    """The likeliest best of the points shown. After contradictions, none may be alive."""
    shown = knowledge.shown
    if not len(shown):
        return 0
    standing = 2 * alive[shown] + ~knowledge.is_beaten
    leaders = shown[standing == standing.max()]
    return int(leaders[_values(voters, knowledge.points[leaders]).mean(axis=0).argmax()])


def _best_pair(knowledge: PreferenceGraph, alive: Array, voters: Array) -> tuple[int, int] | None:
    """The open comparison after which the fewest points are expected to be alive."""
    points = knowledge.points

    def thinned(mask: Array) -> Array:
        ordered = np.flatnonzero(mask)[np.argsort(points[mask, 0])]
        places = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_SCORED))
        return np.asarray(ordered[np.unique(places.astype(int))])

    targets = thinned(alive)
    scored = np.unique(np.r_[targets, thinned(~alive), knowledge.shown]).astype(int)
    options, known = points[scored], knowledge.relation(scored)
    # removed[a, b, t]: a beating b rules out t, also through a's betters and b's inferiors.
    removed = under_ray(options[:, None, None], options[None, :, None], points[targets])
    removed = removed.astype(np.float32)
    removed[np.diag_indices(len(scored))] = 0
    links = known.astype(np.float32)
    removed = links @ np.tensordot(links.T, removed, axes=1)
    values = _values(voters, options)
    chances = (values[:, :, None] > values[:, None, :]).mean(axis=0).clip(0.02, 0.98)
    left = len(targets) - (removed > 0).sum(axis=2)
    costs = chances * np.maximum(left, 1) ** 0.5
    costs = np.where(known | known.T | (left + left.T == 2 * len(targets)), np.inf, costs + costs.T)
    first, second = np.unravel_index(costs.argmin(), costs.shape)
    return (int(scored[first]), int(scored[second])) if np.isfinite(costs.min()) else None
