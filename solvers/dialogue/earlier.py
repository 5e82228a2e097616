"""What a person said in earlier studies, kept in those studies' own columns and units."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np
from msgspec import Struct

from solvers.checks import Array
from solvers.dialogue.evidence import Evidence, Ordered, Rated
from solvers.dialogue.question import Input
from solvers.plain_data import from_plain, require, to_plain
from solvers.problem import Problem
from solvers.reading.cells import folded
from solvers.reading.units import factor_between, sign_of
from solvers.statements.objective import Objective
from solvers.statements.traits import NO_LEVEL, Trait
from solvers.subproblems.solutions import Solution

MOST_STUDIES = 8  # that are learned from; older ones stay in the file
_NARROWEST = 0.4  # of an earlier scale


class EarlierColumn(Struct, frozen=True):
    name: str
    sense: Literal["max", "min", "free"]
    unit: str
    levels: tuple[str, ...]

    @classmethod
    def of(cls, criterion: Objective | Trait) -> EarlierColumn:
        sense: Any = getattr(criterion, "sense", "free")
        return cls(criterion.name, sense, criterion.unit, criterion.levels)

    @property
    def spoken(self) -> tuple[str, str]:
        """The column's folded name and its unit, which may have been part of the name."""
        name, unit = Objective(self.name, unit=self.unit).spoken
        return folded(name), sign_of(unit)

    def factor_to(self, other: EarlierColumn) -> float | None:
        """What turns its numbers into the `other`'s; None if that is not the same quantity."""
        (name, unit), (other_name, other_unit) = self.spoken, other.spoken
        is_same_but_for_unit = name == other_name and unit and other_unit
        if folded(self.name) != folded(other.name) and not is_same_but_for_unit:
            return None
        if self.levels or other.levels:
            common = set(map(folded, self.levels)) & set(map(folded, other.levels))
            return 1.0 if len(common) > (other.sense != "free") else None
        if Objective("", unit=self.unit).target != Objective("", unit=other.unit).target:
            return None
        if unit and other_unit:
            return 1.0 if unit == other_unit else factor_between(unit, other_unit)
        return None if "%" in (unit, other_unit) else 1.0

    def converted(self, values: Array, other: EarlierColumn) -> Array:
        """Convert to the `other` column. A word that it lacks falls between its neighbours."""
        if not self.levels:
            return values * (self.factor_to(other) or 1.0)
        places = {folded(word): place for place, word in enumerate(other.levels)}
        codes = np.array([*(places.get(folded(word), NO_LEVEL) for word in self.levels), NO_LEVEL])
        if other.sense == "free":
            return np.asarray(codes[values.round().astype(int)], dtype=float)
        known = np.flatnonzero(codes != NO_LEVEL)
        return np.interp(values, known, codes[known]) if len(known) else np.zeros_like(values)


class Judgment(Struct, omit_defaults=True):
    """One answer about rows of `EarlierStudy.options`: their `ratings`, or else their `tiers`."""

    tiers: list[list[int]]  # best first; for ratings, one tier with the rows that have one
    ratings: list[float] = []
    is_ranking: bool = False

    @property
    def evidence(self) -> Evidence:
        if self.ratings:
            return Rated(dict(zip(self.tiers[0], self.ratings, strict=True)))
        return Ordered(self.tiers, self.is_ranking)


class Restated(NamedTuple):
    """An earlier study in a problem's columns, with NaN for those that it did not have."""

    options: Array  # (n, k + t)
    ends: Array  # (2, k): the worst and the best that the person saw, by today's directions
    dropped: Array  # (n, d): on each objective that is gone, from 0 to 1
    evidence: list[Evidence]


