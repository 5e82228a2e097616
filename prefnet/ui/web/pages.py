"""A study as HTML. Jinja escapes every name and label."""

from __future__ import annotations

from importlib import resources
from typing import Any

import jinja2
import numpy as np

from prefnet.study.conductor import Conductor
from prefnet.ui import charts
from prefnet.ui.commands import STEERS
from solvers import display
from solvers.dialogue.question import Fields, Question

_environment = jinja2.Environment(
    loader=jinja2.PackageLoader("prefnet.ui.web"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_environment.globals.update(zip=zip, exact=display.exact, apart=charts.apart)


def static_text(name: str) -> str:
    return resources.files("prefnet.ui.web").joinpath("static", name).read_text("utf-8")


def render(template: str, **values: Any) -> str:
    defaults = {"events": (), "path": None, "message": "", "style": None, "turn": None}
    return _environment.get_template(f"{template}.html").render(defaults | values)


def _render(template: str, study: Conductor, **values: Any) -> str:
    can_act = bool(values.get("turn")) and not study.lacking
    about = {
        "title": study.problem.name or "prefnet",
        "problem": study.problem,
        "solutions": study.solutions,
        "history": study.history.answers,
        "events": study.history.events,
        "limits": study.history.limits,
        "can_act": can_act,
        "steers": [steer for steer in STEERS if can_act and study.takes(steer)],
        "revisable": study.is_revisable,
        "stopped": study.is_stopped,
        "path": study.path,
        "chosen": study.best.z.tolist() if study.is_finished and study.best else None,
        "typed": {},
    }
    return render(template, **about | values)


def question_page(study: Conductor, question: Question, fields: Fields, **values: Any) -> str:
    scale = charts.Scale(question.objectives, question.ideal, question.worst)
    is_open = values["revising"] is None
    best = study.best if is_open and study.history and question.form.compares_solutions else None
    if question.form.compares_solutions and not question.form.needs_whole_range:
        scale = scale.around(np.vstack([question.options, *([best.z] if best else [])]))
    pinned = [i for i, z in enumerate(question.options) if best and (z == best.z).all()]
    return _render(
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


def waiting_page(study: Conductor, **values: Any) -> str:
    return _render("waiting", study, **values)


def result_page(study: Conductor, **values: Any) -> str:
    """The result or, for a study that has none yet, the best so far."""
    result, ranges = study.best, study.ranges
    return _render(
        "result",
        study,
        result=result,
        finished=study.is_finished,
        scale=charts.Scale(study.problem.objectives, ranges.ideal, ranges.nadir),
        points=np.array([*study.shown, result.z]) if result else None,
        **{"may_leave": False} | values,
    )


def report_page(study: Conductor) -> str:
    """The result page with its style inside it, and nothing to click."""
    return result_page(study, style=static_text("page.css"), turn=None, failure="")
