"""The joint result of finished studies, with all that can truly be said of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager

import numpy as np
import torch

from prefnet.group.file import Decision, GroupRecord
from prefnet.group.participation import Participation, allows, floors_of, participation_of
from prefnet.group.result import GroupResult
from prefnet.group.search import JointSearch
from prefnet.group.shares import between, clashing_limits, merit, nearness_to, with_bests_first
from prefnet.study.ranking import remark_on_blanks
from prefnet.study.result import Result, caveats
from prefnet.study.view import StudyView
from prefnet.torch_state import one_thread
from solvers import display
from solvers.checks import Array
from solvers.subproblems.base import Subproblems
from solvers.subproblems.solutions import Solution

_AT_A_LIMIT = 0.01  # of a range


@one_thread()
def joint_result(
    studies: Mapping[str, StudyView],
    record: GroupRecord,
    searching: Callable[[], AbstractContextManager[Subproblems]],
) -> GroupResult:
    """The result of finished `studies`. If the `record` has a decision, nothing is searched."""
    rule, decision = record.rule, record.decision
    bests = {person: best for person, study in studies.items() if (best := study.best)}
    participation = {person: participation_of(study) for person, study in studies.items()}
    first = next(iter(studies.values()))
    problem, ranges = first.problem, first.ranges
    for best in bests.values():
        ranges = ranges.widened(np.array([best.ranges.ideal, best.ranges.nadir]), problem.signs)
    people = list(studies.values()), list(bests.values()), list(participation.values())
    order = row_shares = None
    if problem.table:
        decision, order, row_shares = _best_row(*people, rule)
    elif decision is None:
        with searching() as subproblems:
            subproblems.rescale(ranges.ideal, ranges.nadir)
            decision = JointSearch(subproblems, *people, rule).run()
        decision.diagnostics = [
            *caveats(problem, ranges, subproblems.cut_short),
            *subproblems.diagnostics,
        ]
    z, x = decision.solution.z, decision.solution.x
    names = list(studies)
    clash = [
        (names[person], studies[names[person]].history.limits[problem.objectives[objective].name])
        for person, objective in decision.clash
    ]
    notes = [*remark_on_blanks(problem, x), *_on_objections(studies, decision.solution)]
    if clash:
        limits = display.joined([f"{name}’s limit on {limit.objective}" for name, limit in clash])
        notes.append(f"No solution{' found' * (not problem.table)} meets {limits} together.")
    notes += [f"{person} {part.remark}" for person, part in participation.items() if part.remark]
    if record.left_out:
        notes.append(f"The group was closed without {display.joined(record.left_out)}.")
    return GroupResult(
        problem,
        problem.program.as_known(z.copy(), x),
        x.copy(),
        dict(zip(studies, decision.shares.clip(0, 1).tolist(), strict=True)),
        bests,
        rule,
        ranges if problem.table else ranges.widened(z[None], problem.signs),
        tuple(dict.fromkeys([*notes, *problem.program.remarks, *decision.diagnostics])),
        order,
        row_shares,
        decision.solution.errors,
        participation,
        tuple(clash),
        frozenset(p for p, study in studies.items() if _is_at_a_limit(study, bests[p])),
        decision,
    )


def _on_objections(studies: Mapping[str, StudyView], solution: Solution) -> list[str]:
    objectors = [person for person, study in studies.items() if not allows(study, solution)]
    every = "Every solution" if next(iter(studies.values())).problem.table else "Every one found"
    sentence = f"{every} is ruled out by somebody, and this one by {display.joined(objectors)}."
    return [sentence] if objectors else []


def _is_at_a_limit(study: StudyView, best: Result) -> bool:
    """Whether their best lies on a limit. A table's row does so only by chance, so never counts."""
    room = best.problem.signs * best.z - floors_of(study)
    spans = np.abs(best.ranges.ideal - best.ranges.nadir)
    return best.problem.table is None and bool((room <= _AT_A_LIMIT * spans).any())


def _best_row(
    studies: list[StudyView],
    bests: list[Result],
    participation: list[Participation],
    rule: str,
) -> tuple[Decision, Array, Array]:
    """The decision on a table, the rows' positions, best first, and the shares (people, rows)."""
    standings = [best.standings for best in bests if best.standings]
    table, problem = standings[0].table, bests[0].problem
    is_out = np.array([own.is_ruled_out for own in standings])
    worths, is_best = np.ones(is_out.shape), np.zeros_like(is_out)
    low, high = np.ones((2, len(studies)))
    front = table.front(problem.signs)
    for person, (own, part) in enumerate(zip(standings, participation, strict=True)):
        if part.extent == "taken":
            value = nearness_to(bests[person], table.points[own.winner])
            worths[person] = value(torch.tensor(table.points)).numpy()
        elif part.has_model and own.shares is not None:
            worths[person] = own.shares
        is_best[person, own.winner] = part.has_best and not is_out[person, own.winner]
        theirs = table.front(problem.signs, ~is_out[person]) if is_out[person].any() else front
        low[person] = worths[person, np.r_[front, theirs]].min()
        high[person] = worths[person, theirs].max(initial=low[person])
    shares = with_bests_first(between(worths, low, high), is_best, is_best.max(axis=1))
    objections = is_out.sum(axis=0)
    # Where nobody has a say, the first person's order stands.
    order = np.lexsort((np.argsort(standings[0].order), -merit(shares, rule), objections))
    # A row is beaten only by one that no more people rule out, and never if it is everybody's best.
    contenders = table.front(problem.signs, objections == objections.min())
    agreed = np.flatnonzero(is_best.all(axis=0))
    winner = order[np.isin(order, np.r_[contenders, agreed])][0]
    shares = np.where(is_out, 0, shares.clip(min=0))

    def can_be_met(floors: Array) -> bool:
        return not problem.breaks(table.points, table.x, floors).any(axis=1).all()

    solution = Solution(table.points[winner], table.x[winner])
    decision = Decision(solution, shares[:, winner], [], clashing_limits(studies, can_be_met))
    return decision, np.r_[winner, order[order != winner]], shares