class EarlierStudy(Struct):
    columns: list[EarlierColumn]  # its objectives, and then its traits
    options: Array  # (n, columns)
    ends: Array  # (2, objectives): those of the scale that was shown, the worse first
    judgments: list[Judgment]

    def sources(self, problem: Problem) -> dict[int, int]:
        """For each of the problem's criteria that it has, its own column."""
        return {
            place: source
            for place, criterion in enumerate(problem.criteria)
            for source, column in enumerate(self.columns)
            if column.factor_to(EarlierColumn.of(criterion)) is not None
        }

    def _ends_in(self, problem: Problem) -> Array:
        k, sources = len(problem.objectives), self.sources(problem)
        ends = np.full((2, k), np.nan)
        for place, source in sources.items():
            if place < k:
                is_scaled = source < self.ends.shape[1]
                own = self.ends[:, source] if is_scaled else np.median(self.options[:, [source]], 0)
                column = EarlierColumn.of(problem.criteria[place])
                ends[:, place] = self.columns[source].converted(own, column)
        return ends

    def turned(self, problem: Problem) -> list[str]:
        """The objectives whose direction was the other one."""
        worst, best = problem.signs * self._ends_in(problem)
        return [problem.objectives[i].name for i in np.flatnonzero(best < worst)]

    def options_in(self, problem: Problem) -> Array:
        options = np.full((len(self.options), len(problem.criteria)), np.nan)
        for place, source in self.sources(problem).items():
            column = EarlierColumn.of(problem.criteria[place])
            options[:, place] = self.columns[source].converted(self.options[:, source], column)
        return options

    def restated(self, problem: Problem) -> Restated | None:
        """The study in the problem's columns; None if it shows no trade-off among those."""
        sources = self.sources(problem)
        if len(sources) < 2 or min(sources) >= len(problem.objectives):
            return None
        gone = [i for i in range(self.ends.shape[1]) if i not in sources.values()]
        worst, best = self.ends[:, gone]
        dropped = (self.options[:, gone] - worst) / np.where(best != worst, best - worst, np.inf)
        evidence = [judgment.evidence for judgment in self.judgments]
        if self.turned(problem):  # the scale's ends then made no sense, but the order holds
            evidence = list(filter(None, map(_as_order, evidence)))
        ends = problem.signs * np.sort(problem.signs * self._ends_in(problem), axis=0)
        return Restated(self.options_in(problem), ends, dropped, evidence) if evidence else None

    def check(self) -> None:
        k = sum(column.sense != "free" for column in self.columns)
        require(self.ends.shape == (2, k), "an earlier study's scale has the wrong size")
        require(self.options.shape[1:] == (len(self.columns),), "earlier options are damaged")
        for column, values in zip(self.columns, self.options.T, strict=True):
            is_coded = np.isin(values.round(), range(NO_LEVEL, len(column.levels))).all()
            require(is_coded or not column.levels, "an earlier option has an unknown level")
        for judgment in self.judgments:
            rows = set(chain(*judgment.tiers))
            require(rows and rows <= set(range(len(self.options))), "an earlier answer is lost")
            require(len(judgment.ratings) in (0, len(judgment.tiers[0])), "a rating is missing")


def _as_order(evidence: Evidence) -> Evidence | None:
    if isinstance(evidence, Ordered):
        return evidence
    ratings = sorted(set(evidence.values.values()), reverse=True)
    tiers = [[i for i, own in evidence.values.items() if own == rating] for rating in ratings]
    return Ordered(tiers, is_ranking=True) if len(tiers) > 1 else None


class Earlier(Struct, dict=True):
    studies: list[EarlierStudy]  # the latest last
    refused: list[Solution]  # today's rows that were unacceptable; the study's first solutions
    notes: list[str]  # on what was kept, and what was not

    @cached_property
    def _restated(self) -> dict[Problem, list[Restated]]:
        return {}

    def restated(self, problem: Problem) -> list[Restated]:
        """The studies to learn from. A step asks often, so they are worked out once."""
        if problem not in self._restated:
            usable = filter(None, (study.restated(problem) for study in self.studies))
            self._restated[problem] = list(usable)[-MOST_STUDIES:]
        return self._restated[problem]

    def least_spans(self, problem: Problem) -> Array:
        """The least spans (k,) for today's scale.

        From a narrower one, a network could not reach the answers.
        """
        spans = [np.ptp(study.ends, axis=0) for study in self.restated(problem)]
        return np.asarray(_NARROWEST * np.fmax.reduce([np.zeros(len(problem.objectives)), *spans]))

    def check(self, objectives: Sequence[Objective], variables: int) -> None:
        """Raise a `ValueError` if it comes from a damaged file."""
        for study in self.studies:
            study.check()
        shapes = {(solution.z.shape, solution.x.shape) for solution in self.refused}
        require(shapes <= {((len(objectives),), (variables,))}, "a solution has the wrong size")


class EarlierInput(Input):
    """The first event of a study that began with `previous`."""

    name = "earlier"

    def content(self, answer: Any) -> Earlier:
        return from_plain(answer, Earlier)

    def checked(self, question: Any, answer: Any) -> Any:
        return to_plain(self.content(answer))

    def described(self, question: Any, answer: Any) -> str:
        count = sum(len(study["judgments"]) for study in answer["studies"])
        return f"{count} answer{'s' * (count != 1)} from before"

    def rejected(self, question: Any, answer: Any) -> list[int]:
        return list(range(len(answer["refused"])))
