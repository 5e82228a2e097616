"""What becomes of entries that were typed and not sent, when their question goes."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from prefnet.study.record import Record, SetAside, Turn
from solvers.dialogue.lists import ListKind
from solvers.dialogue.question import SKIP, Fields, Question
from solvers.dialogue.ratings import UNACCEPTABLE, Ratings, is_veto
from solvers.dialogue.steers import Rejecting, Verdict
from solvers.dialogue.typed import BLANK
from solvers.errors import PrefnetError
from solvers.plain_data import to_plain
from solvers.subproblems.solutions import Solution


def answer_in(turn: Turn | None) -> Any:
    """The answer that the turn's draft spells; None if nothing was typed."""
    if not (turn and turn.question and set(turn.draft.values()) - {BLANK}):
        return None
    try:
        return turn.question.checked(turn.question.form.from_fields(turn.question, turn.draft))
    except PrefnetError as error:
        raise PrefnetError(
            f"First put your entries for this round right, or skip it. {error}"
        ) from None


def marked(turn: Turn | None) -> dict[int, str]:
    """The names of the solutions that its draft calls unacceptable."""
    if not (turn and turn.question and turn.question.kind == Ratings.name):
        return {}
    return {
        solution: turn.question.name_of(index)
        for index, solution in enumerate(turn.question.ids)
        if solution is not None and is_veto(turn.draft.get(str(index), ""))
    }


def skipping(record: Record) -> Any:
    """The answer with which the open question is skipped. What was marked stays unacceptable."""
    turn = record.pending
    assert turn is not None
    assert turn.question is not None
    vetoed = marked(turn)
    set_aside(record, with_vetoes=False)
    return [UNACCEPTABLE if i in vetoed else None for i in turn.question.ids] if vetoed else SKIP


def set_aside(record: Record, *, with_vetoes: bool = True) -> None:
    """Keep the open question's draft, in case that question comes again."""
    turn = record.pending
    if turn and turn.question and turn.draft:
        names = marked(turn) if with_vetoes else {}
        vetoed = [(name, record.solutions[i]) for i, name in names.items()]
        place, options = len(record.turns) - 1, turn.question.options.tolist()
        described = _described(turn.question, turn.draft)
        record.set_aside.append(SetAside(place, options, turn.draft, described, vetoed))
        turn.draft = {}


def _described(question: Question, draft: Fields) -> str:
    """A draft's entries in words, but for vetoes, which go on to count."""
    form, said = question.form, ""
    if isinstance(form, ListKind):
        entries = ((name, draft.get(str(i), BLANK)) for i, name in enumerate(form.names(question)))
        said = ", ".join(
            f"{n}: {text}" for n, text in entries if text != BLANK and not is_veto(text)
        )
    else:
        with contextlib.suppress(PrefnetError):
            said = form.described(question, question.checked(form.from_fields(question, draft)))
    return said and f"{question.progress}: {said}"


def _is_for(aside: SetAside, place: int, turn: Turn) -> bool:
    options = turn.question and turn.question.options.tolist()
    return (aside.turn, aside.options) == (place, options)


def bring_back(record: Record) -> None:
    """Make what was set aside for the open question its draft again."""
    turn, place = record.pending, len(record.turns) - 1
    if turn is None:
        return
    for aside in reversed(record.set_aside):
        if _is_for(aside, place, turn):
            turn.draft = aside.draft | turn.draft
    record.set_aside = [aside for aside in record.set_aside if not _is_for(aside, place, turn)]


def rule_out_what_was_marked(record: Record, following: Turn) -> bool:
    """Turn into events the vetoes whose question the `following` turn shows to be gone for good.

    If there were any, that turn must be worked out anew.
    """
    place = len(record.turns)
    due = [
        aside
        for aside in record.set_aside
        if aside.vetoed and (following.outcome or aside.turn <= place)
        if not _is_for(aside, place, following)
    ]
    if not due or not (record.turns or following.question):
        return False
    if not record.turns:
        record.turns.append(following)  # some turn must hold the solutions
    taken = record.history.accepted
    ending = [record.events.pop()] if record.stop_requested else []
    for aside in due:
        for name, solution in aside.vetoed:
            if (stored := _stored(record, solution)) not in {taken, *record.history.rejected}:
                record.add(Rejecting.name, to_plain(Verdict(stored, name)))
        aside.vetoed = []
    record.events += ending
    return True


def _stored(record: Record, solution: Solution) -> int:
    for index, own in enumerate(record.solutions):
        if np.array_equal(own.z, solution.z) and np.array_equal(own.x, solution.x):
            return index
    record.turns[-1].found.append(solution)
    return len(record.solutions) - 1
