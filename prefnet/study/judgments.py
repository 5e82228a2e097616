"""Studies' answers as a table of judgments, as `fit` and `prefnet train` take it."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from prefnet.exports import csv_text
from prefnet.study.view import StudyView
from solvers.dialogue.evidence import Evidence, Rated
from solvers.errors import PrefnetError
from solvers.problem import Problem
from solvers.reading.cells import folded
from solvers.subproblems.solutions import Solution

if TYPE_CHECKING:
    from prefnet.data.preferences import Preferences

_JUDGMENTS = ("rating", "rank", "choice", "worst")
_ROLES = {"group": "person", "set": "question"} | {role: role for role in _JUDGMENTS}


class JudgmentTable:
    """A row for each option of each answer. A lone study's person is None.

    A blank number stands there as its column's mean, and "unknown" names those columns.
    """

    def __init__(self, studies: Mapping[str | None, StudyView]) -> None:
        self.problem: Problem = next(iter(studies.values())).problem
        self.rows: list[tuple[dict[str, Any], list[Any]]] = []
        for person, study in studies.items():
            solutions = study.solutions
            for number, evidence in enumerate(study.history.evidence, 1):
                for solution, said in _said(evidence):
                    about = {"person": person, "question": number}
                    notes, values = self._option(solutions[solution])
                    self.rows.append((about | said | notes, values))
        if not self.rows:
            raise PrefnetError("No option has been rated or compared yet.")
        taken = {folded(column.name) for column in self.problem.criteria}
        self.headings: dict[str, str] = {}  # of the columns that say nothing of an option's worth
        for key in (*_ROLES.values(), "label", "unknown"):
            if any(own.get(key) is not None for own, _ in self.rows):
                self.headings[key] = key
                while self.headings[key] in taken:
                    self.headings[key] = f"own {self.headings[key]}"

    def _option(self, solution: Solution) -> tuple[dict[str, Any], list[Any]]:
        table = self.problem.table
        if table is None:
            return {}, solution.z.tolist()
        position = int(table.positions(solution.x))
        values = table.filled[position].tolist()
        texts = table.trait_texts(solution.x)
        for column, trait in enumerate(table.traits, len(solution.z)):
            if trait.levels:
                values[column] = texts[column - len(solution.z)]
        unknown = ", ".join(self.problem.criteria[i].name for i in table.blanks_of(position))
        return {"label": table.label(solution.x), "unknown": unknown or None}, values

    @property
    def columns(self) -> dict[str, list[Any]]:
        columns = {
            name: [own.get(key) for own, _ in self.rows] for key, name in self.headings.items()
        }
        for place, column in enumerate(self.problem.criteria):
            columns[column.name] = [values[place] for _, values in self.rows]
        return columns

    @property
    def roles(self) -> dict[str, Any]:
        """The arguments with which `Preferences.from_frame` reads the table."""
        objectives, traits = self.problem.objectives, self.problem.program.traits
        roles: dict[str, Any] = {
            role: self.headings[key] for role, key in _ROLES.items() if key in self.headings
        }
        if not roles.keys() & {"rank", "choice"}:
            del roles["set"]
        roles["maximize"] = [o.name for o in objectives if o.sense == "max"]
        roles["minimize"] = [o.name for o in objectives if o.sense == "min"]
        roles["free"] = [trait.name for trait in traits if not trait.levels]
        roles["categories"] = [trait.name for trait in traits if trait.levels]
        return {role: given for role, given in roles.items() if given}

    def preferences(self) -> Preferences:
        """The judgments as `Preferences`.

        Its attributes are in the problem's order, so that a model takes a solution's z.
        """
        from prefnet.data.preferences import Preferences

        data = Preferences.from_frame(self.columns, **self.roles)
        return data.with_columns([column.name for column in self.problem.criteria])

    def to_csv(self) -> str:
        return csv_text([list(self.columns), *zip(*self.columns.values(), strict=True)])

    def command(self, file: str) -> str:
        """The shell command that trains a model on the CSV."""
        words = ["prefnet", "train", file]
        for role, given in self.roles.items():
            words += [f"--{role}", csv_text([given]).strip() if isinstance(given, list) else given]
        return shlex.join(words)


def _said(evidence: Evidence) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each solution that was judged, and its entry in the columns of judgments."""
    if isinstance(evidence, Rated):
        for solution, value in evidence.values.items():
            yield solution, {"rating": round(100 * value, 10)}
        return
    for place, tier in enumerate(evidence.tiers, 1):
        said = {"rank": place} if evidence.is_ranking else {"choice": int(place == 1)}
        if evidence.names_worst:
            said["worst"] = int(place == len(evidence.tiers))
        for solution in tier:
            yield solution, said
