"""What a study of a changed problem takes over from an earlier one, and says of the rest."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from prefnet.data.attributes import is_unnamed
from prefnet.study.record import Record
from prefnet.study.rereading import Rereading
from prefnet.study.settings import StudySettings
from prefnet.study.steering import first_limits, index_of
from prefnet.study.view import StudyView
from solvers import display
from solvers.checks import Array
from solvers.dialogue.earlier import (
    MOST_STUDIES,
    Earlier,
    EarlierColumn,
    EarlierInput,
    EarlierStudy,
    Judgment,
)
from solvers.dialogue.evidence import Evidence, Rated
from solvers.dialogue.history import History
from solvers.dialogue.steers import Importances, Limit, StatingImportance
from solvers.errors import PrefnetError, listing, quote
from solvers.plain_data import to_plain
from solvers.problem import Problem
from solvers.reading.cells import folded
from solvers.statements.objective import Objective
from solvers.subproblems.solutions import Solution


def record_after(previous: StudyView, settings: StudySettings, limits: Any) -> Record:
    """A new study's record. Its own `limits` replace the earlier ones, and None lifts one."""
    problem = settings.problem
    own = first_limits(problem.objectives, limits)
    given = {problem.objectives[index_of(problem.objectives, key)].name for key in limits or ()}
    transfer = _Transfer(previous, problem)
    studies = transfer.studies(settings)
    kept = {name: value for name, value in transfer.limits().items() if name not in given}
    importances = transfer.importances(settings.method.takes("importance", History()))
    record = Record.blank(problem, kept | own)
    record.add(EarlierInput.name, to_plain(Earlier(studies, transfer.refused(), transfer.notes)))
    if importances:
        record.add(StatingImportance.name, to_plain(Importances(dict(importances))))
    return record


def limits_after(previous: StudyView, problem: Problem) -> dict[str, float]:
    """The earlier limits alone, in today's units. It refuses if one cannot be kept."""
    transfer = _Transfer(previous, problem)
    limits = transfer.limits(loss="cannot be kept")
    if transfer.notes:
        raise PrefnetError(" ".join(transfer.notes))
    return limits


