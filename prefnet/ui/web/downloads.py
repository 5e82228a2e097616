"""Results as files to take away."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from prefnet.exports import csv_text, solution_columns
from prefnet.group.group import Group
from prefnet.group.result import GroupResult
from prefnet.study.judgments import JudgmentTable
from prefnet.study.ranking import RowRanking
from prefnet.study.result import Result, named_values
from prefnet.study.saving import SavedStudy
from prefnet.ui.web import pages
from solvers.checks import Array
from solvers.problem import Problem

Files = Mapping[str, Callable[[], str]]  # by name, what makes each one's text
_Ending = TypeVar("_Ending", Result, GroupResult)


def of_study(study: SavedStudy) -> Files:
    files = {"answers.csv": lambda: JudgmentTable({None: study}).to_csv()}
    if (result := study.best) and not study.has_ruled_out_all:
        files["result.json"] = lambda: json.dumps(_tidied(result).to_dict(), indent=2)
        files["result.csv"] = lambda: result_csv(_tidied(result))
        files["report.html"] = lambda: pages.report_page(study)
        if standings := result.standings:
            files["rows.csv"] = lambda: _ranking_csv(standings)
    return files


def of_joint_result(result: GroupResult, group: Group, person: str | None) -> Files:
    """A joint result's files for a member, or for None the organiser.

    The report is one that anybody may see.
    """
    tidied = _tidied(result)
    files = {
        "result.json": lambda: json.dumps(
            tidied.as_seen_by(person) if person else tidied.to_dict(), indent=2
        ),
        "result.csv": lambda: result_csv(tidied),
        "report.html": lambda: pages.joint_report(result, group),
    }
    if person is None and (order := result.order) is not None and result.row_shares is not None:
        shares = zip(result.shares, result.row_shares[:, order].round(3).tolist(), strict=True)
        columns = {
            f"share of {name}": own for name, own in shares if result.known_shares[name] is not None
        }
        files["rows.csv"] = lambda: _rows_csv(result.problem, order, columns)
    return files


def _tidied(result: _Ending) -> _Ending:
    if result.problem.equations is None:  # no solver has touched it
        return result
    return replace(result, z=_without_noise(result.z), x=_without_noise(result.x))


def _without_noise(values: Array) -> Array:
    """A solver's 0.5000000000002 is 0.5, and what it leaves of a zero is 0."""
    short = np.array([float(f"{value:.6g}") for value in values.tolist()])
    for tidy in (short, values.round()):
        values = np.where(np.abs(tidy - values) <= 1e-9 * np.abs(values), tidy, values)
    return np.where(np.abs(values) <= 1e-11 * min(1.0, np.abs(values).max()), 0.0, values)


def result_csv(result: Result | GroupResult) -> str:
    problem = result.problem
    values = named_values(problem, result.z)
    rows: list[tuple[Any, ...]] = [("kind", "name", "value", "unit")]
    rows += [("objective", o.name, values[o.name], o.unit) for o in problem.objectives]
    if result.errors is not None:
        errors = zip(problem.objectives, result.errors.tolist(), strict=True)
        rows += [("standard error", o.name, error, o.unit) for o, error in errors]
    if result.label is not None:
        rows.append(("alternative", result.label, "", ""))
    if problem.table is None:
        variables = problem.program.exported(problem.variables, result.x)
        rows += [("variable", name, value, "") for name, value in variables.items()]
    if isinstance(result, GroupResult):
        rows += [("share", person, share, "") for person, share in result.known_shares.items()]
    return csv_text(rows)


def _ranking_csv(standings: RowRanking) -> str:
    places = list(standings.places())
    columns: dict[str, list[Any]] = {
        "score": [place.score for place in places],
        "why it is behind": [place.reason for place in places],
        "chance that it is behind": [place.certainty for place in places],
    }
    return _rows_csv(standings.problem, standings.order, columns)


def _rows_csv(problem: Problem, order: Array, more: Mapping[str, list[Any]]) -> str:
    """The rows in that `order`: each one's place, its own cells, and then `more` columns."""
    table = problem.table
    assert table is not None
    x = table.x[order]
    if table.details and table.details.used and len(table.details.cells) == len(x):
        header, cells = table.details.header, list(map(table.cells_as_seen, x))
    else:
        columns = solution_columns(problem, table.as_known(table.points[order], x), x)
        header, cells = list(columns), list(map(list, zip(*columns.values(), strict=True)))
        if table.details:
            shown = len(problem.objectives) + 1  # after the label
            for own, row in zip(cells, x, strict=True):
                own[shown:] = own[shown:] if table.cells(row) else ["(not kept)"] * len(own[shown:])
    rows = zip(range(1, len(x) + 1), cells, *more.values(), strict=True)
    return csv_text([["place", *header, *more], *([n, *own, *rest] for n, own, *rest in rows)])
