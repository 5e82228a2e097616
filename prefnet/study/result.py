"""What a study ends with."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from prefnet.exports import as_frame, solution_columns
from solvers import display
from solvers.checks import Array
from solvers.problem import Problem
from solvers.search.ranges import OUT_OF_TIME, UNPROVED, Ranges
from solvers.subproblems.base import Solution

if TYPE_CHECKING:
    from prefnet.fitted.model import PreferenceModel

_RUNNERS_UP = 3
_DISTINCT = (0.1, 0.02)  # in some objective, as a share of its range; the second if too few are


@dataclass(frozen=True, eq=False, repr=False)
class Result(display.Displayed):
    """A feasible, nondominated solution: objective values `z` (k,) and variables `x` (n,).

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

    def with_runners_up(
        self, ranked: Sequence[Solution], contenders: Sequence[Solution] = ()
    ) -> Result:
        """With `contenders`, then the best of `ranked` that clearly differ from all before."""

        def runner_up(solution: Solution) -> Result:
            z, x = solution.z.copy(), solution.x.copy()
            return replace(self, z=z, x=x, notes=(), learned={}, _model=None)

        span = np.abs(self.ranges.ideal - self.ranges.nadir)
        span = np.where(span > 0, span, np.inf)
        kept = [runner_up(solution) for solution in contenders if (solution.z != self.z).any()]
        del kept[_RUNNERS_UP:]
        for gap in _DISTINCT:
            for solution in ranked if gap == _DISTINCT[0] or len(kept) < 2 else ():
                gains = self.problem.signs * (solution.z - [r.z for r in (self, *kept)]) / span
                if (
                    len(kept) < _RUNNERS_UP
                    and (gains.max(axis=1) > 0).all()
                    and (np.abs(gains).max(axis=1) > gap).all()
                ):
                    kept.append(runner_up(solution))
        return replace(self, alternatives=tuple(kept))

    @property
    def label(self) -> str | None:
        """The name of the chosen row, if the problem is a table."""
        return self.problem.label_of(self.x)

    @property
    def variables(self) -> dict[str, Any]:
        """By name: a number, an array or a dict by index. For a table, the rest of the row."""
        return self.problem.program.values(self.problem.variables, self.x)

    def to_frame(self, library: str = "pandas") -> Any:
        """A row for the result and one for each runner-up, with objectives and variables.

        Args:
            library: "pandas" or "polars".

        Example:
            >>> study.finish().to_frame().columns[:2].tolist()
            ['f1', 'f2']
        """
        z, x = zip(*((r.z, r.x) for r in (self, *self.alternatives)), strict=True)
        return as_frame(solution_columns(self.problem, np.array(z), np.array(x)), library)

    @cached_property
    def model(self) -> PreferenceModel | None:
        """The model that `ensemble` learned."""
        if self._model is None:
            return None
        from prefnet.fitted.model import PreferenceModel

        return PreferenceModel.from_data(self._model, self._architecture)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `prefnet solve --json` prints it.

        Example:
            >>> list(study.finish().to_dict()["z"])
            ['f1', 'f2']
        """
        return {
            "z": {o.name: v for o, v in zip(self.problem.objectives, self.z.tolist(), strict=True)},
            "x": self.problem.program.exported(self.problem.variables, self.x),
            "label": self.label,
            "method": self.method,
            "questions": self.questions,
            "solves": self.solves,
            "ideal": self.ranges.ideal.tolist(),
            "nadir": self.ranges.nadir.tolist(),
            "nadir_is_exact": self.ranges.nadir_is_exact,
            "notes": list(self.notes),
            "learned": self.learned,
            "alternatives": [
                {key: other.to_dict()[key] for key in ("z", "x", "label")}
                for other in self.alternatives
            ],
        }

    def lessons(self) -> list[str]:
        """What was learned, in sentences."""
        objectives = {o.name: o for o in self.problem.objectives}
        spans = dict(zip(objectives, np.abs(self.ranges.ideal - self.ranges.nadir), strict=True))

        def amount(value: float, name: str) -> str:
            unit = "steps" if objectives[name].levels else objectives[name].unit
            if value == 1 and re.fullmatch(r"[a-z]{2,}[^si]s", unit):
                unit = unit[:-1]
            return f"{name} by {display.rough(value)} {unit}".rstrip()

        lessons = []
        for rate in self.learned.get("tradeoffs", ()):
            # One unit, unless that is out of all proportion to the objective's range.
            span = spans[rate["objective"]]
            step = 1.0 if 2 <= span <= 1e4 else 10 ** np.floor(np.log10(span / 2))
            low, high = (display.rough(step * rate[end], 2) for end in ("low", "high"))
            worth = float(f"{step * rate['value']:.2g}")
            lessons.append(
                f"Improving {amount(step, rate['objective'])} is worth as much to you as improving "
                f"{amount(worth, rate['reference'])} (likely {low} to {high})."
            )
        if gain := self.learned.get("left_to_gain"):
            lessons.append(
                f"More questions are expected to gain {display.share(gain)} of your scale."
            )
        return lessons

    def summary(self) -> display.Summary:
        columns = {"value": self.z}
        if self.learned.get("favourite"):
            columns["your favourite"] = self.alternatives[0].z
        columns |= {"best": self.ranges.ideal, "worst": self.ranges.nadir}
        spans = np.abs(self.ranges.ideal - self.ranges.nadir)
        rows = [
            [o.heading, o.sense, *(o.text(z[i], spans[i]) for z in columns.values())]
            for i, o in enumerate(self.problem.objectives)
        ]
        chosen = f": {self.label}" if self.label else ""
        asked = f"{self.questions} question{'' if self.questions == 1 else 's'}"
        title = f"Result of {self.method} after {asked}{chosen}"
        header = ("objective", "sense", *columns)
        return display.Summary(title, header, rows, [*self.lessons(), *self.notes])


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
