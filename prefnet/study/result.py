"""What a study ends with."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from prefnet.exports import as_frame, solution_columns
from prefnet.study.lessons import lessons_of
from prefnet.study.ranking import RowRanking
from solvers import display
from solvers.checks import Array
from solvers.problem import Problem
from solvers.search.ranges import OUT_OF_TIME, UNPROVED, Ranges
from solvers.statements.objective import Objective
from solvers.subproblems.solutions import NamedSolution, Solution

if TYPE_CHECKING:
    from prefnet.fitted.model import PreferenceModel

_RUNNERS_UP = 3
_DISTINCT = (0.1, 0.02)  # in some objective, as a share of its range; the second if too few are


@dataclass(frozen=True, eq=False, repr=False)
class Result(NamedSolution):
    """A feasible, nondominated solution: objective values `z` (k,) and variables `x` (n,).

    Where a table has a blank, `z` has NaN. For a noisy simulator `z` is an estimate, and `errors`
    (k,) has its standard errors; otherwise that is None.
    `notes` says what is not exact. `learned` is empty unless the method is `ensemble`.
    `alternatives` are up to three distinct runners-up, each a `Result` of its own. If the person
    put another solution higher, `learned["favourite"]` names it, and it is the first of them.

    Example:
        >>> study.finish().z.shape
        (2,)
    """

    problem: Problem
    method: str
    z: Array
    x: Array
    questions: int
    solves: int
    ranges: Ranges
    notes: tuple[str, ...] = ()
    learned: dict[str, Any] = field(default_factory=dict)
    _model: dict[str, Any] | None = None
    _architecture: Any = None
    alternatives: tuple[Result, ...] = ()
    standings: RowRanking | None = None
    errors: Array | None = None

    def with_runners_up(
        self, own: Solution, ranked: Sequence[Solution], contenders: Sequence[Solution] = ()
    ) -> Result:
        """The result with runners-up: `contenders`, then the best clearly different `ranked`."""
        program = self.problem.program
        span = np.abs(self.ranges.ideal - self.ranges.nadir)
        span = np.where(span > 0, span, np.inf)

        def is_unlike(one: Solution, other: Solution) -> bool:
            return not np.array_equal(*program.features(np.array([one.x, other.x])))

        def stands_out(solution: Solution, other: Solution, gap: float) -> bool:
            gains = self.problem.signs * (solution.z - other.z) / span
            return is_unlike(solution, other) or (gains.max() > 0 and np.abs(gains).max() > gap)

        kept = [s for s in contenders if (s.z != own.z).any() or is_unlike(s, own)][:_RUNNERS_UP]
        for gap in _DISTINCT:
            for solution in ranked if gap == _DISTINCT[0] or len(kept) < 2 else ():
                is_distinct = (stands_out(solution, other, gap) for other in (own, *kept))
                if len(kept) < _RUNNERS_UP and all(is_distinct):
                    kept.append(solution)
        plain = replace(self, notes=(), learned={}, _model=None)
        others = (
            replace(plain, z=program.as_known(s.z.copy(), s.x), x=s.x.copy(), errors=copy(s.errors))
            for s in kept
        )
        return replace(self, alternatives=tuple(others))

    @property
    def ranking(self) -> list[str] | None:
        """The labels of all rows, best first, if the problem is a table."""
        return self.standings.labels if self.standings else None

    def to_frame(self, library: str = "pandas") -> Any:
        """A row for the result and one for each runner-up, with objectives and variables.

        Args:
            library: "pandas" or "polars".

        Returns:
            A frame of that library.

        Raises:
            PrefnetError: If the library is unknown or not installed.

        Example:
            >>> study.finish().to_frame().columns[:2].tolist()
            ['f1', 'f2']
        """
        rows = (self, *self.alternatives)
        z = np.array([row.z for row in rows])
        x = np.array([row.x for row in rows])
        errors = None
        if self.errors is not None:
            errors = np.array([0 * row.z if row.errors is None else row.errors for row in rows])
        return as_frame(solution_columns(self.problem, z, x, errors), library)

    @cached_property
    def model(self) -> PreferenceModel | None:
        """The model that `ensemble` learned."""
        if self._model is None:
            return None
        from prefnet.fitted.model import PreferenceModel

        return PreferenceModel.from_data(self._model, self._architecture)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `prefnet solve --json` prints it.

        Returns:
            A dict with "z" and "x" by name, the "label", the "notes", what was "learned", and the
            "alternatives".

        Example:
            >>> list(study.finish().to_dict()["z"])
            ['f1', 'f2']
        """
        return {
            **plain_solution(self.problem, self.z, self.x, self.errors),
            "method": self.method,
            "questions": self.questions,
            "solves": self.solves,
            "ideal": self.ranges.ideal.tolist(),
            "nadir": self.ranges.nadir.tolist(),
            "nadir_is_exact": self.ranges.nadir_is_exact,
            "notes": list(self.notes),
            "learned": self.learned,
            "alternatives": [
                plain_solution(self.problem, other.z, other.x, other.errors)
                for other in self.alternatives
            ],
        }

    def lessons(self) -> list[str]:
        """What was learned, in sentences."""
        confidence = self.standings.confidence() if self.standings and self.learned else []
        return [*confidence, *lessons_of(self.problem, self.ranges, self.learned)]

    def texts(self, z: Array, errors: Array | None = None) -> list[str]:
        """Objective values (k,), with digits that suit their ranges."""
        spans = np.abs(self.ranges.ideal - self.ranges.nadir)
        texts = list(map(Objective.text, self.problem.objectives, z, spans))
        return display.with_errors(texts, z, errors)

    def summary(self) -> display.Summary:
        columns = {"value": self.texts(self.z, self.errors)}
        if self.learned.get("favourite"):
            columns["your favourite"] = self.texts(self.alternatives[0].z)
        columns |= {"best": self.texts(self.ranges.ideal), "worst": self.texts(self.ranges.nadir)}
        rows = [
            [o.heading, o.sense, *(texts[i] for texts in columns.values())]
            for i, o in enumerate(self.problem.objectives)
        ]
        chosen = f": {self.label}" if self.label else ""
        asked = f"{self.questions} question{'' if self.questions == 1 else 's'}"
        title = f"Result of {self.method} after {asked}{chosen}"
        header = ("objective", "sense", *columns)
        return display.Summary(title, header, rows, [*self.lessons(), *self.notes])