@dataclass
class _Transfer:
    previous: StudyView
    problem: Problem
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        old = [objective.name for objective in self.previous.problem.objectives]
        new = [objective.name for objective in self.problem.objectives]
        if len(old) != len(new) and all(map(is_unnamed, (old, new))):
            raise PrefnetError(
                f"The earlier study has {len(old)} objectives and this one {len(new)}. Give them "
                "names, so that they can be matched."
            )
        self.reread = Rereading(self.previous.problem, self.problem)
        before = _names_of(map(self.reread.column, self.previous.problem.objectives))
        if not before & _names_of(map(EarlierColumn.of, self.problem.criteria)):
            raise PrefnetError(
                f"The earlier study is about {listing(old)}, and this one about {listing(new)}. "
                "Answers carry over by the objectives' names, and these have none in common."
            )
        self.history = self.previous.history

    def _as_study(self, solutions: list[int], judgments: list[Judgment]) -> EarlierStudy:
        previous, ranges = self.previous, self.previous.ranges
        anchored = (question for question, _ in self.history if question.anchor is not None)
        scale = next(anchored, None)
        ends = [scale.worst, scale.ideal] if scale else [ranges.nadir, ranges.ideal]
        options = _rows_of(previous.problem, [previous.solutions[i] for i in solutions])
        columns = list(map(EarlierColumn.of, previous.problem.criteria))
        return self.reread.study(EarlierStudy(columns, options, np.array(ends), judgments))

    def studies(self, settings: StudySettings) -> list[EarlierStudy]:
        """The studies that the previous one had taken over, and then itself."""
        history, judged = self.history, sorted(self.history.judged)
        rows = {solution: row for row, solution in enumerate(judged)}
        studies = list(map(self.reread.study, history.earlier.studies if history.earlier else ()))
        if judged:
            studies.append(self._as_study(judged, [_judgment(e, rows) for e in history.evidence]))
        if len(history.wishes):
            self.notes.append("Earlier aims and critiques were not kept.")
        if history.accepted is not None:
            self.notes.append(
                "Your earlier ratings and comparisons are kept, but not the option taken."
            )
        usable = [study for study in studies if study.restated(self.problem)]
        if not usable:
            self.notes.append("No earlier answer shows how you trade these objectives off.")
        elif not settings.method.heeds_earlier_answers(self.problem):
            self.notes.append(
                'Your earlier answers do not count here. Only the method "ensemble" learns from '
                "them, and only with its sampler."
            )
        else:
            count = sum(len(study.judgments) for study in usable[-MOST_STUDIES:])
            counts = "earlier answer counts" if count == 1 else f"{count} earlier answers count"
            self.notes.append(f"Your {counts} here too.")
            self._note_changes(usable[-1])
        return studies

    def _note_changes(self, study: EarlierStudy) -> None:
        sources = study.sources(self.problem)
        gone = [own.name for i, own in enumerate(study.columns) if i not in sources.values()]
        added = [own.name for i, own in enumerate(self.problem.criteria) if i not in sources]
        turned = study.turned(self.problem)
        sentences = {
            "What they said of {} was not kept.": gone,
            "They say nothing of {} as it is now.": added,
            "The direction of {} has changed, so only their order counts.": turned,
        }
        self.notes += [text.format(display.joined(own)) for text, own in sentences.items() if own]

    def _successor(self, name: str) -> tuple[Objective, Objective | None]:
        """An earlier objective, and today's one for the same quantity."""
        (old,) = (own for own in self.previous.problem.objectives if own.name == name)
        column = self.reread.column(old)
        alike = (o for o in self.problem.objectives if column.factor_to(EarlierColumn.of(o)))
        return old, next(alike, None)

    def limits(self, loss: str = "was not kept") -> dict[str, float]:
        """The limits that carry over. Each other one gets a note, in the words of `loss`."""
        kept = {}
        for name, value in (self.previous.opening_limits | self.previous.limits).items():
            old, new = self._successor(name)
            if new and (converted := self._converted_limit(old, new, value)) is not None:
                kept[new.name] = converted
                continue
            sense: Any = old.sense
            limit = self.history.limits.get(name) or Limit(name, sense, value)
            cause = "is gone, or measured otherwise"
            if new:
                cause = "has changed its direction or its words"
            self.notes.append(f"Your limit of {limit} {loss}, since {quote(name)} {cause}.")
        return kept

    def _converted_limit(self, old: Objective, new: Objective, value: float) -> float | None:
        """An earlier limit in today's units; None if it would now rule out other things."""
        if old.levels:
            return _converted_level(old, new, value)
        values = np.array([value * self.reread.factor(old.name)])
        (converted,) = self.reread.column(old).converted(values, EarlierColumn.of(new))
        return float(f"{converted:.12g}") if old.sense == new.sense else None

    def importances(self, are_taken: bool) -> Mapping[str, float]:
        stated = self.history.importances
        successors = {name: self._successor(name)[1] if are_taken else None for name in stated}
        if lost := [name for name, new in successors.items() if new is None]:
            self.notes.append(
                f"The importance that you gave to {display.joined(lost)} was not kept."
            )
        return {new.name: stated[name] for name, new in successors.items() if new}

    def refused(self) -> list[Solution]:
        """Today's rows that stay unacceptable, since they have kept their names and values."""
        rejected, table = sorted(self.history.rejected), self.problem.table
        found: dict[int, Solution] = {}
        lost = []
        options = self._as_study(rejected, []).options_in(self.problem)
        earlier = self.previous.problem
        is_named = table and table.labels and earlier.table and earlier.table.labels
        for solution, option in zip(rejected, options, strict=True) if table else ():
            assert table is not None
            x = self.previous.solutions[solution].x
            label = earlier.label_of(x)
            is_same = np.isnan(option) | np.isclose(table.filled, option, 1e-9, 0) | table.is_blank
            rows = np.flatnonzero(is_same.all(axis=1)).tolist()
            rows = [row for row in rows if not is_named or table.label(table.x[row]) == label]
            rows = rows or self.reread.rows_like(x)
            found |= {row: Solution(table.points[row], table.x[row]) for row in rows}
            lost += [label or ""] * (not rows)
        if lost or (rejected and not table):
            named = display.joined(lost) if lost and all(lost) else ""
            self.notes.append(
                "Options that you ruled out stay so only if they are unchanged rows of a table."
                + f" That does not hold for {named}." * bool(named)
            )
        return list(found.values())


def _names_of(columns: Iterable[EarlierColumn]) -> set[str]:
    return {name for column in columns for name in (folded(column.name), column.spoken[0])}


def _rows_of(problem: Problem, solutions: list[Solution]) -> Array:
    """The solutions' objectives and then their traits, (n, k + t)."""
    table = problem.table
    rows = [s.z if table is None else table.filled[table.positions(s.x)] for s in solutions]
    return np.reshape(rows, (len(rows), len(problem.criteria))).astype(float)


def _judgment(evidence: Evidence, rows: Mapping[int, int]) -> Judgment:
    if isinstance(evidence, Rated):
        return Judgment([[rows[i] for i in evidence.values]], list(evidence.values.values()))
    return Judgment([[rows[i] for i in tier] for tier in evidence.tiers], [], evidence.is_ranking)


def _converted_level(old: Objective, new: Objective, value: float) -> float | None:
    words = list(map(folded, new.levels))
    if folded(old.text(value)) not in words:
        return None
    level = float(words.index(folded(old.text(value))))
    before, now = _admitted(old, value), _admitted(new, level)
    return level if all(now.get(word, was) == was for word, was in before.items()) else None


def _admitted(objective: Objective, limit: float) -> dict[str, bool]:
    sign = 1 if objective.sense == "max" else -1
    return {folded(word): sign * (i - limit) >= 0 for i, word in enumerate(objective.levels)}
