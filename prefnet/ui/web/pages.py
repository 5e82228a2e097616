"""A study as HTML. Jinja escapes every name and label."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from prefnet.group.group import Group
from prefnet.group.result import GroupResult
from prefnet.study.drawing import is_link
from prefnet.study.judgments import JudgmentTable
from prefnet.study.saving import SavedStudy
from prefnet.ui import charts
from prefnet.ui.commands import STEERS
from prefnet.ui.web.decisions import decision_of, joint_decision
from solvers import display
from solvers.dialogue.question import Fields, Question
from solvers.errors import PrefnetError

_environment = jinja2.Environment(
    loader=jinja2.PackageLoader("prefnet.ui.web"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_environment.globals.update(
    zip=zip,
    exact=display.exact,
    apart=charts.apart,
    is_link=is_link,
    isnan=np.isnan,
    Scale=charts.Scale,
)
_DEFAULTS: dict[str, Any] = {  # for what a page does not give
    **dict.fromkeys(("path", "style", "turn", "person", "news", "part")),
    **dict.fromkeys(("may_go_back", "is_organiser", "is_closed"), False),
    **dict.fromkeys(("events", "set_aside"), ()),
    **dict.fromkeys(("message", "root"), ""),
}


def static_text(name: str) -> str:
    return resources.files("prefnet.ui.web").joinpath("static", name).read_text("utf-8")


def render(template: str, **values: Any) -> str:
    return _environment.get_template(f"{template}.html").render(_DEFAULTS | values)


def _about_problem(study: SavedStudy) -> dict[str, Any]:
    faults: dict[str, None] = {}

    def picture(solution: Any) -> str:
        found = study.pictures.of(study.problem, solution.z, solution.x)
        faults.update({found.fault: None} if found.fault else {})
        return found.source

    title = study.problem.name or "prefnet"
    return {"title": title, "problem": study.problem, "picture": picture, "picture_faults": faults}


def study_page(template: str, study: SavedStudy, **values: Any) -> str:
    can_act = bool(values.get("turn")) and not study.lacking
    best = study.best if study.is_finished else None
    about = {
        **_about_problem(study),
        "solutions": study.solutions,
        "history": study.history.answers,
        "events": study.history.events,
        "set_aside": study.set_aside,
        "can_undo": study.history.can_undo,
        "limits": study.history.limits,
        "importances": study.history.importances,
        "offers_importance": study.offers_importance,
        "can_act": can_act,
        "steers": [steer for steer in STEERS if can_act and study.takes(steer)],
        "revisable": study.is_revisable,
        "stopped": study.is_stopped,
        "calls_left": study.calls_left,
        "path": study.path,
        "chosen": best.x.tolist() if best else None,
        "typed": {},
    }
    return render(template, **about | values)


def question_page(study: SavedStudy, question: Question, fields: Fields, **values: Any) -> str:
    scale = charts.Scale(question.objectives, question.ideal, question.worst)
    is_open = values["revising"] is None
    best = study.best if is_open and study.history and question.form.compares_solutions else None
    if question.form.compares_solutions and not question.form.needs_whole_range:
        scale = scale.around(np.vstack([question.known, *([best.z] if best else [])]))
    x = () if question.x is None else question.x
    pinned = [i for i, own in enumerate(x) if best and (own == best.x).all()]
    if best and pinned and question.errors is not None:
        best = replace(best, z=question.options[pinned[0]])  # its estimates may have changed
    return study_page(
        f"kinds/{question.kind}",
        study,
        question=question,
        fields=fields,
        remarks=study.remarks,
        scale=scale,
        best=best,
        pinned=pinned,
        **values | ({} if is_open else {"steers": []}),
    )


def result_page(study: SavedStudy, **values: Any) -> str:
    """The result or, for a study that has none yet, the best so far."""
    is_silent = (part := values.get("part")) and part.extent == "none"
    result, ranges = None if study.has_ruled_out_all or is_silent else study.best, study.ranges
    return study_page(
        "result",
        study,
        result=result,
        finished=study.is_finished,
        has_ruled_out_all=study.has_ruled_out_all,
        scale=charts.Scale(study.problem.objectives, ranges.ideal, ranges.nadir),
        points=np.array([*study.shown, result.z]) if result else None,
        training=_training_command(lambda: JudgmentTable({None: study})),
        **{"may_leave": False, "decision": ()} | values,
    )


def report_page(study: SavedStudy) -> str:
    """The result page with its style inside it, and nothing to click."""
    about = {"style": static_text("page.css"), "turn": None, "failure": ""}
    return result_page(study, decision=decision_of(study), **about)


def organiser_page(group: Group, **values: Any) -> str:
    about = _about_problem(group[group.people[0]].controller)
    training = _training_command(group.judgments)
    return render("organiser", group=group, is_organiser=True, training=training, **about, **values)


def joint_report(joint: GroupResult, group: Group) -> str:
    """The group's report, which holds only what every member may see."""
    about = _about_problem(group[group.people[0]].controller)
    decision = joint_decision(joint, list(group.counted.values()))
    style = static_text("page.css")
    return render("joint-report", joint=joint, decision=decision, style=style, **about)


def _training_command(judgments: Callable[[], JudgmentTable]) -> str:
    try:
        return judgments().command("answers.csv")
    except PrefnetError:
        return ""  # nothing has been judged