def named_values(problem: Problem, z: Array) -> dict[str, float | None]:
    """The values by objective, with None for a blank."""
    pairs = zip(problem.objectives, z.tolist(), strict=True)
    return {objective.name: None if np.isnan(value) else value for objective, value in pairs}


def plain_solution(problem: Problem, z: Array, x: Array, errors: Array | None) -> dict[str, Any]:
    plain: dict[str, Any] = {
        "z": named_values(problem, z),
        "x": problem.program.exported(problem.variables, x),
        "label": problem.label_of(x),
    }
    if attributes := problem.program.attributes(x):
        plain["user_attrs"] = attributes
    return plain if errors is None else plain | {"errors": named_values(problem, errors)}


def caveats(problem: Problem, ranges: Ranges, cut_short: bool) -> list[str]:
    """What is not exact about a problem's ranges and solutions."""
    notes = list(problem.program.remarks)
    if problem.kind == "simulator" and not ranges.ideal_is_exact:
        notes.append("Solutions and ranges are the best of the calls made; better ones may exist.")
    elif problem.kind.endswith("nonconvex") and not ranges.ideal_is_exact:
        notes.append("The problem is not convex, so solutions and ranges are local optima.")
    elif cut_short or not (ranges.ideal_is_exact or any(UNPROVED in n for n in ranges.notes)):
        notes.append(OUT_OF_TIME)
    if not ranges.nadir_is_exact:
        notes.append("The worst value shown for each objective is an estimate.")
    return list(dict.fromkeys([*notes, *ranges.notes]))
