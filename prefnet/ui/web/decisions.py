"""The sentences with which a report begins: what was decided, when, and under which limits."""

from __future__ import annotations

import datetime
from collections.abc import Sequence

from prefnet.group.result import GroupResult
from prefnet.study.result import Result
from prefnet.study.view import StudyView
from solvers import display
from solvers.reading.units import with_unit


def decision_of(study: StudyView) -> list[str]:
    result, count = study.best, len(study.history)
    asked = f"after {count} question{'s' * (count != 1)}"
    if study.has_ruled_out_all:
        what = f"Nothing was decided {asked}, since every option was ruled out."
    elif result and study.is_finished:
        what = f"The decision, {asked}, is {_described(result)}."
    else:
        what = f"Nothing has been decided yet, {asked}."
    limits = display.joined([str(limit) for limit in study.history.limits.values()])
    under = f"The limits in force: {limits}." if limits else "No limits were set."
    return [what, _when([study], study.is_finished), under]


def joint_decision(result: GroupResult, studies: Sequence[StudyView]) -> list[str]:
    what = f"The decision of {display.joined(list(result.shares))} is {_described(result)}."
    return [what, _when(studies, is_finished=True), "Any limits that they set are private."]


def _described(result: Result | GroupResult) -> str:
    spans = abs(result.ranges.ideal - result.ranges.nadir)
    values = [
        f"{o.title} {with_unit(o.text(value, span), o.shown_unit * (not o.style.clock))}"
        for o, value, span in zip(result.problem.objectives, result.z, spans, strict=True)
    ]
    return f"{f'{result.label},' if result.label else 'the plan'} with {display.joined(values)}"


def _when(studies: Sequence[StudyView], is_finished: bool) -> str:
    days = [day for study in studies if (day := study.answered_on)]
    day = max(days, default=datetime.date.today())
    if not days:
        event = "This report was written"
    else:
        event = "It was reached" if is_finished else "The last answer was given"
    return f"{event} on {day.day} {day:%B %Y}."
